"""The MPC for a large study or a fast loop: compiled, with the plain code for the hard steps."""

from importlib.util import find_spec

import numpy as np

from controller.design.moments import STORED_ENTRIES
from controller.design.mpc import MpcDesign
from controller.laws.mpc import Mpc, Planner
from controller.online.optimiser import Optimum
from controller.online.problem import StepProblem
from lossympc_core.arrays import Array, Mask

# Plans times the numbers that each handles. The plain code takes two seconds or more for this many,
# and Numba most of one to start.
WORTH_STARTING = 2e8


UNUSED = np.empty(0)


def obstacle(design: MpcDesign) -> str | None:
    """Why the kernel cannot serve this design, if so."""
    size, states = 1 + design.loop.model.nx, len(design.loop.plant.sensors)
    reasons = {
        "takes no bursts on the actuator's link": len(design.loop.plant.actuator) > 1,
        "takes one budget of each kind at most": max(len(design.quadratic), len(design.linear)) > 1,
        "takes no limits on states or on an open-loop plan": design.limits and design.limits.errors,
        "takes no plan this large": states * size**2 * design.diagonal.size > STORED_ENTRIES,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def on_offer(design: MpcDesign) -> bool:
    """Whether `auto` may choose the kernel. Numba is looked for, but not imported."""
    return design.spec.solver == "auto" and not obstacle(design) and bool(find_spec("numba"))


def pays(design: MpcDesign, plans: int) -> bool:
    """Whether a study of so many plans is to use the kernel."""
    work = plans * design.diagonal.size * len(design.diagonal.stage_of_column)
    return design.spec.solver == "compiled" or (work >= WORTH_STARTING and on_offer(design))


class CompiledPlanner:
    """From a number of runs to the law at step 0. Making one imports Numba."""

    def __init__(self, planner: Planner) -> None:
        from controller.compiled import batch, small

        self.plain, self.kernel = planner, batch.Kernel(planner.design)
        self.belief, self.shift = batch.CompiledBelief, small.shift
        # Two trial steps, so that the code is compiled or loaded before a run's clock starts.
        law, spec = self(1), planner.design.spec
        for _ in range(2):
            law.plan()
            command = law.act(
                np.zeros((1, spec.model.ny)), np.ones((1, len(spec.sensors) or 1), bool)
            )
            law.applied(command[:, : spec.model.nu].copy())

    def __call__(self, runs: int) -> "CompiledMpc":
        """The law at step 0, for a batch of runs."""
        return CompiledMpc(self, runs)


class CompiledMpc(Mpc):
    """A hard run is one in which a limit binds, or the kernel found no plan."""

    def __init__(self, planner: CompiledPlanner, runs: int) -> None:
        super().__init__(planner.plain, runs)
        self._compiled, self._nu, self._none = planner, np.zeros((runs, 1)), np.zeros(runs, bool)
        self.belief = planner.belief(self._design, runs)

    def _shift(self, zeta: Array) -> None:
        self.theta = self._compiled.shift(np.ascontiguousarray(self.theta.mT), zeta, self._width).mT

    def _solve(self, moment: Array) -> None:
        if self._fresh:
            return super()._solve(moment)
        quick = self._compiled.kernel(moment, self.belief.links.sensors, self.theta, self._nu)
        hard, none = ~quick.solved, self._none
        if margins := self._planner.optimiser.margins:
            problem = StepProblem(UNUSED, UNUSED, UNUSED, quick.S, UNUSED)
            with np.errstate(all="ignore"):
                passed = margins(self.belief, problem, quick.whitened)
            hard = hard | passed[1] if passed else hard
        found = Optimum(UNUSED, quick.cost, quick.solved, None, None, quick.budgets, none, none)
        if np.count_nonzero(hard):
            found = self._mended(found, quick.theta, hard, moment)
        self.theta = quick.theta
        return self._take(found)

    def _mended(self, found: Optimum, theta: Array, hard: Mask, moment: Array) -> Optimum:
        """The plain code plans for the hard runs. Its plans go into `theta`."""
        eased = self._optimum.limited_multipliers
        start = found._replace(limited_multipliers=None if eased is None else eased[hard])
        part = (self.belief.of_runs(hard), moment[hard], self.theta[hard])
        theta[hard], plain = self._planner.solve(*part, start, fresh=False)
        found = found._replace(
            raised=self._none.copy(),
            limited=self._none.copy(),
            limited_multipliers=np.zeros(found.budgets.shape),
        )
        for name in ("cost", "solved", "budgets", "raised", "limited", "limited_multipliers"):
            if (value := getattr(plain, name)) is not None:
                getattr(found, name)[hard] = value
        return found
