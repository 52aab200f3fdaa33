"""Choosing packets with `where`, and refusing a log that holds more than one count."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lossympc_core.arrays import Array, Mask
from lossympc_core.errors import InputError, suggest
from lossympc_core.readers.tables import parse_number
from lossympc_core.readers.text import quoted
from lossympc_core.readers.traces.options import ANY, Options, condition
from lossympc_core.readers.traces.sequence_numbers import Numbers

Fields = Mapping[str, Sequence[str]]

# A message lists this many senders, or names of fields.
LISTED = 12
# A step that does not rise is as surprising as a gap of 2 ** SETBACK packets.
SETBACK = 6


def matching(name: str, names: Collection[str]) -> list[str]:
    """Those of `names` that `name` means: itself, in another case, or as the end of a path."""
    lower = name.lower()
    return (
        [one for one in names if one == name]
        or [one for one in names if one.lower() == lower]
        or [one for one in names if one.lower().endswith(f".{lower}")]
    )


def select(fields: Fields, size: int, options: Options, place: str) -> Mask:
    """Which of `size` rows meet every `where`."""
    keep = np.ones(size, dtype=bool)
    for name, value in options.where:
        cells = fields[_field(name, fields, place)]
        if value == ANY:
            continue
        left = Counter(cell for cell, kept in zip(cells, keep.tolist(), strict=True) if kept)
        meant = {value} & left.keys() or {x for x in left if x.lower() == value.lower()}
        if not meant:
            cause = f"no row is left with {quoted(value)} in {quoted(name)}"
            raise InputError(place, cause, f"Choose from {_listing(left)}")
        keep &= np.fromiter((cell in meant for cell in cells), bool, size)
    return keep


def refuse_mixed(
    fields: Fields, known: Sequence[str], numbers: Numbers | None, options: Options, place: str
) -> None:
    """Refuse if a `known` field varies, or if another splits the `numbers` into better counts."""
    settled = {one for name, _ in options.where for one in matching(name, fields)}
    smooth = numbers is None or bool((np.diff(numbers) == 1).all())
    for name in [*known, *(() if smooth else (one for one in fields if one not in known))]:
        if name in settled:
            continue
        cells = fields[name]
        found = Counter(cells)
        if name in known:
            mixed = len(found.keys() - {""}) > 1
        else:
            labels = 1 < len(found) <= 2 * len(cells) / 3 and not any(map(_is_fraction, found))
            mixed = labels and numbers is not None and _splits(numbers, cells, found)
        if mixed:
            cause = f"it seems to mix {len(found):,} senders in {quoted(name)}: {_listing(found)}"
            remedy = (
                f"Choose one, as in {condition(name, found.most_common(1)[0][0])}, "
                f"or write {condition(name, ANY)} if they share one count"
            )
            raise InputError(place, cause, remedy)


def _is_fraction(cell: str) -> bool:
    """A sender's number may be written as 1.0, but never as 1.5."""
    return bool((parse_number(cell, decimal_comma=True) or 0) % 1)


def _field(name: str, fields: Fields, place: str) -> str:
    found = matching(name, fields)
    if len(found) == 1:
        return found[0]
    cause = f"it has {'more than one' if found else 'no'} field {quoted(name)}"
    names = found or list(fields)[: LISTED**2]
    raise InputError(place, cause, suggest(name, names) if names else "Leave out where")


def _listing(found: Counter[str]) -> str:
    shown = [f"{quoted(x)} ({n:,} row{'s' * (n > 1)})" for x, n in found.most_common(LISTED)]
    return ", ".join(shown) + f" and {len(found) - LISTED:,} more" * (len(found) > LISTED)


def _surprise(steps: Numbers) -> Array:
    surprise: Array = np.log2(np.where(steps > 0, steps, 1 - steps)) + SETBACK * (steps <= 0)
    return surprise


def _splits(numbers: Numbers, cells: Sequence[str], labels: Collection[str]) -> bool:
    """Whether the count jumps where the label changes, and goes on better under each label."""
    code = {label: index for index, label in enumerate(labels)}
    codes = np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))
    steps, changes = np.diff(numbers), np.diff(codes) != 0
    merged = _surprise(steps)
    # A label's first row follows nothing. It counts as twice the longest gap within a label.
    own = np.full(len(numbers), np.log2(2 * steps[~changes].max(initial=1)))
    order = np.argsort(codes, kind="stable")
    follows = np.diff(codes[order]) == 0
    own[order[1:][follows]] = _surprise(np.diff(numbers[order])[follows])
    elsewhere = 0 if changes.all() else merged[~changes].mean()
    return bool(merged[changes].mean() > max(own[1:][changes].mean(), 2 * elsewhere))
