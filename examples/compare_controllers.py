"""A controller of your own against the MPC, on the same noise and losses."""

from pathlib import Path

from custom_controller import HoldLast

import lossympc

PLANT = Path(__file__).parent / "own_gains.toml"

weights = {"controller.Q": [10, 0.1], "controller.R": 0.01, "controller.discount": 0.97}
study = lossympc.study(
    lossympc.load_scenario(PLANT, weights | {"controller.link": "channel"}),
    runs=40,
    controllers=["mpc", HoldLast],
    sweep={"channel.loss": [0.1, 0.4, 0.7]},
    workers=1,
    report=False,
)
study.plot("discounted_cost", width=6).savefig("compare_controllers.png", dpi=120)
