"""Is the predicted chance of success calibrated? python -m examples.interim_study [--trials N] [--look T]

Each trial enrols 100 subjects per arm over 10 units of time, and ends at 15. Controls are exponential with a mean of 5,
the log hazard ratio is uniform from -1.1 to 0.3, and subjects drop out at a rate of 0.03. The horizon is 5. The
prediction at the look is set against the outcome of that same trial when it has run its course.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

import rmst_jax as rj

SEED = 2026
SIZE, ACCRUAL, END, HORIZON, DROPOUT, RULE = 100, 10.0, 15.0, 5.0, 0.03, 0.975
EDGES = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])


def predicted_and_actual(number: int, look: float, completions: int) -> tuple[float, bool]:
    rng, group = np.random.default_rng([SEED, number]), np.repeat(["control", "new"], SIZE)
    time = rng.exponential(np.repeat([5.0, 5.0 / np.exp(rng.uniform(-1.1, 0.3))], SIZE))
    lost, entry = rng.exponential(1 / DROPOUT, 2 * SIZE), rng.uniform(0, ACCRUAL, 2 * SIZE)

    def seen_at(now: float) -> dict[str, np.ndarray]:
        until = np.minimum(lost, now - entry)
        ongoing = now - entry < np.minimum(time, lost)
        columns = {"time": np.minimum(time, until), "event": time <= until, "group": group, "ongoing": ongoing}
        return {name: column[entry < now] for name, column in columns.items()}

    prediction = rj.predict_success(
        seen_at(look),
        followed="ongoing",
        horizon=HORIZON,
        new_subjects={label: int((entry[group == label] >= look).sum()) for label in ("control", "new")},
        accrual=max(ACCRUAL - look, 0.0),
        further_follow_up=END - look,
        rule=RULE,
        completions=completions,
        seed=number,
        progress=False,
    )
    return float(prediction.prob_success[0]), rj.compare(seen_at(END), horizons=HORIZON).estimate().prob_positive > RULE


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--completions", type=int, default=25, help="for each trial")
    parser.add_argument("--look", type=float, default=7.0, help="before 5, nobody has reached the horizon")
    arguments = parser.parse_args(argv)

    with warnings.catch_warnings(action="ignore", category=rj.RmstWarning):  # of looks short of the horizon
        pairs = [predicted_and_actual(at, arguments.look, arguments.completions) for at in range(arguments.trials)]
    predicted, actual = np.transpose(pairs)
    print("| predicted | trials | mean prediction | share that succeeded |\n" + "|---" * 4 + "|")
    bins = np.digitize(predicted, EDGES[1:-1])
    rows = [(f"{EDGES[at]:g} to {EDGES[at + 1]:g}", bins == at) for at in np.unique(bins)] + [("all", bins >= 0)]
    for name, chosen in rows:
        error = np.sqrt((predicted * (1 - predicted))[chosen].sum()) / chosen.sum()  # if they are calibrated
        print(
            f"| {name} | {chosen.sum()} | {predicted[chosen].mean():.2f} | {actual[chosen].mean():.2f} ± {error:.2f} |"
        )


if __name__ == "__main__":
    main()
