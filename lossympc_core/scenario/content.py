"""What a scenario means, apart from how and where it was written."""

import json
from typing import Any

import numpy as np

from lossympc_core.loss.profiles import MarkovLoss, SequenceLoss
from lossympc_core.scenario.fields import Section
from lossympc_core.scenario.links import as_meant
from lossympc_core.scenario.model import KINDS, Scenario
from lossympc_core.usercode.sources import split_reference


def content(scenario: Scenario) -> dict[str, Any]:
    """Plain data that is the same for a scenario and for its saved copy.

    Every key counts, but for the name, and the format counts by its effect. Of the user's code
    it has only the name.
    """
    tables: dict[str, Any] = _meaning(scenario, scenario)
    del tables["name"], tables["format"]
    for table in tables["constraint"]:
        table["discount"] = table["discount"] or scenario.controller.discount
    parameters = scenario.controller.parameters or {}
    tables["controller"]["parameters"] = json.dumps(parameters, sort_keys=True)
    for section, key in (("plant", "dynamics"), ("controller", "kind")):
        if tables[section][key] not in (None, *KINDS):
            tables[section][key] = [split_reference(tables[section][key])[1]]
    return tables


def _meaning(value: Any, scenario: Scenario) -> Any:
    if isinstance(value, Section):
        return {key: _meaning(getattr(value, key), scenario) for key in type(value).model_fields}
    if isinstance(value, MarkovLoss):
        return _meaning((value.start, value.transition, value.loss), scenario)
    if isinstance(value, SequenceLoss):
        return [
            as_meant(scenario, value).start,
            len(value.arrived),
            np.packbits(value.arrived).tobytes().hex(),
        ]
    if isinstance(value, np.ndarray):
        return (value + 0.0).tolist()  # Adding zero turns −0.0 into 0.0.
    return [_meaning(item, scenario) for item in value] if isinstance(value, tuple) else value
