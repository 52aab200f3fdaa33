"""Does a design hold on packets that it has not seen?  python benchmarks/traces.py TRACE...

Each half of a trace is designed for in turn, as independent loss and as a fitted chain. Both
designs then meet the other half, on the same noise and from the same random offsets.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import lossympc
from lossympc_core.loss.fit import fit_chain
from lossympc_core.loss.syntax import parse_loss

DOUBLE_INTEGRATOR = {
    "plant": {
        "time": "continuous",
        "dt": 0.1,
        "A": [[0, 1], [0, 0]],
        "B": [0, 1],
        "C": [1, 0],
        "Sigma_w": [1e-4, 1e-3],
        "Sigma_v": 1e-3,
    },
    "prior": {"mean": [1, 0], "covariance": 1e-3},
    # At 30% independent loss, halfway from the least feasible bound to what the free plan spends.
    "constraint": {"name": "speed", "H": [0, 1], "bound": 2.9, "discount": 0.95},
    "run": {"steps": 200, "seed": 0},  # 0.95²⁰⁰ leaves 4e-5 of the sums out.
}
CONTROLLER = {"Q": [1, 0.1], "R": 0.1, "horizon": 10, "discount": 0.95}
COLUMNS = ("trace", "halves", "loss", "design", "cost", "bound", "budget", "bound", "diverged")


def figures(design: dict, loss: str, runs: int, out: Path) -> list[str]:
    """The cells of one study: each mean beside its bound."""
    try:
        scenario = lossympc.make_scenario(
            **DOUBLE_INTEGRATOR, controller=CONTROLLER | design, channel={"loss": loss}
        )
        study = lossympc.study(scenario, runs=runs, workers=1, out=out, report=False)
    except lossympc.DesignError as error:
        return [f"refused: {error.cause}", "", "", "", ""]
    (row,) = study.results
    (budget,) = row["constraints"]
    return [
        *against(row["discounted_cost"], row["cost_bound"]),
        *against(budget, budget["bound"]),
        str(int(study.runs["diverged"].sum())),
    ]


def against(found: dict, bound: float) -> list[str]:
    """A mean with its standard error, starred if it is two of them above its bound."""
    broken = found["mean"] - 2 * found["stderr"] > bound
    return [f"{found['mean']:.3f} ± {found['stderr']:.3f}{' *' * broken}", f"{bound:.3f}"]


def compare(trace: str, runs: int, folder: Path):
    """The table's four rows for one trace."""
    halves = np.array_split(parse_loss(f"trace {trace}", place="TRACE").arrived, 2)
    files = [folder / f"half{n}.csv" for n in (1, 2)]
    for half, file in zip(halves, files, strict=True):
        np.savetxt(file, half, "%d", header="arrived", comments="")
    for seen, unseen in ((0, 1), (1, 0)):
        rates = " → ".join(f"{1 - halves[n].mean():.0%}" for n in (seen, unseen))
        designs = {
            "independent": {"link": "independent", "arrival": float(halves[seen].mean())},
            f"chain of {len(fit_chain(halves[seen]).loss)}": {"link": f"trace {files[seen]}"},
        }
        for name, design in designs.items():
            loss, out = f"trace {files[unseen]} start=random", folder / f"{name} {seen}"
            about = [Path(trace).name, f"{seen + 1} → {unseen + 1}", rates, name]
            yield about + figures(design, loss, runs, out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="+", metavar="TRACE")
    parser.add_argument("--runs", type=int, default=2000)
    arguments = parser.parse_args()
    if arguments.runs < 2:
        parser.error("a standard error needs at least 2 runs")
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for trace in arguments.traces:
        with tempfile.TemporaryDirectory() as folder:
            try:
                for row in compare(trace, arguments.runs, Path(folder)):
                    print("|", " | ".join(row), "|", flush=True)
            except lossympc.InputError as error:
                parser.error(str(error))
    print("\n* More than two standard errors above its bound.")


if __name__ == "__main__":
    main()
