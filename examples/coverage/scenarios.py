"""The study's cells: each arm's survival, the sample sizes, the horizon, and the true differences."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import integrate, stats


@dataclasses.dataclass(frozen=True)
class Arm:
    survival: Callable[[np.ndarray], np.ndarray]
    draw: Callable[[np.random.Generator, int], np.ndarray]


def weibull_mixture(*parts: tuple[float, float]) -> Arm:
    """Equally likely (shape, scale) components."""

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        shape, scale = rng.choice(parts, count).T
        return scale * rng.weibull(shape)

    return Arm(lambda t: np.mean([np.exp(-((t / scale) ** shape)) for shape, scale in parts], axis=0), draw)


def delayed_effect(mean: float, onset: float, ratio: float) -> Arm:
    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        untreated = rng.exponential(mean, count)
        return np.minimum(untreated, onset) + np.maximum(untreated - onset, 0) / ratio

    return Arm(lambda t: np.exp(-(np.minimum(t, onset) + ratio * np.maximum(t - onset, 0)) / mean), draw)


def log_normal(median: float, sd: float) -> Arm:
    return Arm(stats.lognorm(sd, scale=median).sf, lambda rng, count: rng.lognormal(np.log(median), sd, count))


def with_cure(arm: Arm, cured: float) -> Arm:
    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        return np.where(rng.random(count) < cured, np.inf, arm.draw(rng, count))

    return Arm(lambda t: cured + (1 - cured) * arm.survival(t), draw)


@dataclasses.dataclass(frozen=True)
class Cell:
    """The first arm is the control. Censoring is exponential, and `rounding` takes all times up to its multiples."""

    name: str
    arms: tuple[Arm, ...]
    sizes: tuple[int, ...]
    horizon: float = 8.0
    follow_up: float | tuple[float, ...] = np.inf  # for all the arms, or for each
    rounding: float | None = None
    mean_censoring: float = 20.0
    most_trials: int = 10**6  # fewer where each is slow

    @property
    def subjects(self) -> str:
        return " + ".join(map(str, self.sizes))

    def simulate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        time = np.concatenate([arm.draw(rng, size) for arm, size in zip(self.arms, self.sizes, strict=True)])
        ends = np.broadcast_to(self.follow_up, len(self.arms)).repeat(self.sizes)
        censoring = np.minimum(rng.exponential(self.mean_censoring, len(time)), ends)
        if self.rounding:
            time, censoring = (np.ceil(values / self.rounding) * self.rounding for values in (time, censoring))
        return np.minimum(time, censoring), time <= censoring, np.repeat(np.arange(len(self.arms)), self.sizes)

    def areas(self) -> np.ndarray:
        if self.rounding:  # times rounded up hold the curve level over each step
            grid = np.arange(0, self.horizon, self.rounding)
            areas = [self.rounding * arm.survival(grid).sum() for arm in self.arms]
        else:
            areas = [integrate.quad(arm.survival, 0, self.horizon, points=[2.0])[0] for arm in self.arms]
        return np.array(areas)

    def truth(self) -> np.ndarray:
        return self.areas()[1:] - self.areas()[0]


CONTROL, PROPORTIONAL = weibull_mixture((1, 5)), weibull_mixture((1, 5 / 0.67))
DELAYED = delayed_effect(mean=5, onset=2, ratio=0.55)
SCENARIOS = {
    "null": (weibull_mixture((1.3, 5)),) * 2,
    "proportional": (CONTROL, PROPORTIONAL),
    "delayed": (CONTROL, DELAYED),
    "crossing": (weibull_mixture((2.1, 5), (5.3, 4.75)), weibull_mixture((2.1, 5), (1.2, 5.5))),
}
CELLS = [Cell(name, arms, (size, size)) for size in (60, 300, 3000) for name, arms in SCENARIOS.items()] + [
    Cell("rounded to 0.25", SCENARIOS["proportional"], (300, 300), rounding=0.25),
    Cell("3:1 allocation", SCENARIOS["proportional"], (150, 450)),
    Cell("follow-up ends at 2", SCENARIOS["proportional"], (300, 300), horizon=2.0, follow_up=2.0),  # 70% censored
    Cell("three groups", (CONTROL, PROPORTIONAL, DELAYED), (200, 200, 200)),
]


def by_rates(rates: tuple[float, ...], sizes: tuple[int, ...]) -> Cell:
    """Exponential arms. The horizon is 1, censoring has a mean of 5, and follow-up ends at 1.2."""
    arms = tuple(weibull_mixture((1, 1 / rate)) for rate in rates)
    return Cell(f"rates {', '.join(f'{rate:g}' for rate in rates)}", arms, sizes, 1.0, 1.2, mean_censoring=5.0)


USUAL_CELLS = len(CELLS)
# Small groups, few events and other awkward trials.
CELLS += [
    by_rates((2, 0.5), (500, 10)),
    by_rates((2, 0.5), (500, 20)),
    by_rates((2, 0.5), (400, 12)),
    by_rates((1, 4), (500, 10)),
    by_rates((1, 1), (500, 10)),
    by_rates((0.6, 3), (15, 15)),
    by_rates((0.03, 0.06), (120, 120)),
    by_rates((0.01, 0.08), (120, 120)),
    by_rates((1, 1.4), (100, 100)),
    by_rates((1, 1), (30, 30)),
    by_rates((1, 0.5, 2, 1, 0.7, 1.5), (300, 12, 25, 60, 150, 40)),
    Cell("late events in a small group", (CONTROL, weibull_mixture((3, 10))), (400, 12)),
    Cell(
        "cure plateau",
        (with_cure(weibull_mixture((1, 1.5)), 0.2), with_cure(weibull_mixture((1, 1.5)), 0.4)),
        (100, 100),
    ),
]

FIRST_LONG_CELL = len(CELLS)
# Follow-up runs far past the horizon of 1, and the later hazards are unlike the early ones.
EARLY_HARM = (weibull_mixture((1.3, 5)), weibull_mixture((0.6, 7)))
CELLS += [
    Cell("early harm", EARLY_HARM, (150, 150), 1.0, 10.0),
    Cell("early harm", EARLY_HARM, (50, 300), 1.0, 10.0),
    Cell("early benefit", (weibull_mixture((0.8, 4)), weibull_mixture((1.4, 4))), (200, 200), 1.0, 12.0),
    Cell(
        "early relapse", tuple(with_cure(log_normal(median, 0.8), 0.45) for median in (1.4, 0.35)), (70, 240), 1.0, 4.0
    ),
]

FIRST_GUARDED_CELL = len(CELLS)
# The paper's model as it stands gives a wrong answer in each of these.
ALIKE = (weibull_mixture((1, 12)),) * 2
CELLS += [
    Cell("followed to 36 and to 6", ALIKE, (300, 300), 36.0, (40.0, 6.0), mean_censoring=200.0, most_trials=1_000),
    Cell("sharp crossing", (weibull_mixture((0.6, 0.9)), weibull_mixture((6, 1.5))), (900, 400), 1.0, 1.2),
    Cell("sharp crossing", (weibull_mixture((6, 1.5)), weibull_mixture((0.5, 6))), (150, 600), 1.0, 1.2),
    by_rates((0.02, 0.02), (200, 100)),
    by_rates((0.02, 0.02), (150, 150)),
    by_rates((0.05, 0.05), (150, 150)),
    Cell("ties at the horizon", (weibull_mixture((1, 3)), weibull_mixture((4, 1.8))), (300, 300), 2.0, rounding=1.0),
]
