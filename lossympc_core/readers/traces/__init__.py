"""Logs of packets. `files` is the way in."""
