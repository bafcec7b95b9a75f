"""One plain sentence for each contrast, with the caveats that must not be parted from it."""

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.report import estimand, overview
from rmst_jax.report.digits import Digits, percent, probability, setting
from rmst_jax.report.layout import digits_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate

# With fewer events than these, in any group or on average, no prior makes an interval trustworthy.
_FEW_IN_ANY_GROUP = 5
_FEW_ON_AVERAGE = 10


def findings(result: ComparisonRecord) -> list[str]:
    main = estimand.main_quantity(result)
    quantities = (main, f"discounted_{main}", main.replace("rmst", "time_lost"))
    sentences = [_sentence(result, estimate) for estimate in result.estimates if estimate.quantity in quantities]
    if result.plan is not None:
        sentences += result.plan.additions or ()
    if dropped := overview.dropped_borrowing(result):
        sentences.append(dropped)
    return sentences + _of_the_start(result)


def _sentence(result: ComparisonRecord, estimate: Estimate) -> str:
    phrases = [estimand.period(result, estimate.horizon), *estimand.qualifiers(result)]
    if QUANTITIES[estimate.quantity].base.is_discounted:
        phrases.insert(1, estimand.discount(result))
    if result.pooling is not None:
        phrases.append("among the subjects of these trials together")
    if result.effect_prior is not None:
        phrases.append("under the stated prior on the effect")
    start = estimand.capitalized(", ".join(phrases))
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


def _of_the_start(result: ComparisonRecord) -> list[str]:
    """Return a sentence on a landmark that nobody asked for, if there is one."""
    settings = result.used
    if settings.landmark is None or "landmark" not in settings.chosen:
        return []
    who = "nobody was" if len(result.groups) == 1 else "some group had nobody"
    text = (
        f"The analysis starts at {estimand.moment(result, settings.landmark)}, because until then {who} under "
        "observation. It says nothing of earlier events"
    )
    is_counted = (settings.window_start or 0.0) < settings.landmark
    if is_counted:
        text += ", and an RMST counts the earlier time as event-free"
    return [f"{text}."]


def _kind_of_time(result: ComparisonRecord, estimate: Estimate) -> str:
    if estimate.cause is not None:
        return f"time lost to {estimand.named(estimate.cause, 'cause')}"
    causes = [estimand.named(cause, "cause") for cause in estimand.causes(result)]
    if causes:
        return f"time free of {estimand.joined(causes)}"
    return "event-free time"


def _one_group(result: ComparisonRecord, estimate: Estimate, mean: float) -> str:
    digits = digits_of(result, estimate)
    spans = [f"{digits(lower)} to {digits(upper)}" for lower, upper in estimate.intervals]
    return f"the mean {_kind_of_time(result, estimate)} is {_duration(result, digits(mean))} ({_region(result, spans)})"


def _contrast(result: ComparisonRecord, estimate: Estimate, mean: float) -> str:
    digits = digits_of(result, estimate)
    margin = result.used.margin
    spans = [_signed_span(lower, upper, digits) for lower, upper in estimate.intervals]
    direction = "more"
    chance = estimate.prob_positive
    if mean < 0:
        direction = "less"
        if chance is not None:
            chance = 1 - chance
    text = (
        f"group {estimate.group} has on average {_duration(result, digits(abs(mean)))} {direction} "
        f"{_kind_of_time(result, estimate)} than group {estimate.reference} ({_region(result, spans)}); the "
        f"probability that it has {direction} is {probability(chance)}"
    )
    if not margin or estimate.quantity != "rmst_difference":
        return text
    size = _duration(result, setting(abs(margin)))
    if margin > 0:
        beaten = f"it has over {size} more"
    else:
        beaten = f"any loss is under {size}"
    return f"{text}, and that {beaten} is {probability(estimate.prob_above_margin)}"


def _signed_span(lower: float | None, upper: float | None, digits: Digits) -> str:
    def signed(value: float | None) -> str:
        if not value:
            return digits(value)
        direction = "more" if value > 0 else "less"
        return f"{digits(abs(value))} {direction}"

    if lower and upper and (lower > 0) == (upper > 0):
        nearer, further = sorted((lower, upper), key=abs)
        return f"{digits(abs(nearer))} to {signed(further)}"
    return f"{signed(lower)} to {signed(upper)}"


def _duration(result: ComparisonRecord, number: str) -> str:
    if estimand.time_unit(result):
        return estimand.with_unit(result, number)
    return f"{number} time units"


def _region(result: ComparisonRecord, spans: list[str]) -> str:
    kind = "interval" if len(spans) == 1 else "region"
    return f"{percent(result.used.level)} credible {kind} {', or '.join(spans)}"


def _caveats(result: ComparisonRecord, estimate: Estimate) -> str:
    of_the_estimate = [row for row in result.support if (row.horizon, row.cause) == (estimate.horizon, estimate.cause)]
    support = [row for name in (estimate.group, estimate.reference) for row in of_the_estimate if row.group == name]
    events = [row.events for row in support]
    text = ""
    if min(events) < _FEW_IN_ANY_GROUP or sum(events) < _FEW_ON_AVERAGE * len(events):
        text += f"; this rests on few events: {events[0]:,}"
        if estimate.reference is not None:
            text += f" in group {estimate.group} and {events[1]:,} in group {estimate.reference}"
    if result.extrapolation is not None and estimand.is_extrapolated(result, estimate.horizon):
        text += f"; past {estimand.rough_moment(result, result.extrapolation.join)} this is extrapolated"
    elif not all(row.is_followed for row in support):
        text += "; this goes past the follow-up, so it rests partly on the prior"
    outside = estimand.outside_group(result)
    if outside is not None:
        text += f"; the trial has one arm and group {outside} is from outside it, so this comparison is not randomized"
    if result.used.method == "plug-in" and result.borrowing:
        text += "; the plug-in method ignores uncertainty in the weights"
    return text
