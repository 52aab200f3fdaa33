"""What a node may be able to do beyond the first release, and which scenarios need it.

A node ignores fields that it does not know, so only its `hello` shows that it would serve a
scenario wrongly. A feature that changes a node's work adds a line to ABILITIES.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from lossympc_core.errors import RunError
from lossympc_core.scenario.links import sensor_links
from lossympc_core.scenario.model import KINDS, Scenario
from lossympc_core.scenario.specs import controller_spec
from lossympc_core.scenario.tasks import limits_of, reference_of
from lossympc_core.wire.messages import ROLES, Role
from lossympc_core.wire.surprises import Surprises


class Ability(NamedTuple):
    """The nodes in `roles` must declare `name` to join a scenario for which `needed` is true."""

    name: str
    purpose: str
    roles: tuple[Role, ...]
    needed: Callable[[Scenario], bool]


RELAY, IMPLIED = "reference-relay", "implied-applied"


def _has_surprises(scenario: Scenario) -> bool:
    reference = reference_of(scenario)
    return reference is not None and Surprises(reference).before(scenario.run.steps)


ABILITIES = (
    Ability(
        "several-sensors",
        "several sensor links",
        ("sensor_channel", "controller"),
        lambda scenario: len(sensor_links(scenario)) > 1,
    ),
    Ability(
        "long-delay",
        "a deadline beyond one step",
        ("sensor_channel", "controller"),
        lambda scenario: any(link.lag for link in sensor_links(scenario)),
    ),
    Ability(
        "lossy-actuator",
        "an actuator link",
        ROLES,
        lambda scenario: scenario.actuator is not None,
    ),
    Ability(
        "markov-design",
        "a design for more than independent loss of the whole measurement",
        ("controller",),
        lambda scenario: not controller_spec(scenario).plain_link,
    ),
    Ability(
        "newton-solver",
        'solver = "newton" or "compiled"',
        ("controller",),
        lambda scenario: scenario.controller.solver in ("newton", "compiled"),
    ),
    Ability(
        "optimal",
        'kind = "optimal"',
        ("controller",),
        lambda scenario: scenario.controller.kind == "optimal",
    ),
    Ability(
        "reference",
        "a [reference]",
        ("controller",),
        lambda scenario: scenario.reference is not None,
    ),
    Ability(RELAY, "a reference that changes without notice", ("plant",), _has_surprises),
    Ability("load", "a plant.load", ("plant",), lambda scenario: scenario.plant.load is not None),
    Ability(
        "offset-free",
        "controller.offset_free",
        ("controller",),
        lambda s: s.controller.offset_free or s.controller.load_noise is not None,
    ),
    Ability(
        "limits",
        "[limits]",
        ("plant", "controller"),
        lambda scenario: limits_of(scenario) is not None,
    ),
    Ability(
        "parameters",
        "controller.parameters",
        ("controller",),
        lambda s: bool(s.controller.parameters) and s.controller.kind not in KINDS,
    ),
    Ability(IMPLIED, "speed alone", ("plant", "controller"), lambda scenario: False),
)


def abilities_of(role: str) -> list[str]:
    """What this release's own node declares."""
    return [one.name for one in ABILITIES if role in one.roles]


def require_abilities(role: Role, declared: Collection[str], scenario: Scenario) -> None:
    """Refuse a node that cannot serve `scenario`."""
    lacking = [
        f"{one.name} (for {one.purpose})"
        for one in ABILITIES
        if role in one.roles and one.name not in declared and one.needed(scenario)
    ]
    if lacking:
        raise RunError(
            f"it cannot serve this scenario, as its hello does not declare {', '.join(lacking)}. "
            "Upgrade that node, or leave out what it cannot do",
            role,
        )
