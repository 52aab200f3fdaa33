"""Claim a result folder, and keep its summary true whatever happens."""

import contextlib
import fcntl
import itertools
import json
import math
import os
import platform
import re
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO, Literal
from weakref import WeakSet

from lossympc_core import __version__
from lossympc_core.errors import InputError, RunError
from orchestrator.results.miss_log import MISS_LOG

FORMAT = 1
SUMMARY = "summary.json"
CONNECTIONS = "connection"
REPORT = "report.html"

PathLike = str | os.PathLike[str]

# Set aside at the start and freed at the end, so that a full disk still takes the summary.
_RESERVE = ".reserve"
_RESERVE_BYTES = 2**15
# The reserve of each folder that this process writes to. Its lock keeps other runs away.
_claims: dict[Path, BinaryIO] = {}
# The results that this process has open.
_records: WeakSet["Record"] = WeakSet()
# What --overwrite removes. Anything else in the folder is the user's.
_OURS = (
    *(SUMMARY, REPORT, "scenario.toml", "trajectory.csv", "timing.csv", "runs.csv", "bands.csv"),
    *(
        "tracking.csv",
        "inputs/trace*.csv",
        "batches/*.npz",
        "points/*/scenario.toml",
        f"{CONNECTIONS}/*.json",
        f"{CONNECTIONS}/plant.journal",
        "figures/*.p[nd][gf]",
    ),
)


def claim_folder(out: PathLike | None, name: str, overwrite: bool = False) -> Path:
    """An empty folder for results: `out`, or a new one under results/."""
    folder = Path("results") if out is None else Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if out is None:
            folder = _new_folder(folder, name)
        elif any(folder.iterdir()):
            _clear(folder, overwrite)
        # Created exclusively, so that two runs cannot claim one folder.
        reserve = _hold(folder, "xb", fcntl.LOCK_EX)
        try:
            reserve.write(bytes(_RESERVE_BYTES))
        except OSError:
            release_folder(folder)
            raise
    except (FileExistsError, BlockingIOError):
        cause = "another run is using it" if folder.is_dir() else "it is a file"
        raise InputError(str(folder), cause, "Choose another folder with --out") from None
    except OSError as error:
        cause = f"cannot write results there ({error.strerror})"
        raise InputError(str(folder), cause, "Free some space, or choose another --out") from None
    return folder


def reclaim_folder(folder: Path) -> None:
    """Take a folder whose work was cut short, unless that work is in fact still going on."""
    with writing(folder):
        try:
            reserve = _hold(folder, "ab", fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            remedy = "Wait for it to end, or stop it with Ctrl-C"
            raise InputError(str(folder), "another run is using it", remedy) from None
    _read_before_it_changes(folder)
    with contextlib.suppress(OSError):  # If the disk is still full, the work itself will say so.
        reserve.write(bytes(max(_RESERVE_BYTES - reserve.tell(), 0)))


def _read_before_it_changes(folder: Path) -> None:
    for record in [one for one in list(_records) if one.folder.resolve() == folder.resolve()]:
        for name in record._LAZY:
            with contextlib.suppress(InputError):
                getattr(record, name)


def _lock(reserve: BinaryIO, lock: int) -> None:
    """Raise BlockingIOError if another run holds the reserve."""
    try:
        fcntl.flock(reserve, lock)
    except BlockingIOError:
        raise
    except OSError:
        pass  # Some network file systems have no locks.


def _hold(folder: Path, mode: Literal["xb", "ab"], lock: int) -> BinaryIO:
    """Open and lock the folder's reserve, until `release_folder`."""
    reserve = (folder / _RESERVE).open(mode, 0)
    try:
        _lock(reserve, lock)
    except BlockingIOError:
        reserve.close()
        raise
    _claims[folder.resolve()] = reserve
    return reserve


def release_folder(folder: Path) -> None:
    """Give up this process's claim on a folder, and the space that was set aside in it."""
    if reserve := _claims.pop(folder.resolve(), None):
        with reserve:
            (folder / _RESERVE).unlink(missing_ok=True)


def is_claimed(folder: Path) -> bool:
    """Whether a process that is alive writes to the folder. Without locks, it is presumed to."""
    try:
        with (folder / _RESERVE).open("rb") as reserve:
            fcntl.flock(reserve, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


def _new_folder(parent: Path, name: str) -> Path:
    stem = re.sub(r"[^\w-]+", "-", name)[:60].strip("-") + time.strftime("-%Y%m%d-%H%M%S")
    for count in itertools.count(1):
        folder = parent / (stem if count == 1 else f"{stem}-{count}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _clear(folder: Path, overwrite: bool) -> None:
    try:
        if not (folder / _RESERVE).exists():
            read_summary(folder)
    except InputError:
        cause = "the folder holds other files, and no results of this release"
        raise InputError(str(folder), cause, "Choose a new or empty folder with --out") from None
    if (folder / _RESERVE).exists():
        with (folder / _RESERVE).open("rb") as reserve:
            _lock(reserve, fcntl.LOCK_SH | fcntl.LOCK_NB)  # Free again if its run was killed.
    if not overwrite:
        remedy = "Choose another --out, or add --overwrite to replace them"
        raise InputError(str(folder), "the folder already holds results", remedy)
    _read_before_it_changes(folder)
    for pattern in (*_OURS, MISS_LOG, _RESERVE):
        for path in folder.glob(pattern):
            path.unlink()


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a failed write into the error that users meet."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write to {folder} ({error.strerror}). "
            "Free some space, or choose another folder with --out"
        ) from None


@contextlib.contextmanager
def first_writing(folder: Path) -> Iterator[None]:
    """`writing` for a claimed folder's first files. A failure leaves it free for --overwrite."""
    try:
        with writing(folder):
            yield
    except RunError as error:
        _fail_in_place(folder, None, error.cause)
        if reserve := _claims.pop(folder.resolve(), None):
            reserve.close()  # The file stays, and marks the folder as one of ours.
        raise


def versions() -> dict[str, str]:
    """The software that decides a result's last digits."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pyzmq", "msgpack")}
    return {"lossympc": __version__, "python": platform.python_version(), **libraries}


def to_json(document: Any, compact: bool = False) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    layout: dict[str, Any] = {"separators": (",", ":")} if compact else {"indent": 2}
    return json.dumps(finite(document), default=str, **layout)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Replace summary.json in one move. A final one may use the space set aside for it."""
    if summary["status"] != "running":
        release_folder(folder)
    draft = folder / f"{SUMMARY}.part"
    try:
        draft.write_text(to_json(summary) + "\n", encoding="utf-8")
        draft.replace(folder / SUMMARY)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        _fail_in_place(folder, summary, f"cannot write {SUMMARY} ({error.strerror})")
        raise


def _fail_in_place(folder: Path, summary: dict[str, Any] | None, cause: str) -> None:
    """Say "failed" within the bytes that summary.json already has, which a full disk allows.

    Leaving out the indentation makes the room. If `summary` is too long, the old figures stay.
    """
    with contextlib.suppress(OSError, ValueError), (folder / SUMMARY).open("r+b") as file:
        old = file.read()
        problem = (summary and summary["error"]) or {"message": cause, "node": None, "step": None}
        for figures in filter(None, (summary, json.loads(old))):
            data = to_json(figures | {"status": "failed", "error": problem}, compact=True).encode()
            if len(data) <= len(old):
                file.seek(0)
                file.write(data.ljust(len(old)))
                return


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a result folder, of a format that this release knows."""
    remedy = "Name a folder that `lossympc run` or `lossympc study` wrote"
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        newer = summary["format"] > FORMAT
        summary["kind"], summary["status"]
    except OSError as error:
        raise InputError(str(folder), f"cannot read {SUMMARY} ({error.strerror})", remedy) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(str(folder / SUMMARY), "it is not a summary of results", remedy) from None
    if newer:
        cause = f"it has format {summary['format']}, and this release reads up to {FORMAT}"
        raise InputError(str(folder), cause, "Upgrade lossympc")
    return summary


class Record:
    """A result folder, read back."""

    _LAZY: tuple[str, ...] = ()
    """The attributes that are read from the folder when they are first needed."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        """The result folder."""
        self.summary: dict[str, Any] = read_summary(self.folder)
        """The content of summary.json."""
        self._opened_as = None if self.status == "running" else to_json(self.summary)
        _records.add(self)

    @property
    def status(self) -> str:
        """done, failed or interrupted; running if the orchestrator was killed."""
        return str(self.summary["status"])


def own_folder(record: Record) -> Path:
    """The record's folder, unless it has since been given to other results."""
    if record._opened_as and record._opened_as != to_json(read_summary(record.folder)):
        cause = "its results have been replaced since this object was made"
        remedy = "Give each result a folder of its own, or read the new one with load_result"
        raise InputError(str(record.folder), cause, remedy)
    return record.folder
