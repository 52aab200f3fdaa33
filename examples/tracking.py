"""A step of half a metre after two seconds, with and without notice."""

import lossympc

signals, figure = ["position", "angle", "force"], None
for label, announced in {"unannounced": False, "announced": True}.items():
    step = {"at": 100, "value": 0.5, "announced": announced}
    scenario = lossympc.load_scenario(
        "cart-pole", {"reference.value": 0, "reference.change": [step]}
    )
    run = lossympc.run(scenario, in_process=True, report=False)
    figure = run.plot(signals, label=label, ax=figure, width=None if figure else 6)
    print(f"{label}: the force reaches {abs(run.u).max():.2f} N")
figure.savefig("tracking.png", dpi=120)
