"""Limits against a plain constrained MPC, against no limits, and across solvers and units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.link_kinds import LINKS
from oracles.tasks import HELD, TABLES, driven, plain_mpc, steady_target, task

import lossympc
from lossympc_core.scenario.specs import controller_spec

INF = np.inf
INPUTS = {"u_min": [-0.6, -0.7], "u_max": [0.8, 0.3]}
RATES = {"du_max": [0.3, 0.2]}
STATES = {"x_max": [INF, 0.45, INF], "x_min": [-INF, -INF, -0.48]}
ALL = INPUTS | RATES | STATES
MOVE = {"reference.value": HELD}
BUDGET = {"constraint": [{"H": [0, 1, 0], "bound": 1.2}]}
QUIET = {"plant.Sigma_w": 1e-18, "plant.Sigma_v": 1e-18, "prior.covariance": 1e-18}


@pytest.mark.parametrize("link", [None, "bursts", "buffer", "delay"])
def test_limits_that_never_bind_change_nothing(link):
    wide = {"u_min": -50, "u_max": 50, "du_max": 50, "x_min": -50, "x_max": 50}
    free, limited = (
        driven(task(MOVE | BUDGET | more, link), 4, 15) for more in ({}, {"limits": wide})
    )
    assert_allclose(limited.u, free.u, atol=1e-9)
    assert not (limited.limited | limited.clipped | limited.raised).any()


@pytest.mark.parametrize(
    ("limits", "r"),
    [(INPUTS, HELD), (RATES, HELD), (STATES, HELD), (ALL, HELD), (INPUTS | RATES, [0, 0])],
)
def test_without_noise_and_loss_it_is_a_plain_constrained_mpc(limits, r):
    settings = {"limits": limits, "channel.loss": "none", "controller.arrival": 1}
    scenario = task(QUIET | settings | (MOVE if any(r) else {}))
    spec, ours = controller_spec(scenario), driven(scenario, 1, 20)
    x, u = plain_mpc(spec, steady_target(spec, spec.model.C, r), 20)
    assert ours.limited.any()
    assert_allclose(ours.u[:, 0], u, atol=1e-6)
    assert_allclose(ours.x[:, 0], x, atol=1e-6)


@pytest.mark.parametrize("solver", ["osqp", "cvxpy"])
@pytest.mark.parametrize(("bound", "raised"), [(100, False), (3.48, False), (1.2, True)])
def test_the_solvers_agree_whether_a_budget_is_idle_met_or_raised(solver, bound, raised):
    settings = MOVE | BUDGET | {"limits": ALL, "constraint.bound": bound}
    ours, other = (
        driven(task(settings | {"controller.solver": s}), 1, 3) for s in ("auto", solver)
    )
    assert ours.limited.all()
    assert not other.fell_back.any()
    assert ours.raised[0] == other.raised[0] == raised
    assert_allclose(other.u, ours.u, atol=1e-4)


@pytest.mark.parametrize(
    ("link", "kind"), [*((link, "mpc") for link in LINKS), (None, "mpc-paper"), ("buffer", "lqg")]
)
def test_the_applied_input_keeps_its_limits(link, kind):
    jump = {"reference.change": [{"at": 10, "value": [-0.5, 0]}], "controller.kind": kind}
    run = driven(task(MOVE | jump | {"limits": ALL}, link), 4, 20)
    changes = np.abs(np.diff(run.u, axis=0, prepend=0))
    assert ((INPUTS["u_min"] <= run.u) & (run.u <= INPUTS["u_max"])).all()
    assert_allclose(changes.max(axis=(0, 1)), RATES["du_max"], rtol=1e-12)
    assert not run.fell_back.any()


@pytest.mark.parametrize("more", [{}, {"controller.offset_free": True}])
@pytest.mark.parametrize("link", [None, "all at once"])
def test_other_units_give_the_same_inputs(link, more):
    x, u, y = np.array([1e3, 0.03, 7]), np.array([1e-4, 60]), np.array([0.2, 5e3])
    old = {f"{name}.{key}": np.array(v) for name in TABLES for key, v in TABLES[name].items()}
    new = {
        "plant.A": x[:, None] * old["plant.A"] / x,
        "plant.B": x[:, None] * old["plant.B"] / u,
        "plant.C": y[:, None] * old["plant.C"] / x,
        "plant.G": np.diag(x),
        "plant.Sigma_v": y**2 * old["plant.Sigma_v"],
        "prior.mean": x * old["prior.mean"],
        "controller.Q": old["controller.Q"] / x**2,
        "controller.R": old["controller.R"] / u**2,
        "reference.value": y * HELD,
        "limits": {key: (x if key[0] == "x" else u) * side for key, side in ALL.items()},
    }
    known = more | {"prior.covariance": 0}
    ours, other = (driven(task(known | s, link), 3, 15) for s in (MOVE | {"limits": ALL}, new))
    assert ours.limited.any()
    assert_allclose(other.u / u, ours.u, atol=1e-6)


def falls(settings, runs, steps):
    scenario = lossympc.change_scenario(lossympc.load_scenario("cart-pole"), settings)
    run = driven(scenario, runs, steps)
    return np.count_nonzero(np.abs(run.x[:, :, 2]).max(axis=0) > 0.5), run


def test_the_cart_pole_stays_up_and_arrives():
    fallen, run = falls({}, 200, 100)
    assert fallen <= 1
    assert np.median(run.x[-1, :, 0]) == pytest.approx(1, abs=0.2)


def test_a_budget_that_the_motor_cannot_keep_does_not_topple_the_cart_pole():
    step = {"reference.value": 0, "reference.change": [{"at": 5, "value": 1}]}
    fallen, run = falls(step | {"constraint": [{"H": [1, 0, 0, 0], "bound": 1}]}, 4, 80)
    assert run.raised[5].all()
    assert fallen == 0


def test_the_cart_pole_falls_if_the_plan_does_not_know_the_limit():
    unaware = {"limits.u_min": -INF, "limits.u_max": INF, "plant.u_min": -1.5, "plant.u_max": 1.5}
    assert falls(unaware, 10, 60)[0] == 10
