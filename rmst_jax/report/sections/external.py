"""What external controls did to the answer."""

from collections.abc import Iterator

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.document import Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import columns, joined, moment, named
from rmst_jax.report.layout import digits_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import TippingPoint
from rmst_jax.wording import counted, printable


def _findings(result: ComparisonRecord) -> list[str]:
    if (external := result.external) is None:
        return []
    reference = result.used.reference
    worth = round(external.effective_subjects)
    allowing = f", allowing for {names}," if (names := estimand.allowed_for(result)) else ""
    cap = estimand.cap(result.used)
    return [
        f"The probability that the external controls (group {external.name}) and group {reference} have one curve"
        f"{allowing} is {probability(external.prob_same) if 0 < external.prior < 1 else setting(external.prior)}, "
        f"from a prior probability of {setting(external.prior)}. Borrowing from those "
        f"{counted(external.subjects, 'subject')}{'' if cap is None else f', counted as at most {cap},'} "
        + (f"was worth about {worth:,} more in group {reference}." if worth else "gained no precision.")
    ]


def _parts(result: ComparisonRecord) -> list[Part]:
    if (external := result.external) is None:
        return []
    margin = result.used.margin

    def section(without: Estimate, pooled: Estimate) -> RowGroup:
        mixed = result.estimate(without.quantity, without.group, without.horizon)

        def row(name: str, one: Estimate) -> Row:
            above = "" if one.reference is None else probability(one.prob_above_margin)
            cells = [*layout.posterior_cells(one, digits_of(result, mixed)), layout.chance_of_gain(one)]
            return [name, *cells, *[above] * bool(margin)]

        what = f"{QUANTITIES[mixed.quantity].title}, {layout.contrast_name(mixed)}"
        rows = [row("without", without), row("with", mixed), row("pooled", pooled)]
        return RowGroup(f"{layout.horizon_title(result, mixed.horizon)}: {what}", rows)

    header = ["", "est.", "sd", layout.interval_name(result), layout.gain_name(result)]
    header += [] if not margin else [f"P(>{setting(margin)})"]
    cap = estimand.cap(result.used)
    sharing = "" if result.used.borrowing == "none" else " and lets all the arms borrow from each other"
    capped = "" if cap is None else f", counted as at most {cap} subjects"
    note = (
        f'"Without" leaves the external controls out{sharing}. "Pooled" takes them to be like the trial\'s own'
        f"{capped}. \"With\" is the answer given above, beside which Kaplan-Meier's uses the trial's own subjects "
        "only. "
    ) + " ".join(_tipping(result, one) for one in external.tipping_points)
    table = Table(header, list(map(section, external.without, external.pooled)))
    return [Part("With and without the external controls", [table], printable(note))]


def _tipping(result: ComparisonRecord, point: TippingPoint) -> str:
    subject = f"For {named(point.group)} at {moment(result, point.horizon)}"
    if point.prior is None or point.threshold is None:
        return f"{subject}, the conclusion is the same for every prior probability of one curve."
    prior = f"{point.prior:.1g}" if point.prior < 0.001 else probability(point.prior).lstrip(">")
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
    if (external := result.external) is None:
        return []
    reference = named(result.used.reference)
    cap = estimand.cap(result.used)
    capped = "" if cap is None else f" and the external controls count for at most {cap} subjects"
    kinds = ["weighted"] if columns(result, "weight") else []
    if names := estimand.covariates(result):
        kinds.append(f"adjusted for {joined(names)} with common coefficients")
    elif names := columns(result, "stratify"):
        kinds.append(f"stratified by {joined(names)}")
    sentences = [
        f"The curve of {reference} could borrow from {counted(external.subjects, 'external control')} "
        f"({named(external.name)}), through a mixture of two models: one, with prior probability "
        f"{setting(external.prior)}, in which the two have the same curve{capped}, and one in which they differ and "
        "the external controls have no effect.",
        "The models were weighed by Cox's partial likelihood of those two groups over their whole follow-up"
        f"{f', {joined(kinds)}' if kinds else ''}, with a normal prior on the log hazard ratios in two periods if they "
        f"differ{'; the Bayes factors of the causes were multiplied' if len(estimand.causes(result)) > 1 else ''}.",
    ]
    if result.levels or any(one.category is not None for one in result.coefficients):
        kind = "level" if result.levels else "category"
        sentences.append(f"Any external controls in a {kind} that the trial lacks were left out.")
    return [
        *sentences,
        "We also give the results without the external controls and with them pooled, and varied that prior "
        "probability from 0 to 1.",
    ]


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
