"""A paragraph of methods for a paper, true of the analysis that was run."""

from rmst_jax.report import estimand, overview
from rmst_jax.report.digits import percent, setting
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
    periods = estimand.joined([estimand.period(result, horizon) for horizon in settings.horizons])
    text = f"We estimated the restricted mean survival time (RMST) {periods}"
    if "horizons" in settings.chosen:
        text += f" ({overview.horizon_rule(result)})"
    if settings.reference is not None:
        text += f", and compared each group with {estimand.named(settings.reference)} by its difference and ratio"
    sentences = [f"{text}."]
    outside = estimand.outside_group(result)
    if outside is not None:
        sentences.append(
            f"The trial had a single arm, and group {outside} came from outside it, so the comparison was not "
            "randomized."
        )
    if settings.landmark is not None:
        text = f"Estimates are conditional on being event-free at {estimand.moment(result, settings.landmark)}"
        if "landmark" in settings.chosen:
            text += ", the first time by which every group was under observation"
        sentences.append(f"{text}.")
    further = []
    if settings.at:
        milestones = estimand.joined([estimand.moment(result, time) for time in settings.at])
        further.append(f"survival at {milestones}")
    if settings.median:
        further.append("the median survival time")
    if settings.discount is not None:
        further.append(f"the RMST with time {estimand.discount(result)}, from time 0")
    if further:
        sentences.append(f"We also estimated {', and '.join(further)}.")
    return sentences


def _design(result: ComparisonRecord) -> list[str]:
    sentences = []
    source = result.used.source
    causes = [estimand.named(cause, "cause") for cause in estimand.causes(result)]
    dropped = source.rows_dropped
    if source.external_file is not None:
        dropped += source.external_file.rows_dropped
    if dropped:
        sentences.append(f"We left out {counted(dropped, 'row')} with missing values.")
    if cutoff := source.options.cutoff:
        sentences.append(f"Follow-up was censored at the data cut-off, {cutoff}.")
    if estimand.columns(result, "entry"):
        sentences.append("Subjects counted as at risk only from their time of entry.")
        if estimand.own_follow_up(result) and (result.levels or result.coefficients):
            sentences.append("Those who entered after the follow-up that an estimate used were not in its population.")
    if names := estimand.covariates(result):
        by_cause = " and for each cause" if len(causes) > 1 else ""
        sentences.append(
            f"We adjusted for {estimand.joined(names)} by a proportional-hazards model with separate coefficients in "
            f"each group{by_cause}, and averaged each group's predicted curves over {estimand.population(result)}."
        )
    elif names := estimand.columns(result, "stratify"):
        levels = counted(len(result.levels), "level")
        sentences.append(
            f"The analysis was stratified by {estimand.joined(names)} ({levels}): each level had "
            "its own model and its share of the prior's precision, and the levels' curves were averaged by their "
            f"{estimand.shares(result)}, with a Dirichlet distribution for those shares."
        )
    if estimand.columns(result, "weight"):
        sentences.append(_weighting(result))
    if names := estimand.columns(result, "cluster"):
        sentences.append(
            f"Subjects were clustered by {names[0]}. Each group's counts and prior precision were divided by the "
            "design effect of its RMST, from the variance between clusters, with an allowance for their number by "
            "Student's t. Kaplan-Meier's intervals used that variance and t."
        )
    if causes:
        sentences.append(
            f"For each cause ({estimand.joined(causes)}) we modelled the cause-specific hazard independently, and "
            "estimated the cumulative incidence and the mean time lost; the RMST is the time free of all these causes."
        )
    return sentences


def _weighting(result: ComparisonRecord) -> str:
    text = "Subjects' weights were taken as known, and were rescaled within each group"
    if result.levels:
        text += " and level"
    if len(estimand.causes(result)) > 1:
        text += ", for each cause,"
    text += " by the design effect of its RMST"
    if result.used.unseen_events:
        text += f", allowing for {setting(result.used.unseen_events)} unseen events of a heavily weighted subject"
    return f"{text}."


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
    sentence = overview.dropped_borrowing(result)
    dropped = [sentence] if sentence else []
    if not overview.borrows(result):
        who = "groups'" if result.external is None else "trial's arms'"
        return [f"The {who} curves were modelled separately, with no borrowing between them.", *dropped]
    who = "groups"
    if result.external is not None:
        who = f"arms other than {estimand.named(settings.reference)}"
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
    """Describe the periods that the estimates rest on."""
    splits = result.used.splits
    if splits is None:
        return "periods of time chosen from the events"
    ends = set(estimand.follow_up(result).values())
    used = [split for split in splits if split < max(ends)]
    periods = counted(len(used) + 1, "period")
    if used and len(ends) > 1:
        return f"up to {periods}"
    return periods


def of_the_summaries(result: ComparisonRecord) -> list[str]:
    """Return the sentences that close the paragraph."""
    settings = result.used
    by_median = []
    if len(result.groups) > 1:
        by_median.append("ratios")
    if settings.median:
        by_median.append("median survival times")
    text = f"We report posterior means with {percent(settings.level)} highest-density credible intervals"
    if by_median:
        text += f", and for {estimand.joined(by_median)} posterior medians with equal-tailed intervals"
    sentences = [f"{text}."]
    if settings.margin and len(result.groups) > 1:
        margin = estimand.with_unit(result, setting(settings.margin))
        sentences.append(f"We also give the posterior probability that the RMST difference is above {margin}.")
    sources = {"moments": "posterior moments", "draws": f"at least {settings.draws:,} posterior draws"}
    computed_by = {estimate.computed_by for estimate in result.estimates}
    used = [text for name, text in sources.items() if name in computed_by]
    counterparts = [estimand.counterpart(result)]
    if estimand.causes(result):
        counterparts.append(estimand.counterpart(result, by_cause=True))
    whose = "" if result.external is None else " from the trial's own subjects"
    return [
        *sentences,
        f"{estimand.capitalized(estimand.joined(counterparts))} estimates{whose} are given for comparison.",
        f"Results were computed from {estimand.joined(used, 'or')} with rmst-jax {settings.versions['rmst_jax']} "
        f"(seed {settings.seed}).",
    ]
