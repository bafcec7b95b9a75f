"""Do extrapolated intervals cover? python -m examples.tail_study [--trials N] [--write]

Each trial has 250 men of 60 per arm, who enter over 2 years and are followed until year 4. They die at the rates of the
US life table, and of their disease. The analysis has that life table, and in two cells is told what else is true.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rmst_jax as rj
from examples.coverage.results import Record, Table, add_write_option, publish
from rmst_jax.io.example_sets import US_LIFE_TABLE_PATH

SEED = 2027
SIZE = 250
AGE = 60
HORIZONS = {"10 years": 10.0, "lifetime": 50.0}
TIMES = np.linspace(0, 50, 10_001)
ANALYSIS: dict[str, Any] = {"life_table": "us-1999", "age": AGE, "sex": "male", "unit": "years", "draws": 2_000}
TABLE = Table("tail", ("truth", "horizon"))


class Cell(NamedTuple):
    """The arms' cumulative hazards of the disease, and what the analysis is told."""

    control: Callable[[np.ndarray], np.ndarray]
    new: Callable[[np.ndarray], np.ndarray]
    told: dict[str, Any]


def with_a_cure(share: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda times: -np.log(share + (1 - share) * np.exp(-0.8 * times))


def waning(times: np.ndarray) -> np.ndarray:
    """The hazard ratio is 0.6 until year 4, and 1 from year 6."""
    ratios = np.exp(np.interp(times, [4, 6], [np.log(0.6), 0.0]))
    return 0.25 * np.append(0.0, np.cumsum(ratios[1:] * np.diff(times)))


CURE = Cell(with_a_cure(0.3), with_a_cure(0.4), {})
WANING = Cell(lambda times: 0.25 * times, waning, {})
CELLS = {
    "constant hazard": Cell(lambda times: 0.25 * times, lambda times: 0.175 * times, {}),
    "large effect": Cell(lambda times: 0.4 * times, lambda times: 0.1 * times, {}),
    "rising hazard": Cell(lambda times: (times / 3.5) ** 1.6, lambda times: 0.7 * (times / 3.5) ** 1.6, {}),
    "cure": CURE,
    "cure, `--cure-from 5`": CURE._replace(told={"cure_from": 5}),
    "waning effect": WANING,
    "waning, `--waning 4,6`": WANING._replace(told={"waning": [4, 6]}),
}


def cumulative_hazards(cell: Cell) -> np.ndarray:
    """Return each arm's, of all causes, at the times."""
    table = pd.read_csv(US_LIFE_TABLE_PATH).query(f"sex == 'male' and age >= {AGE}")
    of_the_population = np.append(0.0, np.cumsum(-np.log1p(-table.qx)))
    background = np.interp(TIMES, np.arange(len(of_the_population)), of_the_population)
    return np.array([cell.control(TIMES), cell.new(TIMES)]) + background


def simulated(hazards: np.ndarray, number: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([SEED, number])
    time = np.concatenate([np.interp(rng.exponential(size=SIZE), arm, TIMES) for arm in hazards])
    followed = rng.uniform(2, 4, 2 * SIZE)
    return {"time": np.minimum(time, followed), "event": time <= followed, "group": np.repeat(["control", "new"], SIZE)}


def results(name: str, trials: int) -> Iterator[Record]:
    cell = CELLS[name]
    hazards = cumulative_hazards(cell)
    found: dict[float, list[list[tuple[float | None, ...]]]] = {horizon: [] for horizon in HORIZONS.values()}
    for number in range(trials):
        result = rj.compare(simulated(hazards, number), horizons=list(found), seed=number, **ANALYSIS, **cell.told)
        for horizon, rows in found.items():
            estimates = result.estimate("rmst", "control", horizon), result.estimate(horizon=horizon)
            rows.append([(estimate.mean, estimate.lower, estimate.upper) for estimate in estimates])
    for horizon_name, horizon in HORIZONS.items():
        is_within = horizon >= TIMES
        control, new = np.trapezoid(np.exp(-hazards[:, is_within]), TIMES[is_within])
        record = {"truth": name, "horizon": horizon_name, "trials": str(trials)}
        by_quantity = np.array(found[horizon], dtype=float).transpose(1, 2, 0)
        for title, truth, (means, lowers, uppers) in zip(
            ("control", "gain"), (control, new - control), by_quantity, strict=True
        ):
            record[f"{title}: true"] = f"{truth:.2f}"
            record[f"{title}: estimated"] = f"{means.mean():.2f}"
            record[f"{title}: covered, in %"] = f"{100 * np.mean((lowers <= truth) & (truth <= uppers)):.0f}"
        yield record


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    add_write_option(parser)
    arguments = parser.parse_args(argv)
    with warnings.catch_warnings(action="ignore", category=rj.RmstWarning):
        publish(((TABLE, row) for name in CELLS for row in results(name, arguments.trials)), arguments.write)


if __name__ == "__main__":
    main()
