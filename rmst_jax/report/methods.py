"""A paragraph of methods for a paper, true of the analysis that was run."""

from rmst_jax.analysis.result import Comparison
from rmst_jax.analysis.settings import AUTO
from rmst_jax.io.wording import counted, printable
from rmst_jax.report import estimand, overview
from rmst_jax.report.digits import percent, setting
from rmst_jax.report.estimand import columns, joined, moment, named

CITATION = (
    "Riva-Palacio A, Lijoi A, Leisen F. Restricted mean survival times for comparing grouped survival data: "
    "a Bayesian nonparametric approach."
)


def methods(result: Comparison) -> str:
    parts = (_question, _design, _prior, _borrowing, _summaries)
    return printable(" ".join(sentence for part in parts for sentence in part(result)))


def _question(result: Comparison) -> list[str]:
    settings = result.settings
    periods = joined([estimand.period(result, horizon) for horizon in settings["horizons"]])
    text = f"We estimated the restricted mean survival time (RMST) {periods}"
    if "horizons" in settings["chosen"]:
        text += f" ({overview.horizon_rule(result)})"
    if settings["reference"] is not None:
        text += f", and compared each group with {named(settings['reference'])} by its difference and ratio"
    sentences = [f"{text}."]
    if settings["landmark"] is not None:
        sentences.append(f"Estimates are conditional on being event-free at {moment(result, settings['landmark'])}.")
    further = [f"survival at {joined([moment(result, time) for time in settings['at']])}"] if settings["at"] else []
    if further := further + ["the median survival time"] * settings["median"]:
        sentences.append(f"We also estimated {', and '.join(further)}.")
    return sentences


def _design(result: Comparison) -> list[str]:
    sentences = []
    if dropped := result.settings["input"]["rows_dropped"]:
        sentences.append(f"We left out {counted(dropped, 'row')} with missing values.")
    if columns(result, "entry"):
        sentences.append("Subjects counted as at risk only from their time of entry.")
    if names := estimand.covariates(result):
        who = "all subjects" + " still followed at the landmark" * (result.settings["landmark"] is not None)
        sentences.append(
            f"We adjusted for {joined(names)} by a proportional-hazards model with separate coefficients in each "
            f"group, and averaged each group's predicted curves over {who}."
        )
    elif names := columns(result, "stratify"):
        sentences.append(
            f"The analysis was stratified by {joined(names)} ({counted(len(result.levels), 'level')}): each level had "
            "its own model and its share of the prior's precision, and the levels' curves were averaged by their "
            "shares of the subjects, with a Dirichlet distribution for those shares."
        )
    if columns(result, "weight"):
        sentences.append(
            "Subjects' weights were taken as known, and were rescaled within each group by the design effect of its "
            "RMST."
        )
    if causes := [named(cause, "cause") for cause in estimand.causes(result)]:
        sentences.append(
            f"For each cause ({joined(causes)}) we modelled the cause-specific hazard independently, and estimated "
            "the cumulative incidence and the mean time lost; the RMST is the time free of all these causes."
        )
    return sentences


def _prior(result: Comparison) -> list[str]:
    settings = result.settings
    fitted = " (fitted by marginal likelihood)" if "precision" in settings["chosen"] else ""
    ties = "as the result of rounding" if settings["ties"] == "spread" else "as exact"
    return [
        "We used the Bayesian nonparametric model of Riva-Palacio, Lijoi and Leisen, a compound Beta-Stacy process, "
        f"with prior precision {settings['precision']:.4g}{fitted} and baseline {overview.baseline_text(result)}.",
        f"Tied times were treated {ties}.",
    ]


def _borrowing(result: Comparison) -> list[str]:
    settings = result.settings
    if len(result.groups) == 1:
        return []
    if (external := result.external) is not None:
        reference = named(settings["reference"])
        return [
            f"The curve of {reference} could borrow from {counted(external.subjects, 'external control')} "
            f"({named(external.name)}), through a mixture of two models: one in which the two have the same curve, "
            f"with prior probability {setting(external.prior)}, and one in which they share only a component, whose "
            f"weights had a Dirichlet prior and were integrated out. The models were weighed by their marginal "
            "likelihoods. The other arms were modelled apart from these two groups.",
            "We also give the results without the external controls and with them pooled, and varied that prior "
            "probability from 0 to 1.",
        ]
    if not overview.borrows(result):
        return ["The groups' curves were modelled separately, with no borrowing between them."]
    splits = settings["splits"]
    periods = "periods of time chosen from the events" if splits == AUTO else counted(len(splits) + 1, "period")
    if settings["method"] == "plug-in":
        how = "fitted and then treated as known, so the intervals leave out their uncertainty"
    else:
        how = "integrated out"
    return [
        f"The groups borrowed strength from each other through a shared component, whose weights in {periods} had a "
        f"Dirichlet prior (concentration {overview.concentration_text(settings['weights_prior'])}) and were {how}."
    ]


def _summaries(result: Comparison) -> list[str]:
    settings = result.settings
    by_median = ["ratios"] * (len(result.groups) > 1) + ["median survival times"] * settings["median"]
    text = f"We report posterior means with {percent(settings['level'])} highest-density credible intervals"
    if by_median:
        text += f", and for {joined(by_median)} posterior medians with equal-tailed intervals"
    sentences = [f"{text}."]
    if settings["margin"] is not None and len(result.groups) > 1:
        margin = estimand.with_unit(result, setting(settings["margin"]))
        sentences.append(f"We also give the posterior probability that the RMST difference is above {margin}.")
    if result.sensitivity:
        apart = ", and without borrowing" * any(one.precision == settings["precision"] for one in result.sensitivity)
        sentences.append(f"The analysis was repeated at a tenth and at ten times the precision{apart}.")
    sources = {"moments": "posterior moments", "draws": f"at least {settings['draws']:,} posterior draws"}
    used = [text for name, text in sources.items() if any(one.computed_by == name for one in result.estimates)]
    counterparts = [
        estimand.counterpart(result, by_cause) for by_cause in (False, True)[: 1 + bool(estimand.causes(result))]
    ]
    return [
        *sentences,
        f"{estimand.capitalized(joined(counterparts))} estimates are given for comparison.",
        f"Results were computed from {joined(used, 'or')} with rmst-jax {settings['versions']['rmst_jax']} "
        f"(seed {settings['seed']}).",
    ]
