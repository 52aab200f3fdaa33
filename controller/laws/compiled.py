"""The MPC for a large study. A compiled kernel plans, and the plain code takes the hard runs."""

import importlib.util

import numpy as np

from controller.design.moments import STORED_ENTRIES
from controller.design.mpc import MpcDesign
from controller.laws.mpc import Mpc, Planner
from controller.online.optimiser import Optimum
from controller.online.problem import StepProblem
from lossympc_core.arrays import Array

# Plans times the numbers that each handles. The plain code takes two seconds or more for this many,
# and Numba most of one to start.
WORTH_STARTING = 2e8


def pays(design: MpcDesign, plans: int) -> bool:
    """Whether so many plans are quicker compiled. Numba is looked for, but not imported."""
    work = plans * design.diagonal.size * len(design.diagonal.stage_of_column)
    return work >= WORTH_STARTING and suits(design) and bool(importlib.util.find_spec("numba"))


def suits(design: MpcDesign) -> bool:
    """Whether the kernel serves this design. It does not stand in for a solver that was named."""
    size, states = 1 + design.loop.model.nx, len(design.loop.plant.sensors)
    return (
        design.spec.solver == "auto"
        and len(design.loop.plant.actuator) == 1
        and max(len(design.quadratic), len(design.linear)) <= 1
        and not (design.limits and design.limits.errors)
        and states * size**2 * design.diagonal.size <= STORED_ENTRIES
    )


class CompiledPlanner:
    """From a number of runs to the law at step 0. Making one imports Numba."""

    def __init__(self, planner: Planner) -> None:
        from controller.compiled.batch import Kernel

        self.plain, self.kernel = planner, Kernel(planner.design)

    def __call__(self, runs: int) -> "CompiledMpc":
        """The law at step 0, for a batch of runs."""
        return CompiledMpc(self, runs)


class CompiledMpc(Mpc):
    """A hard run is one in which a limit binds, or the kernel found no plan."""

    def __init__(self, planner: CompiledPlanner, runs: int) -> None:
        super().__init__(planner.plain, runs)
        self._kernel, self._nu = planner.kernel, np.zeros((runs, 1))

    @np.errstate(all="ignore")
    def _solve(self, moment: Array) -> None:
        if self._fresh:
            return super()._solve(moment)
        belief, before = self.belief, self._optimum
        quick = self._kernel(moment, belief.links.sensors, self.theta, self._nu)
        hard, none = ~quick.solved, np.zeros((2, len(moment)), dtype=bool)
        if margins := self._planner.optimiser.margins:
            unused = np.empty(0)
            problem = StepProblem(unused, unused, unused, quick.S, unused)
            if passed := margins(belief, problem, quick.whitened):
                hard |= passed[1]
        eased = np.zeros(quick.budgets.shape)
        found = Optimum(np.empty(0), quick.cost, quick.solved, None, eased, quick.budgets, *none)
        if hard.any():
            start = before._replace(multipliers=None)
            if before.limited_multipliers is not None:
                start = start._replace(limited_multipliers=before.limited_multipliers[hard])
            part = (belief.of_runs(hard), moment[hard], self.theta[hard])
            quick.theta[hard], plain = self._planner.solve(*part, start, fresh=False)
            for name in ("cost", "solved", "budgets", "raised", "limited", "limited_multipliers"):
                if (value := getattr(plain, name)) is not None:
                    getattr(found, name)[hard] = value
        self.theta = quick.theta
        return self._take(found)
