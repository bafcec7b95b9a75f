"""From a study to a comparison's record and its model, one time after another."""

import collections
from collections.abc import Callable
from typing import Any

from rmst_jax import checks
from rmst_jax.analysis import account
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.fitted import Fitted
from rmst_jax.analysis.further import FURTHER
from rmst_jax.analysis.further.interface import AtHorizon, Further, Horizons
from rmst_jax.analysis.quantities import RMST, Target, all_targets
from rmst_jax.analysis.run import meanwhile, progress_bar
from rmst_jax.analysis.shifts import warn_of_shifts
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.solver.solve import ERROR_BOUND, Targets, informed, solve, with_blocks_checked
from rmst_jax.analysis.study import Study
from rmst_jax.analysis.used import Choices, comparison_settings
from rmst_jax.decisions.verdicts import Occasion
from rmst_jax.density.distribution import Density
from rmst_jax.io.records import Loaded
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.settings import Approximation, ModelChoice
from rmst_jax.results.verdict import Verdict

_MOST_QUIET_CONTRASTS = 5  # groups times horizons; more take long enough to need a bar


def assembled(
    study: Study, records: Loaded, occasion: Occasion | None, run: RunOptions
) -> tuple[ComparisonRecord, Fitted]:
    """Warnings are raised as they arise. The caller gathers them, and adds them and its plan to the record."""
    study.check_priors()
    warn_of_limits(study)
    trial = study.trial
    horizons = study.settings.horizons or ()
    targets = all_targets(study.settings, trial.labels, len(trial.causes), float(trial.last_times.max()))
    by_model: dict[Targets, list[Target]] = collections.defaultdict(list)
    for target in targets:
        by_model[Targets(target.depends_until, study.is_milestone(target))].append(target)

    def latest_horizon_last(shared: Targets) -> tuple[bool, float]:
        return shared.time in horizons and not shared.is_milestone, shared.time

    progress = run.progress
    if progress is None and (len(trial.labels) - 1) * len(horizons) <= _MOST_QUIET_CONTRASTS:
        progress = False
    assembly = _Assembly(study, records, occasion)
    with progress_bar(2 * len(targets), progress, "Comparing") as advance:
        for shared in sorted(by_model, key=latest_horizon_last):
            latest = assembly.add(shared, by_model[shared], advance)
    return assembly.finished(latest, targets, run.cache)


class _Assembly:
    """What is kept of each time's model, which is let go before the next is built."""

    def __init__(self, study: Study, records: Loaded, occasion: Occasion | None) -> None:
        self._study = study
        self._records = records
        self._occasion = occasion
        self._estimates: dict[Target, Estimate] = {}
        self._densities: dict[tuple[str, str, float], Density] = {}
        self._choices: list[ModelChoice] = []
        self._approximations: list[Approximation] = []
        self._verdict: Verdict | None = None
        self._further_models: list[Settings] = []
        self._further_parts: dict[tuple[str, float], object] = {}  # by field and horizon

    def add(self, shared: Targets, targets: list[Target], advance: Callable[[float], None]) -> AtHorizon:
        """Estimate the targets that share one model."""
        (solution,) = solve([self._study], shared)
        estimator = solution.estimator(lambda share: advance(share * len(targets)))
        if estimator.is_horizon:
            estimator = self._with_blocks_checked(estimator, targets[0])
        answering = informed(estimator, self._study)
        for target in targets:
            self._estimates[target] = answering.estimate(target)
            advance(1)
        self._choices.append(account.chosen_by(estimator, self._study))
        if estimator.is_horizon:
            self._add_horizon(estimator, answering)
        return self._solved(estimator, answering)

    def finished(self, solved: AtHorizon, targets: list[Target], uses_cache: bool) -> tuple[ComparisonRecord, Fitted]:
        study = self._study
        latest = solved.estimator
        whole = account.whole_source(study, latest.built)
        further: dict[str, Any] = {analysis.field: self._record_of(analysis, solved) for analysis in FURTHER}
        choices_made = Choices(self._choices, self._further_models, latest, whole)
        record = ComparisonRecord(
            groups=account.groups(study, latest),
            estimates=tuple(self._estimates[target] for target in targets),
            borrowing=account.borrowing(study, latest.built, whole),
            verdict=self._verdict,
            support=account.support(study),
            used=comparison_settings(study, choices_made, self._records.source, self._worst_approximation()),
            plan=None,
            warnings=(),
            **further,
        )
        return record, Fitted(study, latest.built, whole, self._densities, uses_cache)

    def _with_blocks_checked(self, estimator: Estimator, drawn: Target) -> Estimator:
        # In large data the check and the draws each take long, and mostly wait for kernels.
        with meanwhile(lambda: estimator.draws(drawn), is_long=estimator.model.finer() is not None):
            checked, error = with_blocks_checked(estimator)
        if error is not None and checked.engine.process is not None:
            blocks = int((checked.engine.process._law().table.repeats > 0).sum())
            self._approximations.append(Approximation(blocks, checked.model.parts.step, error, ERROR_BOUND))
        return checked

    def _add_horizon(self, estimator: Estimator, answering: Estimator) -> None:
        study = self._study
        warn_of_shifts(study, estimator)
        is_first = estimator.time == study.settings.horizon
        if is_first and self._occasion is not None:
            self._verdict = answering.verdict(study.threshold(self._occasion.rule), self._occasion)
        for analysis in FURTHER:
            if analysis.horizons is Horizons.EACH or (analysis.horizons is Horizons.FIRST and is_first):
                part = analysis.analyse(self._solved(estimator, answering))
                self._further_parts[analysis.field, estimator.time] = part
        for target, density in answering.densities.items():
            if target.quantity.base is RMST:
                self._densities[target.quantity.name, estimator.labels[target.group], estimator.time] = density

    def _solved(self, estimator: Estimator, answering: Estimator) -> AtHorizon:
        return AtHorizon(
            self._study, self._records, estimator, answering, self._estimates, self._verdict, self._further_models
        )

    def _record_of(self, analysis: Further, latest: AtHorizon) -> object:
        settings = self._study.settings
        if analysis.join is not None:
            parts = [self._further_parts[analysis.field, horizon] for horizon in settings.horizons or ()]
            return analysis.join(latest, parts)
        if analysis.horizons is Horizons.FIRST:
            return self._further_parts[analysis.field, settings.horizon]
        return analysis.analyse(latest)

    def _worst_approximation(self) -> Approximation | None:
        if not self._approximations:
            return None
        worst = max(self._approximations, key=lambda approximation: approximation.error_in_sd)
        bound = f" (the bound is {ERROR_BOUND})"
        if worst.error_in_sd > ERROR_BOUND:
            bound = f", which is over the bound of {ERROR_BOUND}"
        checks.warn(
            f"With {len(self._study.trial.time):,} rows, neighbouring events were merged into blocks for speed. That "
            f"moved the mean and sd of the RMSTs and their differences by about {worst.error_in_sd:.1e} posterior "
            f"sd{bound}."
        )
        return worst
