"""Every message of the protocol. docs/protocol.md says who sends which, and when."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

VERSION = 1

Role = Literal["plant", "sensor_channel", "controller"]
ROLES: tuple[Role, ...] = ("plant", "sensor_channel", "controller")

LINKS: dict[str, tuple[Role, Role]] = {
    "sensor": ("sensor_channel", "plant"),
    "delivery": ("sensor_channel", "controller"),
    "actuator": ("plant", "controller"),
}
"""For each data link, the role that binds it and the role that connects."""

ADDED = frozenset(
    {"arrivals", "later", "saturated", "delivered", "link", "losses"}
    | {"raised", "clipped", "limited", "reference"}
)
"""Fields that the first release lacks. They are left out where they are nil."""

Vector = list[float]
Text = Annotated[str, Field(max_length=10_000)]


class Fields(BaseModel):
    """Strictly typed and finite. Unknown fields are ignored, so that a release may add some."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class Message(Fields):
    """On the wire a message also has `v`, `run` and `type`, which the codec adds and checks."""

    k: Annotated[int, Field(ge=0)]


M = TypeVar("M", bound=Message)

# The data links.


class Greet(Message):
    """Sent once each way on a data link, to prove that it works."""


class Sample(Message):
    """y_k, from the plant to the channel."""

    y: Vector


class Planned(Message):
    """θ*_k is fixed, so the channel may release slot k. Lockstep only."""


class Slot(Message):
    """z_k, from the channel to the controller. In lockstep, a loss is a slot without y."""

    y: Vector | None = None
    arrivals: list[bool] | None = None
    """With several sensor links, those whose outputs are in y. The other entries are zero."""


class Command(Message):
    """u_k and the inputs for the buffer, on a lossy actuator link. In lockstep a loss has none."""

    command: Vector | None = None


class Input(Message):
    """u_k, from the controller to the plant, with what the controller wants recorded."""

    u: Vector
    arrived: bool
    planned_at: float
    received_at: float
    applied_at: float
    plan_time: float | None = None
    plan: Literal["solved", "fallback", "skipped"] = "solved"
    xhat: Vector | None = None
    error_rms: Vector | None = None
    budgets: Vector | None = None
    predicted_cost: float | None = None
    arrivals: list[bool] | None = None
    """With several sensor links, `arrived` for each."""
    later: Vector | None = None
    """The rest of the command, for the actuator's buffer."""
    raised: bool | None = None
    """True if a budget was out of reach, and was raised."""
    limited: bool | None = None
    """True if a limit changed the plan."""
    clipped: bool | None = None
    """True if u had to be clipped to the limits."""


class Clock(Message):
    """The plant's clock, in seconds since it samples step 0. Real time only."""

    clock: float


class Applied(Message):
    """The input that the plant really applied in step k."""

    u: Vector
    clock: float
    delivered: bool | None = None
    """On a lossy actuator link, whether the command of step k came in time."""
    reference: Vector | None = None
    """The reference from step k + 1 on, if it then changes without notice."""


# The control links.


class Hello(Message):
    """A node has joined, and has bound its data links at these endpoints."""

    endpoints: dict[str, Text] = {}
    abilities: list[Text] = []
    """Names from `abilities.ABILITIES`."""


class Configure(Message):
    """A node's part of the scenario. `period` and `deadline` are wall-clock seconds."""

    endpoints: dict[str, str]
    steps: int
    sizes: dict[str, int]
    """The length of each vector field, such as {"y": 2}."""
    period: float | None
    """None in lockstep."""
    deadline: float | None
    misses: list[int]
    """The steps at which this node is to repeat a recorded deadline miss."""
    settings: dict[str, Any]


class Ready(Message):
    """A node is set up, and all its data links have greeted."""


class Advance(Message):
    """Run the steps before k. The first one starts the run; later ones go to the plant alone."""


class Probe(Message):
    """Asks for `Alive`."""


class Alive(Message):
    """The node's step, the message that it waits for, and how many it has dropped and why."""

    waiting_for: Text = ""
    dropped: dict[Text, int] = {}
    last_drop: Text = ""
    last_drop_from: Text = ""


class Stop(Message):
    """Answer `Stopped` and leave."""


class Stopped(Alive):
    """The last message of a node."""


class Failed(Message):
    """A node cannot go on, or a request to inject is refused."""

    cause: Text
    diverged: bool = False


class Played(Message):
    """A completed step, from the plant. `latency` is from sampling to receiving the input."""

    x: Vector | None = None
    """None from a plant that does not know its true state."""
    y: Vector
    u: Vector
    held: bool
    latency: float
    saturated: bool | None = None
    """On a lossy actuator link, where the input that is played need not be the command's."""
    clipped: bool | None = None
    """Under [limits], whether the actuator had to enforce them. `saturated` is then given too."""


class Row(Played):
    """A completed step with the controller's figures, which the plant passes on."""

    input: Input


class Batch(Message):
    """Several encoded rows in one message."""

    rows: list[bytes]


class Fates(Message):
    """What the channel did from step k on, a letter a packet: passed, lost or too late (d)."""

    fates: Annotated[str, Field(pattern="^[pld]*$")]


class WireLoss(Fields):
    """A loss profile: its text, and for a trace or pattern a bit for each packet."""

    text: str
    bits: bytes | None = None
    length: int = 0
    reading: str | None = None


class Inject(Message):
    """Change the loss from step k on or, with `soonest`, from the next undecided step."""

    loss: WireLoss
    soonest: bool
    link: Text | None = None
    """From a client: the name of the link to change, instead of every sensor link."""
    losses: list[WireLoss | None] | None = None
    """To a channel with several links: in place of `loss`, each link's new one, if any."""


class Retarget(Message):
    """Change the reference from step k on or, with `soonest`, from the next unplanned step."""

    reference: Vector
    soonest: bool


class Injected(Message):
    """The first undecided step at or after the requested one. `accepted` if the change holds."""

    accepted: bool


_KINDS: list[type[Message]] = [*Message.__subclasses__(), Stopped, Row]
TYPES = {kind.__name__.lower(): kind for kind in _KINDS}
