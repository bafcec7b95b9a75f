"""What external controls did to the answer."""

from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.document import Cells, Figure, Part, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import ExternalControls, TippingPoint
from rmst_jax.wording import counted, printable


def _findings(result: ComparisonRecord) -> list[str]:
    external = result.external
    if external is None:
        return []
    return [f"{_one_curve_sentence(result, external)} {_worth_sentence(result, external)}"]


def _one_curve_sentence(result: ComparisonRecord, external: ExternalControls) -> str:
    reference = result.used.reference
    text = f"The probability that the external controls (group {external.name}) and group {reference} have one curve"
    if names := estimand.allowed_for(result):
        text += f", allowing for {names},"
    prior = setting(external.prior)
    posterior = probability(external.prob_same) if 0 < external.prior < 1 else prior
    return f"{text} is {posterior}, from a prior probability of {prior}."


def _worth_sentence(result: ComparisonRecord, external: ExternalControls) -> str:
    text = f"Borrowing from those {counted(external.subjects, 'subject')}"
    cap = estimand.cap(result.used)
    if cap is not None:
        text += f", counted as at most {cap},"
    worth = round(external.effective_subjects)
    if not worth:
        return f"{text} gained no precision."
    return f"{text} was worth about {worth:,} more in group {result.used.reference}."


def _parts(result: ComparisonRecord) -> list[Part]:
    external = result.external
    if external is None:
        return []
    header = ["", "est.", "sd", layout.interval_name(result), layout.gain_name(result)]
    if result.used.margin:
        header.append(f"P(>{setting(result.used.margin)})")
    pairs = zip(external.without, external.pooled, strict=False)
    table = Table(header, [_row_group(result, without, pooled) for without, pooled in pairs])
    return [Part("With and without the external controls", [table], printable(_note(result, external)))]


def _row_group(result: ComparisonRecord, without: Estimate, pooled: Estimate) -> RowGroup:
    mixed = result.estimate(without.quantity, without.group, without.horizon)
    digits = layout.digits_of(result, mixed)
    rows = []
    for name, estimate in (("without", without), ("with", mixed), ("pooled", pooled)):
        row = [name, *layout.posterior_cells(estimate, digits), layout.chance_of_gain(estimate)]
        if result.used.margin:
            above = "" if estimate.reference is None else probability(estimate.prob_above_margin)
            row.append(above)
        rows.append(row)
    return RowGroup(layout.estimate_heading(result, mixed), rows)


def _note(result: ComparisonRecord, external: ExternalControls) -> str:
    text = '"Without" leaves the external controls out'
    if result.used.borrowing != "none":
        text += " and lets all the arms borrow from each other"
    text += '. "Pooled" takes them to be like the trial\'s own'
    cap = estimand.cap(result.used)
    if cap is not None:
        text += f", counted as at most {cap} subjects"
    text += ". \"With\" is the answer given above, beside which Kaplan-Meier's uses the trial's own subjects only. "
    return text + " ".join(_tipping(result, point) for point in external.tipping_points)


def _tipping(result: ComparisonRecord, point: TippingPoint) -> str:
    subject = f"For {estimand.named(point.group)} at {estimand.moment(result, point.horizon)}"
    if point.prior is None or point.threshold is None:
        return f"{subject}, the conclusion is the same for every prior probability of one curve."
    if point.prior < 0.001:
        prior = f"{point.prior:.1g}"
    else:
        prior = probability(point.prior).lstrip(">")
    side = "above" if point.probabilities[-1] > point.threshold else "below"
    return (
        f"{subject}, P(difference > {setting(result.used.margin or 0)}) is {side} {point.threshold:.4g} only if "
        f"the prior probability of one curve is over {prior}."
    )


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.comparison import continuation
    from rmst_jax.report.plots.external import external_controls, tipping_point

    if result.external is None:
        return
    drawing = new_drawing(4.0)
    external_controls(result, ax=drawing.add_subplot())
    caption = "Posterior means of the reference arm's curve. Thin steps are each group's own Kaplan-Meier curve."
    if result.levels or estimand.covariates(result):
        caption += printable(
            f" The posterior is for {estimand.population(result)}, but the external controls' steps are for their own "
            "mix of subjects."
        )
    caption += continuation(result)
    yield Figure("The reference arm without, with and pooled with the external controls", caption, drawing)
    caption = (
        "How the conclusion depends on the prior probability that the external controls and the reference arm have one "
        "curve. At 0 the external controls have no effect, and at 1 they are pooled. A dot marks any change."
    )
    for horizon in layout.some_horizons(result):
        drawing = new_drawing(3.4)
        tipping_point(result, horizon=horizon, ax=drawing.add_subplot())
        yield Figure("Tipping point", caption, drawing)


def _methods(result: ComparisonRecord) -> list[str]:
    external = result.external
    if external is None:
        return []
    sentences = [_mixture_sentence(result, external), _evidence_sentence(result)]
    if result.levels or any(coefficient.category is not None for coefficient in result.coefficients):
        kind = "level" if result.levels else "category"
        sentences.append(f"Any external controls in a {kind} that the trial lacks were left out.")
    return [
        *sentences,
        "We also give the results without the external controls and with them pooled, and varied that prior "
        "probability from 0 to 1.",
    ]


def _mixture_sentence(result: ComparisonRecord, external: ExternalControls) -> str:
    reference = estimand.named(result.used.reference)
    text = (
        f"The curve of {reference} could borrow from {counted(external.subjects, 'external control')} "
        f"({estimand.named(external.name)}), through a mixture of two models: one, with prior probability "
        f"{setting(external.prior)}, in which the two have the same curve"
    )
    cap = estimand.cap(result.used)
    if cap is not None:
        text += f" and the external controls count for at most {cap} subjects"
    return f"{text}, and one in which they differ and the external controls have no effect."


def _evidence_sentence(result: ComparisonRecord) -> str:
    kinds = ["weighted"] if estimand.columns(result, "weight") else []
    if names := estimand.covariates(result):
        kinds.append(f"adjusted for {estimand.joined(names)} with common coefficients")
    elif names := estimand.columns(result, "stratify"):
        kinds.append(f"stratified by {estimand.joined(names)}")
    text = "The models were weighed by Cox's partial likelihood of those two groups over their whole follow-up"
    if kinds:
        text += f", {estimand.joined(kinds)}"
    text += ", with a normal prior on the log hazard ratios in two periods if they differ"
    if len(estimand.causes(result)) > 1:
        text += "; the Bayes factors of the causes were multiplied"
    return f"{text}."


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    if result.external is not None:
        yield from (cells_of(estimate, analysis="without") for estimate in result.external.without)
        yield from (cells_of(estimate, analysis="pooled") for estimate in result.external.pooled)


def _shared_cells(result: ComparisonRecord) -> Cells:
    external = result.external
    if external is None:
        return {}
    return {
        "external": external.name,
        "external_prior": external.prior,
        "prob_same": external.prob_same,
        "external_effective_subjects": external.effective_subjects,
    }


SECTION = Section(
    findings=_findings, parts=_parts, drawn=_figures, methods=_methods, rows=_rows, shared_cells=_shared_cells
)
