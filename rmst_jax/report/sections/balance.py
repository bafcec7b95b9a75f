"""What the groups are made of, and how alike they are in their subjects and, with external controls, in outcomes."""

from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import MISSING, RatioDigits, probability
from rmst_jax.report.document import Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import balance_name, likeness_name, named
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.wording import printable

_BALANCE_QUANTITIES = (
    "covariate_mean",
    "covariate_mean_in_reference",
    "standardized_difference",
    "weighted_standardized_difference",
)


def _parts(result: ComparisonRecord) -> list[Part]:
    return [*_likeness(result), *_balance(result)]


def _balance(result: ComparisonRecord) -> list[Part]:
    if not result.balance:
        return []
    reference = result.used.reference
    is_weighted = bool(estimand.columns(result, "weight"))
    rows: dict[str, list[Row]] = {}
    for one in result.balance:
        gaps = [one.difference, one.weighted_difference] if is_weighted else [one.difference]
        cells = [_mean(one.mean), _mean(one.reference_mean), *(MISSING if x is None else f"{x:.2f}" for x in gaps)]
        heading = printable(f"Group {one.group} against group {reference}")
        rows.setdefault(heading, []).append([printable(balance_name(result, one)), *cells])
    header = ["", "mean", "in reference", "difference", *(["after weighting"] if is_weighted else [])]
    table = Table(header, [RowGroup(heading, members) for heading, members in rows.items()])
    return [Part("How alike the groups' subjects are", [table], printable(_balance_note(result)))]


def _balance_note(result: ComparisonRecord) -> str:
    """Not yet printable."""
    how = "adjustment" if estimand.covariates(result) else "stratification"
    whole = "" if result.used.landmark is None else ", whether or not they reach the landmark"
    return (
        f"The means are over all of each group's subjects{whole}. A category's mean is its share, and a "
        f"difference is in standard deviations. After {how} every group's curve is for "
        f"{estimand.population(result)}, but the groups may still differ in other ways."
    )


def _mean(value: float) -> str:
    return f"{value:,.0f}" if 1_000 <= abs(value) < 1e9 else f"{value:#.4g}" if abs(value) >= 1 else f"{value:#.3g}"


def _likeness(result: ComparisonRecord) -> list[Part]:
    if result.external is None:
        return []
    rows: dict[str, list[Row]] = {}
    for one in result.external.likeness:
        digits = RatioDigits.for_width(one.upper - one.lower)
        cells = [digits(one.hazard_ratio), layout.span(one.lower, one.upper, digits), probability(one.prob_same)]
        heading = "" if one.cause is None else f"Hazard of {named(one.cause, 'cause')}"
        rows.setdefault(heading, []).append([likeness_name(result, one), *cells])
    header = ["", "hazard ratio", layout.interval_name(result), "P(one curve)"]
    table = Table(header, [RowGroup(heading, members) for heading, members in rows.items()])
    note = _likeness_note(result)
    if len(rows) > 1:
        note += " The probability of one curve is from all the causes together."
    return [Part("How alike the external controls' outcomes are", [table], printable(note))]


def _likeness_note(result: ComparisonRecord) -> str:
    """Not yet printable."""
    text = (
        f"The hazard ratio is of the external controls to group {result.used.reference} if they differ, over "
        "the whole follow-up: the geometric mean of two periods', drawn towards 1 by its prior."
    )
    names = estimand.allowed_for(result)
    return f"{text} The estimates rest on the comparison that allows for {names}." if names else text


def _figures(result: Drawable) -> list[Figure]:
    """Return one, if the analysis allows for anything that the groups can be compared in."""
    from rmst_jax.report.plots.balance import draw_balance, draw_likeness

    panels = []
    if result.balance:
        caption = f"Circles compare subjects. {_balance_note(result)}"
        panels.append((draw_balance, len(result.balance), caption))
    if result.external is not None and estimand.allowed_for(result):
        caption = f"Squares compare outcomes. {_likeness_note(result)}"
        panels.append((draw_likeness, len(result.external.likeness), caption))
    if not panels:
        return []
    heights = [0.4 + 0.2 * rows for _, rows, _ in panels]
    figure = new_drawing(sum(heights) + 0.8 * len(panels))
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights, gridspec_kw={"hspace": 0.08})[:, 0]
    for ax, (draw, _, _) in zip(axes, panels, strict=True):
        draw(ax, result)
    return [Figure("How alike the groups are", printable(" ".join(caption for _, _, caption in panels)), figure)]


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for level in result.levels:
        sizes: Cells = {"subjects": level.subjects, "events": level.events}
        yield {"analysis": "share", "quantity": "share", "stratum": level.name, "mean": level.share, **sizes}
    shared: Cells = {"reference": result.used.reference, "standardize_to": None}
    external = result.external
    outside: Cells = {} if external is None else {"subjects": external.subjects, "events": external.events}
    for row in result.balance:
        cells = cells_of(row, analysis="balance", **shared)
        if external is not None and row.group == external.name:
            cells |= outside
        figures = (row.mean, row.reference_mean, row.difference, row.weighted_difference)
        for quantity, figure in zip(_BALANCE_QUANTITIES, figures, strict=True):
            if figure is not None:
                yield cells | {"quantity": quantity, "mean": figure}
    if external is None:
        return
    for likeness in external.likeness:
        cells = layout.ratio_cells(likeness) | shared | outside
        cells["analysis"] = "likeness_adjusted" if likeness.adjusted else "likeness"
        yield cells | {"quantity": "external_hazard_ratio", "group": external.name, "external_effective_subjects": None}


SECTION = Section(parts=_parts, drawn=_figures, rows=_rows)
