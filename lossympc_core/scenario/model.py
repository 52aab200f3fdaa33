"""The sections and keys of a scenario. `resolve` checks them against one another."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

from lossympc_core import limits as stated
from lossympc_core.errors import InputError, suggest
from lossympc_core.loss.profiles import LossProfile
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.scenario.fields import (
    Discount,
    Loss,
    Matrix,
    Real,
    Section,
    Series,
    Whole,
    Word,
    base_folder,
)
from lossympc_core.scenario.parameters import parameter_table
from lossympc_core.showing import card, counted, frame
from lossympc_core.usercode.given import Given
from lossympc_core.usercode.sources import split_reference

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 2
KINDS = ("mpc", "mpc-paper", "lqg", "lqg-paper", "optimal")
DESIGNS = ("independent", "channel")


def _code(reference: object, info: ValidationInfo) -> str:
    if isinstance(reference, Given):
        return reference
    if not isinstance(reference, str):
        return Given.of(reference)
    file, name = split_reference(reference)
    path = (base_folder(info) / file.expanduser()).absolute()
    if not path.is_file():
        raise InputError("", f"there is no file {path}", "Correct the path")
    return f"{path}:{name}"


def _kind(kind: object, info: ValidationInfo) -> str:
    if not isinstance(kind, str) or ":" in kind or kind.lower().endswith(".py"):
        return _code(kind, info)
    word = kind.strip().lower().replace("_", "-")
    if word not in KINDS:
        raise InputError("", f"unknown kind '{kind}'", suggest(word, (*KINDS, "FILE.py:Class")))
    return word


def _initial(value: object) -> object:
    return "least" if isinstance(value, str) and value.strip().lower() == "least" else value


def _tables(value: object) -> object:
    return [value] if isinstance(value, dict) else value


def _names_an_output(one: object) -> bool:
    whole = isinstance(one, float) and one.is_integer()
    return whole or (isinstance(one, str | int | np.integer) and not isinstance(one, bool))


def _outputs(value: object) -> object:
    listed = np.ravel(np.array(value, dtype=object)).tolist()
    if not listed or not all(map(_names_an_output, listed)):
        raise InputError("", f"found {value!r}", 'List its outputs, like [1, 2] or ["angle"]')
    return listed


def _link(value: object, info: ValidationInfo) -> str | LossProfile:
    word = value.strip().lower() if isinstance(value, str) else None
    if word in DESIGNS:
        return str(word)
    try:
        return parse_loss(value, base_folder(info), "")
    except InputError as error:
        remedy = f'Write "independent", "channel" or a loss profile. {error.remedy}'
        raise InputError("", error.cause, remedy) from None


Step = Annotated[Whole, Field(ge=0)]
Labels = tuple[str, ...] | None


class LoadChange(Section):
    """From step `at` on, the load is `value`."""

    at: Step
    value: Matrix


class LoadSection(Section):
    """An input disturbance: a row for each step, of which the last stays, until a change."""

    value: Series = Field(default=0.0, validate_default=True)
    change: Annotated[tuple[LoadChange, ...], BeforeValidator(_tables)] = ()


def _load(value: object) -> object:
    """A load may be its value alone, or its changes alone."""
    if isinstance(value, LoadSection):
        return value
    tables = value if isinstance(value, list | tuple) else [value]
    keys = {str(key).lower() for one in tables if isinstance(one, dict) for key in one}
    if value is None or (keys and "at" not in keys and "file" not in keys):
        return value
    return {"change" if "at" in keys else "value": value}


class PlantSection(Section):
    """x⁺ = A x + B u + G w and y = C x + v, with Cov w = Sigma_w and Cov v = Sigma_v."""

    time: Annotated[Literal["discrete", "continuous"], Word] = "discrete"
    dt: Annotated[Real, Field(gt=0)] | None = None
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix | None = None
    G: Matrix = Field(default=1.0, validate_default=True)
    Sigma_w: Matrix
    Sigma_v: Matrix
    noise: Annotated[Literal["gaussian", "uniform", "laplace", "student-t"], Word] = "gaussian"
    x0: Matrix | None = None
    x0_covariance: Matrix | None = None
    u_min: Matrix | None = None
    u_max: Matrix | None = None
    dynamics: Annotated[str, PlainValidator(_code)] | None = None
    state_names: Labels = None
    state_units: Labels = None
    input_names: Labels = None
    input_units: Labels = None
    output_names: Labels = None
    output_units: Labels = None
    load: Annotated[LoadSection | None, BeforeValidator(_load)] = None


class PriorSection(Section):
    """What the controller believes about x_0."""

    mean: Matrix = Field(default=0.0, validate_default=True)
    covariance: Matrix = Field(default=1.0, validate_default=True)


class Phase(Section):
    """From step `at` on, the channel follows `loss`."""

    at: Step
    loss: Loss


Phases = Annotated[tuple[Phase, ...], BeforeValidator(_tables)]
Seconds = Annotated[Real, Field(ge=0)]
Deadline = Annotated[Real, Field(gt=0)] | None


class SensorSection(Section):
    """A link that carries some of the outputs. What it leaves out, it takes from [channel]."""

    name: str | None = None
    outputs: Annotated[tuple[int | str, ...], BeforeValidator(_outputs)]
    loss: Loss | None = None
    delay: Seconds | None = None
    jitter: Seconds | None = None
    deadline: Deadline = None
    phase: Phases | None = None


class ActuatorSection(Section):
    """The link that carries the commands, and what the actuator applies when one is lost."""

    loss: Loss = parse_loss("none")
    on_loss: Annotated[Literal["zero", "hold", "buffer"] | None, Word] = None
    buffer: Annotated[Whole, Field(ge=0, le=stated.MAX_BUFFER)] | None = None
    phase: Phases = ()


class ChannelSection(Section):
    """The true sensor link. Times are in seconds."""

    loss: Loss = parse_loss("none")
    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    deadline: Deadline = None
    phase: Phases = ()
    sensor: Annotated[
        tuple[SensorSection, ...], Field(max_length=stated.MAX_SENSORS), BeforeValidator(_tables)
    ] = ()

    @property
    def schedule(self) -> dict[int, LossProfile]:
        """The profile that starts at each step, in order from step 0."""
        return {0: self.loss} | {phase.at: phase.loss for phase in self.phase}


class ControllerSection(Section):
    """The control law and the cost Σ discountᵏ E[xᵀQx + uᵀRu]. Gains act as u = +K x."""

    kind: Annotated[str, PlainValidator(_kind)] = "mpc"
    arrival: Annotated[Real, Field(gt=0, le=1)] | None = None
    horizon: Annotated[Whole, Field(ge=1, le=stated.MAX_HORIZON)] = 10
    discount: Discount = 0.99
    Q: Matrix = Field(default=1.0, validate_default=True)
    R: Matrix = Field(default=1.0, validate_default=True)
    policy: Annotated[Literal["affine", "open-loop"], Word] = "affine"
    solver: Annotated[Literal["auto", "exact", "newton", "compiled", "osqp", "cvxpy"], Word] = (
        "auto"
    )
    K: Matrix | None = None
    M: Matrix | None = None
    link: (
        Annotated[
            str | LossProfile,
            PlainValidator(_link),
            PlainSerializer(lambda link: getattr(link, "text", link), when_used="json"),
        ]
        | None
    ) = None
    offset_free: bool = False
    load_noise: Matrix | None = None
    parameters: Annotated[dict[str, Any], BeforeValidator(parameter_table)] | None = None


class ReferenceChange(Section):
    """From step `at` on, the reference is `value`. It is announced if [reference] says so."""

    at: Step
    value: Matrix
    announced: bool | None = None


class ReferenceSection(Section):
    """H x is to follow `value`: a row for each step, of which the last stays, until a change."""

    H: Matrix | None = None
    value: Series = Field(default=0.0, validate_default=True)
    announced: bool = False
    change: Annotated[tuple[ReferenceChange, ...], BeforeValidator(_tables)] = ()


class LimitsSection(Section):
    """Hard limits on the inputs and on their change in a step, and soft ones on the states."""

    u_min: Matrix | None = None
    u_max: Matrix | None = None
    du_max: Matrix | None = None
    x_min: Matrix | None = None
    x_max: Matrix | None = None
    risk: Annotated[Real, Field(gt=0, le=0.5)] = 0.05


class ConstraintSection(Section):
    """Σ discountᵏ E‖H x + Hu u‖² ≤ bound, or Σ discountᵏ E[hᵀx + huᵀu] ≤ bound."""

    name: str | None = None
    H: Matrix | None = None
    Hu: Matrix | None = None
    h: Matrix | None = None
    hu: Matrix | None = None
    bound: Real
    initial: Annotated[Real | Literal["least"] | None, BeforeValidator(_initial)] = None
    discount: Discount | None = None


class Misses(Section):
    """The steps at which a real-time run missed a deadline, so that it can be replayed."""

    sensor: tuple[Step, ...] = ()
    input: tuple[Step, ...] = ()
    plan: tuple[Step, ...] = ()
    sensors: tuple[tuple[Step, ...], ...] = ()
    """With several sensor links, the steps of each in turn. Those in `sensor` are for all."""

    def of_sensor(self, number: int) -> tuple[int, ...]:
        """The steps whose slot lacked the packet of this sensor link, counted from 0."""
        return self.sensor + (self.sensors[number] if number < len(self.sensors) else ())


class RunSection(Section):
    """How long to run, and on which random numbers."""

    steps: Annotated[Whole, Field(ge=1, le=stated.MAX_STEPS)] = 300
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    index: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    misses: Misses | None = None


def _format(value: Any) -> Any:
    if isinstance(value, str) and value.strip() in ("1", "2"):
        return int(value)
    if isinstance(value, int) and value > FORMAT:
        cause = f"the file has format {value}, and this release reads up to {FORMAT}"
        raise InputError("", cause, "Upgrade lossympc")
    return value


class Scenario(Section):
    """Everything that decides a simulation. It is immutable, and its sections mirror the file.

    Get one from `load_scenario` or `make_scenario`, and a changed copy from `change_scenario`.
    """

    format: Annotated[Literal[1, 2], BeforeValidator(_format)] = 2
    """The version of the file format."""
    name: str = "scenario"
    """What results call it."""
    plant: PlantSection
    """The model, its noises and its labels."""
    prior: PriorSection = Field(default_factory=PriorSection)
    """What the controller believes of the first state."""
    channel: ChannelSection = Field(default_factory=ChannelSection)
    """The true sensor links: their loss and their timing."""
    controller: ControllerSection = Field(default_factory=ControllerSection)
    """The kind of law, its weights, and the link that it designs for."""
    constraint: Annotated[
        tuple[ConstraintSection, ...],
        Field(max_length=stated.MAX_CONSTRAINTS),
        BeforeValidator(_tables),
    ] = ()
    """The budgets."""
    run: RunSection = Field(default_factory=RunSection)
    """The number of steps, the seed and the run's index."""
    actuator: ActuatorSection | None = None
    """The link of the commands. None for a reliable one."""
    reference: ReferenceSection | None = None
    """The set-point. None for a target of zero."""
    limits: LimitsSection | None = None
    """Limits on inputs, their rates and states, which the plan knows. None for none."""

    def __repr__(self) -> str:
        from lossympc_core.scenario.overview import size

        return f"<Scenario {self.name!r:.60}: {size(self)}, {counted(self.run.steps, 'step')}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from lossympc_core.scenario.overview import facts, size

        return card(self.name, f"a scenario with {size(self)}.", facts(self))

    def to_pandas(self) -> "DataFrame":
        """A table with the `value` of each setting, by the key that `change_scenario` takes."""
        from lossympc_core.scenario.overview import settings

        return frame([{"key": key, "value": one} for key, one in settings(self).items()], "key")
