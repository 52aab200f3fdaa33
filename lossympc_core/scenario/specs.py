"""What each core needs of a scenario, and no more. These travel to the nodes as they are."""

import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from lossympc_core.arrays import Array
from lossympc_core.errors import InputError
from lossympc_core.limits import OVERFLOW
from lossympc_core.scenario.designed import ActuatorModel, SensorModel, designed_links
from lossympc_core.scenario.fields import Numbers, Section
from lossympc_core.scenario.links import buffer_length
from lossympc_core.scenario.model import KINDS, Misses, PlantSection, Scenario
from lossympc_core.scenario.tasks import (
    Limits,
    Reference,
    Schedule,
    limits_of,
    load_of,
    reference_of,
)
from lossympc_core.showing import counted


class LinearModel(Section):
    """x⁺ = A x + B u + G w and y = C x + v, in discrete time. dt is 1 where none was given."""

    A: Numbers
    B: Numbers
    C: Numbers
    G: Numbers
    Sigma_w: Numbers
    Sigma_v: Numbers
    dt: float

    @cached_property
    def nx(self) -> int:
        """The number of states."""
        return len(self.A)

    @cached_property
    def nu(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @cached_property
    def ny(self) -> int:
        """The number of outputs."""
        return len(self.C)

    @cached_property
    def disturbance(self) -> Array:
        """G Σw Gᵀ, the covariance that each step adds to the state."""
        return self.G @ self.Sigma_w @ self.G.T


class Objective(Section):
    """Σ discountᵏ E[pᵀ weight p + linearᵀ p], with p = (x, u): a cost or a budget's left side."""

    weight: Numbers
    linear: Numbers
    discount: float

    def stage(self, x: Array, u: Array) -> Array:
        """The undiscounted term, for rows of states and inputs."""
        p = np.concatenate([x, u], axis=-1)
        value: Array = np.einsum("...i,...i->...", p @ self.weight + self.linear, p)
        return value


class Budget(Objective):
    """An objective that must stay within `bound`. The first plan keeps within `initial`."""

    name: str
    quadratic: bool
    bound: float
    initial: float | Literal["least"]


BESIDE = ("parameters", "saturation")
"""The fields of a ControllerSpec that travel beside it, where a node that lacks them skips them."""


class ControllerSpec(Section):
    """All that a controller may know: no true state, no noise, no channel and no seed."""

    kind: str
    """A built-in kind, or "custom" for the user's own code."""
    model: LinearModel
    """The plant in discrete time: A, B, C, G, Sigma_w, Sigma_v, dt, nx, nu and ny."""
    prior_mean: Numbers
    """(nx,) the estimate of the first state."""
    prior_covariance: Numbers
    """(nx, nx) the covariance of its error."""
    arrival: float
    """λ, the probability of arrival in a design for independent loss."""
    horizon: int
    """The steps in a plan."""
    Q: Numbers
    """(nx, nx) the cost's weight on the state."""
    R: Numbers
    """(nu, nu) the cost's weight on the input."""
    discount: float
    """The cost's discount for each step."""
    budgets: tuple[Budget, ...]
    """Each has `name`, `bound`, `discount`, and `stage(x, u)` for its term in one step."""
    policy: Literal["affine", "open-loop"]
    """Whether a plan feeds back later innovations."""
    solver: Literal["auto", "exact", "newton", "compiled", "osqp", "cvxpy"]
    """controller.solver."""
    K: Numbers | None
    """controller.K, for u = K x. None unless the scenario states it: our design is not put here."""
    M: Numbers | None
    """controller.M, the estimator's gain. None unless the scenario states it, like K."""
    sensors: tuple[SensorModel, ...] = ()
    """Empty for one link without lag that delivers independently at `arrival`."""
    actuator: ActuatorModel | None = None
    """None for a reliable one."""
    reference: Reference | None = None
    """It has `H`, and `at(k)` for the announced value at step k. None without a [reference]."""
    limits: Limits | None = None
    """The table [limits]. None if it has no finite limit."""
    offset_free: bool = False
    """Whether to estimate a load on each input, and cancel it."""
    load_noise: Numbers | None = None
    """controller.load_noise. None unless the scenario states it."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """controller.parameters, with arrays as lists. No built-in law reads them."""
    saturation: Numbers | None = None
    """Two rows, plant.u_min and plant.u_max. None if neither is given. No built-in law reads it."""

    @property
    def u_min(self) -> Array:
        """The least input that both [limits] and the plant let through, or −inf."""
        stated = self.limits.u_min if self.limits else np.full(self.model.nu, -np.inf)
        return self._saturated(stated)

    @property
    def u_max(self) -> Array:
        """The greatest input that both [limits] and the plant let through, or inf."""
        stated = self.limits.u_max if self.limits else np.full(self.model.nu, np.inf)
        return self._saturated(stated)

    def _saturated(self, u: Array) -> Array:
        return u.copy() if self.saturation is None else np.clip(u, *self.saturation)

    def __repr__(self) -> str:
        model = self.model
        size = f"nx={model.nx}, nu={model.nu}, ny={model.ny}, horizon {self.horizon}"
        return f"<ControllerSpec {self.kind}: {size}, {counted(len(self.budgets), 'budget')}>"

    __str__ = __repr__

    @property
    def plain_link(self) -> bool:
        """Whether the design is for the paper's link."""
        return not self.sensors and self.actuator is None

    @property
    def link_of(self) -> list[int]:
        """For each output, the sensor link that carries it. Both count from 0."""
        links = {output: i for i, sensor in enumerate(self.sensors) for output in sensor.outputs}
        return [links.get(output, 0) for output in range(self.model.ny)]

    @property
    def several_links(self) -> bool:
        """Whether there is any link beside the first sensor's."""
        return len(self.sensors) > 1 or self.actuator is not None

    @property
    def inputs_per_command(self) -> int:
        """1, plus the later inputs that each command carries for the actuator's buffer."""
        return 1 + (self.actuator.buffer if self.actuator else 0)

    @property
    def cost(self) -> Objective:
        """Σ discountᵏ E[xᵀQx + uᵀRu]."""
        nx, nu = self.model.B.shape
        weight = np.block([[self.Q, np.zeros((nx, nu))], [np.zeros((nu, nx)), self.R]])
        return Objective(weight=weight, linear=np.zeros(nx + nu), discount=self.discount)


class ActuatorSpec(Section):
    """What the actuator applies without a command, and how many later inputs a command has."""

    on_loss: Literal["zero", "hold", "buffer"]
    buffer: int


class PlantSpec(Section):
    """The true system. x_0 is drawn around `start`, with covariance `start_covariance`."""

    model: LinearModel
    custom: bool
    """Whether the user's own dynamics stand in for A x + B u."""
    noise: Literal["gaussian", "uniform", "laplace", "student-t"]
    start: Numbers
    start_covariance: Numbers
    u_min: Numbers | None
    u_max: Numbers | None
    seed: int
    actuator: ActuatorSpec | None = None
    """None for one on a reliable link."""
    limits: Limits | None = None
    load: Schedule | None = None


def linear_model(plant: PlantSection) -> LinearModel:
    """The plant in discrete time: a continuous one by zero-order hold, with its noise per step."""
    A, B, dt = plant.A, plant.B, plant.dt or 1.0
    if plant.time == "continuous":
        from scipy.linalg import expm, matrix_balance

        nx, nu = B.shape
        with np.errstate(all="ignore"):
            # expm loses digits on a badly scaled matrix, so it gets units of its own.
            x = matrix_balance(A, permute=False, separate=True)[1][0]
            u = 2.0 ** -np.frexp(dt * np.abs(B / x[:, None]).max(axis=0))[1]
            ratios = np.append(x, u) / np.append(x, u)[:, None]
            held = expm(dt * np.block([[A, B], [np.zeros((nu, nx + nu))]]) * ratios) / ratios
        if not np.abs(held).max() < OVERFLOW**0.25:
            cause = f"the plant grows beyond all measure in {dt:g} s"
            raise InputError("plant.dt", cause, "Shorten the sample time, and check the units of A")
        A, B = held[:nx, :nx], held[:nx, nx:]
    return LinearModel(
        A=A, B=B, C=plant.C, G=plant.G, Sigma_w=plant.Sigma_w, Sigma_v=plant.Sigma_v, dt=dt
    )


def _budgets(scenario: Scenario) -> tuple[Budget, ...]:
    nx, nu = scenario.plant.B.shape
    budgets = []
    for number, table in enumerate(scenario.constraint, 1):
        rows = max((len(part) for part in (table.H, table.Hu) if part is not None), default=0)
        output, linear = np.zeros((rows, nx + nu)), np.zeros(nx + nu)
        for target, on_x, on_u in ((output, table.H, table.Hu), (linear, table.h, table.hu)):
            target[..., :nx] = 0.0 if on_x is None else on_x
            target[..., nx:] = 0.0 if on_u is None else on_u
        budgets.append(
            Budget(
                name=table.name or f"budget {number}",
                quadratic=rows > 0,
                weight=output.T @ output,
                linear=linear,
                discount=table.discount or scenario.controller.discount,
                bound=table.bound,
                initial=table.bound if table.initial is None else table.initial,
            )
        )
    return tuple(budgets)


def controller_spec(scenario: Scenario) -> ControllerSpec:
    """The controller's view of a scenario."""
    law = scenario.controller
    return ControllerSpec(
        kind=law.kind if law.kind in KINDS else "custom",
        model=linear_model(scenario.plant),
        prior_mean=scenario.prior.mean,
        prior_covariance=scenario.prior.covariance,
        horizon=law.horizon,
        Q=law.Q,
        R=law.R,
        discount=law.discount,
        budgets=_budgets(scenario),
        policy=law.policy,
        solver=law.solver,
        K=law.K,
        M=law.M,
        **designed_links(scenario),
        reference=reference_of(scenario),
        limits=limits_of(scenario),
        offset_free=law.offset_free,
        load_noise=law.load_noise,
        parameters=copy.deepcopy(law.parameters or {}),
        saturation=_saturation(scenario.plant),
    )


def _saturation(plant: PlantSection) -> Array | None:
    if plant.u_min is None and plant.u_max is None:
        return None
    endless = np.full(plant.B.shape[1], np.inf)
    low = -endless if plant.u_min is None else plant.u_min
    return np.array([low, endless if plant.u_max is None else plant.u_max])


def plant_spec(scenario: Scenario) -> PlantSpec:
    """The plant's view of a scenario."""
    plant = scenario.plant
    start, spread = scenario.prior.mean, scenario.prior.covariance
    if plant.x0 is not None:
        start = plant.x0
        spread = np.zeros_like(spread) if plant.x0_covariance is None else plant.x0_covariance
    actuator = None
    if scenario.actuator:
        on_loss = scenario.actuator.on_loss or "hold"
        actuator = ActuatorSpec(on_loss=on_loss, buffer=buffer_length(scenario))
    return PlantSpec(
        model=linear_model(plant),
        custom=plant.dynamics is not None,
        noise=plant.noise,
        start=start,
        start_covariance=spread,
        u_min=plant.u_min,
        u_max=plant.u_max,
        seed=scenario.run.seed,
        actuator=actuator,
        limits=limits_of(scenario),
        load=load_of(scenario),
    )


def sensor_deadline(scenario: Scenario) -> float:
    """Seconds after sampling at which a measurement counts as lost: half a step unless stated."""
    return scenario.channel.deadline or (scenario.plant.dt or 1.0) / 2


def recorded_misses(scenario: Scenario) -> Misses:
    """The deadline misses that the scenario replays."""
    return scenario.run.misses or Misses()
