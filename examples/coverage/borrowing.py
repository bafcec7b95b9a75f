"""What the borrowing between arms gains and costs: plain trials, analysed by default, always with it, and never.

They are the first trials of the same cells in `differences`.
"""

import math
from collections.abc import Iterator

import numpy as np

from examples.coverage import differences
from examples.coverage.results import Record, Table, percent
from examples.coverage.scenarios import CELLS
from examples.coverage.scoring import Score

# Positions in CELLS: ordinary trials, small groups and few events, lopsided trials, long follow-up, and the rest.
CHOSEN = (0, 1, 5, 7, 13, 24, 25, 21, 23, 20, 16, 19, 27, 26, 29, 30, 32, 33, 34, 35, 36, 37, 38, 39)
SHOWN = (0, 1, 5, 25, 23, 20, 16, 19, 30, 33, 34, 36, 37)  # in the manual
RULE = 0.975
# The prefix of each analysis's columns, and its `borrowing`.
VARIANTS = {"": "auto", "always_": "estimated", "none_": "none"}


def summary(rows: list[Record]) -> list[Record]:
    """Triples are by default / always / never."""

    def triple(row: Record, name: str) -> str:
        return " / ".join(row[prefix + name] for prefix in VARIANTS)

    return [
        {
            "cell": row["cell"],
            "subjects": row["subjects"],
            "dropped, %": row["dropped_pct"],
            "covers, %": triple(row, "covers_pct"),
            "P > 0.975, %": triple(row, "succeeds_pct"),
            "bias, sd": triple(row, "bias_in_sd"),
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
    """Widths, biases and errors are in units of time. A trial succeeds on the side of its true difference."""
    cell, data = CELLS[number], differences.simulated(number, trials)
    batches = {prefix: differences.analysed(cell, data, borrowing=word) for prefix, word in VARIANTS.items()}
    for at, truth in enumerate(cell.truth()):
        record = {"cell": cell.name, "subjects": cell.subjects, "quantity": differences.quantity(cell, at)}
        record |= {"truth": f"{truth:.3g}", "trials": str(len(data))}
        record["dropped_pct"] = percent(1 - batches[""].borrows.mean())
        errors = {prefix: batch.mean[:, at] - truth for prefix, batch in batches.items()}
        for prefix, batch in batches.items():
            lower, upper = batch.lower[:, at], batch.upper[:, at]
            score = Score.of(batch.mean[:, at], batch.sd[:, at], lower, upper, truth)
            probability = batch.prob_positive[:, at] if truth >= 0 else 1 - batch.prob_positive[:, at]
            figures = score.percents() | {
                "succeeds_pct": percent(np.mean(probability > RULE)),
                "excludes_0_pct": percent(np.mean((lower > 0) | (upper < 0))),
                "width": f"{score.width:.4g}",
                "bias": f"{score.bias:.3g}",
                "bias_in_sd": score.bias_in_sd(),
                "rmse": f"{np.sqrt(np.mean(errors[prefix] ** 2)):.4g}",
            }
            record |= {prefix + name: figure for name, figure in figures.items()}
        ratio, error = ratio_of_errors(errors[""], errors["none_"])
        classical = np.sqrt(np.mean((batches[""].kaplan_meier[:, at] - truth) ** 2))
        yield record | {
            "kaplan_meier_rmse": f"{classical:.4g}",
            "rmse_ratio": f"{ratio:.3f}",
            "rmse_ratio_se": f"{error:.3f}",
        }
