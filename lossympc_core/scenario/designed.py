"""The links that a controller designs for, which need not be the true ones."""

from typing import Any, Literal

import numpy as np

from lossympc_core import limits
from lossympc_core.errors import DesignError
from lossympc_core.loss.fit import fit_chain
from lossympc_core.loss.profiles import LossProfile, MarkovLoss
from lossympc_core.scenario import links
from lossympc_core.scenario.fields import Numbers, Section
from lossympc_core.scenario.model import Scenario


class LinkModel(Section):
    """In state i a packet is lost with probability loss[i]; then the state moves on."""

    name: str
    start: Numbers
    transition: Numbers
    loss: Numbers


class SensorModel(LinkModel):
    """The link that carries these outputs, counted from 0. The slot of step k has y_{k − lag}."""

    outputs: tuple[int, ...]
    lag: int


class ActuatorModel(LinkModel):
    """A command is the input and `buffer` later ones. `buffer` is 0 under "zero" and "hold"."""

    on_loss: Literal["zero", "hold", "buffer"]
    buffer: int


def designed_for(scenario: Scenario) -> str | LossProfile:
    """controller.link, or its default: "channel" for anything beyond the paper's link."""
    beyond = scenario.actuator or scenario.channel.sensor or links.sensor_links(scenario)[0].lag
    return scenario.controller.link or ("channel" if beyond else "independent")


def designed_links(scenario: Scenario) -> dict[str, Any]:
    """The fields `arrival`, `sensors` and `actuator` of the controller's spec."""
    choice, arrival = designed_for(scenario), scenario.controller.arrival or 1.0
    sensors, rates = [], []
    for link in links.sensor_links(scenario):
        if choice == "independent":
            chain = _independent(1 - arrival)
        elif isinstance(choice, str):
            chain = as_chain(link.loss, f"{link.place}.loss", link.in_time)
        else:
            chain = as_chain(choice, "controller.link")
        sensors.append(SensorModel(**_fields(link, chain), outputs=link.outputs, lag=link.lag))
        rates.append(chain.loss_rate)
    if choice != "independent":
        arrival = round(1 - float(np.mean(rates)), 12)
    plain = len(sensors) == len(sensors[0].loss) == 1 and not sensors[0].lag and arrival > 0
    fields = {"arrival": arrival, "sensors": () if plain else tuple(sensors), "actuator": None}
    if scenario.actuator and (actuator := links.actuator_link(scenario)):
        loss = _independent(actuator.loss.loss_rate) if choice == "independent" else actuator.loss
        fields["actuator"] = ActuatorModel(
            **_fields(actuator, as_chain(loss, "actuator.loss")),
            on_loss=scenario.actuator.on_loss or "hold",
            buffer=links.buffer_length(scenario),
        )
    return fields


def as_chain(profile: LossProfile, place: str, in_time: float = 1.0) -> MarkovLoss:
    """A model as it is, a pattern as a cycle, and a trace as fitted. A late packet is lost."""
    if isinstance(profile, MarkovLoss):
        chain = profile
    elif profile.reading is not None:
        chain = fit_chain(profile.arrived)
    else:
        bits = profile.arrived.tobytes()
        period = (2 * bits).find(bits, 1)
        if period > limits.MAX_CHAIN_STATES:
            cause = (
                f"to design for this pattern takes a chain of {period:,} states, past the limit "
                f"of {limits.MAX_CHAIN_STATES}"
            )
            remedy = 'Shorten it, or set controller.link to "independent" or to a gemodel'
            raise DesignError(place, cause, remedy)
        cycle = np.roll(np.eye(period), 1, axis=1)
        chain = MarkovLoss(
            profile.text, cycle[-1], cycle, np.where(profile.arrived[:period], 0.0, 1.0)
        )
    loss = chain.loss if in_time == 1 else 1 - in_time * (1 - chain.loss)
    if np.ptp(loss) == 0:
        return _independent(loss[0])
    return MarkovLoss(chain.text, chain.start, chain.transition, loss)


def _independent(rate: float) -> MarkovLoss:
    return MarkovLoss("", np.ones(1), np.ones((1, 1)), np.array([rate]))


def _fields(link: links.Link, chain: MarkovLoss) -> dict[str, Any]:
    return {"name": link.name} | {
        key: getattr(chain, key) for key in ("start", "transition", "loss")
    }
