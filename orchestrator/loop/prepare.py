"""All that is checked and computed before anything starts."""

from collections.abc import Sequence
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from controller.laws.choice import BalancedLaws, LawFactory, law_factory
from controller.laws.mpc import Planner
from lossympc_core.scenario.model import KINDS, Scenario
from lossympc_core.scenario.specs import controller_spec, plant_spec
from lossympc_core.usercode import UserCode, check_source
from plant.core import Plant


def code_references(scenario: Scenario) -> dict[str, str]:
    """`FILE.py:Name` for each role that runs the user's own code."""
    named = {"plant": scenario.plant.dynamics, "controller": scenario.controller.kind}
    return {role: code for role, code in named.items() if code and code not in KINDS}


@dataclass(frozen=True)
class Prepared:
    """A scenario whose design is known to exist. None of the user's code has run yet."""

    scenario: Scenario
    laws: BalancedLaws | None
    """None under the user's own controller."""

    @property
    def planner(self) -> Planner | None:
        """The offline part of an MPC. None under another law."""
        return self.laws.planner if self.laws else None

    def _code(self, role: str) -> UserCode | None:
        reference = code_references(self.scenario).get(role)
        return UserCode(reference, role) if reference else None

    def law_factory(self) -> LawFactory:
        """The controller, for use in this process."""
        return self.laws or law_factory(controller_spec(self.scenario), self._code("controller"))

    def plant(self, runs: Sequence[int]) -> Plant:
        """The plant, for use in this process."""
        return Plant(plant_spec(self.scenario), runs, self._code("plant"))


def prepare(scenario: Scenario) -> Prepared:
    """Do the offline design. An impossible one raises DesignError."""
    references = code_references(scenario)
    for reference in references.values():
        check_source(reference)
    if "controller" in references:
        return Prepared(scenario, None)
    with threadpool_limits(1):  # As in the controller's process, for the same bits.
        return Prepared(scenario, BalancedLaws(controller_spec(scenario)))
