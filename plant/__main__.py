"""`python -m plant CONNECTION_FILE`: run this node."""

import sys

from lossympc_core.wire.launch import main
from plant.node import serve

if __name__ == "__main__":
    sys.exit(main("plant", serve))
