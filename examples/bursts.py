"""A link that loses 20% of its packets, in ever longer bursts."""

import matplotlib.pyplot as plt

import lossympc

BURSTS = [1.25, 2, 4, 8]  # Mean lengths, in packets. At 20% loss, 1.25 is independent loss.

# `gemodel p r` loses p / (p + r) of the packets, in bursts of 1 / r on average.
links = [f"gemodel {25 / burst}% {100 / burst}%" for burst in BURSTS]
scenario = lossympc.make_scenario(
    plant={"A": 1.05, "B": 1, "C": 1, "Sigma_w": 1, "Sigma_v": 0.1},
    controller={"link": "channel", "R": 0.1, "discount": 0.95},
    run={"steps": 120},
)
study = lossympc.study(scenario, runs=500, sweep={"channel.loss": links}, workers=1, report=False)

bounds = [point["cost_bound"] for point in study.results]
means = [point["discounted_cost"]["mean"] for point in study.results]
spreads = [2 * point["discounted_cost"]["stderr"] for point in study.results]

figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.plot(BURSTS, bounds, "k--", label="the guaranteed bound")
ax.errorbar(BURSTS, means, spreads, fmt="o", label="mean of 500 runs ± 2 standard errors")
ax.set(xlabel="mean burst (packets)", ylabel="discounted cost")
ax.legend(loc="upper left")
figure.savefig("bursts.png", dpi=120)
