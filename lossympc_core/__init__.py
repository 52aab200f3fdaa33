"""What the plant, the channel, the controller and the orchestrator share."""

__version__ = "0.2.0"
