"""What external controls gain and risk, as Markdown: python -m examples.external_study [PART] [--trials N] [--write]

There are 50 controls and 100 treated. Controls have the rate 1, and a treatment that works has a hazard ratio of 0.6.
Censoring is exponential with a mean of 5, follow-up ends at 1.2, and the horizon is 1. All cells share their trials.

In `covariate` there are 200 external controls, who are also sicker: a covariate multiplies the hazard by FRAILTY, in
the shares IN_TRIAL and IN_REGISTRY. Any drift comes on top of that. The weights are the known ratios of those shares.
"""

import argparse
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from examples.coverage.analyses import DRAWS, FRAILTY, HORIZON
from examples.coverage.answers import Frame, answer
from examples.coverage.results import Record, Table, add_write_option, percent, publish, refuse_to_write_variants
from examples.coverage.scoring import SEED

RULE, WORKS, ARMS = 0.975, 0.6, (50, 100)
IN_TRIAL, IN_REGISTRY = np.array([0.4, 0.35, 0.25]), np.array([0.2, 0.35, 0.45])  # the shares of FRAILTY's levels


class Drift(NamedTuple):
    """The external controls' cumulative hazard is (rate × time) ** shape, times any frailty."""

    rate: float
    shape: float = 1.0

    def __str__(self) -> str:
        return f"{self.rate:g} times" if self.shape == 1 else f"Weibull({self.shape:g}, {1 / self.rate:.2g})"


class Setting(NamedTuple):
    name: str
    external: int
    options: tuple[tuple[str, object], ...] = ()


class Run(NamedTuple):
    trials: int
    draws: int
    step: float

    @property
    def power_trials(self) -> int:
        return math.ceil(self.trials / 2)


PROPORTIONAL = [Drift(rate) for rate in (1, 1.2, 1.3, 1.45, 1.6, 2)]
PARTS = {
    "sizes": (
        [None, *PROPORTIONAL, Drift(1, 0.5), Drift(1, 2), Drift(1.5, 2)],
        [
            Setting("200 external", 200),
            Setting("1,000", 1_000),
            Setting("5,000", 5_000),
            Setting("5,000, worth 50", 5_000, (("external_worth", 50),)),
        ],
    ),
    "covariate": (
        [None, *map(Drift, (1, 1.3, 1.6, 2))],
        [
            Setting("covariate ignored", 200),
            Setting("adjust", 200, (("adjust", "x"),)),
            Setting("weight", 200, (("weight", "w"),)),
            Setting("stratify", 200, (("stratify", "kind"),)),
        ],
    ),
}


def simulate(number: int, effect: float, external: int, drift: Drift, has_covariate: bool, step: float) -> Frame:
    groups = []
    for group, (size, (rate, shape)) in enumerate(
        zip((*ARMS, external), (Drift(1), Drift(effect), drift), strict=True)
    ):
        rng, shares = np.random.default_rng([SEED, number, group]), IN_REGISTRY if group == 2 else IN_TRIAL
        kind = rng.choice(len(shares), size, p=shares)
        time = rng.exponential(1 / FRAILTY[kind] if has_covariate else 1.0, size) ** (1 / shape) / rate
        until = np.minimum(rng.exponential(5.0, size), 1.2)
        if step:
            time, until = np.ceil(time / step) * step, np.ceil(until / step) * step
        groups.append(
            {"time": np.minimum(time, until), "event": time <= until, "group": np.full(size, group)}
            | {"kind": kind, "x": np.log(FRAILTY[kind]), "w": (IN_TRIAL / shares)[kind]}
        )
    return {name: np.concatenate([one[name] for one in groups]) for name in groups[0]}


def cell(setting: Setting, drift: Drift | None, has_covariate: bool, run: Run) -> Record:
    """Power and false positives in percent, and a useless treatment's bias in posterior sds."""
    if drift is None:
        setting = Setting("", 0, tuple(pair for pair in setting.options if pair[0] != "external_worth"))
    power = _means(setting, drift or Drift(1), has_covariate, run, WORKS)[0]
    false_positives, bias, sd = _means(setting, drift or Drift(1), has_covariate, run, 1.0)
    return {
        "trials": str(run.trials),
        "false_positives_pct": percent(false_positives),
        "bias_in_sd": f"{bias / sd:+z.2f}",
        "power_trials": str(run.power_trials),
        "power_pct": percent(power),
    }


@functools.cache
def _means(setting: Setting, drift: Drift, has_covariate: bool, run: Run, effect: float) -> np.ndarray:
    """Of success, the estimate and its sd."""
    options, rows = {"horizons": HORIZON, "draws": run.draws, "external": "2" if setting.external else None}, []
    for number in range(run.trials if effect == 1 else run.power_trials):
        frame = simulate(number, effect, setting.external, drift, has_covariate, run.step)
        (one,) = answer(frame, options | dict(setting.options) | {"seed": number}).estimates
        rows.append((one.prob_positive > RULE, one.mean, one.sd))
    return np.mean(rows, axis=0)


def summary(part: str, rows: list[Record]) -> list[Record]:
    """A row for each drift and a column for each setting, of power / false positives."""
    lines: dict[str, Record] = {}
    for row in rows:
        if row["part"] == part:
            line = lines.setdefault(row["external_hazard"], {"external hazard": row["external_hazard"]})
            line[row["setting"]] = f"{float(row['power_pct']):.0f} / {row['false_positives_pct']}"
    return list(lines.values())


TABLE = Table(
    "external-controls",
    ("part", "external_hazard", "setting"),
    {f"external-{part}": functools.partial(summary, part) for part in PARTS},
)


def results(
    part: str, rows: Sequence[int] | None, columns: Sequence[int] | None, run: Run
) -> Iterator[tuple[Table, Record]]:
    drifts, settings = PARTS[part]
    for drift in [drifts[at] for at in rows] if rows else drifts:
        for setting in [settings[at] for at in columns] if columns else settings:
            names = {"part": part, "external_hazard": str(drift or "no external controls"), "setting": setting.name}
            yield TABLE, names | cell(setting, drift, part == "covariate", run)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="by default both")
    parser.add_argument("--trials", type=int, default=1_000, help="of a useless treatment; half as many for power")
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--step", type=float, default=0.0, help="round all times up to a multiple of this")
    parser.add_argument("--rows", type=int, nargs="+", help="the drifts, by position")
    parser.add_argument("--columns", type=int, nargs="+", help="the settings, by position")
    add_write_option(parser)
    arguments = parser.parse_args(argv)
    refuse_to_write_variants(parser, arguments, "draws", "step")
    run = Run(arguments.trials, arguments.draws, arguments.step)
    for part in [arguments.part] if arguments.part else PARTS:
        publish(results(part, arguments.rows, arguments.columns, run), arguments.write)


if __name__ == "__main__":
    main()
