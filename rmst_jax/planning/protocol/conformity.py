"""Whether some data are those of a plan's trial: its arms, in its unit of time, at its final analysis.

A plan's design is only a guess at what will happen, so each check leaves it much room.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.baselines import pooled_rates
from rmst_jax.analysis.kaplan_meier import KaplanMeier
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.laws import PILOT
from rmst_jax.options.planning import DesignOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.protocol.calendar import Calendar, calendar_of, dropout_of, entry_sampler
from rmst_jax.planning.protocol.laws import laws_of
from rmst_jax.plans.file import NO_PLAN, Plan
from rmst_jax.wording import counted, listed, option, quoted

# Without planned arms, a group is suspect if it has so few subjects, and so small a share of the largest group's.
_MOST_STRAYS = 9
_STRAY_SHARE = 0.1
# Weeks and months are the closest units, at a factor of 4.3. A design's guess of the event rate may be out by 2.
_OTHER_UNIT = 2.5
_CLEAR = 2.0  # Poisson sds
# Without a design, the longest time against the horizon has to show it.
_FAR_PAST_THE_HORIZON = 5.0
_FEW_BY_THE_HORIZON = 0.5  # of the events
_FAR_SHORT_OF_THE_HORIZON = 6.0
# Of what the plan has. With less, the data are not final.
_ENOUGH_EVENTS = 0.9
_ENOUGH_SUBJECTS = 0.85
_ENOUGH_DURATION = 0.9
_ENOUGH_TIME_AT_RISK = 0.8  # dropouts that the plan did not foresee take from this too
_MISSED = 10  # subjects who should have been followed longer than anyone was
_LATE_LOOK = 0.1  # of its time, in a trial that has no duration
_TOO_MANY = 1.2
_SIMULATED = 2**14
_STEPS = 256
_STRETCHES = 12  # of the time on study, in which the censored are counted
_UNFORESEEN = np.geomspace(1e-4, 1, 80)  # hazards of dropping out, over one stretch


def planned_arms(plan: Plan) -> list[str]:
    """Return the labels of the plan's design, in its order. There are none without one."""
    return list(plan.design.arms or ())


def check_data(plan: Plan, trial: Subjects, settings: Settings, is_judged: bool) -> None:
    """Refuse data that cannot be those of the plan's trial. The settings have the reference of any arms."""
    if arms := planned_arms(plan):
        _check_arms(arms, trial.labels, trial.sizes)
    elif is_judged and len(trial.labels) > 2:
        _check_strays(trial.labels, trial.sizes)
    check_unit(plan, trial, settings)


def _check_arms(arms: list[str], labels: tuple[str, ...], sizes: Float[np.ndarray, " groups"]) -> None:
    """Refuse a group that is not one of the plan's arms, and data that lack one of those."""
    strangers = [_with_its_size(label, size) for label, size in zip(labels, sizes, strict=True) if label not in arms]
    if strangers:
        raise InputError(
            f"The plan's arms are {listed(arms)}, but the data also have the group {listed(strangers, quote=False)}. "
            f"Correct those labels, or keep to the trial's rows with {option(where={'COL': 'VALUE'})}."
        )
    if lacking := [arm for arm in arms if arm not in labels]:
        raise InputError(f"The plan has the arm {listed(lacking)}, and the data do not. Check the column of groups.")


def _check_strays(labels: tuple[str, ...], sizes: Float[np.ndarray, " groups"]) -> None:
    """Refuse to judge a group of a few rows beside far larger ones, since it alone could win the trial."""
    most = min(_MOST_STRAYS, _STRAY_SHARE * sizes.max())
    strays = [_with_its_size(label, size) for label, size in zip(labels, sizes, strict=True) if size <= most]
    if strays:
        raise InputError(
            f"The group {listed(strays, quote=False)} may be a mislabelling, and could decide the verdict. Correct "
            "those labels. If it is a real arm, give a plan whose design lists it among the arms."
        )


def _with_its_size(label: str, size: float) -> str:
    return f"{quoted(label)} ({counted(round(size), 'subject')})"


def check_unit(plan: Plan, trial: Subjects, settings: Settings) -> None:
    """Refuse times that look to be in another unit than the plan's, unless the call itself has named that unit."""
    if plan is NO_PLAN or plan.is_unit_confirmed or not trial.time.any():
        return
    unit = plan.at_the_top("unit")
    arms = plan.design.arms or {}
    if settings.reference in arms and all(law.family != PILOT for law in arms.values()):
        sign = _against_the_design(plan.design, trial, settings)
    elif unit is not None or plan.has_design or settings.rule is not None:
        sign = _against_the_horizon(trial, settings)
    else:
        sign = None
    if sign is not None:
        if unit is None:
            named = "the plan's unit"
        else:
            named = f"the plan's unit, {quoted(unit)}"
        raise InputError(
            f"The times do not look as if they are in {named}: {sign}. They may be in days, weeks or years, and "
            f"nothing is converted, so convert them first. If they are right, confirm their unit with "
            f"{option(unit=unit or 'NAME')}."
        )


def _against_the_design(design: DesignOptions, trial: Subjects, settings: Settings) -> str | None:
    longest = min(calendar_of(design).latest, design.follow_up)
    if trial.entry is None and trial.time.max() > _OTHER_UNIT * longest:
        return f"they go up to {trial.time.max():g}, and the plan follows nobody past {longest:g}"
    arms = dict(design.arms or {})
    control_first = {str(settings.reference): arms[str(settings.reference)]} | arms
    laws = dict(zip(control_first, laws_of(control_first, _SIMULATED), strict=True))

    def expected(factor: float, label: str | None = None) -> float:
        """Return the events, were the times so many times as long, under each arm's own law or under one arm's."""
        arms = [(laws[label or arm], trial.group == group) for group, arm in enumerate(trial.labels)]
        return sum(float(trial.counts[rows] @ law.hazard(factor * trial.time[rows])) for law, rows in arms)

    # The treatment may do anything from nothing to what the design hopes for.
    hypotheses = (None, str(settings.reference))
    fewest = min(expected(1 / _OTHER_UNIT, label) for label in hypotheses)
    most = max(expected(_OTHER_UNIT, label) for label in hypotheses)
    events = trial.events.sum()
    if fewest - _CLEAR * math.sqrt(fewest) <= events <= most + _CLEAR * math.sqrt(events):
        return None
    return f"over such times its arms would have about {expected(1.0):,.0f} events, and there are {events:,.0f}"


def _against_the_horizon(trial: Subjects, settings: Settings) -> str | None:
    if not settings.horizons or settings.extrapolate:  # a tail's horizon says nothing of the follow-up
        return None
    horizon = max(settings.horizons)
    longest = trial.time.max()
    seen = trial.until(horizon)
    if settings.baseline is not None and settings.baseline.family == "exponential" and seen.time.any():
        ratio = pooled_rates(seen)[0] / settings.baseline.parameters["rate"]
        if 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:  # the plan's own prior expects these times
            return None
    if horizon > _FAR_SHORT_OF_THE_HORIZON * longest:
        return f"they end at {longest:g}, and the horizon is {horizon:g}"
    early = seen.events.sum() / max(trial.events.sum(), 1)
    if longest > _FAR_PAST_THE_HORIZON * horizon and early < _FEW_BY_THE_HORIZON:
        return f"they go up to {longest:g}, and only {early:.0%} of the events come by the horizon, {horizon:g}"
    return None


class Standing(NamedTuple):
    """How some data stand against the final analysis of the plan's design."""

    shortfall: str | None  # what they lack of it
    departures: tuple[str, ...]


def standing(plan: Plan, trial: Subjects, horizon: float, elapsed: float | None = None) -> Standing:
    """A trial that ends at its events need not have all its subjects."""
    design = plan.design
    calendar = calendar_of(design)
    # Under a search, a size is only where that starts.
    sizes = planned_totals(design, len(trial.labels)) if design.power is None else []
    subjects = round(trial.sizes.sum())
    events = round(trial.events.sum())
    departures = []
    if sizes and subjects > _TOO_MANY * max(sizes):
        departures.append(f"There are {subjects:,} subjects, where the plan has {max(sizes):,}.")
    if calendar.events and events > _TOO_MANY * calendar.events:
        departures.append(f"There are {events:,} events, where the plan has {calendar.events:,}.")
    if not plan.has_design:
        return Standing(None, ())

    shortfall = None
    if calendar.events:
        if events < _nearer_the_end(calendar.events, _ENOUGH_EVENTS, calendar.looks * calendar.counts_events):
            shortfall = f"{events:,} of the plan's {calendar.events:,} events"
        if calendar.waits:
            is_settled = shortfall is not None
        else:
            is_settled = shortfall is None or math.isinf(calendar.duration)
        if is_settled:
            return Standing(shortfall, tuple(departures))
    lack = _short_of_the_end(design, calendar, trial, horizon, elapsed, min(sizes, default=0))
    return Standing(lack and (shortfall or lack), tuple(departures))


def planned_totals(design: DesignOptions, arms: int) -> list[int]:
    return [sum(row) * arms if len(row) == 1 else sum(row) for row in design.sample_sizes or ()]


def _nearer_the_end(end: float, share: float, looks: Float[np.ndarray, " looks"]) -> float:
    """Return the point from which data count as final, which is never nearer to a look than to the end."""
    return max(share * end, (looks[looks < end].max(initial=0.0) + end) / 2)


class _FollowUp:
    """Some data's times on study, beside subjects who enter, drop out and are followed as a design has it.

    `now` is always a time since enrolment opened.
    """

    def __init__(self, design: DesignOptions, trial: Subjects, size: int) -> None:
        rng = np.random.default_rng(0)
        count = size or round(trial.sizes.sum())
        sampler = entry_sampler(design.accrual, math.inf)
        cohorts = [sampler(rng, min(count, _SIMULATED * 16)) for _ in range(-(-_SIMULATED // count))]
        self.entries = np.concatenate(cohorts)
        by_arm = rng.multinomial(len(self.entries), trial.sizes / trial.sizes.sum())
        self._stays = np.minimum(dropout_of(design, trial.labels)(rng, by_arm), design.follow_up)
        on_study = trial.time if trial.entry is None else trial.time - trial.entry
        self._pooled = Subjects(on_study, trial.event, np.zeros_like(trial.group), ("all",), count=trial.count)
        self.longest = float(on_study.max())
        self._before_the_limit = min(self.longest, _ENOUGH_DURATION * design.follow_up)

    def _uncensored(self, times: Float[np.ndarray, " times"], now: float) -> Float[np.ndarray, " times"]:
        so_far = np.sort(np.minimum(self._stays, now - self.entries)[self.entries < now])
        return 1 - so_far.searchsorted(times, "right") / max(len(so_far), 1)

    def followed_past(self, times: Float[np.ndarray, " times"], now: float) -> Float[np.ndarray, " times"]:
        """Return how many would be. Past the data, their curve goes on at its mean hazard."""
        curve = KaplanMeier(self._pooled)
        heights = np.append(1.0, curve.survival)[curve.times.searchsorted(times, "right")]
        heights *= np.exp(-pooled_rates(self._pooled)[0] * np.maximum(times - self.longest, 0.0))
        return self._pooled.counts.sum() * heights * self._uncensored(times, now)

    def share_at_risk(self, until: float, now: float) -> float:
        """Return the data's time at risk up to a time on study, over that expected."""
        expected = until * self.followed_past(np.linspace(0, until, 2 * _STEPS + 1)[1::2], now).mean()
        return float(self._pooled.counts @ np.minimum(self._pooled.time, until) / expected)

    def log_likelihood(self, now: float) -> float:
        """Return that of the censored times, at whatever constant rate of unforeseen dropouts suits them best."""
        pooled = self._pooled
        edges = np.linspace(0, self._before_the_limit, _STRETCHES + 1)
        censored, _ = np.histogram(pooled.time, edges, weights=pooled.counts * ~pooled.event)
        at_risk = np.diff([pooled.counts @ np.minimum(pooled.time, edge) for edge in edges]) / edges[1]
        hazards = -np.diff(np.log(self._uncensored(edges, now).clip(1 / _SIMULATED)))
        means = at_risk * (hazards + _UNFORESEEN[:, None])
        return float((censored * np.log(means) - means).sum(axis=1).max())


def _short_of_the_end(
    design: DesignOptions, calendar: Calendar, trial: Subjects, horizon: float, elapsed: float | None, size: int
) -> str | None:
    follow_up = _FollowUp(design, trial, size)
    enrolled = round(size * np.mean(follow_up.entries < calendar.duration))
    if trial.sizes.sum() < _ENOUGH_SUBJECTS * enrolled:
        return f"{trial.sizes.sum():,.0f} of the plan's {enrolled:,} subjects"
    timed_looks = calendar.looks * (not calendar.counts_events)
    end = _nearer_the_end(calendar.duration, _ENOUGH_DURATION, timed_looks)
    if elapsed is not None and math.isfinite(calendar.duration):
        if elapsed >= end:
            return None
        return f"{elapsed:g} of the plan's duration of {calendar.duration:g}"

    planned = min(calendar.duration, design.follow_up)
    if math.isinf(planned):  # nothing past the horizon can change the answer
        planned = horizon
    if planned == calendar.duration:
        enough = end
    else:
        enough = _ENOUGH_DURATION * planned
    longest = follow_up.longest
    if longest < enough and follow_up.followed_past(np.array([longest]), calendar.duration)[0] >= _MISSED:
        return f"follow-up to only {longest:g}, where the plan has {planned:g}"
    if (share := follow_up.share_at_risk(min(planned, horizon), calendar.duration)) < _ENOUGH_TIME_AT_RISK:
        return f"{share:.0%} of the follow-up up to the horizon that the plan leads to"
    look = timed_looks.max(initial=0.0)
    if not look or not 0 < longest < end:
        return None
    if elapsed is None:
        is_the_look = follow_up.log_likelihood(look) > follow_up.log_likelihood(calendar.duration)
    else:
        is_the_look = elapsed < (1 + _LATE_LOOK) * look
    return f"follow-up like that of the plan's look at {look:g}" if is_the_look else None
