"""What should an actuator do when a quarter of its commands are lost?"""

import lossympc

scenario = lossympc.make_scenario(
    plant={
        "A": [[1, 0.1], [0, 1]],
        "B": [0.005, 0.1],
        "C": [1, 0],
        "Sigma_w": 1e-4,
        "Sigma_v": 1e-4,
    },
    prior={"mean": [1, 0], "covariance": 1e-4},
    actuator={"loss": "gemodel 10% 30%", "buffer": 6},
    controller={"R": 0.01, "discount": 0.95},
    run={"steps": 100},
)
choices = {"actuator.on_loss": ["zero", "hold", "buffer"]}
study = lossympc.study(scenario, runs=200, sweep=choices, workers=1, report=False)
study.plot("discounted_cost", width=6).savefig("lossy_actuator.png", dpi=120)
