"""When a planned trial enrols, looks at its data and ends. Times count from the opening of enrolment."""

import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from jaxtyping import Float

from rmst_jax.decisions.thresholds import Boundary, boundaries_at_looks
from rmst_jax.errors import InputError
from rmst_jax.options.laws import FIXED, NEVER, RATES, LawTerms
from rmst_jax.options.planning import LATER, DesignOptions
from rmst_jax.planning.protocol.laws import Sampler, as_law, piecewise
from rmst_jax.wording import listed, option

_MOST_LOOKS = 100


class Calendar(NamedTuple):
    duration: float
    events: int | None
    looks: np.ndarray  # times, or else numbers of events
    counts_events: bool
    waits: bool = False  # whether the later of the duration and the events brings the final analysis, or the sooner

    @property
    def latest(self) -> float:
        """The time past which no trial goes on."""
        return math.inf if self.waits else self.duration

    def times(self, event_times: Float[np.ndarray, " events"]) -> Float[np.ndarray, " looks+1"]:
        """Return the times of a trial's analyses. One whose events never come is at infinity."""
        if self.counts_events:
            looks = time_of_events(event_times, self.looks.astype(int))
        else:
            looks = self.looks
        if self.events is None:
            return np.append(looks, self.duration)
        by_events = float(time_of_events(event_times, np.array(self.events)))
        choose = max if self.waits else min
        return np.append(looks, choose(self.duration, by_events))

    def scaled(self, factor: float) -> "Calendar":
        """Return the calendar with so many times the events."""
        if self.counts_events:
            looks = np.ceil(self.looks * factor - 1e-9)
        else:
            looks = self.looks
        events = self.events and math.ceil(self.events * factor - 1e-9)
        if self.counts_events:  # they must stay apart
            steps = np.arange(len(looks))
            looks = np.maximum.accumulate(looks - steps) + steps
            events = events and max(events, int(looks[-1]) + 1)
        return self._replace(looks=looks, events=events)


def time_of_events(event_times: Float[np.ndarray, " events"], counts: np.ndarray) -> np.ndarray:
    return np.append(np.sort(event_times), np.inf).take(counts - 1, mode="clip")


def calendar_of(design: DesignOptions) -> Calendar:
    if design.looks and design.look_events:
        raise InputError("The looks are set both by times and by numbers of events. Give one or the other.")
    counts_events = bool(design.look_events)
    points = np.array(design.look_events or design.looks, dtype=float)
    if len(points) > _MOST_LOOKS:
        raise InputError(f"There can be up to {_MOST_LOOKS} looks; got {len(points)}.")
    shown = ", ".join(f"{point:g}" for point in points)
    if (np.diff(points) <= 0).any():
        raise InputError(f"The looks are out of order: {shown}. Give each once, from the earliest to the latest.")
    if counts_events and points[-1] >= (design.events or math.inf):
        raise InputError(f"The looks ({shown}) must come before the final analysis, at {design.events} events.")
    if not counts_events and (points >= design.duration).any():
        raise InputError(
            f"The looks ({shown}) must come before the final analysis, at the duration {design.duration:g}."
        )
    waits = design.end_at == LATER
    if waits and (design.events is None or math.isinf(design.duration)):
        both = option(events="N", duration="T")
        raise InputError(f"{option(end_at=LATER)} waits for both the events and the duration. Give both: {both}.")
    return Calendar(design.duration, design.events, points, counts_events, waits)


def boundaries_of(design: DesignOptions) -> tuple[Boundary, ...]:
    """Return those of a design's looks."""
    looks = len(design.look_events or design.looks)
    if not looks and (design.stop_success is not None or design.stop_futility is not None):
        raise InputError("There is a rule for stopping, but no looks to apply it at. Give their times or events.")
    if design.spending is not None and design.stop_success is not None:
        refuse_both(design.spending)
    return boundaries_at_looks(design.stop_success, design.stop_futility, looks)


def refuse_both(spending: str) -> NoReturn:
    raise InputError(
        f"{option(spending=spending)} computes the thresholds for success, so it cannot go with "
        f"{option(stop_success='P')}. Give one or the other."
    )


def entry_times(accrual: LawTerms, uniform: Float[np.ndarray, " subjects"]) -> Float[np.ndarray, " subjects"]:
    """Turn a uniform number for each subject into its time of entry, for a span of time or for rates."""
    if accrual.family == FIXED:
        return accrual.time * uniform
    return piecewise(accrual.rates, accrual.changes).time_at(len(uniform) * uniform)


def entry_sampler(accrual: LawTerms, duration: float) -> Sampler:
    if accrual.family not in (FIXED, RATES):
        return as_law(accrual)
    if accrual.time > duration:
        raise InputError(f"The accrual lasts {accrual.time:g}, past the final analysis at the duration {duration:g}.")
    return lambda rng, count: entry_times(accrual, rng.random(count))


class Dropout(NamedTuple):
    laws: Sequence[Sampler]  # one for all the arms, or one for each

    def __call__(self, rng: np.random.Generator, counts: Sequence[int] | np.ndarray) -> Float[np.ndarray, " subjects"]:
        """Return the times of dropping out, for so many subjects of one arm after another."""
        if len(self.laws) == 1:
            return self.laws[0](rng, int(np.sum(counts)))
        return np.concatenate([law(rng, count) for law, count in zip(self.laws, counts, strict=False)])


def dropout_of(design: DesignOptions, labels: Sequence[str]) -> Dropout:
    """The arms are in the order of the labels."""
    censoring = design.censoring
    if censoring is None or isinstance(censoring, LawTerms):
        return Dropout([as_law(censoring or LawTerms(NEVER))])
    if set(censoring) != set(labels):
        raise InputError(
            f"The censoring is given for {listed(list(censoring)) or 'no arm'}, and the arms are {listed(labels)}. "
            "Give a law for each, which may be never, or one for all."
        )
    return Dropout([as_law(censoring[label]) for label in labels])


def most_enrolled(accrual: LawTerms, duration: float) -> float:
    """Return how many subjects rates of accrual enrol within the duration. Other accrual sets no limit."""
    if accrual.family != RATES or math.isinf(duration):
        return math.inf
    return math.floor(piecewise(accrual.rates, accrual.changes).hazard(np.array(duration)) * (1 + 1e-9))
