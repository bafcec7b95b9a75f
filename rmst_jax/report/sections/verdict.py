"""The verdict by the rule, and the cells of CSV that record it and the plan."""

from rmst_jax.decisions.thresholds import succeeds
from rmst_jax.options.declaration import TOP
from rmst_jax.report.digits import percent, probability_against, setting, threshold
from rmst_jax.report.document import Cells, Part, Section
from rmst_jax.report.estimand import moment, named, period, with_unit
from rmst_jax.report.layout import digits_of
from rmst_jax.report.monitoring import path_so_far, spending_methods, spending_sentences
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.verdict import ArmVerdict, Verdict


def _findings(result: ComparisonRecord) -> list[str]:
    verdict = result.verdict
    if verdict is None:
        return []
    if verdict.reason is not None and (verdict.look_number is not None or _has_succeeded_before(verdict)):
        return [f"No verdict. {verdict.reason}"]
    if verdict.reason is not None:
        looks = ""
        if result.plan and result.plan.sections["looks"]:
            looks = "At one of its looks, give --look-number N. "
        if result.plan and "duration" in result.plan.sections["design"] and "elapsed" not in result.plan.given:
            looks += "To place the data by the time since enrolment opened, give --elapsed T. "
        return [f"No verdict. {verdict.reason} {looks}If the trial has ended, give --final, which is a departure."]
    heading = "Verdict"
    if verdict.look_number is not None:
        heading += f" at look {verdict.look_number}"
    sentences = [f"{heading}: {_success_text(verdict)}."]
    if _is_raised(verdict):
        sentences.append(
            f"For {len(verdict.arms)} arms, Dunnett's method raises the rule from {setting(verdict.stated_rule)} to "
            f"{setting(verdict.rule)}."
        )
    sentences += [_of_an_arm(result, verdict, arm) for arm in verdict.arms]
    sentences += spending_sentences(verdict, verdict.probability, verdict.rule)
    if verdict.could_turn:
        sentences.append("That is so close that Monte Carlo error could turn it.")
    return [" ".join(sentences)]


def _has_succeeded_before(verdict: Verdict) -> bool:
    return any(succeeds(look.probability, look.stop_success) for look in verdict.earlier_looks)


def _is_raised(verdict: Verdict) -> bool:
    return verdict.spending is None and verdict.rule != verdict.stated_rule


def _parts(result: ComparisonRecord) -> list[Part]:
    verdict = result.verdict
    if verdict is None or (verdict.reason is not None and verdict.spending is None):
        return []
    events = sum(group.events for group in result.groups if group.name != result.used.external)
    return path_so_far(verdict, events, verdict.probability, verdict.rule)


def _success_text(verdict: Verdict) -> str:
    return "success" if verdict.success else "no success"


def _of_an_arm(result: ComparisonRecord, verdict: Verdict, arm: ArmVerdict) -> str:
    probability = probability_against(arm.probability, verdict.rule)
    demand = (
        f"requires more than {threshold(verdict.rule)}" if verdict.rule < 1 else "allows no success at this analysis"
    )
    text = (
        f"The posterior probability that {_claim(result, verdict, arm)} ({_outcome(result, verdict)}) is "
        f"{probability}. {_authority(result, verdict)} {demand}."
    )
    estimate = result.estimate("rmst_difference", arm.group, verdict.horizon)
    if estimate.lower is None or (estimate.lower > verdict.margin) == arm.success or verdict.rule == 1:
        return text
    digits = digits_of(result, estimate)
    bound = digits(arm.lower_bound)
    if bound == digits(verdict.margin):  # it must show which side of the margin it lies on
        bound = f"{arm.lower_bound:.6g}"
    return (
        f"{text} The verdict rests on the one-sided {percent(float(threshold(verdict.rule)))} lower bound, "
        f"{with_unit(result, bound)}, and not on the two-sided highest-density interval."
    )


def _claim(result: ComparisonRecord, verdict: Verdict, arm: ArmVerdict) -> str:
    group = named(arm.group)
    reference = named(result.used.reference)
    if verdict.margin < 0:
        return f"{group} is non-inferior to {reference}"
    if verdict.margin > 0:
        return f"{group} is better than {reference} by more than {with_unit(result, setting(verdict.margin))}"
    return f"{group} is better than {reference}"


def _outcome(result: ComparisonRecord, verdict: Verdict) -> str:
    text = f"RMST at {moment(result, verdict.horizon)}"
    if result.used.window_start:
        text = f"RMST {period(result, verdict.horizon)}"
    if result.used.discount:
        text = f"undiscounted {text}"
    if verdict.margin < 0:
        text += f", margin {with_unit(result, setting(-verdict.margin))}"
    return text


def _authority(result: ComparisonRecord, verdict: Verdict) -> str:
    """Return what set the threshold: the plan, unless the call gave another rule."""
    if result.plan is None:
        return "The rule"
    is_fixed_look = verdict.look_number is not None and verdict.spending is None
    is_planned = is_fixed_look or result.plan.sections[TOP].get("rule") == verdict.stated_rule
    return "The plan" if is_planned else "The rule"


def _methods(result: ComparisonRecord) -> list[str]:
    verdict = result.verdict
    if verdict is None:
        return []
    margin = with_unit(result, setting(verdict.margin))
    text = (
        f"The trial was to be a success if the posterior probability of an RMST difference above {margin}, "
        f"{period(result, verdict.horizon)}, exceeded {threshold(verdict.rule)}"
    )
    if len(result.groups) > 2:
        text += " for any arm"
    if verdict.look_number is not None:
        text += f" at interim look {verdict.look_number}"
    sentences = [f"{text}."]
    sentences += spending_methods(verdict)
    if _is_raised(verdict):
        sentences.append(f"That threshold is {setting(verdict.stated_rule)}, raised by Dunnett's method.")
    if verdict.reason is not None:
        sentences.append(f"No verdict was given. {verdict.reason}")
    return sentences


def _shared_cells(result: ComparisonRecord) -> Cells:
    cells: Cells = {}
    verdict = result.verdict
    if verdict is not None:
        cells["rule"] = verdict.rule
        cells["verdict"] = _success_text(verdict) if verdict.reason is None else "no verdict"
    if result.plan is not None:
        cells["plan_sha256"] = result.plan.sha256
        cells["departures"] = " ".join(result.plan.departures)
    return cells


VERDICT = Section(findings=_findings, shared_cells=_shared_cells)
PATH = Section(parts=_parts)
METHODS = Section(methods=_methods)
