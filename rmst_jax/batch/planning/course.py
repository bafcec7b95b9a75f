"""One simulated trial, from its first subject to its last analysis."""

import dataclasses
from typing import NamedTuple

import numpy as np

from rmst_jax.analysis import choices
from rmst_jax.analysis.counterparts.counterpart import Counterpart
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.external.mixture import Mixture, WithExternal
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.planning.calendar import Calendar
from rmst_jax.batch.planning.laws import Sampler
from rmst_jax.batch.results import FIELDS, as_row
from rmst_jax.batch.trials import Analysed, analysed
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.validation import checked_subjects
from rmst_jax.errors import InputError

# With external controls all comes from draws. Their noise is far below that of a rate over simulated trials.
_DRAWS = 5_000
_FOR_EXTERNAL = 1  # a stream of its own, so that every drift meets the same trials


class Course(NamedTuple):
    """How a trial went, up to the analysis that ended it."""

    last: Analysed
    ended_at: int  # the position of a look, or their number for the final analysis
    stopped_for_success: bool
    subjects: int
    duration: float
    prob_same: float
    skipped_looks: int  # that could not be analysed
    looks_past_follow_up: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Protocol:
    labels: list[str]
    censoring: Sampler
    follow_up: float
    calendar: Calendar
    settings: Settings
    external_subjects: int
    external_prior: float

    def course(self, arms: list[Sampler], counts: np.ndarray, external: Sampler | None, seeds: list[int]) -> Course:
        calendar, rng = self.calendar, np.random.default_rng(seeds)
        time = np.concatenate([draw(rng, count) for draw, count in zip(arms, counts, strict=True)])
        leaves = np.minimum(self.censoring(rng, len(time)), self.follow_up)
        entry, group = np.asarray(calendar.entry(rng, len(time))), np.repeat(self.labels, counts)
        if entry.shape != time.shape or not (entry >= 0).all():
            raise InputError("accrual must give each subject a time of entry that is 0 or more.")
        outside = None if external is None else self._external(external, np.random.default_rng([*seeds, _FOR_EXTERNAL]))

        def analysis_at(now: float) -> tuple[Analysed, float]:
            censored_at, is_in = np.minimum(leaves, now - entry), entry < now
            if len(np.unique(group[is_in])) < len(self.labels):
                return Analysed((), problem=f"An arm has no subjects by {now:g}."), np.nan
            subjects = checked_subjects(
                np.minimum(time, censored_at)[is_in], (time <= censored_at)[is_in], group[is_in]
            )
            if outside is None:
                return analysed(subjects, self.settings), np.nan
            return _analysed_with(outside, subjects, self.settings, self.external_prior)

        skipped, early = 0, []
        for look, now in enumerate([*calendar.looks, calendar.duration]):
            last, prob_same = analysis_at(now)
            succeeds = False
            if look == len(calendar.looks):
                break
            if last.rows is None:
                skipped += 1
                continue
            early += [look] * bool(last.past_follow_up)
            best = last.rows[:, FIELDS.index("prob_above_margin")].max()
            if (succeeds := bool(best > calendar.success[look])) or best < calendar.futility[look]:
                break
        ends = now if np.isfinite(now) else float((entry + np.minimum(time, leaves)).max())
        return Course(last, look, succeeds, int((entry < now).sum()), ends, prob_same, skipped, tuple(early))

    def _external(self, draw: Sampler, rng: np.random.Generator) -> Subjects:
        """They were followed as the trial's subjects will be, and all of it is known from the first look on."""
        time, longest = draw(rng, self.external_subjects), min(self.follow_up, self.calendar.duration)
        censored_at = np.minimum(self.censoring(rng, len(time)), longest)
        return checked_subjects(np.minimum(time, censored_at), time <= censored_at)


def _analysed_with(outside: Subjects, trial: Subjects, given: Settings, prior: float) -> tuple[Analysed, float]:
    """Also gives the probability of one curve."""
    try:
        settings = dataclasses.replace(choices.chosen_for(given, trial), draws=_DRAWS)
        own = trial.of_groups([trial.labels.index(settings.reference)])
        columns = zip((own.time, own.event, own.group), (outside.time, outside.event, outside.group + 1), strict=True)
        time, event, group = map(np.concatenate, columns)
        mixture = WithExternal(Subjects(time, event, group, ("own", "external")), prior)(trial, settings).curves
        assert isinstance(mixture, Mixture)
        estimator = Estimator(mixture, Counterpart(trial, settings), settings, trial.labels)
        rows = [
            [*as_row(estimator.summary(target)), *dataclasses.astuple(estimator.counterpart.estimate(target))[:2]]
            for target in main_targets(settings, trial.labels)
        ]
    except InputError as error:
        return Analysed(trial.labels, problem=str(error)), np.nan
    return Analysed(trial.labels, np.array(rows), max(settings.times) > trial.last_times.min()), mixture.prob_same
