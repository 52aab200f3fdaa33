"""Measured loss from a file, in the format that its content shows."""

from pathlib import Path

import numpy as np

from lossympc_core.arrays import Mask
from lossympc_core.readers.text import decode, read_unpacked
from lossympc_core.readers.traces.captures import is_capture, read_capture
from lossympc_core.readers.traces.logs import read_log
from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.ping import read_ping


def read_trace(path: Path, options: Options) -> tuple[Mask, str]:
    """Which packets arrived, and a sentence on how the file was read."""
    arrived, how = _read(read_unpacked(path), str(path), options)
    return arrived, f"read as {how}: {np.count_nonzero(~arrived):,} of {len(arrived):,} lost"


def _read(data: bytes, place: str, options: Options) -> tuple[Mask, str]:
    if is_capture(data):
        return read_capture(data, place, options)
    text = decode(data, place)
    return read_ping(text, place, options) or read_log(text, place, options)
