"""Which points, and which version of the user's code, a study goes on with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lossympc_core.errors import InputError
from lossympc_core.scenario.files import FILE_NAME, read_scenario
from lossympc_core.usercode.snapshot import Snapshot, is_edited, is_recorded
from lossympc_core.usercode.sources import split_reference
from orchestrator.loop.prepare import code_references
from orchestrator.results.study_record import point_folder
from orchestrator.studies.points import Point, fingerprint

_CHANGED = "code-changed"
_ANEW = "start the study again without --resume, with another --out or with --overwrite"


def points_to_resume(
    folder: Path, summary: dict[str, Any], given: Sequence[Point] | None
) -> list[Point]:
    """The points that the study began with. A change to the code since becomes a finding."""
    rows = summary["results"]
    points = [_stored(folder, row, summary["runs"]) for row in rows]
    if given is not None:
        pairs = [
            _matched(kept, _in_format_of(kept, point))
            for kept, point in zip(points, given, strict=False)
        ]
        points = [point for _, point in pairs]
        # Not the summary's fingerprint: the release that wrote it may have had fewer keys.
        same = fingerprint(points) == fingerprint([kept for kept, _ in pairs])
        if not same or len(given) != len(rows):
            cause = "the study there has another scenario or other settings, or other code"
            remedy = f"Give only the folder and --resume to finish it as it began, or {_ANEW}"
            raise InputError(str(folder), cause, remedy)
    for point, row in zip(points, rows, strict=True):
        row["findings"] = [one for one in row["findings"] if one["code"] != _CHANGED]
        if changed := {str(file) for one in point.code.values() for file in one.changes()}:
            message = (
                f"{', '.join(sorted(changed))} changed after this study began. All its runs use "
                f"the earlier version, which is kept in {folder}. To use the new one, {_ANEW}."
            )
            row["findings"].append({"code": _CHANGED, "level": "warning", "message": message})
    return points


def _stored(folder: Path, row: dict[str, Any], runs: int) -> Point:
    scenario = read_scenario(point_folder(folder, row["point"]) / FILE_NAME)
    references = code_references(scenario)
    for copy in (split_reference(reference)[0] for reference in references.values()):
        if is_edited(copy):
            cause = "this copy of your code was changed, and one result cannot mix two versions"
            raise InputError(str(copy.parent), cause, f"Undo the change, or {_ANEW}")
    code = {role: Snapshot.take(reference) for role, reference in references.items()}
    return Point(scenario, row["settings"], runs, code, row["controller"])


def _matched(kept: Point, given: Point) -> tuple[Point, Point]:
    """Both points, with one snapshot where they mean the same code."""
    shared, copies = {}, code_references(kept.scenario)
    for role in kept.code.keys() & given.code.keys():
        old, new = kept.code[role], given.code[role]
        if is_recorded(split_reference(copies[role])[0]):
            if (old.original.resolve(), old.name) == (new.original.resolve(), new.name):
                shared[role] = old
        elif old.files[old.path.name] == new.files[new.path.name]:
            shared[role] = new  # An older folder lacks the modules that the file imports.
    return replace(kept, code={**kept.code, **shared}), replace(
        given, code={**given.code, **shared}
    )


def _in_format_of(began: Point, point: Point) -> Point:
    """A study goes on in the format that it began in, even if its scenario has moved on since."""
    oldest = min(began.scenario.format, point.scenario.format)
    return replace(point, scenario=point.scenario.model_copy(update={"format": oldest}))
