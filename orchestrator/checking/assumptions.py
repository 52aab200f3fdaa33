"""Whether the fixed gains exist, and how much loss they stand."""

from collections.abc import Callable
from typing import TypeVar

from controller.algebra.mean_square import error_map
from controller.algebra.precision import PrecisionError
from controller.analysis import observer
from controller.design import gains
from controller.design.course import require_task
from controller.design.links import linked_plant
from controller.design.riccati import state_map
from lossympc_core.arrays import spectral_radius
from lossympc_core.errors import DesignError
from lossympc_core.scenario.specs import ControllerSpec
from orchestrator.checking.report import CheckReport
from orchestrator.words import factor, percent

T = TypeVar("T")


def _attempt(report: CheckReport, code: str, work: Callable[[], T]) -> T | None:
    try:
        return work()
    except PrecisionError:
        raise
    except DesignError as error:
        report.add(code, "error", str(error))
        return None


def fixed_gains(report: CheckReport, spec: ControllerSpec) -> gains.Gains | None:
    """K and M, if both exist. Every finding on the way goes into `report`."""
    _attempt(report, "unstabilisable", lambda: gains.require_stabilisable(spec.model))
    _attempt(report, "undetectable", lambda: gains.require_detectable(spec.model))
    _attempt(report, "bad-target", lambda: require_task(spec))
    plant = _attempt(report, "bad-design", lambda: linked_plant(spec))
    if report.findings or plant is None:
        return None
    report.add("assumptions", "ok", "The plant is stabilisable and detectable.")
    K = _attempt(report, "feedback-unstable", lambda: gains.feedback_gain(spec))
    if K is not None and spec.actuator:
        radius = report.feedback_radius = state_map(plant, K).radius()
        words = "The feedback is mean-square stable on the actuator's link as designed for: radius"
        report.add("feedback-stable", "ok", f"{words} {factor(radius)}.")
    elif K is not None:
        radius = spectral_radius(state_map(plant, K).mean[0])
        report.add("feedback-stable", "ok", f"A + BK is stable: spectral radius {factor(radius)}.")
    if not spec.sensors:
        _critical_arrival(report, spec)
    M = _attempt(report, "observer-unstable", lambda: gains.observer_gain(spec))
    if M is None:
        return None
    report.observer_radius = error_map(plant.model, M, plant.sensors).radius()
    radius_text = f"radius {factor(report.observer_radius)}"
    states = f"{len(plant.sensors)} state{'s' * (len(plant.sensors) > 1)}"
    words = f"on the link as designed for, a chain of {states}: {radius_text}."
    if not spec.sensors:
        least = report.least_arrival = observer.least_tolerated_arrival(
            plant.model, M, spec.arrival
        )
        words = (
            f"at the assumed λ = {spec.arrival:g}: {radius_text}. Its gain M tolerates λ down to "
            f"{least:.4f}, a loss of {percent(1 - least)}."
        )
    report.add("observer-stable", "ok", f"The observer is mean-square stable {words}")
    return None if K is None else gains.Gains(K=K, M=M)


def _critical_arrival(report: CheckReport, spec: ControllerSpec) -> None:
    low, high = report.critical_arrival_bounds = gains.critical_bounds(spec.model)
    critical = report.critical_arrival = gains.critical_arrival(spec.model)
    why = f"theory puts it between {low:.4g} and {high:.4g}" if high else "no mode of A grows"
    report.add(
        "critical-arrival",
        "info",
        f"The critical arrival probability is {critical:.4g} ({why}): some observer works at any "
        f"independent loss below {percent(1 - critical)}.",
    )
