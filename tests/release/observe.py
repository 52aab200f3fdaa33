"""What users see of the product, as plain data. record.py stored the same of the release.

Everything in this folder uses public things alone, and nothing in data/ is ever edited.
"""

import contextlib
import inspect
import io
import json
import re
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from pydantic import BaseModel
from release import wire_v1
from support import HANG, background, cli

import lossympc

DATA = Path(__file__).parent / "data"
ROLES = ("plant", "sensor_channel", "controller")
SCENARIOS = ("pendulum", "paper-a", "paper-b", "paper-c", "tank")
COMMANDS = ("run", "check", "study", "reproduce", "inject", "loss", "report", "init")
STUDY = [
    *("study", "pendulum", "--runs", "6", "--steps", "20", "--seed", "3", "--batch", "3"),
    *("--controller", "mpc,lqg", "--sweep", "channel.loss=gemodel 10% 30%,pattern 110"),
    *("--set", "controller.horizon=6", "--workers", "1"),
]
"""The command line of data/interrupted and data/uninterrupted."""
PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__")


def stored(name):
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


def document(*words):
    return json.loads(cli(*words, "--json").stdout)


def keys(value, path=""):
    """The path of every key in a JSON document. The entries of a list share one."""
    if isinstance(value, list):
        return set().union(*(keys(one, path) for one in value))
    if not isinstance(value, dict):
        return set()
    below = (keys(one, f"{path}{key}.") for key, one in value.items())
    return {path + key for key in value}.union(*below)


def assert_keys_stay(name, found):
    missing = set(stored("documents")[name]) - keys(found)
    assert not missing, f"{name} --json has lost {missing}"


def quick_documents():
    """The --json documents that take no run."""
    return {
        "check": document("check", "pendulum"),
        "check open-loop": document("check", "paper-a", "--set", "controller.policy=open-loop"),
        "loss": document("loss", "pattern", "1001110001"),
        "init": document("init"),
        "refusal": document("run", "--loss", "40"),
    }


def parameters(function):
    """Each parameter as "KIND name" or "KIND name=default"."""
    found = []
    for one in inspect.signature(function).parameters.values():
        plain = isinstance(one.default, str | int | float | tuple | None)
        default = f"={one.default!r}" if plain else "=<object>"
        found.append(f"{one.kind.name} {one.name}{'' if one.default is one.empty else default}")
    return found


def _members(path, thing):
    """The attributes of an object and of its sections, without what libraries give it."""
    borrowed = dir(BaseModel) if isinstance(thing, BaseModel) else dir(Exception)
    for name in dir(thing):
        if (name.startswith("_") or name in borrowed) and name not in PROTOCOLS:
            continue
        member = getattr(type(thing), name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from _callable(f"{path}.{name}", getattr(thing, name))
            continue
        yield f"{path}.{name}", None
        if isinstance(thing, BaseModel):
            value = getattr(thing, name)
            value = value[0] if isinstance(value, tuple) and value else value
            if isinstance(value, BaseModel):
                yield from _members(f"{path}.{name}", value)


def _callable(path, function):
    yield "await " * inspect.iscoroutinefunction(function) + path, parameters(function)


def api():
    """Every public name and attribute, with its parameters if it is called."""
    extras = {"channel.phase": [{"at": 5, "loss": "10%"}], "run.misses": {"plan": [1]}}
    scenario = lossympc.load_scenario(DATA / "wire.toml", extras)
    law = lossympc.Controller(scenario)
    examples = [
        *(scenario, law, law.spec, lossympc.RunOptions()),
        *(lossympc.CheckReport("name"), lossympc.Finding("code", "ok", "message")),
        *(lossympc.Simulation(scenario), lossympc.AsyncSimulation(scenario)),
        *(lossympc.load_result(DATA / "run"), lossympc.load_result(DATA / "study")),
        *(lossympc.InputError(*"abc"), lossympc.DesignError(*"abc")),
        *(lossympc.InfeasibleError(*"abc"), lossympc.RunError("a"), lossympc.DivergedError("a")),
    ]
    found = {}
    for name in lossympc.__all__:
        thing, found[name] = getattr(lossympc, name), None
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found |= {f"{name} is a {base.__name__}": None for base in thing.__mro__[1:-2]}
        if callable(thing) and thing is not lossympc.LossyMPCError:
            found.update(_callable(name, thing))
        for example in examples:
            if type(example) is thing:
                found.update(_members(name, example))
    return found


def defaults():
    """The keys of the smallest scenario, with the values that it gives them."""
    plant = {"A": 0.5, "B": 1, "C": 1, "Sigma_w": 1, "Sigma_v": 1}
    scenario = lossympc.make_scenario(plant=plant, constraint={"H": 1, "bound": 9})
    sections = scenario.model_dump(mode="json")
    sections["constraint"] = sections["constraint"][0]
    return {
        f"{name}.{key}": value
        for name, section in sections.items()
        if isinstance(section, dict)
        for key, value in section.items()
    }


def _node_help(role):
    with (
        mock.patch.object(sys, "argv", [role, "--help"]),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module(role, run_name="__main__")
    return text.getvalue()


def flags():
    """The flags that each command's help lists. One that takes a value ends in "="."""
    helps = {"lossympc": cli("--help").stdout}
    helps |= {f"lossympc {name}": cli(name, "--help").stdout for name in COMMANDS}
    helps |= {f"python -m {role}": _node_help(role) for role in ROLES}
    return {
        command: [
            flag + "=" * bool(value)
            for names, value in re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)( \S)?", text, re.M)
            for flag in names.split(", ")
        ]
        for command, text in helps.items()
    }


def table(path):
    """A CSV file of numbers, as an array with named columns."""
    return np.genfromtxt(path, delimiter=",", names=True)


def assert_same_rows(folder, released):
    """Each released column recurs, at the steps that were run, to 1e-6 of its greatest size."""
    new, old = table(Path(folder) / "trajectory.csv"), table(released)
    old = old[old["k"] < len(new)]
    assert len(old) > 1
    for name in old.dtype.names:
        size = np.abs(np.nan_to_num(old[name])).max()
        found = new[name][old["k"].astype(int)]
        np.testing.assert_allclose(found, old[name], rtol=0, atol=1e-6 * size, err_msg=name)


def run_with_frozen(role, out):
    """A run with one frozen node, two of `python -m ROLE`, and three changes of loss.

    Returns the result, and the answers to the frozen client and to `lossympc inject`.
    """
    options = lossympc.RunOptions(external=ROLES, timeout=HANG, start_timeout=HANG)
    simulation = lossympc.Simulation(DATA / "wire.toml", options, out=out, report=False)
    with contextlib.ExitStack() as stack:
        stack.enter_context(simulation)
        files, nodes = simulation.folder / "connection", []
        for one in ROLES:
            ours = ["-m", one, "--bind", "127.0.0.1", "--wait", HANG]
            words = [wire_v1.__file__] if one == role else ours
            nodes.append(
                stack.enter_context(background(sys.executable, *words, files / f"{one}.json"))
            )
        simulation.run_until(8)
        loss = {"text": "pattern 001", "length": 3, "bits": b"\x20"}
        answers = [
            wire_v1.inject(files / "inject.json", 2, loss, soonest=False),
            wire_v1.inject(files / "inject.json", 2, loss, soonest=True),
            document("inject", out, "pattern", "10", "--at", 17),
        ]
        result = simulation.wait()
        for node in nodes:
            errors = node.communicate(timeout=HANG)[1]
            assert node.returncode == 0, errors
    return result, answers
