"""Advice in Python's terms.

Messages are written for the command line, and go to result folders and over the wire in that form.
They are reworded with this table where they reach a Python user.
"""

import re
import shlex
from collections.abc import Callable

# The argument of each flag that may be the place of an error.
ARGUMENTS = {
    f"--{name.replace('_', '-')}": name
    for name in (
        *("at", "bind", "external", "in_process", "link", "reference", "runs", "scheduler"),
        *("speed", "start_timeout", "sweep", "timeout", "workers"),
    )
} | {"--figures": "report"}

_PATH = r"""((?:'[^']*'|"'"|[^\s'"])+)"""


def _path(quoted: str) -> str:
    return repr(shlex.split(quoted)[0])


# The first that fits wins, so a phrase stands before the flags in it.
_PHRASES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"Give only the folder and --resume": "Give only the folder to `lossympc.resume_study`",
    r"again without --resume": "again with `lossympc.study`",
    r"Write it like KEY=a,b,c": 'Write it like `sweep={"channel.loss": [0.2, 0.4]}`',
    r"Use png, pdf or png,pdf": 'Use True, False or a list such as `["png", "pdf"]`',
    r"--steps (\d+)": r'the setting `{"run.steps": \1}`',
    r"--controller optimal": 'The setting `{"controller.kind": "optimal"}`',
    r"--loss none --link actuator": 'the setting `{"actuator.loss": "none"}`',
    r"--set reference\.value=0": 'the setting `{"reference.value": 0}`',
    r"--out": "`out=`",
    r"--overwrite": "`overwrite=True`",
    r"--realtime": "`realtime=True`",
    r"--external": "`external=`",
    r"--timeout": "`timeout=`",
    r"--start-timeout": "`start_timeout=`",
    r"`lossympc study --sweep channel\.loss=\.\.\.`": (
        '`lossympc.study(scenario, sweep={"channel.loss": [...]})`'
    ),
    r"`lossympc run --live`": "`lossympc.watch`",
    r"`lossympc init`": '`lossympc.save_scenario(lossympc.load_scenario("pendulum"), folder)`',
    r"`lossympc (check|run|study)`": r"`lossympc.\1`",
    rf"lossympc run {_PATH} --run-index (\d+)": lambda found: (
        f'`lossympc.run(lossympc.load_scenario({_path(found[1])}, {{"run.index": {found[2]}}}))`'
    ),
    rf"lossympc report {_PATH}( --figures \S+)?": lambda found: (
        f"`lossympc.load_result({_path(found[1])}).plot()`"
    ),
}
# A flag is a word of its own, and no part of a path or of a quoted name.
_RULES = [(re.compile(rf"(?<![^\s(]){old}(?![\w/'\"-])"), new) for old, new in _PHRASES.items()]


def in_python(text: str) -> str:
    """The message with Python's arguments and functions in the place of flags and commands."""
    if text in ARGUMENTS:
        return ARGUMENTS[text]
    for old, new in _RULES:
        text = old.sub(new, text)
    return text
