"""What a design's trials are simulated from: laws that the user states, or a pilot's posterior."""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.law_text import law_terms
from rmst_jax.options.laws import PILOT, LawTerms
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.factors import Factors
from rmst_jax.planning.predictive import NOTHING_YET, Predictive, representatives
from rmst_jax.planning.protocol.laws import Law, laws_of, scaled_after
from rmst_jax.wording import listed, option, quoted

# A true RMST is an integral over these points, averaged over these people.
_POINTS = 2**14
_FEWEST_POINTS = 2**10
_MOST_PEOPLE = 1_000
_WIDEST_LOG_RATIO = 12.0


class Truth(abc.ABC):
    """Its arms are in the design's order, with the control first."""

    @abc.abstractmethod
    def subjects(
        self, rng: np.random.Generator, counts: Int[np.ndarray, " arms"], replicate: int, drift: float | None = None
    ) -> Subjects:
        """Draw the subjects arm after arm, each followed until its event. A drift multiplies their hazards."""

    @abc.abstractmethod
    def hazards(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "arms people times"]:
        """Return the cumulative hazards, for the people of `shares`."""

    @abc.abstractmethod
    def with_hazard_times(self, ratio: float) -> "Truth":
        """Return the same with the last arm's hazard multiplied."""

    @property
    def shares(self) -> Float[np.ndarray, " people"]:
        return np.ones(1)

    def restricted_sd(self, settings: Settings) -> float:
        """Return the sd of the subjects' times up to the horizon, within the arms."""
        since_the_start = self._times(settings)[1:] - settings.start
        survival = self.survival(self._times(settings))
        curves = survival[:, 1:] / (survival[:, :1].clip(1e-300) if settings.landmark else 1.0)
        means = settings.span * curves.mean(axis=1)
        squares = settings.span * (2 * since_the_start * curves).mean(axis=1)
        return math.sqrt(max(np.mean(squares - means**2), 0.0))

    def differences(self, settings: Settings, counts: Int[np.ndarray, " arms"]) -> Float[np.ndarray, " arms-1"]:
        """Return the true differences in RMST, from the control."""
        return _differences(self.hazards(self._times(settings)), self.shares, settings, counts)

    def survival(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "arms times"]:
        return np.einsum("apt,p->at", np.exp(-self.hazards(times)), self.shares / self.shares.sum())

    def ratio_at_margin(self, settings: Settings, counts: Int[np.ndarray, " arms"]) -> float | None:
        """Return the hazard ratio to the control of an arm whose difference is the margin, if there is one."""
        from scipy.optimize import brentq

        control = self.hazards(self._times(settings))[0]
        pair = np.array([counts[0], counts[1:].sum()])

        def excess(log_ratio: float) -> float:
            both = np.array([control, math.exp(log_ratio) * control])
            return _differences(both, self.shares, settings, pair)[0] - (settings.margin or 0.0)

        if not excess(-_WIDEST_LOG_RATIO) > 0 > excess(_WIDEST_LOG_RATIO):
            return None
        return float(f"{math.exp(brentq(excess, -_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO, xtol=1e-9)):.7g}")

    def _times(self, settings: Settings) -> Float[np.ndarray, " times"]:
        """Return the landmark, and then the middles of even steps over the time that counts."""
        points = max(_POINTS // len(self.shares), _FEWEST_POINTS)
        middles = np.linspace(settings.start, settings.times[0], 2 * points + 1)[1::2]
        return np.append(settings.landmark or 0.0, middles)


def _differences(
    hazards: Float[np.ndarray, "arms people times"],
    shares: Float[np.ndarray, " people"],
    settings: Settings,
    counts: Int[np.ndarray, " arms"],
) -> Float[np.ndarray, " arms-1"]:
    before = hazards[..., :1] * bool(settings.landmark)
    shares = shares * (counts @ np.exp(-before[..., 0])).clip(1e-300)  # a landmark compares those who reach it
    areas = np.exp(before - hazards[..., 1:]).mean(axis=-1) @ shares / shares.sum()
    return settings.span * (areas[1:] - areas[0])


@dataclasses.dataclass(frozen=True)
class Stated(Truth):
    laws: Sequence[Law]
    factors: Factors | None = None

    def subjects(
        self, rng: np.random.Generator, counts: Int[np.ndarray, " arms"], replicate: int, drift: float | None = None
    ) -> Subjects:
        if drift is None:
            laws = self.laws
        else:
            laws = [law.scaled(drift) for law in self.laws]
        if self.factors is None:
            return _arm_after_arm([law(rng, count) for law, count in zip(laws, counts, strict=False)], counts)
        drawn = self.factors.drawn(rng, counts.sum())
        by_arm = np.split(drawn.hazards, np.cumsum(counts)[:-1])
        times = [law.time_at(hazards) for law, hazards in zip(laws, by_arm, strict=False)]
        return self.factors.columns_for(_arm_after_arm(times, counts), drawn.values)

    def hazards(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "arms 1 times"]:
        return np.array([law.hazard(times) for law in self.laws])[:, None]

    def with_hazard_times(self, ratio: float) -> Truth:
        return dataclasses.replace(self, laws=[*self.laws[:-1], self.laws[-1].scaled(ratio)])


def _arm_after_arm(times: list[np.ndarray], counts: Int[np.ndarray, " arms"]) -> Subjects:
    time = np.concatenate(times, dtype=float)
    if time.shape != (total := counts.sum(),):
        raise InputError(f"The arms' laws gave {time.size} times for {total} subjects. Give one for each.")
    return Subjects(time, np.ones(total, dtype=bool), np.arange(len(counts)).repeat(counts), ())


class _Effect(NamedTuple):
    group: int  # of the pilot
    ratio: float = 1.0
    delay: float = 0.0


@dataclasses.dataclass(frozen=True)
class Piloted(Truth):
    """At the posterior's mean, unless each trial is to have a draw of its own."""

    predictive: Predictive
    effects: Sequence[_Effect]
    population: str | None  # the pilot's group that the effect is for, if not all
    is_drawn: bool = False

    def subjects(
        self, rng: np.random.Generator, counts: Int[np.ndarray, " arms"], replicate: int, drift: float | None = None
    ) -> Subjects:
        source = self.predictive
        arm = np.arange(len(counts)).repeat(counts)
        if self.is_drawn:
            world = source.world(replicate)
        else:
            world = source.mean_world
        group, ratio, delay = (np.array(column)[arm] for column in zip(*self.effects, strict=True))
        rows = source.recruited(rng.random(len(arm)), group, replicate if self.is_drawn else None)
        if source.trial.entry is None:
            entry = np.zeros(len(arm))
        else:
            entry = source.trial.entry[rows]
        survived = np.where(entry > 0, entry, NOTHING_YET)
        first, second = rng.exponential(size=(2, 2, source.trial.num_hazards, len(arm))) / (drift or 1.0)
        found = world.fates(rows, group, survived, first / np.where(delay > 0, 1.0, ratio))
        if len(on := np.flatnonzero((delay > 0) & (found.time > delay))):
            later = world.fates(rows[on], group[on], np.maximum(survived, delay)[on], (second / ratio)[..., on])
            found = found.replaced(on, later)
        return source.subjects(rows, arm, found)

    def hazards(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "arms people times"]:
        early = self.predictive.mean_world.early
        rows, _ = self._people
        each = []
        for group, ratio, delay in self.effects:
            hazards = early.of_all_causes(rows, group, np.append(delay or NOTHING_YET, times))
            each.append(scaled_after(hazards[:, 1:], hazards[:, :1], ratio))
        return np.array(each)

    def with_hazard_times(self, ratio: float) -> Truth:
        *others, last = self.effects
        return dataclasses.replace(self, effects=[*others, last._replace(ratio=ratio * last.ratio)])

    @property
    def shares(self) -> Float[np.ndarray, " people"]:
        return self._people[1]

    @property
    def _people(self) -> tuple[Int[np.ndarray, " people"], Float[np.ndarray, " people"]]:
        trial = self.predictive.trial
        mass = trial.counts * (1.0 if trial.weight is None else trial.weight)
        if self.population is not None and not self.predictive.are_alike:
            mass = mass * (trial.group == trial.labels.index(self.population))
        return representatives(trial, mass, _MOST_PEOPLE, np.arange(len(mass)))


def truth_of(
    arms: Mapping[str, LawTerms], pilot: Predictive | Factors | None, settings: Settings, usual_count: int
) -> Truth:
    """`pilot` gives the subjects' covariates: earlier data, or else any factors that are stated."""
    if not isinstance(pilot, Predictive):
        return Stated(laws_of(arms, usual_count), pilot)
    labels = pilot.trial.labels
    effects = list[_Effect]()
    for label, law in arms.items():
        if law.family == PILOT and (label in labels or (not effects and len(labels) == 1)):
            effects.append(_Effect(labels.index(label) if label in labels else 0))
        elif law.hazard_ratio is not None and effects and not law.cured:
            effects.append(_Effect(effects[0].group, law.hazard_ratio, law.delay or 0.0))
        else:
            raise InputError(
                f'With a pilot, the arm {quoted(label)} must have the law "pilot" and be one of its groups '
                f'({listed(labels)}), or have a hazard ratio to the control, such as "hr:0.7".'
            )
    population = settings.standardize_to
    if population is not None and population not in arms:
        raise InputError(f"The population {quoted(population)} is not an arm. Choose one of {listed(list(arms))}.")
    return Piloted(pilot, effects, population and labels[effects[list(arms).index(population)].group])


def null_of(
    arms: Mapping[str, LawTerms], stated: Truth, settings: Settings, counts: Int[np.ndarray, " arms"]
) -> dict[str, LawTerms]:
    """Return arms whose difference from the control is the margin."""
    (control, law), *others = arms.items()
    if margin := settings.margin:
        ratio = stated.ratio_at_margin(settings, counts)
    else:
        ratio = 1.0
    if ratio is None:
        raise InputError(
            f"No arm with a constant hazard ratio to the control differs from it by the margin {margin:g}. Check its "
            f"unit, or state the null with {option(null='LABEL=LAW')}."
        )
    if ratio == 1.0 and isinstance(stated, Stated):
        at_the_margin = law
    else:
        at_the_margin = law_terms(f"hr:{ratio!r}")
    return {control: law} | {label: at_the_margin for label, _ in others}
