"""What a check finds."""

import textwrap
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

from lossympc_core.showing import card, frame

if TYPE_CHECKING:
    from pandas import DataFrame

Level = Literal["ok", "info", "warning", "error"]
MEASURE = ": measure it with `lossympc study`"


@dataclass(frozen=True)
class Finding:
    """One statement about a design. `code` is stable, for programs; `message` is for people."""

    code: str
    """Such as "infeasible". The manual's page on checking lists them."""
    level: Level
    """"ok", "info", "warning", or "error" if the design cannot run."""
    message: str
    """The statement, with a remedy where one is needed."""

    def __repr__(self) -> str:
        return f"<Finding {self.level} {self.code}: {textwrap.shorten(self.message, 70)}>"

    def __str__(self) -> str:
        return f"{self.level}: {self.message}"


@dataclass
class CheckReport:
    """The answer of `lossympc check`. A figure is None where it does not exist."""

    name: str
    """The scenario's name."""
    feasible: bool = False
    """Whether the controller exists and has a first plan within its budgets."""
    least_bounds: list[float | None] = field(default_factory=list)
    """For each budget taken alone, the least feasible bound. None for a first-moment budget."""
    active: list[bool] = field(default_factory=list)
    """For each budget, whether it binds in the first plan."""
    cost_bound: float | None = None
    """J_0, the bound on the expected discounted cost."""
    steady_state_cost: float | None = None
    """tr(Z_1 X̄) of Theorem 3."""
    sigma: float | None = None
    """σ of Theorem 2."""
    common_lyapunov: bool | None = None
    """Whether a common Lyapunov function was found that bounds the error, for Theorem 2."""
    critical_arrival: float | None = None
    """The arrival probability below which no fixed-gain observer is mean-square stable."""
    critical_arrival_bounds: tuple[float, float] | None = None
    """The bounds on `critical_arrival` that the unstable eigenvalues give."""
    least_arrival: float | None = None
    """The least arrival probability that the chosen M tolerates."""
    observer_radius: float | None = None
    """The mean-square radius of the observer on the link that it is designed for."""
    slack_radius: float | None = None
    """The spectral radius of the mean closed loop while no budget binds."""
    solver: str | None = None
    """The solver that the design uses."""
    robustness: list[dict[str, Any]] = field(default_factory=list)
    """Theorem 4 for each quadratic budget, under the open-loop policy."""
    findings: list[Finding] = field(default_factory=list)
    """Every statement of the check, with those that say whether `cost_bound` is guaranteed."""
    feedback_radius: float | None = None
    """The mean-square radius of the feedback on a lossy actuator link."""
    longest_bursts: dict[str, float | None] = field(default_factory=dict)
    """By link, the longest mean burst that the plant tolerates at its loss rate. It may be ∞."""
    longest_delay: float | None = None
    """The longest deadline, in seconds, at which the budgets were found feasible."""
    least_cost: dict[str, float] | None = None
    """The `mean` and `stderr` of the least discounted cost of any controller within the budgets."""
    least_budgets: list[dict[str, float] | None] = field(default_factory=list)
    """The same for the least value that any controller can give each quadratic budget alone."""
    longest_delay_exact: bool | None = None
    """Whether a step more than `longest_delay` fails. If False, the search ended there."""

    def add(self, code: str, level: Level, message: str) -> None:
        """Note a finding."""
        self.findings.append(Finding(code, level, message))

    def at(self, level: Level) -> list[Finding]:
        """The findings of one level."""
        return [finding for finding in self.findings if finding.level == level]

    @property
    def verdict(self) -> str:
        """The answer in one sentence."""
        if self.at("error"):
            return "This design cannot run."
        if warnings := len(self.at("warning")):
            return f"This design runs, with {warnings} warning{'s' * (warnings > 1)}."
        return "This design is sound."

    def to_dict(self) -> dict[str, Any]:
        """What `check --json` prints."""
        return {"verdict": self.verdict} | asdict(self)

    def __str__(self) -> str:
        return "\n".join([f"{self.name}: {self.verdict}", *map(str, self.findings)])

    def __repr__(self) -> str:
        return f"<CheckReport {self.name!r:.60}: {self.verdict}>"

    def _repr_html_(self) -> str:
        gravest = (one for level in reversed(get_args(Level)) for one in self.at(level))
        return card(self.name, self.verdict, notes=[(f.level, f.message) for f in gravest])

    def to_pandas(self) -> "DataFrame":
        """A table with the `code`, `level` and `message` of each finding."""
        keys = ("code", "level", "message")
        return frame({key: [getattr(one, key) for one in self.findings] for key in keys})
