"""The door of the API: errors, warnings and findings that pass it name Python's arguments."""

import functools
import inspect
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lossympc._controller import Controller
from lossympc_core.errors import LossyMPCError, reword
from lossympc_core.scenario.fields import Section
from orchestrator.advice import in_python
from orchestrator.checking.report import CheckReport

_SPECIAL = ("__init__", "__enter__", "__exit__", "__aenter__", "__aexit__")


def _reword(error: BaseException | None) -> None:
    while isinstance(error, LossyMPCError):
        reword(error, in_python)
        error = error.__cause__


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        try:
            answer = function(*args, **keywords)
        except LossyMPCError as error:
            _reword(error)
            raise
        if isinstance(answer, CheckReport):
            answer.findings = [replace(f, message=in_python(f.message)) for f in answer.findings]
        return answer

    @functools.wraps(function)
    async def wait(*args: Any, **keywords: Any) -> Any:
        try:
            return await function(*args, **keywords)
        except LossyMPCError as error:
            _reword(error)
            raise

    return wait if inspect.iscoroutinefunction(function) else call


def worded(public: Any) -> Any:
    """A public function or class, whose advice is in Python's terms."""
    if inspect.isfunction(public):
        function = _guarded(public)
        function.__module__ = "lossympc"  # Where pickle finds it.
        return function
    if inspect.isclass(public) and not issubclass(public, Exception | Section):
        for name, member in inspect.getmembers_static(public, inspect.isfunction):
            # A controller's steps give no such advice, and are timed in microseconds.
            if name in _SPECIAL or not (name.startswith("_") or public is Controller):
                setattr(public, name, _guarded(member))
    return public


def reword_record(record: logging.LogRecord) -> bool:
    """A logging filter. The command line reads `original`."""
    record.original = record.getMessage()
    record.msg, record.args = in_python(record.getMessage()), ()
    return True
