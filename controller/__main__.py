"""`python -m controller CONNECTION_FILE`: run this node."""

import sys

from controller.node import serve
from lossympc_core.wire.launch import main

if __name__ == "__main__":
    sys.exit(main("controller", serve))
