"""The exact statistics of a loss model, and the gemodel that is fitted to them."""

import numpy as np
import pytest
from loss_formulas import MODELS

from lossympc_core.loss.statistics import fit_gemodel, loss_statistics
from lossympc_core.loss.syntax import parse_loss


@pytest.mark.parametrize("text", MODELS)
def test_the_statistics_are_those_of_the_formulas_and_the_fit_keeps_them(text):
    rate, openings = MODELS[text]
    exact = loss_statistics(parse_loss(text))
    assert exact.loss_rate == pytest.approx(rate)
    assert exact.loss_after_loss == pytest.approx(1 - openings / rate)
    assert (exact.mean_burst, exact.mean_gap) == pytest.approx(
        np.array([rate, 1 - rate]) / openings
    )
    mean = sum(length * share for length, share in exact.burst_lengths.items())
    assert mean == pytest.approx(rate / openings, rel=1e-4)

    fitted = loss_statistics(parse_loss(fit_gemodel(exact)))
    assert (fitted.loss_rate, fitted.mean_burst) == pytest.approx((rate, rate / openings), rel=1e-5)
