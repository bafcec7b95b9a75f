"""Is the predicted chance of success calibrated? python -m examples.interim_study [--trials N] [--cells 0 1] [--write]

Each trial enrols 100 subjects per arm at an even pace, and ends at 15. Controls are exponential with a mean of 5,
and subjects drop out at a rate of 0.03. The horizon is 5. The new arm's log hazard ratio is uniform, and may start
after a delay. The prediction at the look is set against the outcome of that same trial when it has run its course,
and so is the predicted time to 25 more events.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

import rmst_jax as rj
from examples.coverage.results import Record, Table, add_write_option, publish

SEED = 2026
SIZE, END, HORIZON, DROPOUT, RULE = 100, 15.0, 5.0, 0.03, 0.975
MORE_EVENTS, DRAWS = 25, 1_000
EDGES = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
GROUP = np.repeat(["control", "new"], SIZE)


class Cell(NamedTuple):
    accrual: float
    look: float  # before the horizon, nobody has reached it
    delay: float
    log_ratios: tuple[float, float]
    covariate: float = 0.0  # the log hazard ratio of a standard normal one, which the analysis adjusts for


HOPEFUL, EVEN = (-1.1, 0.3), (-1.1, 1.1)
CELLS = [
    Cell(10.0, 7.0, 0.0, HOPEFUL),
    Cell(10.0, 7.0, 1.0, HOPEFUL),
    Cell(1.0, 2.5, 0.0, EVEN),
    Cell(1.0, 2.5, 1.5, (-2.0, 0.0)),
    Cell(10.0, 3.0, 0.0, EVEN),
    Cell(10.0, 3.0, 1.0, HOPEFUL),
    Cell(10.0, 7.0, 0.0, HOPEFUL, 1.0),
]


class Trial(NamedTuple):
    time: np.ndarray
    lost: np.ndarray
    entry: np.ndarray
    x: np.ndarray

    @classmethod
    def simulated(cls, cell: Cell, number: int) -> "Trial":
        rng = np.random.default_rng([SEED, number])
        time, ratio = rng.exponential(5.0, 2 * SIZE), np.exp(rng.uniform(*cell.log_ratios))
        lost, entry = rng.exponential(1 / DROPOUT, 2 * SIZE), rng.uniform(0, cell.accrual, 2 * SIZE)
        time = time * np.exp(-cell.covariate * (x := rng.standard_normal(2 * SIZE)))
        time = np.where((GROUP == "new") & (time > cell.delay), cell.delay + (time - cell.delay) / ratio, time)
        return cls(time, lost, entry, x)

    def seen_at(self, now: float) -> dict[str, np.ndarray]:
        until, ongoing = np.minimum(self.lost, now - self.entry), now - self.entry < np.minimum(self.time, self.lost)
        columns = {"time": np.minimum(self.time, until), "event": self.time <= until, "group": GROUP, "x": self.x}
        return {name: column[self.entry < now] for name, column in (columns | {"ongoing": ongoing}).items()}

    def predicted(self, cell: Cell, completions: int, seed: int) -> tuple[float, bool]:
        """The chance of success, and whether the further events came within their interval."""
        look, seen = cell.look, self.seen_at(cell.look)
        total = int(seen["event"].sum()) + MORE_EVENTS
        prediction = rj.predict_success(
            seen,
            followed="ongoing",
            horizon=HORIZON,
            adjust="x" if cell.covariate else None,
            new_subjects={label: int((self.entry[label == GROUP] >= look).sum()) for label in ("control", "new")},
            accrual=max(cell.accrual - look, 0.0),
            further_follow_up=END - look,
            time_to_events=total,
            level=0.8,
            rule=RULE,
            completions=completions,
            seed=seed,
            draws=DRAWS,
            progress=False,
        )
        (when,), came = prediction.event_times, np.sort((self.entry + self.time)[self.time < self.lost])[total - 1]
        return float(prediction.prob_success[0]), when.lower[0] <= came - look <= when.upper[0]


def study(cell: Cell, count: int, completions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each trial's predicted chance, whether it succeeded, and whether its events came when predicted."""
    trials, adjust = [Trial.simulated(cell, number) for number in range(count)], "x" if cell.covariate else None
    with warnings.catch_warnings(action="ignore", category=rj.RmstWarning):  # of looks short of the horizon
        predicted, on_time = np.transpose([one.predicted(cell, completions, seed) for seed, one in enumerate(trials)])
        finals = rj.compare_trials([one.seen_at(END) for one in trials], HORIZON, adjust=adjust, progress=False)
    return predicted, finals.prob_positive[:, 0] > RULE, on_time


def calibration(predicted: np.ndarray, actual: np.ndarray, on_time: np.ndarray) -> Iterator[Record]:
    """For the trials grouped by their prediction, and then for all."""
    bins = np.digitize(predicted, EDGES[1:-1])
    groups = {f"{low:g} to {high:g}": bins == at for at, (low, high) in enumerate(itertools.pairwise(EDGES))}
    for name, chosen in (groups | {"all": bins >= 0}).items():
        yield {
            "predictions": name,
            "trials_in_group": str(chosen.sum()),
            "predicted_pct": f"{100 * predicted[chosen].mean():.0f}" if chosen.any() else "",
            "succeeded_pct": f"{100 * actual[chosen].mean():.0f}" if chosen.any() else "",
            "brier": f"{np.mean((predicted - actual) ** 2):.3f}" if name == "all" else "",
            "events_on_time_pct": f"{100 * on_time.mean():.0f}" if name == "all" else "",
        }


def summary(rows: list[Record]) -> list[Record]:
    """A row for each cell and a column for each group of trials, of predicted / succeeded (trials)."""
    lines: dict[tuple[str, ...], Record] = {}
    for row in rows:
        design = {name.replace("_", " "): row[name] for name in DESIGN}
        line = lines.setdefault(tuple(design.values()), design)
        entry = f"{row['predicted_pct']} / {row['succeeded_pct']}"
        if row["predictions"] == "all":
            line |= {"all": entry, "events on time": row["events_on_time_pct"]}
        else:
            line[row["predictions"]] = f"{entry} ({row['trials_in_group']})" if row["predicted_pct"] else ""
    return list(lines.values())


DESIGN = ("accrual", "look", "delay", "log_ratio")
TABLE = Table("prediction", (*DESIGN, "predictions"), {"prediction": summary})


def results(cells: Iterable[Cell], count: int, completions: int) -> Iterator[tuple[Table, Record]]:
    for cell in cells:
        design = {name: f"{getattr(cell, name):g}" for name in ("accrual", "look", "delay")}
        design["log_ratio"] = "{:g} to {:g}".format(*cell.log_ratios) + ", adjusted" * bool(cell.covariate)
        for record in calibration(*study(cell, count, completions)):
            yield TABLE, design | {"trials": str(count), "completions": str(completions)} | record


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2_000)
    parser.add_argument("--completions", type=int, default=64, help="for each trial")
    parser.add_argument("--cells", type=int, nargs="+", default=range(len(CELLS)), help="their positions")
    add_write_option(parser)
    arguments = parser.parse_args(argv)
    publish(results([CELLS[at] for at in arguments.cells], arguments.trials, arguments.completions), arguments.write)


if __name__ == "__main__":
    main()
