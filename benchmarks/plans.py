"""The time of a plan, on every kind of link and task, against a plain one and against do-mpc."""

import time
import warnings

import numpy as np
from batches import faster, studies

from controller.laws.base import Law
from lossympc_core.scenario.specs import controller_spec
from orchestrator.catalogue import load_scenario
from orchestrator.loop.prepare import prepare
from orchestrator.loop.step import ClosedLoop

clock = time.perf_counter


class Timed(Law):
    """Adds up the time of acting, and of all else that a law does."""

    def __init__(self, law):
        self._law, self.planning, self.acting = law, 0.0, 0.0

    def __getattr__(self, name):
        return getattr(self._law, name)

    def set_reference(self, value):
        self._law.set_reference(value)

    def plan(self, solve=True):
        began = clock()
        self._law.plan(solve)
        self.planning += clock() - began

    def act(self, y, arrived):
        began = clock()
        command = self._law.act(y, arrived)
        self.acting += clock() - began
        return command

    def applied(self, u, delivered=None):
        began = clock()
        self._law.applied(u, delivered)
        self.planning += clock() - began


def plan_and_act(prepared, runs=1):
    """The mean times of a plan and of an action, along closed loops."""
    times, steps = [], prepared.scenario.run.steps
    for run in range(runs):
        loop = ClosedLoop(prepared, [run], law := Timed(prepared.law_factory()(1)))
        for _ in range(steps):
            loop.step()
        times.append((law.planning / steps, law.acting / steps))
    return np.mean(times, axis=0)


def ready(name, settings=None):
    return prepare(load_scenario(name, settings or {}))


def links():
    """(measure, figures) for a bursty link and for `wireless`, against independent loss."""
    bursts = {"channel.loss": "gemodel 20% 30%", "controller.link": "channel"}
    loops = [ready("pendulum"), ready("pendulum", bursts), ready("wireless")]
    plain, *others = np.median([[plan_and_act(one)[0] for one in loops] for _ in range(7)], axis=0)
    for what, plan in zip(("`pendulum` on a two-state link", "`wireless`"), others, strict=True):
        figures = f"{1e6 * plan:.0f} µs and {1e6 * plain:.0f} µs: {plan / plain:.2f} times"
        yield f"a plan for {what}, against `pendulum`", figures


def do_mpc_step(scenario):
    """A function that runs do-mpc on the same plant, weights, horizon and limits, without noise."""
    warnings.filterwarnings("ignore", module="do_mpc|casadi")
    import do_mpc
    from scipy.linalg import solve_discrete_are

    spec = controller_spec(scenario)
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (spec.model.nx, 1)), model.set_variable("_u", "u")
    model.set_rhs("x", spec.model.A @ x + spec.model.B @ u)
    model.setup()
    mpc, x, u = do_mpc.controller.MPC(model), model.x["x"], model.u["u"]
    mpc.settings.n_horizon, mpc.settings.t_step = spec.horizon, spec.model.dt
    mpc.settings.supress_ipopt_output()
    P = solve_discrete_are(spec.model.A, spec.model.B, spec.Q, spec.R)
    mpc.set_objective(lterm=x.T @ spec.Q @ x + u.T @ spec.R @ u, mterm=x.T @ P @ x)
    mpc.set_rterm(u=0.0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = (
        spec.limits.u_min,
        spec.limits.u_max,
    )
    mpc.setup()

    def run():
        state, times = -(spec.reference.values @ spec.reference.H).T, []
        mpc.reset_history()
        mpc.x0 = state
        mpc.set_initial_guess()
        for _ in range(scenario.run.steps):
            began = clock()
            command = mpc.make_step(state)
            times.append(clock() - began)
            state = spec.model.A @ state + spec.model.B @ command
        assert np.abs(state).max() < 0.1, "do-mpc did not reach the target"
        return float(np.mean(times))

    return run


def limits():
    """(measure, figures) for the cart-pole against do-mpc."""
    cart = ready("cart-pole")
    theirs = do_mpc_step(cart.scenario)
    plan, step = np.median([(plan_and_act(cart, 3)[0], theirs()) for _ in range(5)], axis=0)
    yield "a `cart-pole` plan, against a do-mpc step", faster(plan, step)
    yield from studies("cart-pole", 1000, "a do-mpc step", theirs)


if __name__ == "__main__":
    for measure, figures in (*links(), *limits()):
        print(f"| {measure} | {figures} |")
