"""What the borrowing between arms gains and costs: plain trials, analysed with it and with `borrowing="none"`.

They are the first trials of the same cells in `differences`.
"""

import math
from collections.abc import Iterator

import numpy as np

from examples.coverage import differences
from examples.coverage.results import Record, Table, percent
from examples.coverage.scenarios import CELLS
from examples.coverage.scoring import Score

# Positions in CELLS: ordinary trials, small groups and few events, lopsided trials, and long follow-up.
CHOSEN = (0, 1, 5, 7, 13, 24, 25, 21, 23, 20, 16, 19, 27, 26, 29, 30, 32)
SHOWN = (0, 1, 5, 13, 25, 23, 20, 16, 19, 27, 30, 32)  # in the manual


def summary(rows: list[Record]) -> list[Record]:
    """Pairs are with / without borrowing."""

    def pair(row: Record, name: str) -> str:
        return f"{row[name]} / {row[f'none_{name}']}"

    return [
        {
            "cell": row["cell"],
            "subjects": row["subjects"],
            "covers, %": pair(row, "covers_pct"),
            "excludes 0, %": pair(row, "excludes_0_pct"),
            "bias, sd": pair(row, "bias_in_sd"),
            "width": f"{float(row['width']) / float(row['none_width']):.2f}",
            "RMSE": f"{float(row['rmse']) / float(row['none_rmse']):.2f}",
        }
        for row in rows
        if CHOSEN[int(row["position"])] in SHOWN
    ]


TABLE = Table("borrowing", ("cell", "subjects", "quantity"), {"borrowing": summary})


def ratio_of_errors(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Of the root mean squares of paired errors, and its Monte Carlo standard error by the delta method."""
    first, second = first**2, second**2
    ratio = math.sqrt(first.mean() / second.mean())
    return ratio, ratio / 2 * float(np.std(first / first.mean() - second / second.mean())) / math.sqrt(len(first))


def study(number: int, trials: int) -> Iterator[Record]:
    """Columns that start with `none_` are without borrowing. Widths, biases and errors are in units of time."""
    cell, data = CELLS[number], differences.simulated(number, trials)
    batches = {"": differences.analysed(cell, data), "none_": differences.analysed(cell, data, borrowing="none")}
    for at, truth in enumerate(cell.truth()):
        record = {"cell": cell.name, "subjects": cell.subjects, "quantity": differences.quantity(cell, at)}
        record |= {"truth": f"{truth:.3g}", "trials": str(trials)}
        errors = {prefix: batch.mean[:, at] - truth for prefix, batch in batches.items()}
        for prefix, batch in batches.items():
            lower, upper = batch.lower[:, at], batch.upper[:, at]
            score = Score.of(batch.mean[:, at], batch.sd[:, at], lower, upper, truth)
            figures = score.percents() | {
                "excludes_0_pct": percent(np.mean((lower > 0) | (upper < 0))),
                "width": f"{score.width:.4g}",
                "bias": f"{score.bias:.3g}",
                "bias_in_sd": score.bias_in_sd(),
                "rmse": f"{np.sqrt(np.mean(errors[prefix] ** 2)):.4g}",
            }
            record |= {prefix + name: figure for name, figure in figures.items()}
        ratio, error = ratio_of_errors(*errors.values())
        classical = np.sqrt(np.mean((batches[""].kaplan_meier[:, at] - truth) ** 2))
        yield record | {
            "kaplan_meier_rmse": f"{classical:.4g}",
            "rmse_ratio": f"{ratio:.3f}",
            "rmse_ratio_se": f"{error:.3f}",
        }
