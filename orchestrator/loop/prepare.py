"""All that is checked and computed before anything starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from controller.design.course import Course, require_task
from controller.laws.choice import BalancedLaws, LawFactory, law_factory
from controller.laws.mpc import Planner
from lossympc_core.scenario.files import copy_of
from lossympc_core.scenario.model import KINDS, Scenario
from lossympc_core.scenario.specs import controller_spec, plant_spec
from lossympc_core.usercode.calls import UserCode
from lossympc_core.usercode.given import snapshot_of
from lossympc_core.usercode.patience import Patience
from lossympc_core.usercode.snapshot import Code
from plant.core import Plant


def code_references(scenario: Scenario) -> dict[str, str]:
    """`FILE.py:Name` for each role that runs the user's own code."""
    named = {"plant": scenario.plant.dynamics, "controller": scenario.controller.kind}
    return {role: code for role, code in named.items() if code and code not in KINDS}


def copied_code(scenario: Scenario, folder: Path) -> dict[str, str]:
    """The same for the snapshot in a run's folder, which is what its nodes run."""
    references = code_references(scenario).items()
    return {role: copy_of(reference, role, folder.absolute()) for role, reference in references}


@dataclass(frozen=True)
class Prepared:
    """A scenario whose design is known to exist. None of the user's code has run yet."""

    scenario: Scenario
    laws: BalancedLaws | None
    """None under the user's own controller."""
    code: Code = field(default_factory=dict)
    patience: Patience | None = None

    @property
    def planner(self) -> Planner | None:
        """The offline part of an MPC. None under another law."""
        return self.laws.planner if self.laws else None

    def _code(self, role: str) -> UserCode | None:
        return UserCode(self.code[role], role, self.patience) if role in self.code else None

    def law_factory(self) -> LawFactory:
        """The controller, for use in this process."""
        return self.laws or law_factory(controller_spec(self.scenario), self._code("controller"))

    def plant(self, runs: Sequence[int]) -> Plant:
        """The plant, for use in this process."""
        return Plant(plant_spec(self.scenario), runs, self._code("plant"))


def prepare(
    scenario: Scenario, code: Code | None = None, patience: Patience | None = None
) -> Prepared:
    """Do the offline design. An impossible one raises DesignError.

    The user's code is read now, unless `code` holds it already.
    """
    code = code or {role: snapshot_of(one) for role, one in code_references(scenario).items()}
    for snapshot in code.values():
        snapshot.check()
    if "controller" in code:
        require_task(spec := controller_spec(scenario))
        if spec.reference:
            Course(spec)  # Its costs, too, count from the target's path, so that must exist.
        return Prepared(scenario, None, code, patience)
    with threadpool_limits(1):  # As in the controller's process, for the same bits.
        return Prepared(scenario, BalancedLaws(controller_spec(scenario)), code, patience)
