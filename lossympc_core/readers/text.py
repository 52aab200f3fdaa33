"""The one place where a user's file is read and decoded."""

import codecs
import gzip
import io
import stat
import zlib
from pathlib import Path

from lossympc_core.errors import InputError
from lossympc_core.limits import MAX_FILE_BYTES

# Enough of a file's start to tell its encoding, and to tell text from binary data.
PROBE = 4096
# A message quotes this much of a user's text, so that it stays one readable line.
QUOTED = 60

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# No text holds these. Tabs, line ends, the bell and escape sequences are left out.
_BINARY = frozenset(map(chr, [*range(7), *range(14, 26)]))


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of an ordinary file of at most `limit` bytes."""
    try:
        status = path.stat()
        # Asked before opening: a pipe would block, and a device may never end.
        ordinary = stat.S_ISREG(status.st_mode)
        data = b""
        if ordinary and status.st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise InputError(str(path), f"cannot read it ({reason})", "Check the path") from None
    if not ordinary:
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise InputError(str(path), f"it is {kind}", "Name an ordinary file")
    if max(status.st_size, len(data)) > limit:
        cause = f"it is larger than the limit of {limit / 2**20:g} MiB"
        raise InputError(str(path), cause, "Use a smaller file")
    return data


def read_unpacked(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """As `read_bytes`, but a gzip file is unpacked whatever its name, to at most `limit` bytes."""
    data = read_bytes(path, limit)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        cause = "it is a gzip file that is damaged or cut short"
        raise InputError(str(path), cause, "Copy or pack it again") from None
    if len(data) > limit:
        cause = f"it unpacks to more than the limit of {limit / 2**20:g} MiB"
        raise InputError(str(path), cause, "Use a smaller file")
    return data


def decode(data: bytes, place: str) -> str:
    """`data` as text, with no byte-order mark and with every line ended by a line feed.

    What is not Unicode is taken as Windows-1252. Digits and delimiters are the same in all
    Windows code pages, so another one can only garble a label.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    if "\0" in text or not _BINARY.isdisjoint(text[:PROBE]):
        cause = "it is not text, but a binary or damaged file"
        raise InputError(place, cause, "Unpack it, or export it as plain text such as CSV")
    # Files that were joined have marks in the middle, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The decoded content of a text file, gzipped or not, of at most `limit` bytes."""
    return decode(read_unpacked(path, limit), str(path))


def quoted(text: str) -> str:
    """A user's text as a message shows it: in quotes, and cut short if it is long."""
    return f"'{text}'" if len(text) <= QUOTED else f"'{text[: QUOTED - 3]}...'"


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of each Latin character.
    probe = data[:PROBE]
    for encoding, high in (("utf-16-le", probe[1::2]), ("utf-16-be", probe[::2])):
        if 2 * high.count(0) > len(high):
            return encoding
    return "utf-8"
