"""Print the study as a Markdown table: python -m examples.coverage [--trials N] [--cells 0 1 ...]"""

import argparse
import os
from collections.abc import Iterator, Sequence

import jax
import numpy as np

import rmst_jax as rj
from examples.coverage.scenarios import CELLS, Cell

SEED = 2026
METHODS = ("averaged", "plug-in")
Z = 1.959964


def performance(estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "coverage": ((lower <= truth) & (truth <= upper)).mean(axis=0),
        "width": (upper - lower).mean(axis=0),
        "rmse": np.sqrt(((estimate - truth) ** 2).mean(axis=0)),
        "bias": (estimate - truth).mean(axis=0),
    }


def study(number: int, trials: int, methods: Sequence[str] = METHODS) -> dict[str, dict[str, np.ndarray]]:
    cell, rng = CELLS[number], np.random.default_rng([SEED, number])
    data, truth, results = [cell.simulate(rng) for _ in range(trials)], cell.truth(), {}
    for method in methods:
        batch = rj.compare_trials(data, cell.horizon, reference="0", method=method)
        if not batch.ok.all():
            raise RuntimeError(f"{cell.name}: {next(filter(None, batch.problems))}")
        results[method] = performance(batch.mean, batch.lower, batch.upper, truth)
    half_width = Z * batch.kaplan_meier_se
    results["Kaplan-Meier"] = performance(
        batch.kaplan_meier, batch.kaplan_meier - half_width, batch.kaplan_meier + half_width, truth
    )
    return results


def rows(cell: Cell, results: dict[str, dict[str, np.ndarray]]) -> Iterator[str]:
    classical = results["Kaplan-Meier"]
    methods = [result for result in results.values() if result is not classical]
    for column, truth in enumerate(cell.truth()):
        columns = [
            cell.name + (f", arm {column + 2}" if len(cell.arms) > 2 else ""),
            " + ".join(map(str, cell.sizes)),
            f"{truth:.3f}",
            " / ".join(f"{100 * result['coverage'][column]:.1f}" for result in results.values()),
            *(
                " / ".join(f"{one[key][column] / classical[key][column]:.2f}" for one in methods)
                for key in ("width", "rmse")
            ),
            " / ".join(f"{result['bias'][column]:+.3f}" for result in results.values()),
        ]
        yield f"| {' | '.join(columns)} |"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, help="per cell; by default 1,000, and 300 at 3,000 per group")
    parser.add_argument("--cells", type=int, nargs="+", default=range(len(CELLS)))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args(argv)
    print(f"Figures are for {' / '.join(arguments.methods)} / Kaplan-Meier; width and RMSE are relative to the last.\n")
    print("| cell | subjects | truth | coverage, % | width | RMSE | bias |\n" + "|---" * 7 + "|")
    for number in arguments.cells:
        trials = arguments.trials or (300 if CELLS[number].sizes[0] == 3000 else 1000)
        print(*rows(CELLS[number], study(number, trials, arguments.methods)), sep="\n", flush=True)


if __name__ == "__main__":
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jax.config.update("jax_num_cpu_devices", cores)  # the batch is then sharded over the cores
    main()
