"""Which of a trial's analyses some data are, and so what they are to be judged by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.spending import Spending
from rmst_jax.decisions.thresholds import STOP_FOR_FUTILITY, STOP_FOR_SUCCESS, Boundary, boundaries_at_looks
from rmst_jax.decisions.verdicts import Occasion
from rmst_jax.errors import InputError
from rmst_jax.io.account import DataSource
from rmst_jax.options.planning import BINDING, LookOptions
from rmst_jax.options.settings import RULE, Settings
from rmst_jax.planning.protocol.calendar import boundaries_of, calendar_of, refuse_both
from rmst_jax.planning.protocol.conformity import standing
from rmst_jax.plans.file import NO_PLAN, Plan
from rmst_jax.plans.looks import Question, StoredLook, read_look
from rmst_jax.results.verdict import EarlierLook
from rmst_jax.wording import listed, option, quoted

# As shares of a look's time or events: from where it is warned of, and from where fixed thresholds decide nothing.
_OFF_SCHEDULE = 0.15
_FAR_OFF_SCHEDULE = 0.25
_EARLIER = option(earlier_look="FILE.json")


class Placed(NamedTuple):
    occasion: Occasion | None
    departures: tuple[str, ...]


class LaterLooks(NamedTuple):
    """Those of a plan's looks that are still to come."""

    numbers: list[int]
    points: list[float]  # times from now, or else totals of events
    counts_events: bool
    boundaries: list[Boundary]


NO_LATER_LOOKS = LaterLooks([], [], False, [])


class Monitoring:
    """One set of data in a trial's course. The settings are as given, but with their reference."""

    def __init__(self, plan: Plan, look: LookOptions, trial: Subjects, settings: Settings, source: DataSource) -> None:
        if look.spending is not None and look.stop_success is not None:
            refuse_both(look.spending)
        self._plan = plan
        self._look = look
        self._trial = trial
        self._rule = settings.rule
        self._calendar = calendar_of(plan.design)
        self._boundaries = boundaries_of(plan.design)
        self._horizon = settings.horizon if settings.horizons else float(trial.last_times.min())
        stored = sorted(map(read_look, look.earlier_look), key=lambda earlier: earlier.look.look_number)
        self._earlier = tuple(earlier.look for earlier in stored)
        self._spending = _spending_of(look, stored)
        if self._spending is not None and not settings.horizons:
            raise InputError(f"Spending needs one horizon for all the analyses. Give it, with {option(horizon='T')}.")
        question = Question(
            arms=sorted(trial.labels),
            reference=str(settings.reference),
            horizon=self._horizon,
            margin=settings.margin or 0.0,
            landmark=settings.landmark or 0.0,
            window_start=settings.window_start or 0.0,
            covariates_and_strata=sorted(source.names("adjust") + source.names("stratify")),
            effect_prior=sorted(settings.effect_prior or ()),
            rule=None if self._spending is None else self._rule or RULE,
            spending=look.spending,
            planned_information=self._spending and self._spending.information,
        )
        for position, earlier in enumerate(stored):
            _check_trial(earlier, plan, question)
            _check_order(earlier, self._earlier[:position], trial, source.sha256)

    @property
    def _now(self) -> float:
        """Where the trial is, on the scale of its looks. The longest time on study is a lower bound on its age."""
        if self._calendar.counts_events:
            return float(self._trial.events.sum())
        if self._look.elapsed is None:
            return float(self._trial.time.max())
        return self._look.elapsed

    def for_a_comparison(self) -> Placed:
        look = self._look
        may_skip_looks = self._spending is not None
        if look.final and (self._plan is NO_PLAN or (look.look_number is not None and not may_skip_looks)):
            raise InputError(
                f"{option(final=True)} declares the data to be a plan's final analysis, so it needs "
                f"{option(plan='FILE')}. Without spending it cannot go with {option(look_number='N')}."
            )
        found = standing(self._plan, self._trial, self._horizon, look.elapsed)
        departures = (*found.departures, *self._stops_passed())
        if look.look_number is not None and not look.final:
            return Placed(self._at_a_look(), departures)
        if found.shortfall is not None and look.final:
            departures += (f"The data were declared final, with {found.shortfall}.",)
        if self._rule is None and self._spending is None:
            return Placed(None, departures)
        if found.shortfall is not None and not look.final:
            reason = f"The data have {found.shortfall}, so this is not the final analysis."
            return Placed(Occasion(self._rule or RULE, reason=reason, earlier=self._earlier), departures)
        departures += self._looks_left_out()
        return Placed(self._occasion(self._rule or RULE), departures)

    def for_a_prediction(self) -> Placed:
        """Thresholds that the call gives stand in for the plan's, wherever the look falls."""
        look = self._look
        occasion = None
        has_ended = self._has_ended()
        if look.look_number is not None or self._spending is not None or (self._boundaries and not has_ended):
            occasion = self._at_a_look()
        if look.stop_success is None and look.stop_futility is None:
            return Placed(occasion, self._stops_passed())
        if occasion is None or (occasion.reason is not None and look.stop_success is not None):
            occasion = self._occasion(1.0, occasion and occasion.look_number)
        success = occasion.rule if look.stop_success is None else look.stop_success
        futility = occasion.futility if look.stop_futility is None else look.stop_futility
        (boundary,) = boundaries_at_looks([success], [futility], 1)
        return Placed(occasion._replace(rule=boundary.success, futility=boundary.futility), self._stops_passed())

    def _has_ended(self) -> bool:
        """Return whether the data are those of the plan's final analysis, and say so if they are."""
        has_an_end = any(self._plan.states(key, "design") for key in ("events", "duration", "sample_sizes"))
        if not has_an_end or standing(self._plan, self._trial, self._horizon, self._look.elapsed).shortfall:
            return False
        text = (
            "These data have the events, or the subjects and follow-up, of the plan's final analysis, so they are no "
            "interim look. For the verdict, give them to rmst-jax compare (rj.compare in Python) with this plan."
        )
        if self._spending is not None and self._look.look_number is None:
            raise InputError(f"{text} If they are a look all the same, give {option(look_number='N')}.")
        checks.warn(text)
        return True

    def _occasion(self, rule: float, number: int | None = None, futility: float = 0.0) -> Occasion:
        past_follow_up = bool(self._horizon > self._trial.last_times.min())
        return Occasion(rule, number, None, futility, self._spending, self._earlier, past_follow_up)

    def _at_a_look(self) -> Occasion:
        if self._spending is not None:
            return self._at_a_look_that_spends()
        if not self._boundaries:
            given = option(look_number=self._look.look_number)
            raise InputError(f"There is no plan with looks for {given} to choose among.")
        number = checks.whole_number("look_number", self._look.look_number or self._nearest(), 1, len(self._boundaries))
        if self._earlier and self._earlier[-1].look_number >= number:
            raise InputError(_not_earlier(self._earlier[-1], number))
        success, futility = self._boundaries[number - 1]
        return self._occasion(success, number, futility)._replace(reason=self._off_schedule(number))

    def _nearest(self) -> int:
        return 1 + int(abs(self._calendar.looks - self._now).argmin())

    def _off_schedule(self, number: int) -> str | None:
        """Return why a look's fixed thresholds cannot be applied, if it is far from its time or its events."""
        planned = self._calendar.looks[number - 1]
        unit = " events" if self._calendar.counts_events else ""
        text = f"The plan has look {number} at {planned:g}{unit}, but the trial is at {self._now:g}{unit}"
        mend = f"Check {option(look_number='N')}."
        if not self._calendar.counts_events and self._look.elapsed is None:
            text += ", by its longest time on study"
            mend = f"Check {option(look_number='N')}, and give the time since enrolment opened, {option(elapsed='T')}."
        distance = abs(self._now / planned - 1)
        if distance > _FAR_OFF_SCHEDULE:
            return f"{text}. Fixed thresholds hold the error rates only near their schedule. {mend}"
        if distance > _OFF_SCHEDULE:
            checks.warn(f"{text}. The design's error rates are for looks on schedule. {mend}")
        return None

    def _at_a_look_that_spends(self) -> Occasion:
        """It may come at any time, and may be one more than the plan has."""
        following = len(self._earlier) + 1
        number = self._look.look_number or max(following, self._nearest() if self._boundaries else 0)
        if number < following:
            raise InputError(_not_earlier(self._earlier[-1], number))
        if number > following:
            mend = f" If it was never held, say that this is look {following}, with {option(look_number=following)}."
            raise InputError(_missing(following, f"look {number}") + mend * (self._look.look_number is None))
        position = self._planned_position()
        futility = 0.0 if position is None else self._boundaries[position].futility
        return self._occasion(self._rule or RULE, number, futility)

    def _planned_position(self) -> int | None:
        """Return that of the plan's nearest look, of those that are not far ahead.

        A threshold for futility suits a point of the schedule, however many looks have come before.
        """
        due = np.flatnonzero(self._now >= (1 - _FAR_OFF_SCHEDULE) * self._calendar.looks)
        if not len(due):
            return None
        return int(due[abs(self._calendar.looks[due] - self._now).argmin()])

    def later_looks(self, occasion: Occasion | None) -> LaterLooks:
        """Return the plan's looks after this one. One that came too early to decide anything is still to come."""
        if occasion is None or occasion.look_number is None:
            return NO_LATER_LOOKS
        if occasion.spending is None:
            first = occasion.look_number if occasion.reason is None else occasion.look_number - 1
        else:
            position = self._planned_position()
            first = 0 if position is None else position + 1
        points = self._calendar.looks
        positions = [position for position in range(first, len(points)) if points[position] > self._now]
        numbers = [position + 1 for position in positions]
        if occasion.spending is not None:
            numbers = [occasion.look_number + step for step in range(1, len(positions) + 1)]
        counts_events = self._calendar.counts_events
        return LaterLooks(
            numbers=numbers,
            points=(points[positions] - (0 if counts_events else self._now)).tolist(),
            counts_events=counts_events,
            boundaries=[self._boundaries[position] for position in positions],
        )

    def _looks_left_out(self) -> tuple[str, ...]:
        """Check that a final analysis that spends has every look before it. It may say that some were never held."""
        if self._spending is None:
            return ()
        given = len(self._earlier)
        number = self._look.look_number
        if number is None:
            if given < max(len(self._boundaries), self._plan is NO_PLAN):
                last = option(final=True, look_number=given + 1)
                mend = f" If it was never held, give {last}, which is a departure." * (self._plan is not NO_PLAN)
                raise InputError(_missing(given + 1, "the final analysis") + mend)
        elif number <= given:
            raise InputError(_not_earlier(self._earlier[-1], number))
        elif number > given + 1:
            raise InputError(_missing(given + 1, "the final analysis"))
        if given == len(self._boundaries) or self._plan is NO_PLAN:
            return ()
        return (f"The number of interim looks was {given}, where the plan has {len(self._boundaries)}.",)

    def _stops_passed(self) -> tuple[str, ...]:
        """Return a departure for each earlier look at which the trial should have stopped."""
        sentences = []
        for look in self._earlier:
            futility = look.stop_futility if self._plan.design.futility == BINDING else 0.0
            action = Boundary(look.stop_success, futility).action(look.probability)
            if action in (STOP_FOR_SUCCESS, STOP_FOR_FUTILITY):
                sentences.append(f"At look {look.look_number} the trial was to {action}, and it has gone on.")
        if self._plan is NO_PLAN:  # there is nothing to depart from
            for sentence in sentences:
                checks.warn(sentence)
        return tuple(sentences)


def _spending_of(look: LookOptions, stored: Sequence[StoredLook]) -> Spending | None:
    """Unless the planned information is given, it is that of the earlier looks."""
    spenders = [earlier for earlier in stored if earlier.question.spending is not None]
    if look.spending is None and spenders:
        raise InputError(
            f"The earlier look {quoted(spenders[0].look.file)} spent alpha, but this analysis has no spending. Give "
            f"the plan, or {option(spending=spenders[0].question.spending)}."
        )
    if look.spending is None and look.information:
        raise InputError(f"The planned information is only for spending. Give {option(spending='NAME')} too.")
    if look.spending is None:
        return None
    of_the_first = [earlier.question.planned_information for earlier in spenders[:1]]
    planned: Sequence[float | None] = look.information or of_the_first
    if len(planned) != 1 or planned[0] is None:
        raise InputError(
            "Spending needs the one information that is planned for the final analysis. Use a plan that rmst-jax "
            f"design has written for one sample size, or give {option(information='X')}."
        )
    return Spending(look.spending, planned[0])


def _check_trial(earlier: StoredLook, plan: Plan, question: Question) -> None:
    name = f"The earlier look {quoted(earlier.look.file)}"
    if earlier.plan_sha256 != (plan.sha256 or None):
        theirs = "no plan"
        if earlier.plan_sha256 is not None:
            theirs = f"the plan with the SHA-256 {quoted(earlier.plan_sha256[:12])}..."
        ours = "none" if plan is NO_PLAN else f"{quoted(plan.file)}, with {quoted(plan.sha256[:12])}..."
        raise InputError(
            f"{name} is from another plan: it followed {theirs}, and this run follows {ours}. Every analysis of a "
            "trial must follow the same, unchanged file."
        )
    for field, then, now in zip(Question._fields, earlier.question, question, strict=True):
        if then != now:
            raise InputError(
                f"{name} has the {field.replace('_', ' ')} {_shown(then)}, and this analysis has {_shown(now)}. All "
                "the analyses of a trial must agree in that."
            )


def _shown(value: object) -> str:
    if isinstance(value, list):
        return listed(value) or "none"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "none" if value is None else quoted(value)


def _check_order(earlier: StoredLook, before: Sequence[EarlierLook], trial: Subjects, sha256: str | None) -> None:
    """A trial that spends must have all its looks, each computed from those before it."""
    look = earlier.look
    name = f"The earlier look {quoted(look.file)}"
    if before and before[-1].look_number == look.look_number:
        raise InputError(f"{name} and {quoted(before[-1].file)} are both look {look.look_number}. Give each look once.")
    if sha256 is not None and earlier.data_sha256 == sha256:
        raise InputError(f"{name} is of these very data, so it is no earlier. Leave it out.")
    if look.events > trial.events.sum():
        raise InputError(f"{name} had {look.events:,} events, and these data have only {trial.events.sum():,.0f}.")
    if earlier.question.spending is None:
        return
    if look.look_number != len(before) + 1:
        raise InputError(_missing(len(before) + 1, "this analysis"))
    if earlier.informations_before != [other.information for other in before]:
        raise InputError(f"{name} was computed from other earlier looks than those given. Give the ones that it had.")


def _missing(number: int, analysis: str) -> str:
    return (
        f"Look {number} is missing, and the threshold of {analysis} depends on what that spent. Give its stored "
        f"result, with {_EARLIER}."
    )


def _not_earlier(look: EarlierLook, number: int) -> str:
    return (
        f"This is taken as analysis {number}, but the earlier look {quoted(look.file)} is number {look.look_number}. "
        f"Check {option(look_number='N')}."
    )
