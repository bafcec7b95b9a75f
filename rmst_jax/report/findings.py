"""One plain sentence for each contrast, with the caveats that must not be parted from it."""

from rmst_jax.analysis.result import Comparison, Estimate
from rmst_jax.io.wording import printable
from rmst_jax.report.digits import Digits, digits_for, percent, probability, setting
from rmst_jax.report.overview import time_unit, with_unit


def findings(result: Comparison) -> list[str]:
    quantity = "rmst_difference" if len(result.groups) > 1 else "rmst"
    return [printable(_sentence(result, one)) for one in result.estimates if one.quantity == quantity]


def rmst_digits(result: Comparison, horizon: float) -> Digits:
    """Shared by the tables and the sentences, so that both show the same numbers."""
    quantities = ("rmst", "rmst_difference")
    return digits_for(one for one in result.estimates if one.horizon == horizon and one.quantity in quantities)


def _sentence(result: Comparison, estimate: Estimate) -> str:
    start = f"Up to {'' if time_unit(result) else 'time '}{with_unit(result, setting(estimate.horizon))}"
    if estimate.mean is None:
        return f"{start}, there is no estimate for group {estimate.group}."
    if estimate.reference is None:
        return f"{start}, {_one_group(result, estimate, estimate.mean)}{_caveats(result, estimate)}."
    if estimate.sd == 0 and estimate.mean == 0:
        return (
            f"{start}, the weights force the difference between group {estimate.group} and group "
            f"{estimate.reference} to be exactly 0, which is no evidence that the groups are the same."
        )
    return f"{start}, {_contrast(result, estimate, estimate.mean)}{_caveats(result, estimate)}."


def _one_group(result: Comparison, estimate: Estimate, mean: float) -> str:
    digits = rmst_digits(result, estimate.horizon)
    spans = [f"{digits(lower)} to {digits(upper)}" for lower, upper in estimate.intervals]
    return f"the mean event-free time is {_duration(result, digits(mean))} ({_region(result, spans)})"


def _contrast(result: Comparison, estimate: Estimate, mean: float) -> str:
    digits, margin = rmst_digits(result, estimate.horizon), result.settings["margin"]

    def signed(value: float | None) -> str:
        return digits(value) if not value else f"{digits(abs(value))} {'more' if value > 0 else 'less'}"

    spans = [f"{signed(lower)} to {signed(upper)}" for lower, upper in estimate.intervals]
    text = (
        f"group {estimate.group} has on average {_duration(result, digits(abs(mean)))} "
        f"{'less' if mean < 0 else 'more'} event-free time than group {estimate.reference} "
        f"({_region(result, spans)}); the probability that it has more is {probability(estimate.prob_positive)}"
    )
    if margin is None:
        return text
    above = with_unit(result, setting(margin))
    return f"{text}, and that the difference is above {above} is {probability(estimate.prob_above_margin)}"


def _duration(result: Comparison, number: str) -> str:
    return with_unit(result, number) if time_unit(result) else f"{number} time units"


def _region(result: Comparison, spans: list[str]) -> str:
    kind = "interval" if len(spans) == 1 else "region"
    return f"{percent(result.settings['level'])} credible {kind} {', or '.join(spans)}"


def _caveats(result: Comparison, estimate: Estimate) -> str:
    ends = {group.name: curve.last_time for group, curve in zip(result.groups, result._observed, strict=True)}
    text = ""
    if any(ends[name] < estimate.horizon for name in (estimate.group, estimate.reference) if name is not None):
        text += "; this goes past the follow-up, so it rests partly on the prior"
    if result.settings["method"] == "plug-in" and estimate.reference is not None:
        text += "; the plug-in method ignores uncertainty in the weights"
    return text
