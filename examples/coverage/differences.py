"""The RMST difference in plain trials, through `compare_trials`."""

import numpy as np

import rmst_jax as rj
from examples.coverage.scenarios import CELLS, USUAL_CELLS
from examples.coverage.scoring import SEED, Row, Score, Z

# Where moments fail the interval is that of 5,000 draws, whose noise is too small to show in a coverage.
DRAWS = 1_250


def study(number: int, trials: int, method: str = "averaged") -> list[Row]:
    cell, rng = CELLS[number], np.random.default_rng([SEED, number])
    data: list[tuple[np.ndarray, ...]] = []
    while len(data) < trials:  # a trial without any event has no default baseline, and is refused
        data += [trial for trial in [cell.simulate(rng)] if trial[1].any()]
    batch = rj.compare_trials(data, cell.horizon, reference="0", method=method, draws=DRAWS)
    if not batch.ok.all():
        raise RuntimeError(f"{cell.name}: {next(filter(None, batch.problems))}")
    rows = []
    for at, truth in enumerate(cell.truth()):
        classical, se = batch.kaplan_meier[:, at], batch.kaplan_meier_se[:, at]
        rows.append(
            Row(
                cell.name,
                " + ".join(map(str, cell.sizes)),
                "difference" + f", arm {at + 2}" * (len(cell.arms) > 2),
                truth,
                Score.of(batch.mean[:, at], batch.sd[:, at], batch.lower[:, at], batch.upper[:, at], truth),
                Score.of(classical, se, classical - Z * se, classical + Z * se, truth),
                least_coverage=0.93 if number < USUAL_CELLS else 0.92,
            )
        )
    return rows
