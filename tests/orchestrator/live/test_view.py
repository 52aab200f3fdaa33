"""The server's process, its guards, and the commands that start it."""

import http.client
import json
import os
import re
import signal
import stat
import sys
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import psutil
import pytest
from support import (
    COMMAND,
    HANG,
    background,
    cli,
    cli_json,
    freeze,
    gone,
    in_process,
    trajectory,
    wait_for,
)

import lossympc
from orchestrator.live import watched


def ask(url, name="", body=None, token=None, **headers):
    """The status and the text of one request. A POST is from the page, unless it says otherwise."""
    parts = urlsplit(url)
    headers = ({"Origin": f"http://{parts.netloc}"} if body else {}) | headers
    connection = http.client.HTTPConnection(parts.netloc, timeout=HANG)
    try:
        connection.request(
            "POST" if body else "GET",
            (parts.path if token is None else token) + name,
            json.dumps(body) if body else None,
            {key: value for key, value in headers.items() if value},
        )
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def test_only_the_page_with_its_token_reads_or_changes_a_run(forked_nodes, capfd):
    Path("own.csv").write_text("arrived\n1\n0\n0\n")
    scenario = lossympc.load_scenario("pendulum", {"run.steps": 30})
    with (
        lossympc.Simulation(scenario, out="run", report=False) as running,
        lossympc.watch("run", browser=False) as view,
    ):
        running.run_until(10)
        url, parts, trace = view.url, urlsplit(view.url), {"value": "trace own.csv"}
        token, server = parts.path.strip("/"), psutil.Process(view._server.pid)
        listening = [one.laddr for one in server.net_connections() if one.status == "LISTEN"]
        assert listening == [("127.0.0.1", parts.port)]
        assert server.nice() > psutil.Process().nice() or server.nice() == 19
        assert token not in repr([view, server.cmdline(), server.environ()])
        strangers = [{"token": one} for one in ("/", f"/{token[:-1]}/", f"/{token}0/", "/%C3%A9/")]
        strangers += [{"Origin": one} for one in ("http://example.org", "null", "http://127.0.0.1")]
        strangers += [{"Host": "localhost.example.org", "Origin": "http://localhost.example.org"}]
        for name, body in [(n, None) for n in ("", "picture", "bokeh.min.js")] + [("loss", trace)]:
            for stranger in strangers:
                assert ask(url, name, body, **stranger)[0] == 403, (name, stranger)
        assert ask(url, "loss", trace, Origin=None)[0] == 403
        assert ask(url, "picture", Host="localhost:8000")[0] == 200  # Through a tunnel.
        assert {ask(url, name)[0] for name in ("../own.csv", "summary.json")} == {404}
        assert {ask(url, "loss", body)[0] for body in ([1], {"value": 1}, {"link": "a"})} == {400}
        for name, body, why in [
            ("loss", {"value": "1%", "link": "radio"}, "no link is called"),
            ("loss", {"value": "trace none.csv"}, "none.csv"),
            ("reference", {"value": "1"}, "no [reference]"),
        ]:
            status, text = ask(url, name, body)
            assert status == 422 and why in text
        assert "From step 10 on" in ask(url, "loss", trace)[1]
        freeze(server.pid)  # The loop does without it.
        result = running.wait()
        server.resume()
        assert [one["at"] for one in result.summary["loss"]["injected"]] == [10]
        assert "has ended" in ask(url, "loss", trace)[1]
    assert gone(server.pid) and token not in repr(capfd.readouterr())
    files = [path for path in Path("run").rglob("*") if path.is_file()]
    assert not any(token.encode() in path.read_bytes() for path in files)


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_watch_opens_a_browser_in_private_and_leaves_nothing(how, status, tmp_path):
    Path("browser").write_text('#!/bin/sh\necho "$1" > given.part; mv given.part given\n')
    Path("browser").chmod(0o700)
    environment = os.environ | {"BROWSER": str(tmp_path / "browser")}
    with background(*COMMAND, "watch", "later", env=environment) as command:
        url = command.stdout.readline().removeprefix("Live view: ").strip()
        assert "Waiting for a run" in ask(url, "picture")[1]
        wait_for(Path("given").exists)
        door = Path(url2pathname(urlsplit(Path("given").read_text().strip()).path))
        assert url in door.read_text() and stat.S_IMODE(door.stat().st_mode) == 0o600
        children = command.children()
        command.send_signal(how)
        assert "Traceback" not in command.communicate(timeout=HANG)[1]
        assert command.returncode == status
    wait_for(lambda: all(gone(child.pid) for child in children))
    assert not door.exists() and not Path("later").exists()


def test_a_live_run_gives_the_same_trajectory_and_ends_its_view(forked_nodes, no_reports):
    done = cli("run", "--live", "--no-browser", "--json", "--steps=20", "--speed=2", "--out=run")
    assert json.loads(done.stdout)["mode"] == "lockstep"
    assert re.search(r"http://127\.0\.0\.1:\d+/\w{48}/", done.stderr)
    assert trajectory("run") == trajectory(in_process(lossympc.load_scenario("run")).folder)
    children = [one for one in psutil.Process().children() if not gone(one.pid)]
    assert not any("orchestrator.live" in child.cmdline() for child in children)


@pytest.mark.parametrize(("dt", "speed", "seconds"), [(0.02, 1, 2), (3, 10, 30), (None, 1, 5)])
def test_lockstep_is_paced_by_the_sample_time(dt, speed, seconds, monkeypatch):
    class Instant:
        """A loop that takes no time, and a clock that moves only in a sleep."""

        steps_done = now = 0

        def run_until(self, step):
            self.steps_done = max(self.steps_done, step)

        def sleep(self, seconds):
            self.now += seconds

        def monotonic(self):
            return self.now

    monkeypatch.setattr(watched, "time", loop := Instant())
    plant = {"A": 0.5, "B": 1, "C": 1, "Sigma_w": 1, "Sigma_v": 1, "dt": dt}
    pace = watched.steps_per_second(lossympc.make_scenario(plant=plant), speed)
    watched._pace(loop, 101, pace, lambda steps: None)
    assert loop.now == pytest.approx(seconds, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        (["--live", "--in-process"], "takes no changes"),
        (["--live", "--speed=0"], "positive"),
        (["--no-browser"], "Add --live"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, why):
    assert why in cli_json("run", *flags, status=2)["error"]["message"]
    assert not Path("results").exists()


def test_a_missing_extra_is_refused_before_anything_starts(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    for words in (["run", "--live"], ["watch", "run"]):
        done = cli(*words)
        assert done.exit_code == 2 and "pip install 'lossympc[live]'" in done.stderr
    assert not list(Path().iterdir())


def test_watch_refuses_what_cannot_be_a_run():
    lossympc.study(
        lossympc.load_scenario("pendulum", {"run.steps": 3}),
        runs=2,
        workers=1,
        out="study",
        report=False,
    )
    for place, why in [("study", "a study"), (".", "other files"), ("study/runs.csv", "directory")]:
        done = cli("watch", place)
        assert done.exit_code == 2 and why in done.stderr
