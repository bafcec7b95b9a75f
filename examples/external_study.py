"""What external controls gain and risk, as a Markdown table: python -m examples.external_study [--trials N] [--step T]

There are 50 controls, 100 treated and 200 external controls. Times are exponential, with a mean of 5 for controls, and
a treatment that works has a hazard ratio of 0.6. Censoring is exponential with a mean of 20, follow-up ends at 10,
and the horizon is 8.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

import rmst_jax as rj

SEED, RULE = 2026, 0.975
SIZES = {"control": 50, "treated": 100, "external": 200}
ROWS = ((1.0, 0.6), (1.0, 1.0), (1.3, 1.0), (1.6, 1.0), (2.0, 1.0), (3.0, 1.0))  # external and treated hazard ratios


def one_trial(row: int, number: int, step: float, follow_up: float) -> tuple[float, bool, bool, bool]:
    """P(same), and whether it succeeds without the external controls, with them, and pooled."""
    rng, (drift, effect), sizes = np.random.default_rng([SEED, row, number]), ROWS[row], list(SIZES.values())
    time, until = rng.exponential(5 / np.repeat([1.0, effect, drift], sizes)), rng.exponential(20, sum(sizes))
    until = np.minimum(until, follow_up)
    if step:
        time, until = np.ceil(time / step) * step, np.ceil(until / step) * step
    data = {"time": np.minimum(time, until), "event": time <= until, "group": np.repeat(list(SIZES), sizes)}
    result = rj.compare(data, horizons=8.0, external="external", draws=5_000)
    answers = result.external.without[0], result.estimate(), result.external.pooled[0]
    return result.external.prob_same, *(answer.prob_positive > RULE for answer in answers)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=250, help="for each row")
    parser.add_argument("--step", type=float, default=0.0, help="round all times up to a multiple of this")
    parser.add_argument("--follow-up", type=float, default=10.0, help="inf follows everyone to the end")
    arguments = parser.parse_args(argv)

    print("| external hazard ratio | treatment | P(same) | without, % | with, % | pooled, % |\n" + "|---" * 6 + "|")
    for row, (drift, effect) in enumerate(ROWS):
        with warnings.catch_warnings(action="ignore", category=rj.RmstWarning):  # of the drift that this measures
            results = [one_trial(row, at, arguments.step, arguments.follow_up) for at in range(arguments.trials)]
        same, *rates = np.mean(results, axis=0)
        shown = [f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / arguments.trials):.1f}" for rate in rates]
        print(f"| {drift:g} | {'works' if effect < 1 else 'useless'} | {same:.2f} | {' | '.join(shown)} |", flush=True)


if __name__ == "__main__":
    main()
