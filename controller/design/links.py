"""The plant as a controller sees it through its links.

Any loads, and then any delayed outputs, join the state x. The actuator's memory m joins it in
z = (x, m), and the input is the command c. With δ = 1 if the command is delivered,

    z⁺ = A[δ] z + B[δ] c        (x, u) = on_z[δ] z + on_c[δ] c,

where the last line gives the scenario's own state, and the input that is really applied, plus
any load.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag

from controller.algebra.chain import Chain
from controller.design.loads import with_loads
from controller.design.modes import movable_states
from lossympc_core import limits
from lossympc_core.arrays import Array, kron
from lossympc_core.errors import DesignError
from lossympc_core.scenario.designed import LinkModel
from lossympc_core.scenario.specs import ControllerSpec, LinearModel

SMALLER = (
    "Use fewer links with bursts, shorter patterns or delays, or a simpler controller.link, such "
    'as "independent" or a gemodel'
)


@dataclass(frozen=True)
class LinkedPlant:
    """See the module. A, B, on_z and on_c have δ as their first index."""

    model: LinearModel
    sensors: Chain
    actuator: Chain
    A: Array
    B: Array
    on_z: Array
    on_c: Array
    prior_mean: Array
    prior_covariance: Array
    movable: Array | None
    """If there are modes that neither decay nor respond to inputs, a basis of z without them."""

    @cached_property
    def odds(self) -> Array:
        """(actuator states, 2) the probability of each δ."""
        return np.hstack([1 - self.actuator.arrival, self.actuator.arrival])

    def averaged(self, by_fate: Array) -> Array:
        """The mean over δ in each of the actuator's states, for an array with δ first."""
        return np.reshape(self.odds.dot(by_fate.reshape(2, -1)), (-1, *by_fate.shape[1:]))


def linked_plant(spec: ControllerSpec) -> LinkedPlant:
    """The model and the chains of `spec`, or a DesignError if they are too large."""
    own, nu = spec.model.nx, spec.model.nu
    loaded, load_prior = with_loads(spec) if spec.offset_free else (spec.model, np.zeros((0, 0)))
    model = delayed_model(
        loaded, {output: one.lag for one in spec.sensors for output in one.outputs}
    )
    applied, memory = _actuator(spec)
    nx, nm = model.nx, memory.shape[1]
    sensors, actuator = sensor_chain(spec), Chain.independent(1.0)
    if spec.actuator:
        actuator = chain_of(spec.actuator, np.ones((1, 1))).reachable()
    _limit(len(sensors) * len(actuator), 2 * nx + nm)
    moved = np.concatenate([model.B @ applied, memory], axis=1)  # From (m, c) to z⁺.
    outputs = np.pad(applied, ((0, 0), (own, 0), (0, 0)))  # From (m, c) to (x, u).
    free = np.broadcast_to(np.pad(model.A, ((0, nm), (0, 0))), (2, nx + nm, nx))
    states = np.pad(np.eye(loaded.nx, nx), ((0, own + nu - loaded.nx), (0, 0)))
    A, on_z = (
        np.dstack([free, moved[..., :nm]]),
        np.dstack([np.stack([states] * 2), outputs[..., :nm]]),
    )
    mean = np.pad(spec.prior_mean, (0, nx - own))
    # Outputs from before the start never arrive, so their prior does not matter.
    covariance = np.pad(block_diag(spec.prior_covariance, load_prior), (0, nx - loaded.nx))
    movable = movable_states(spec.model.A, spec.model.B)
    if movable is not None or spec.offset_free:
        movable = np.pad(
            np.eye(own) if movable is None else movable, ((0, len(load_prior)), (0, 0))
        )
        movable = block_diag(movable, np.eye(nx + nm - loaded.nx))
    B, on_c = moved[..., nm:], outputs[..., nm:]
    return LinkedPlant(model, sensors, actuator, A, B, on_z, on_c, mean, covariance, movable)


def chain_of(link: LinkModel, carries: Array) -> Chain:
    """One link's chain."""
    return Chain(link.start, link.transition, 1 - link.loss[:, None], carries)


def sensor_chain(spec: ControllerSpec) -> Chain:
    """The joint chain of the sensors' links, which are independent of one another."""
    if not spec.sensors:
        return Chain.independent(spec.arrival)
    rows = (
        np.isin(np.arange(spec.model.ny), one.outputs)[None].astype(float) for one in spec.sensors
    )
    chains = [
        chain_of(one, row).after(one.lag) for one, row in zip(spec.sensors, rows, strict=True)
    ]

    def join(first: Chain, second: Chain) -> Chain:
        _limit(len(joint := first.joined(second).reachable()), 0)
        return joint

    return reduce(join, chains[1:], chains[0].reachable())


def _limit(states: int, size: int) -> None:
    if states > limits.MAX_CHAIN_STATES:
        cause = (
            f"the links' joint chain has {states:,} states or more, past the limit of "
            f"{limits.MAX_CHAIN_STATES}"
        )
        raise DesignError("controller.link", cause, SMALLER)
    if states * size**2 > limits.MAX_CHAIN_ENTRIES:
        cause = (
            f"a chain of {states} states, on a plant of this size, needs {states * size**2:,} "
            f"numbers for each terminal cost, past the limit of {limits.MAX_CHAIN_ENTRIES:,}"
        )
        raise DesignError("controller.link", cause, SMALLER)


def delayed_model(model: LinearModel, lags: dict[int, int]) -> LinearModel:
    """The model whose output is y_{k − lag}. Each late output passes along a line of states."""
    lags = {output: lag for output, lag in lags.items() if lag}
    if not lags:
        return model
    _require_one_lag_per_noise(model.Sigma_v, lags)
    extra, at = sum(lags.values()), model.nx
    A, C = np.pad(model.A, (0, extra)), np.pad(model.C, ((0, 0), (0, extra)))
    for output, lag in lags.items():
        size = np.abs(C[output]).max() or 1.0  # So that the new states are as large as the old.
        A[at] = C[output] / size
        A[at + 1 : at + lag, at : at + lag - 1] = np.eye(lag - 1)
        at += lag
        C[output] = size * np.eye(len(A))[at - 1]
    B, G = (np.pad(one, ((0, extra), (0, 0))) for one in (model.B, model.G))
    return LinearModel(
        A=A, B=B, C=C, G=G, Sigma_w=model.Sigma_w, Sigma_v=model.Sigma_v, dt=model.dt
    )


def _require_one_lag_per_noise(Sigma_v: Array, lags: dict[int, int]) -> None:
    """Noise is added as an output leaves its line, so what was sampled together must leave so."""
    lag = np.array([lags.get(output, 0) for output in range(len(Sigma_v))])
    if len(pairs := np.argwhere((Sigma_v != 0) & (lag[:, None] != lag))):
        i, j = pairs[0]
        cause = (
            f"outputs {i + 1} and {j + 1} have correlated noise but come {lag[i]} and {lag[j]} "
            "steps late, and the design needs noise that is independent from one step to the next"
        )
        remedy = "Give their sensors the same deadline, or make that entry zero"
        raise DesignError("plant.Sigma_v", cause, remedy)


def _actuator(spec: ControllerSpec) -> tuple[Array, Array]:
    """The maps from (m, c) to the applied input and to m⁺, after a loss and after a delivery."""
    on_loss, sent = spec.actuator.on_loss if spec.actuator else "zero", spec.inputs_per_command
    kept = {"zero": 0, "hold": 1, "buffer": sent - 1}[on_loss]
    slots = np.eye(kept + sent)  # A row picks one input of (m, c).
    applied = np.stack([slots[:1] * (kept > 0), slots[kept : kept + 1]])
    # After a loss the buffer moves up, and its last input stays. A delivery fills it afresh.
    memory = np.stack([slots[np.minimum(np.arange(kept) + 1, kept - 1)], slots[sent:]])
    return kron(applied, np.eye(spec.model.nu)), kron(memory, np.eye(spec.model.nu))
