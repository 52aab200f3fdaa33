"""Integration tests of a control loop: `pytest examples/test_outage.py`."""

import numpy as np
import pytest

import lossympc


def test_the_loop_recovers_from_an_outage(tmp_path):
    with lossympc.Simulation("tank", out=tmp_path / "run") as simulation:
        simulation.run_until(10)
        simulation.inject("100%")
        simulation.run_until(40)
        simulation.inject("none")
        result = simulation.wait()
    assert not result.arrived[10:40].any() and result.arrived[40:].all()
    assert np.abs(result.x[-20:, :2]).max() < 0.5


@pytest.mark.asyncio
async def test_the_uncertainty_grows_during_an_outage(tmp_path):
    async with lossympc.AsyncSimulation("tank", out=tmp_path / "run") as simulation:
        await simulation.inject("100%", at=60)
        result = await simulation.wait()
    assert result.error_rms[-1, 0] > 1.5 * np.median(result.error_rms[:60, 0])
