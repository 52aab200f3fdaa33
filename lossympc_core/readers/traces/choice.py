"""`where` for files that fall into whole parts: the runs of ping, or the streams of a capture."""

from collections.abc import Mapping, Sequence

from lossympc_core.readers.traces.options import Options
from lossympc_core.readers.traces.senders import LISTED, select


def listing(parts: Sequence[str]) -> str:
    more = f"; and {len(parts) - LISTED:,} more" if len(parts) > LISTED else ""
    return "; ".join(parts[:LISTED]) + more


def chosen(parts: Sequence[Mapping[str, str]], options: Options, place: str) -> list[int]:
    """The indices of the parts whose fields are as `where` asks. At least one."""
    names = dict.fromkeys(name for part in parts for name in part)
    fields = {name: [part.get(name, "") for part in parts] for name in names}
    return [i for i, kept in enumerate(select(fields, len(parts), options, place)) if kept]
