"""The RMST difference in plain trials, through `compare_trials`.

The counterpart is Kaplan-Meier's, whose curve is carried forward where an arm ends early. It is no like one where
an arm always does.
"""

from typing import Any

import numpy as np

import rmst_jax as rj
from examples.coverage.scenarios import CELLS, USUAL_CELLS, Cell
from examples.coverage.scoring import SEED, Row, Score, Z

# Where moments fail the interval is that of 5,000 draws, whose noise is too small to show in a coverage.
DRAWS = 1_250

Trials = list[tuple[np.ndarray, ...]]


def simulated(number: int, trials: int) -> Trials:
    rng, data = np.random.default_rng([SEED, number]), []
    # A trial without any event has no default baseline, and is refused.
    while len(data) < min(trials, CELLS[number].most_trials):
        data += [trial for trial in [CELLS[number].simulate(rng)] if trial[1].any()]
    return data


def analysed(cell: Cell, data: Trials, **options: Any) -> rj.TrialBatch:
    batch = rj.compare_trials(data, cell.horizon, reference="0", draws=DRAWS, **options)
    if not batch.ok.all():
        raise RuntimeError(f"{cell.name}: {next(filter(None, batch.problems))}")
    return batch


def quantity(cell: Cell, at: int) -> str:
    return "RMST difference" + f", arm {at + 2}" * (len(cell.arms) > 2)


def study(number: int, trials: int, method: str = "averaged") -> list[Row]:
    cell = CELLS[number]
    batch, rows = analysed(cell, simulated(number, trials), method=method), []
    for at, truth in enumerate(cell.truth()):
        classical, se = batch.kaplan_meier[:, at], batch.kaplan_meier_se[:, at]
        rows.append(
            Row(
                cell.name,
                cell.subjects,
                quantity(cell, at),
                truth,
                Score.of(batch.mean[:, at], batch.sd[:, at], batch.lower[:, at], batch.upper[:, at], truth),
                Score.of(classical, se, classical - Z * se, classical + Z * se, truth),
                least_coverage=0.93 if number < USUAL_CELLS else 0.92,
                is_like=bool(np.min(cell.follow_up) >= cell.horizon),
                method=method,
            )
        )
    return rows
