"""The points of a study, and their division into tasks."""

import functools
import hashlib
import itertools
import math
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lossympc_core import limits
from lossympc_core.errors import InputError
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.content import content
from lossympc_core.scenario.links import buffer_length, sensor_links
from lossympc_core.scenario.model import Scenario
from lossympc_core.usercode.given import Given, short_name, snapshot_of
from lossympc_core.usercode.snapshot import Code
from orchestrator.loop.prepare import code_references
from orchestrator.studies.batch import Task

Kind = str | Callable[..., object]
Controllers = Kind | Sequence[Kind]

DEFAULT_RUNS = 1000
# A batch of this many small plants stays in the cache, and makes Python's overhead negligible.
BATCH = 250
# The compiled kernel keeps the large arrays out of a batch, so more runs fit.
COMPILED_BATCH = 1000
# Where runs are handled one by one anyway, small batches keep the progress bar moving.
SLOW_BATCH = 25
# The numbers that one batch may hold in one of its arrays.
BATCH_ENTRIES = 2_000_000
# Percentile bands are kept for this many points, which is more than one figure can show.
BAND_POINTS = 12


@dataclass(frozen=True)
class Point:
    """One controller under one choice of the swept settings."""

    scenario: Scenario
    settings: dict[str, object]
    runs: int
    code: Code = field(default_factory=dict)
    label: str | None = None

    @property
    def controller(self) -> str:
        """The kind, the user's file and class without its folder, or the name of their object."""
        return self.label or short_name(self.scenario.controller.kind)


def _pinned(value: Any, place: str) -> Any:
    """A class or function as it is now, so that all points have one version of it."""
    try:
        value = Given.of(value) if not isinstance(value, str | None) else value
    except InputError as error:
        raise InputError(place, error.cause, error.remedy) from None
    return value.pinned() if isinstance(value, Given) else value


def _kinds(controllers: Any) -> list[str]:
    kinds = []
    listed = isinstance(controllers, Iterable) and not isinstance(controllers, str)
    for one in controllers if listed else [controllers]:
        if isinstance(one, str) and not isinstance(one, Given):
            kinds += [kind.strip() for kind in one.split(",") if kind.strip()]
        else:
            kinds.append(_pinned(one, "controllers"))
    return kinds


def _labels(values: Iterable[object]) -> dict[str, str]:
    """A name for each given object among `values`, with a number where several share one."""
    names = {one: short_name(one) for one in values if isinstance(one, Given)}
    counts, seen, labels = Counter(names.values()), Counter[str](), dict[str, str]()
    for one, name in names.items():
        seen[name] += 1
        labels[one] = f"{name} ({seen[name]})" if counts[name] > 1 else name
    return labels


def _shown(value: object, labels: Mapping[str, str]) -> object:
    """A swept value as plain data for the summary."""
    if isinstance(value, Given):
        return labels[value]
    if isinstance(value, Mapping):
        return {key: _shown(item, labels) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_shown(item, labels) for item in value]
    if callable(value):
        return short_name(Given.of(value))
    if isinstance(value, np.ndarray | np.generic):
        return _shown(value.tolist(), labels)
    return str(value) if isinstance(value, float) and math.isinf(value) else value  # JSON has no ∞.


def grid(
    scenario: Scenario, controllers: Controllers, sweep: Mapping[str, Sequence[object]], runs: int
) -> list[Point]:
    """Every combination of the swept values, for each controller. Bad values are refused here."""
    if "run.index" in sweep:
        raise InputError("run.index", "a study sets it for each run", "Sweep run.seed instead")
    named = _kinds(controllers)
    count = max(len(named), 1) * math.prod(len(values) for values in sweep.values())
    if count == 0:
        raise InputError("--sweep", "a key has no values", "Write it like KEY=a,b,c")
    if count > limits.MAX_SWEEP_POINTS:
        cause = f"that makes {count:,} points, past the limit of {limits.MAX_SWEEP_POINTS:,}"
        raise InputError("--sweep", cause, "Sweep fewer values, or split the study")
    if not isinstance(runs, int | np.integer) or not 1 <= runs <= limits.MAX_RUNS // count:
        cause = f"found {runs:,}, and all points together may have {limits.MAX_RUNS:,}"
        raise InputError(
            "--runs", cause, f"Choose a whole number from 1 to {limits.MAX_RUNS // count:,}"
        )
    kinds = [{"controller.kind": kind} for kind in named] or [{}]
    own = {"controller.kind": scenario.controller.kind, "plant.dynamics": scenario.plant.dynamics}
    pins = {key: one.pinned() for key, one in own.items() if isinstance(one, Given)}
    sweep = {
        key: [_pinned(one, key) for one in values] if key.strip().lower() in own else values
        for key, values in sweep.items()
    }
    labels = _labels(itertools.chain(named, *sweep.values()))
    shorts = Counter(map(short_name, set(named)))
    points, take = [], functools.cache(snapshot_of)  # One version for all points.
    for values in itertools.product(*sweep.values()):
        settings = dict(zip(sweep, values, strict=True))
        plain = {key: _shown(value, labels) for key, value in settings.items()}
        for kind in kinds:
            changes = {"run.misses": None, "run.index": 0, **pins, **kind, **settings}
            changed = change_scenario(scenario, changes)
            code = {role: take(one) for role, one in code_references(changed).items()}
            label = labels.get(changed.controller.kind)
            if label is None and shorts[short_name(changed.controller.kind)] > 1:
                label = kind.get("controller.kind")  # Files of one name, in different folders.
            points.append(Point(changed, plain, int(runs), code, label))
    return points


def fingerprint(points: Sequence[Point]) -> str:
    """A digest of all that decides a study's result. Compare only those of one release."""
    digest = hashlib.sha256()
    for point in points:
        digest.update(f"{point.runs} {content(point.scenario)}".encode())
        for snapshot in point.code.values():
            digest.update(b"".join(snapshot.files[file] for file in sorted(snapshot.files)))
    return digest.hexdigest()


def one_by_one(scenario: Scenario) -> bool:
    """Whether some part of a step, a library or the user's code, takes a run at a time."""
    law = scenario.controller
    library = law.kind.startswith("mpc") and law.solver in ("osqp", "cvxpy")
    return library or bool(code_references(scenario))


def batch_size(point: Point, points: int, workers: int, compiled: bool = False) -> int:
    """Runs in a task: as many as is quickest, but few enough to keep every worker busy."""
    scenario = point.scenario
    (nx, nu), ny, N = scenario.plant.B.shape, len(scenario.plant.C), scenario.controller.horizon
    nu *= 1 + buffer_length(scenario)
    nx += sum(link.lag * len(link.outputs) for link in sensor_links(scenario))
    weights = 0
    if scenario.actuator:  # Its memory joins the state, and each run has weights of its own.
        nx, weights = nx + nu, (1 + len(scenario.constraint)) * (N * nu) ** 2
    per_run = max((1 + N * ny) * N * (nx + nu + ny), 4 * nx * nx, weights)
    best = SLOW_BATCH if one_by_one(scenario) else COMPILED_BATCH if compiled else BATCH
    most = min(best, max(BATCH_ENTRIES // per_run, 1))
    tasks = max(math.ceil(point.runs / most), math.ceil(workers / points))
    return math.ceil(point.runs / tasks)


def tasks_of(number: int, point: Point, batch: int, compiled: bool = False) -> Iterator[Task]:
    """The tasks of the point with this number, counting from 1."""
    key = secrets.token_hex(8)
    for first in range(0, point.runs, batch):
        runs = range(first, min(first + batch, point.runs))
        yield Task(
            key, number, point.scenario, runs, number <= BAND_POINTS, point.code, compiled=compiled
        )
