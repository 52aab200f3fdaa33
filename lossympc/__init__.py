"""Learn what packet loss does to a control loop, and control it with a guarantee.

These names are the public API, which later releases keep. docs/python.md is its manual.
"""

# This comes first: it raises if a file of the user's hides one of the packages imported below.
from lossympc import _clash  # noqa: F401

# isort: split
import logging as _logging

from lossympc import _wording
from lossympc._actions import resume_study, run, study
from lossympc._building import make_scenario, save_scenario
from lossympc._controller import Controller
from lossympc_core import __version__
from lossympc_core.errors import (
    DesignError,
    DivergedError,
    InfeasibleError,
    InputError,
    LossyMPCError,
    RunError,
)
from lossympc_core.scenario.build import change_scenario
from lossympc_core.scenario.model import Scenario
from lossympc_core.scenario.specs import ControllerSpec
from orchestrator.catalogue import load_scenario
from orchestrator.checking.check import check
from orchestrator.checking.report import CheckReport, Finding
from orchestrator.live.view import watch
from orchestrator.report.results import RunResult, StudyResult, load_result
from orchestrator.running.options import RunOptions
from orchestrator.running.simulation import AsyncSimulation, Simulation

__all__ = [
    "AsyncSimulation",
    "CheckReport",
    "Controller",
    "ControllerSpec",
    "DesignError",
    "DivergedError",
    "Finding",
    "InfeasibleError",
    "InputError",
    "LossyMPCError",
    "RunError",
    "RunOptions",
    "RunResult",
    "Scenario",
    "Simulation",
    "StudyResult",
    "__version__",
    "change_scenario",
    "check",
    "load_result",
    "load_scenario",
    "make_scenario",
    "resume_study",
    "run",
    "save_scenario",
    "study",
    "watch",
]

globals().update({name: _wording.worded(globals()[name]) for name in __all__})
_logging.getLogger("lossympc").addFilter(_wording.reword_record)
