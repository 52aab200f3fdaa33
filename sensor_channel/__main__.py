"""`python -m sensor_channel CONNECTION_FILE`: run this node."""

import sys

from lossympc_core.wire.launch import main
from sensor_channel.node import serve

if __name__ == "__main__":
    sys.exit(main("sensor_channel", serve))
