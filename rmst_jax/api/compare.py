"""A table in, an answer out."""

import dataclasses
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from rmst_jax.analysis.assemble import assembled
from rmst_jax.analysis.choices import choose_reference, with_reference_of_arms
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.fitted import Fitted
from rmst_jax.analysis.reading import read, subjects_in
from rmst_jax.analysis.study import Study
from rmst_jax.api.following import follows_a_plan, plan_in, plan_used, running
from rmst_jax.api.handles import Comparison
from rmst_jax.destination import FilePath
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import AUTO, COMPARE
from rmst_jax.options.request import Request
from rmst_jax.options.settings import DEFAULTS, RULE
from rmst_jax.planning.protocol.conformity import check_data, planned_arms
from rmst_jax.planning.protocol.monitoring import Monitoring
from rmst_jax.plans.file import Plan, files_named
from rmst_jax.report.draws import check_for_draws, cycles_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.wording import option


@follows_a_plan(COMPARE)
def compare(
    source: object,
    time: str | None = None,
    event: str | None = None,
    group: str | ArrayLike | None = None,
    horizons: float | str | Sequence[float | str] | None = DEFAULTS.horizons,
    reference: object = DEFAULTS.reference,
    method: str = DEFAULTS.method,
    seed: int = DEFAULTS.seed,
    *,
    ties: str = DEFAULTS.ties,
    precision: float | str = AUTO,
    baseline: object = DEFAULTS.baseline,
    splits: ArrayLike | None = DEFAULTS.splits,
    weights_prior: object = DEFAULTS.weights_prior,
    borrowing: str | None = DEFAULTS.borrowing,
    level: float = DEFAULTS.level,
    margin: float | None = DEFAULTS.margin,
    sensitivity: bool = DEFAULTS.sensitivity,
    draws: int = DEFAULTS.draws,
    landmark: float | None = DEFAULTS.landmark,
    window_start: float | None = DEFAULTS.window_start,
    at: float | Sequence[float] = DEFAULTS.at,
    median: bool = DEFAULTS.median,
    hazard_ratio: bool = DEFAULTS.hazard_ratio,
    effect_prior: str | Sequence[str] | None = DEFAULTS.effect_prior,
    extrapolate: bool = DEFAULTS.extrapolate,
    life_table: object = None,
    age: str | float | None = None,
    sex: str | None = None,
    registry: object = None,
    waning: Sequence[float] | None = DEFAULTS.waning,
    cure_from: float | None = DEFAULTS.cure_from,
    discount: float | None = DEFAULTS.discount,
    export_draws: FilePath | None = None,
    cycle: float | None = None,
    stratify: str | Sequence[str] | None = None,
    adjust: str | Sequence[str] | None = None,
    cause: object = None,
    entry: str | None = None,
    weight: str | None = None,
    cluster: str | None = None,
    count: str | None = None,
    external: object = None,
    external_prior: float | None = None,
    external_worth: float | None = None,
    standardize_to: object = None,
    external_split: float | None = None,
    covariate_scale: Mapping[str, Sequence[float]] | None = None,
    rule: float | None = None,
    multiplicity: str | None = None,
    unseen_events: float | None = None,
    informative: Mapping[str, object] | str | Sequence[str] | None = None,
    subgroups: str | Sequence[str] | None = None,
    pool: str | None = None,
    plan: FilePath | None = None,
    look_number: int | None = None,
    final: bool = False,
    spending: str | None = None,
    information: float | Sequence[float] = (),
    earlier_look: FilePath | Sequence[FilePath] = (),
    elapsed: float | None = None,
    write_plan: FilePath | None = None,
    overwrite: bool = False,
    unit: str | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **input_options: object,
) -> Comparison:
    """Compare groups by restricted mean survival time. It turns on float64 for its own work only.

    Args:
        source: a file's path, "-" for standard input, a pandas, polars or Arrow frame, a dict of columns, or a
            structured array.
        time: the column of times. Usual names are found without it, as for `event` and `group`.
        event: the column that marks events.
        group: the column of labels, a list of columns whose combinations are the groups, or a label for each row.
        horizons: one or several. By default the smallest of the groups' last observed times. "lifetime" needs a life
            table, and runs until the youngest subject would be 110.
        reference: the label of the group that the others are compared with. By default the group called control or
            placebo, or the first of a plan's arms. Else it is the first group, unless there is a rule, a margin or
            external controls, which need it named.
        method: "averaged" integrates the weights out. "plug-in" fits them and one split, as the paper does.
        seed: the same seed gives the same answer.
        ties: "spread" for rounded times, "exact" for real ties.
        precision: the prior's weight in subjects, or "fit". By default, or with "auto", it is 1, but more where events
            are few, and less where one subject would move a group that has many.
        baseline: a `Baseline`, a NumPyro distribution, or text such as "weibull:1.5,10". By default, or with "auto",
            exponential at the pooled event rate up to each horizon. With several causes, a dict with one for each.
        splits: the times between periods. By default, or with "auto", the method chooses them. If given, the
            period that holds a horizon learns from its later events too.
        weights_prior: the weights' Dirichlet concentration: one number, or the shared score's and then each group's.
            By default 0.3 for the shared score and 1 for the others; for plug-in, 1 for all.
        borrowing: "estimated" lets the data say how much the groups share, and "none" keeps them apart. "auto" is the
            first unless that moves an estimate by a quarter of its sd, or the margin is negative. It is the default,
            unless the method, ties, splits, weights' prior or a fitted precision say how to borrow.
        level: of the intervals.
        margin: adds P(RMST difference > margin). For non-inferiority it is negative.
        sensitivity: also give the RMST differences at a tenth and ten times the precision, and with no borrowing.
        draws: how many, for the quantities that come from draws.
        landmark: compare those who are event-free at this time. The RMST includes the time up to it. By default none,
            unless some group has nobody at risk from 0: then the latest of the groups' first entries.
        window_start: count only the time from here to the horizon.
        at: one time or several, at which to give the survival probabilities too.
        median: also give the median survival times.
        hazard_ratio: also give Cox's hazard ratio and the log-rank test, over all the follow-up, and stratified,
            adjusted or weighted as the analysis is.
        effect_prior: a prior on the first horizon's RMST difference, from which every estimate and curve follows:
            "normal:MEAN,SD", or "sceptical:GAIN", which is centred at 0 and gives that gain a 5% chance. A mixture is
            a list, such as ["normal:1,0.5,weight:0.8", "normal:0,6"]. It needs two groups.
        extrapolate: continue each group's draws from its last time with ten at risk. The next six
            keywords imply it.
        life_table: the general population's mortality, as a file or a frame; or "us-1999". It needs the unit.
        age: for the life table, the column of the ages in years at time 0, or one number for all.
        sex: for the life table, a column, or one label for all.
        registry: counts of survivors who are like the reference group, as a file or a frame with the columns start,
            stop, at_risk and survived.
        waning: two times, between which each group's hazard moves to the reference's.
        cure_from: a time after which the only hazard is the life table's.
        discount: a yearly rate, such as 0.035. Adds the discounted RMSTs and their differences. It needs the unit.
        export_draws: a file in which to write draws of the curves, as `Comparison.export_draws` does.
        cycle: the step between their times.
        stratify: a column, or several, within whose levels the groups are compared.
        adjust: a column of a covariate to adjust for, or several.
        cause: the codes of the competing events in the column of events.
        entry: the column of the times at which subjects came under observation.
        weight: the column of propensity, matching or sampling weights.
        cluster: the column of the clinics, cages or other units whose subjects are not independent.
        count: the column that says how many subjects each row stands for.
        external: the label of a group from outside the trial, whose subjects may inform the reference arm.
        external_prior: the prior probability that those two have one curve. By default 0.5.
        external_worth: the most subjects that the external controls may count for, if they do.
        standardize_to: the label of the group in whose subjects to give the effect. By default, all the trial's.
        external_split: the time between the two periods in which the external controls may drift. By default the
            reference arm's median event time.
        covariate_scale: a centre and a spread for some covariates, by name. The log hazard ratio over one spread has a
            standard normal prior. By default the subjects' mean and sd.
        rule: adds a verdict: an arm succeeds if its P(RMST difference > margin) exceeds this, at the first horizon.
        multiplicity: "dunnett" raises the rule so that several arms together err as one would, and "none" does not. By
            default it is raised, unless it is that of a plan's design, which has measured it as it stands.
        unseen_events: with weights, how many unseen events of a heavy subject each group's variance allows for. By
            default 2, or 0 if the precision is given.
        informative: marks censored subjects whose leaving may be related to their outcome, as {"reason": "withdrew"} or
            "reason=withdrew"; either may hold a list. Adds the answer at the first horizon as their later hazard is
            multiplied, and the factor that would overturn the conclusion.
        subgroups: a column of categories, or several. Adds the answer at the first horizon within each level.
        pool: the column of several trials of two groups. Adds each one's difference at the first horizon, their mean
            and spread, and a next trial's. If they allocate their subjects differently, it also stratifies by them.
        plan: a plan file, which holds these keywords. Any that is also given here is listed as a departure.
        look_number: judge the data by the threshold of the plan's look with this number, from 1.
        final: take data that fall short of the plan as its final analysis, which is a departure. Otherwise they get
            no verdict. With spending and a `look_number`, the plan's looks from that one on were never held.
        spending: as in `design`. The threshold then follows from the information seen, here and at the earlier looks.
        information: that planned for the final analysis, which a design's plan holds.
        earlier_look: the path of an earlier look's JSON, or a list of them. Spending needs them all.
        elapsed: the time since enrolment opened, to place the data in the plan. By default the longest time on study.
        write_plan: a file in which to write this run's plan, with every setting spelled out. If that fails once the
            run is over, the error has the run's `result` as an attribute.
        overwrite: whether that plan, or the draws, may replace a file that holds anything else.
        unit: the name of the times' unit, such as "months", for the output, a life table and a discount. No time is
            converted.
        cache: whether to keep compiled code on disk, for later processes.
        progress: whether to show a bar; by default on a terminal, for many groups or horizons.
        **input_options: further columns: dead_count, censored_count, subject and external_flag. Further sources: merge
            and external_file. And how to read them: censor, event_value, empty_censored, all_events, where, start, end,
            cutoff, drop_missing, missing_code, one_group, ignore, na, decimal, date_format, encoding and sheet.
            `rmst-jax compare --help` describes them.

    Returns:
        A `Comparison`.

    Example:
        >>> result = rj.compare(rj.example_path("aids"), horizons=18, reference="ddI")
        >>> gain = result.estimate("rmst_difference")
        >>> print(f"{gain.mean:.1f} ({gain.lower:.1f} to {gain.upper:.1f}), P(>0) = {gain.prob_positive:.2f}")
        0.7 (-0.3 to 1.7), P(>0) = 0.92
    """
    request = Request.of(COMPARE, locals() | input_options)
    if export_draws is not None:
        sources = files_named({"source": source, **request.reading, "earlier_look": earlier_look})
        check_for_draws(export_draws, sources, overwrite)
    elif cycle is not None:
        raise InputError(f"A cycle is the step of exported draws. Name their file with {option(export_draws='FILE')}.")
    with running(request) as notes:
        record, fitted = _compared(source, request, plan_in(request))
        if export_draws is not None:
            Comparison(**vars(record), fitted=fitted).export_draws(export_draws, cycle, overwrite=overwrite)
    return Comparison(**vars(dataclasses.replace(record, warnings=tuple(notes))), fitted=fitted)


def _compared(source: object, request: Request, plan: Plan) -> tuple[ComparisonRecord, Fitted]:
    records = read(source, request.run.unit, request.reading)
    subjects, given = subjects_in(records, with_reference_of_arms(request.settings, planned_arms(plan)))
    look = request.look
    if given.rule is None and (look.look_number is not None or look.spending is not None):
        given = dataclasses.replace(given, rule=RULE)  # a look's threshold is a rule too
    check_data(plan, subjects.trial, given, is_judged=given.rule is not None)
    check_combinations(subjects, given, others=request.stated)
    if request.run.export_draws is not None:
        cycles_of(max(given.horizons or [subjects.trial.last_times.min()]), request.run.cycle, len(subjects.labels))
    referred = dataclasses.replace(given, reference=choose_reference(given, subjects.trial.labels))
    occasion, departures = Monitoring(plan, look, subjects.trial, referred, records.source).for_a_comparison()
    record, fitted = assembled(Study(subjects, given), records, occasion, request.run)
    return dataclasses.replace(record, plan=plan_used(plan, departures)), fitted
