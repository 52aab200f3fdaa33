"""`lossympc check`, with its figures set against simulation."""

import copy

import numpy as np
import pytest
from oracles import one_step_budgets, random_spec
from support import cli, cli_json, in_process

from controller.analysis.long_run import steady_state_cost
from controller.analysis.observer import channel_radius, common_lyapunov
from controller.analysis.robustness import bound_shift
from controller.design.gains import design_gains
from controller.laws.choice import design_law
from controller.online.problem import pose
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.scenario.specs import LinearModel, PlantSpec, controller_spec
from orchestrator.catalogue import load_scenario
from orchestrator.checking.check import check, check_in_stages
from orchestrator.cli import terminal
from plant.core import Plant
from sensor_channel.core import Channel


def warnings(name, settings=None):
    return {one.code for one in check(load_scenario(name, settings or {})).at("warning")}


def message(document, code):
    return next(one["message"] for one in document["findings"] if one["code"] == code)


def test_the_published_and_reference_figures():
    a, b, c = (cli_json("check", f"paper-{name}") for name in "abc")
    assert a["feasible"] and a["active"] == [True] and b["active"] == [False]
    assert a["cost_bound"] == pytest.approx(907595.68, abs=0.005)
    assert a["least_bounds"] == pytest.approx([1.98379], abs=5e-6)
    assert a["least_arrival"] == pytest.approx(0.300232, abs=5e-7)
    assert a["slack_radius"] == pytest.approx(1.0194, abs=5e-5)
    # The paper's digits. σ rests on an eigenvalue of 3e-11, so rounding decides the next one.
    assert b["sigma"] == pytest.approx(4.2759, abs=5e-5)
    assert c["steady_state_cost"] == pytest.approx(518.39135, abs=5e-6)
    assert (a["common_lyapunov"], b["common_lyapunov"]) == (False, True)
    assert "907,596" in message(a, "nearly-infeasible") and "826" in message(a, "nearly-infeasible")


def test_divergence_is_found_where_it_happens_and_the_named_discount_cures_it():
    assert warnings("pendulum") == set() and "diverges" not in warnings("paper-b")
    advice = message(cli_json("check", "paper-a"), "diverges")
    cure = {"controller.discount": float(advice.split("discount = ")[1].split(",")[0])}
    assert "diverges" not in warnings("paper-a", cure)
    sick = in_process(load_scenario("paper-a", {"run.steps": 800}), "sick")
    cured = in_process(load_scenario("paper-a", {"run.steps": 800} | cure), "cured")
    assert np.abs(sick.x[-100:]).max() > 1e4 > 1e3 > np.abs(cured.x).max()
    assert "diverges" in [finding["code"] for finding in sick.summary["findings"]]


@pytest.mark.parametrize(
    ("settings", "codes"),
    [
        ({"controller.kind": "mpc-paper"}, {"published-law"}),
        ({"channel.loss": "50%"}, {"loss-mismatch"}),
        ({"channel.loss": "gemodel 40% 60%"}, set()),
        ({"channel.loss": "gemodel 20% 30%"}, {"loss-mismatch"}),
        ({"channel.loss": "gemodel 2% 3%"}, {"loss-mismatch", "channel-unstable"}),
        ({"channel.phase": [{"at": 9, "loss": "75%"}]}, {"loss-mismatch", "channel-unstable"}),
        ({"channel.delay": 0.004, "channel.jitter": 0.002}, {"loss-mismatch"}),
        ({"channel.loss": f"pattern {'1' * 600}{'0' * 100}"}, {"loss-mismatch", "long-burst"}),
        ({"plant.u_max": 100}, {"saturation"}),
        ({"plant.x0": 0}, {"start-not-from-prior"}),
        ({"plant.noise": "laplace"}, {"non-gaussian"}),
        ({"controller.kind": "lqg", "constraint.bound": 0.1}, {"no-guarantee"}),
    ],
)
def test_each_lapse_of_the_guarantee_is_named(settings, codes):
    report = check(load_scenario("pendulum", settings))
    assert {one.code for one in report.at("warning")} == codes and not report.at("error")
    assert ("Guaranteed:" in str(report)) == (not codes)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ("constraint.bound=1.5", "infeasible", "1.98379"),
        ("plant.B=[[0,0],[0,0],[0,0],[0,0]]", "unstabilisable", "eigenvalue 1.0595"),
        ("plant.C=[[0,0,0,0],[0,0,0,0]]", "undetectable", "eigenvalue 1.0595"),
        ("controller.arrival=0.1", "observer-unstable", "0.1093"),
        ("controller.K=[[0,0,0,0],[0,0,0,0]]", "feedback-unstable", "not stable"),
    ],
)
def test_an_impossible_design_is_explained(change, code, words):
    document = cli_json("check", "paper-a", "--set", change, status=2)
    assert document["feasible"] is False and words in message(document, code)
    assert words in cli("check", "paper-a", "--set", change).stdout
    if code == "infeasible":
        assert document["least_bounds"] == pytest.approx([1.98379], abs=5e-6)
        assert "at 10 the cost bound is" in message(document, "longer-horizon")


SCALAR = LinearModel(A=[[1.2]], B=[[1]], C=[[1]], G=[[1]], Sigma_w=[[1]], Sigma_v=[[1]], dt=1)


@pytest.mark.parametrize(
    ("loss", "in_time", "radius"),
    [
        ("gemodel 10% 40%", 1, 0.6 * 1.44),  # A deadbeat gain: only staying in a burst counts.
        ("state 10% 25%", 1, 0.75 * 1.44),
        ("none", 0.5, 0.5 * 1.44),
        ("gemodel 0% 1%", 1, 0),  # Its long bursts are never reached.
        ("pattern 100", 1, 0),
        ("pattern 100", 0.5, 1.44 * 0.5 ** (1 / 3)),
    ],
)
def test_the_radius_under_a_real_channel_by_hand(loss, in_time, radius):
    found = channel_radius(SCALAR, np.ones((1, 1)), parse_loss(loss), in_time)
    assert found == pytest.approx(radius, abs=1e-9)


def test_the_radius_under_bursts_is_the_growth_of_sampled_errors():
    spec, profile = random_spec(0, radius=1.02), parse_loss("gemodel 20% 25% 90% 10%")
    model, M = spec.model, 0.2 * design_gains(spec).M
    channel, error, sizes = Channel({0: profile}, 0, range(4000)), np.ones((4000, 3)), []
    for _ in range(30):
        error = (
            error - channel.transmit().arrived[:, None] * (error @ (M @ model.C).T)
        ) @ model.A.T
        sizes.append(np.square(error).sum())
    growth = (sizes[-1] / sizes[9]) ** (1 / 20)
    assert channel_radius(model, M, profile, 1.0) == pytest.approx(growth, rel=0.02)


def test_two_stable_matrices_need_not_share_a_lyapunov_function():
    A = np.array([[0.1, 2], [0.01, 0.1]])
    model = LinearModel(A=A, B=A, C=np.eye(2), G=A, Sigma_w=A, Sigma_v=A, dt=1)
    assert common_lyapunov(model, np.eye(2) - np.linalg.solve(A, A.T)) is False  # A Aᵀ grows.
    assert common_lyapunov(model, 0.5 * np.eye(2)) is True


def world(spec, arrival, runs):
    true = PlantSpec(
        model=spec.model,
        custom=False,
        noise="gaussian",
        start=spec.prior_mean,
        start_covariance=spec.prior_covariance,
        u_min=None,
        u_max=None,
        seed=0,
    )
    return Plant(true, range(runs)), Channel({0: parse_loss(1 - arrival)}, 0, range(runs))


def test_the_steady_state_cost_is_that_of_the_fixed_gains():
    spec = random_spec(1, radius=0.9)
    planner, model = design_law(spec), spec.model
    (plant, channel), xhat, total = world(spec, spec.arrival, 1000), np.zeros((1000, 3)), 0
    for k in range(150):
        u = xhat @ planner.design.gains.K.T
        total += (k >= 50) * spec.cost.stage(plant.x, u) / 100
        zeta = channel.transmit().arrived[:, None] * (plant.measure() - xhat @ model.C.T)
        xhat = (xhat + zeta @ planner.design.gains.M.T) @ model.A.T + u @ model.B.T
        plant.apply(u)
    expected = steady_state_cost(spec, planner.design.loop)
    assert total.mean() == pytest.approx(expected, abs=4 * total.std() / np.sqrt(1000))


@pytest.mark.parametrize("true", [0.5, 0.9])
def test_theorem_4_against_sampling(true):
    settings = {"controller.policy": "open-loop", "constraint.bound": 5}
    spec = controller_spec(load_scenario("pendulum", settings))
    planner, (budget,), runs = design_law(spec), spec.budgets, 2000
    design, law, (plant, channel) = planner.design, planner(runs), world(spec, true, runs)
    spent, unused, moved = np.zeros((3, runs))
    for k in range(50):
        law.plan()
        problem = pose(design, law.belief.moment(), *np.ones((2, runs, 1)))
        planned = problem.values(problem.whitened(law.theta))[:, 1]
        y, arrived = plant.measure(), channel.transmit().arrived
        for gamma in (0, 1):  # Both futures, on the same noise.
            branch = copy.deepcopy(law, {id(planner): planner, id(design): design})
            branch.applied(branch.act(gamma * y, np.full(runs, bool(gamma))))
            branch.plan()
            moved += 0.8 ** (k + 1) * (true - 0.6) * (2 * gamma - 1) * branch.budgets[:, 0]
        u = law.act(y * arrived[:, None], arrived)
        spent += 0.8**k * budget.stage(plant.x, u)
        unused += 0.8**k * (law.budgets[:, 0] - planned)
        plant.apply(u)
        law.applied(u)
    # The sum is μ_0, plus the shift, less what the plans left unused.
    residual = spent + unused - moved - 5
    assert abs(residual.mean()) < 4 * residual.std() / np.sqrt(runs) < abs(moved.mean())
    shift = bound_shift(spec, design.loop, design.forms[1], 5, true)
    assert spent.mean() <= 5 + shift.guaranteed and moved.mean() <= shift.guaranteed
    assert abs(moved.mean() - shift.linear) < abs(moved.mean()) / 2, "it is a usable estimate"


def test_the_linear_shift_is_exact_for_the_first_step():
    beta = 1e-4  # Then the later steps, whose errors have a mean, weigh this little.
    spec = random_spec(2, policy="open-loop", budget_discount=beta)
    planner = design_law(spec)
    (exact,) = one_step_budgets(planner, spec.model_copy(update={"arrival": 0.4}))
    shift = bound_shift(spec, planner.design.loop, planner.design.forms[1], 1.0, 0.4)
    assert shift.linear == pytest.approx(exact - planner.first.values[1], rel=100 * beta)


def test_initial_least_buys_the_margin_that_check_reports():
    settings = {"controller.policy": "open-loop", "constraint.bound": 5, "run.steps": 1}
    (figures,) = check(load_scenario("pendulum", settings)).robustness
    cautious = load_scenario("pendulum", settings | {"constraint.initial": "least"})
    assert in_process(cautious).budgets[0, 0] == pytest.approx(5 - figures["margin"], rel=1e-6)
    spec, lowest = controller_spec(cautious), figures["least_arrival_with_margin"]
    design = design_law(spec).design

    def bound(true):
        start = 5 - figures["margin"]
        return start + bound_shift(spec, design.loop, design.forms[1], start, true).guaranteed

    assert bound(lowest) <= 5 < bound(lowest - 0.002)


def test_slow_work_names_its_stage(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "STAGE_INTERVAL", 0.001)
    stages, seen = [], ""
    check_in_stages(load_scenario("paper-a"), stages.append)
    with terminal.Terminal(as_json=True).stages("Checking") as begin:
        begin(stages[1])
        while "Checking the first plan (" not in seen:
            seen += (captured := capsys.readouterr()).err
            assert not captured.out
