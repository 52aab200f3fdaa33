"""The README's picture: the MPC beside saturated LQG, on the same noise and losses.

python examples/cart_pole_picture.py docs/cart-pole.png
"""

import sys
import tempfile

import matplotlib.pyplot as plt
import numpy as np

import lossympc

FALLEN = 0.5  # rad; the linear model means nothing beyond it
LAWS = {"mpc": ("MPC with the limit in its plan", "#0072B2"), "lqg": ("saturated LQG", "#D55E00")}

figure, (position, angle, force) = plt.subplots(
    3, sharex=True, figsize=(7.2, 4.2), layout="constrained"
)
for kind, (label, colour) in LAWS.items():
    scenario = lossympc.load_scenario("cart-pole", {"controller.kind": kind})
    with tempfile.TemporaryDirectory() as folder:
        run = lossympc.run(scenario, in_process=True, out=f"{folder}/run", report=False)
        t, x, u, arrived, reference = run.t, run.x, run.u, run.arrived, run.reference
    upright = np.logical_and.accumulate(np.abs(x[:, 2]) < FALLEN)
    position.plot(t[upright], x[upright, 0], color=colour, label=label)
    angle.plot(t[upright], x[upright, 2], color=colour)
    force.step(t[upright], u[upright, 0], color=colour, where="post", lw=1)
    if not upright.all():
        last = t[upright][-1], x[upright, 2][-1]
        angle.plot(*last, "x", color=colour)
        angle.annotate("falls", last, (7, -3), textcoords="offset points", color=colour)

position.plot(t, reference, "k--", lw=0.8, label="target and limits")
for limit in (scenario.limits.u_min, scenario.limits.u_max):
    force.axhline(limit[0], color="k", ls="--", lw=0.8)
for axes, name in ((position, "position (m)"), (angle, "angle (rad)"), (force, "force (N)")):
    shade = {"color": "0.88", "lw": 0, "zorder": 0, "transform": axes.get_xaxis_transform()}
    lost = axes.bar(t[~arrived], 1, scenario.plant.dt, align="edge", **shade)
    axes.set(ylabel=name, xlim=(0, t[-1]), ymargin=0.12)
    axes.spines[["top", "right"]].set_visible(False)
lost.set_label("lost packets")
force.set_xlabel("time (s)")
figure.align_ylabels()
figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "cart-pole.png", dpi=100)
