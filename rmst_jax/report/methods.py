"""A paragraph of methods for a paper, true of the analysis that was run."""

from rmst_jax.report import estimand, overview
from rmst_jax.report.digits import percent, setting
from rmst_jax.report.estimand import columns, joined, moment, named
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.wording import counted

CITATION = (
    "Riva-Palacio A, Lijoi A, Leisen F. Restricted mean survival times for comparing grouped survival data: "
    "a Bayesian nonparametric approach."
)


def of_the_model(result: ComparisonRecord) -> list[str]:
    """Return the sentences that open the paragraph. Each further analysis adds its own."""
    return [*_question(result), *_design(result), *_prior(result), *_borrowing(result)]


def _question(result: ComparisonRecord) -> list[str]:
    settings = result.used
    periods = joined([estimand.period(result, horizon) for horizon in settings.horizons])
    text = f"We estimated the restricted mean survival time (RMST) {periods}"
    if "horizons" in settings.chosen:
        text += f" ({overview.horizon_rule(result)})"
    if settings.reference is not None:
        text += f", and compared each group with {named(settings.reference)} by its difference and ratio"
    sentences = [f"{text}."]
    if (outside := estimand.outside_group(result)) is not None:
        sentences.append(
            f"The trial had a single arm, and group {outside} came from outside it, so the comparison was not "
            "randomized."
        )
    if (landmark := settings.landmark) is not None:
        reason = ", the first time by which every group was under observation" if "landmark" in settings.chosen else ""
        sentences.append(f"Estimates are conditional on being event-free at {moment(result, landmark)}{reason}.")
    further = [f"survival at {joined([moment(result, time) for time in settings.at])}"] if settings.at else []
    if further := further + ["the median survival time"] * settings.median:
        sentences.append(f"We also estimated {', and '.join(further)}.")
    return sentences


def _design(result: ComparisonRecord) -> list[str]:
    sentences = []
    source = result.used.source
    causes = [named(cause, "cause") for cause in estimand.causes(result)]
    if dropped := sum(account.rows_dropped for account in (source, source.external_file) if account is not None):
        sentences.append(f"We left out {counted(dropped, 'row')} with missing values.")
    if cutoff := source.options.cutoff:
        sentences.append(f"Follow-up was censored at the data cut-off, {cutoff}.")
    if columns(result, "entry"):
        sentences.append("Subjects counted as at risk only from their time of entry.")
        if estimand.own_follow_up(result) and (result.levels or result.coefficients):
            sentences.append("Those who entered after the follow-up that an estimate used were not in its population.")
    if names := estimand.covariates(result):
        sentences.append(
            f"We adjusted for {joined(names)} by a proportional-hazards model with separate coefficients in each "
            f"group{' and for each cause' if len(causes) > 1 else ''}, and averaged each group's predicted curves over "
            f"{estimand.population(result)}."
        )
    elif names := columns(result, "stratify"):
        sentences.append(
            f"The analysis was stratified by {joined(names)} ({counted(len(result.levels), 'level')}): each level had "
            "its own model and its share of the prior's precision, and the levels' curves were averaged by their "
            f"{estimand.shares(result)}, with a Dirichlet distribution for those shares."
        )
    if columns(result, "weight"):
        count = result.used.unseen_events
        unseen = f", allowing for {setting(count)} unseen events of a heavily weighted subject" if count else ""
        sentences.append(
            "Subjects' weights were taken as known, and were rescaled within each group"
            f"{' and level' if result.levels else ''}{', for each cause,' if len(causes) > 1 else ''} by the design "
            f"effect of its RMST{unseen}."
        )
    if names := columns(result, "cluster"):
        sentences.append(
            f"Subjects were clustered by {names[0]}. Each group's counts and prior precision were divided by the "
            "design effect of its RMST, from the variance between clusters, with an allowance for their number by "
            "Student's t. Kaplan-Meier's intervals used that variance and t."
        )
    if causes:
        sentences.append(
            f"For each cause ({joined(causes)}) we modelled the cause-specific hazard independently, and estimated "
            "the cumulative incidence and the mean time lost; the RMST is the time free of all these causes."
        )
    return sentences


def _prior(result: ComparisonRecord) -> list[str]:
    settings = result.used
    ties = "as the result of rounding" if settings.ties == "spread" else "as exact"
    return [
        "We used the Bayesian nonparametric model of Riva-Palacio, Lijoi and Leisen, a compound Beta-Stacy process, "
        f"with prior precision {overview.precision_text(result)} and baseline {overview.baseline_text(result)}.",
        f"Tied times were treated {ties}.",
        f"The estimates used {overview.follow_up_text(result)}.",
    ]


def _borrowing(result: ComparisonRecord) -> list[str]:
    settings = result.used
    if len(result.groups) == 1:
        return []
    dropped = [text] if (text := overview.dropped_borrowing(result)) else []
    if not overview.borrows(result):
        who = "groups'" if result.external is None else "trial's arms'"
        return [f"The {who} curves were modelled separately, with no borrowing between them.", *dropped]
    who = "groups" if result.external is None else f"arms other than {named(settings.reference)}"
    if settings.method == "plug-in":
        how = "fitted and then treated as known, so the intervals leave out their uncertainty"
    else:
        how = "integrated out"
    if "borrowing" in settings.chosen and not dropped:
        how += "; the borrowing was to be dropped had it moved an estimate by a quarter of its standard deviation"
    return [
        f"The {who} borrowed strength from each other through a shared component, whose weights in {_periods(result)} "
        f"had a Dirichlet prior (concentration {overview.weights_prior_text(result)}) and were {how}.",
        *dropped,
    ]


def _periods(result: ComparisonRecord) -> str:
    """Those that the estimates rest on."""
    if (splits := result.used.splits) is None:
        return "periods of time chosen from the events"
    ends = set(estimand.follow_up(result).values())
    used = [split for split in splits if split < max(ends)]
    return f"{'up to ' if used and len(ends) > 1 else ''}{counted(len(used) + 1, 'period')}"


def of_the_summaries(result: ComparisonRecord) -> list[str]:
    """Return the sentences that close the paragraph."""
    settings = result.used
    by_median = ["ratios"] * (len(result.groups) > 1) + ["median survival times"] * settings.median
    text = f"We report posterior means with {percent(settings.level)} highest-density credible intervals"
    if by_median:
        text += f", and for {joined(by_median)} posterior medians with equal-tailed intervals"
    sentences = [f"{text}."]
    if settings.margin and len(result.groups) > 1:
        margin = estimand.with_unit(result, setting(settings.margin))
        sentences.append(f"We also give the posterior probability that the RMST difference is above {margin}.")
    sources = {"moments": "posterior moments", "draws": f"at least {settings.draws:,} posterior draws"}
    used = [text for name, text in sources.items() if any(one.computed_by == name for one in result.estimates)]
    counterparts = [estimand.counterpart(result)]
    if estimand.causes(result):
        counterparts.append(estimand.counterpart(result, by_cause=True))
    whose = "" if result.external is None else " from the trial's own subjects"
    return [
        *sentences,
        f"{estimand.capitalized(joined(counterparts))} estimates{whose} are given for comparison.",
        f"Results were computed from {joined(used, 'or')} with rmst-jax {settings.versions['rmst_jax']} "
        f"(seed {settings.seed}).",
    ]
