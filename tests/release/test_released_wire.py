"""A node or a client that speaks wire version 1 still takes part in a run."""

import pytest
from release import observe


@pytest.mark.parametrize("role", observe.ROLES)
def test_a_frozen_node_joins_and_a_frozen_client_injects(role):
    result, (too_late, soonest, command) = observe.run_with_frozen(role, "joined")
    assert too_late["type"] == "failed" and too_late["cause"]
    assert (soonest["type"], soonest["k"], soonest["accepted"]) == ("injected", 8, True)
    observe.assert_keys_stay("inject", command)
    assert result.status == "done" and not result.summary["dropped"]
    assert "".join(str(int(one)) for one in result.arrived) == "11010011" + "001" * 3 + "1010101"
    assert result.summary["loss"]["lost"] == 12
    observe.assert_same_rows("joined", observe.DATA / "trajectories" / f"frozen-{role}.csv")
