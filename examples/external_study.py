"""What external controls gain and risk, as a Markdown table: python -m examples.external_study [--trials N] [--step T]

There are 50 controls, 100 treated and 200 external controls. Times are exponential, with a mean of 5 among the controls,
and a treatment that works has a hazard ratio of 0.6. Censoring is exponential with a mean of 20, and the horizon is 8.
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np

import rmst_jax as rj

SEED = 2026
DRIFTS = (1.0, 1.3, 1.6, 2.0, 3.0)


def exponential(mean: float, step: float) -> Callable[[np.random.Generator, int], np.ndarray]:
    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        times = rng.exponential(mean, count)
        return np.ceil(times / step) * step if step else times

    return draw


def study(trials: int, step: float, prior: float) -> rj.Design:
    return rj.design(
        arms={"control": exponential(5, step), "treated": exponential(5 / 0.6, step)},
        sample_sizes=[(50, 100)],
        horizon=8.0,
        censoring=exponential(20, step),
        external=200,
        external_prior=prior,
        drifts=DRIFTS,
        trials=trials,
        seed=SEED,
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="for each row")
    parser.add_argument("--step", type=float, default=0.0, help="round all times up to a multiple of this")
    arguments = parser.parse_args(argv)

    mixed, pooled = (study(arguments.trials, arguments.step, prior).drifts for prior in (0.5, 1.0))
    print("| external hazard ratio | treatment | P(same) | without, % | with, % | pooled, % |\n" + "|---" * 6 + "|")
    rows = [(0, "works", mixed.power_without, mixed.power, mixed.power_error, pooled.power)]
    null = mixed.false_positive_rate_without, mixed.false_positive_rate, mixed.false_positive_error
    rows += [(at, "useless", *null, pooled.false_positive_rate) for at in range(len(DRIFTS))]
    for at, treatment, without, rate, error, if_pooled in rows:
        print(
            f"| {DRIFTS[at]:g} | {treatment} | {mixed.prob_same[0, at]:.2f} | {100 * without[0]:.1f} | "
            f"{100 * rate[0, at]:.1f} ± {100 * error[0, at]:.1f} | {100 * if_pooled[0, at]:.1f} |"
        )


if __name__ == "__main__":
    main()
