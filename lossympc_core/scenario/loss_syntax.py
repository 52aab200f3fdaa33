"""Loss profiles from text. The named models follow Linux netem."""

from pathlib import Path

import numpy as np

from lossympc_core.errors import InputError
from lossympc_core.scenario.profiles import LossProfile, MarkovLoss, SequenceLoss


def parse_loss(value: object, base: Path = Path(), place: str = "loss") -> LossProfile:
    """The profile that `value` spells. A trace's path is relative to `base`."""
    if isinstance(value, MarkovLoss | SequenceLoss):
        return value
    text = str(value).strip().lower()
    try:
        rate = 0.0 if text == "none" else float(text.rstrip("%")) / (100 if "%" in text else 1)
    except ValueError:
        rate = np.nan
    if not 0 <= rate <= 1:
        raise InputError(place, f"'{value}' is not a loss rate", "Write it like 40% or 0.4")
    return MarkovLoss(text, np.ones(1), np.ones((1, 1)), np.array([rate]))
