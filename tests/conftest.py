import os
import subprocess
import sys
from types import SimpleNamespace

# Before NumPy loads: the tests run side by side, on small matrices.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# The tests start hundreds of processes, which should not each compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import forking
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    """Whatever a test writes by a relative path lands in its own folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def figures_closed():
    """No test leaves a figure open for the next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def rough_least_cost(request, monkeypatch):
    """Sampling for the least cost is most of a check. Its own tests take the full sample."""
    if request.path.name != "test_optimal.py":
        monkeypatch.setattr("controller.analysis.filtered.MOST_PATTERNS", 64)


@pytest.fixture(scope="session")
def fork_server():
    forking.start_server()


@pytest.fixture
def forked_nodes(fork_server, monkeypatch):
    """Runs that this process starts fork their nodes, for a test that is not about the launch."""
    launcher = SimpleNamespace(Popen=forking.Forked, PIPE=subprocess.PIPE)
    monkeypatch.setattr("orchestrator.running.children.subprocess", launcher)


@pytest.fixture
def no_reports(monkeypatch):
    """Runs and studies in this process draw only if they are asked for figure files."""
    from orchestrator.report.page import write_report

    monkeypatch.setattr(
        "orchestrator.report.page.write_report",
        lambda folder, formats: formats and write_report(folder, formats),
    )
