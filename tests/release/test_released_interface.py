"""Programs and command lines that were written for the release still work."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from release import observe
from release.observe import stored
from support import in_process

import lossympc


def compatible(old, new):
    """Whether every call that fits the `old` parameters means the same with the `new` ones."""

    def positional(parameters):
        return [one for one in parameters if one.startswith("POSITIONAL")]

    def keeps(was, now):
        widened = was.replace("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        return now in (was, widened) or now.partition("=")[0] in (was, widened)

    before, after = positional(old), positional(new)
    added = [now for now in new if not any(keeps(was, now) for was in old)]
    return (
        all(any(keeps(was, now) for now in new) for was in old)
        and all(keeps(was, now) for was, now in zip(before, after, strict=False))
        and all("=" in one or one.startswith("VAR_") for one in added)
    )


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, *, c=2: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_count_as_compatible(new, allowed):
    old = observe.parameters(lambda a, b=1, *, c=2: 0)
    assert compatible(old, observe.parameters(new)) == allowed


def test_the_names_and_signatures_stay():
    released, now = stored("api"), observe.api()
    released["Scenario"][0] = "KEYWORD_ONLY format=2"  # The default is the newest format.
    assert not released.keys() - now.keys()
    assert not {
        name: (old, now[name])
        for name, old in released.items()
        if (old is None) != (now[name] is None) or not compatible(old or [], now[name] or [])
    }


def test_the_defaults_of_a_scenario_stay():
    released, now = stored("defaults"), observe.defaults()
    assert {key: now[key] for key in released} == released


def test_the_commands_and_flags_stay():
    now = observe.flags()
    for command, flags in stored("flags").items():
        assert set(flags) <= set(now[command]), command


def test_the_json_documents_keep_their_keys():
    for name, document in observe.quick_documents().items():
        observe.assert_keys_stay(name, document)


def test_a_program_may_assign_any_name_that_the_release_lacked():
    released = stored("api")
    for name in ("Controller", "RunResult", "StudyResult", "Simulation", "AsyncSimulation"):
        for member, thing in inspect.getmembers(getattr(lossympc, name)):
            if not member.startswith("_") and f"{name}.{member}" not in released:
                assert not hasattr(thing, "__set__"), f"{name}.{member}"


HOARDER = """
import lossympc

class Plain(lossympc.Controller):
    pass

class Hoarder(lossympc.Controller):
    def hoard(self):
        for name in NAMES:
            setattr(self, name, "mine")

    def plan(self):
        self.hoard()
        super().plan()

    def act(self, y):
        u = super().act(y)
        self.hoard()
        return u

    def applied(self, u):
        assert all(getattr(self, name) == "mine" for name in NAMES)
        super().applied(u)
"""


def test_a_subclass_that_uses_every_new_name_for_itself_controls_as_before():
    released = stored("api")
    names = [
        name
        for name in dir(lossympc.Controller("wireless"))
        if f"Controller.{name}" not in released
        and not name.startswith(("__", "_Controller__", "_lossympc"))
    ]
    assert {"command", "reference", "target"} <= set(names)
    names += ["_command", "_stored", "_delivered", "_acknowledged"]
    Path("own.py").write_text(f"NAMES = {names}{HOARDER}", encoding="utf-8")
    plain, hoarder = (
        in_process(
            lossympc.load_scenario(
                "wireless", {"controller.kind": f"own.py:{one}", "run.steps": 60}
            ),
            one,
        )
        for one in ("Plain", "Hoarder")
    )
    assert not plain.delivered.all()
    np.testing.assert_array_equal(hoarder.command, plain.command)
