"""What the groups are made of, and how alike they are in their subjects and, with external controls, in outcomes."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import MISSING, RatioDigits, probability
from rmst_jax.report.document import Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BALANCE_QUANTITIES = (
    "covariate_mean",
    "covariate_mean_in_reference",
    "standardized_difference",
    "weighted_standardized_difference",
)


class _Panel(NamedTuple):
    draw: Callable[["Axes", Drawable], None]
    rows: int
    caption: str


def _parts(result: ComparisonRecord) -> list[Part]:
    return [*_likeness(result), *_balance(result)]


def _balance(result: ComparisonRecord) -> list[Part]:
    if not result.balance:
        return []
    is_weighted = bool(estimand.columns(result, "weight"))
    rows: dict[str, list[Row]] = {}
    for balance in result.balance:
        name = printable(estimand.balance_name(result, balance))
        row = [name, _mean(balance.mean), _mean(balance.reference_mean), _difference(balance.difference)]
        if is_weighted:
            row.append(_difference(balance.weighted_difference))
        heading = printable(f"Group {balance.group} against group {result.used.reference}")
        rows.setdefault(heading, []).append(row)
    header = ["", "mean", "in reference", "difference"]
    if is_weighted:
        header.append("after weighting")
    table = Table(header, [RowGroup(heading, members) for heading, members in rows.items()])
    return [Part("How alike the groups' subjects are", [table], printable(_balance_note(result)))]


def _balance_note(result: ComparisonRecord) -> str:
    """Return the note on the subjects' balance, which is not yet printable."""
    how = "adjustment" if estimand.covariates(result) else "stratification"
    whole = ""
    if result.used.landmark is not None:
        whole = ", whether or not they reach the landmark"
    return (
        f"The means are over all of each group's subjects{whole}. A category's mean is its share, and a "
        f"difference is in standard deviations. After {how} every group's curve is for "
        f"{estimand.population(result)}, but the groups may still differ in other ways."
    )


def _mean(value: float) -> str:
    if 1_000 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    if abs(value) >= 1:
        return f"{value:#.4g}"
    return f"{value:#.3g}"


def _difference(value: float | None) -> str:
    return MISSING if value is None else f"{value:.2f}"


def _likeness(result: ComparisonRecord) -> list[Part]:
    if result.external is None:
        return []
    rows: dict[str, list[Row]] = {}
    for likeness in result.external.likeness:
        digits = RatioDigits.for_width(likeness.upper - likeness.lower)
        interval = layout.span(likeness.lower, likeness.upper, digits)
        cells = [digits(likeness.hazard_ratio), interval, probability(likeness.prob_same)]
        heading = ""
        if likeness.cause is not None:
            heading = f"Hazard of {estimand.named(likeness.cause, 'cause')}"
        rows.setdefault(heading, []).append([estimand.likeness_name(result, likeness), *cells])
    header = ["", "hazard ratio", layout.interval_name(result), "P(one curve)"]
    table = Table(header, [RowGroup(heading, members) for heading, members in rows.items()])
    note = _likeness_note(result)
    if len(rows) > 1:
        note += " The probability of one curve is from all the causes together."
    return [Part("How alike the external controls' outcomes are", [table], printable(note))]


def _likeness_note(result: ComparisonRecord) -> str:
    """Return the note on the external controls' outcomes, which is not yet printable."""
    text = (
        f"The hazard ratio is of the external controls to group {result.used.reference} if they differ, over "
        "the whole follow-up: the geometric mean of two periods', drawn towards 1 by its prior."
    )
    if names := estimand.allowed_for(result):
        text += f" The estimates rest on the comparison that allows for {names}."
    return text


def _figures(result: Drawable) -> list[Figure]:
    """Return one figure, if the analysis allows for anything that the groups can be compared in."""
    from rmst_jax.report.plots.balance import draw_balance, draw_likeness

    panels = []
    if result.balance:
        caption = f"Circles compare subjects. {_balance_note(result)}"
        panels.append(_Panel(draw_balance, len(result.balance), caption))
    if result.external is not None and estimand.allowed_for(result):
        caption = f"Squares compare outcomes. {_likeness_note(result)}"
        panels.append(_Panel(draw_likeness, len(result.external.likeness), caption))
    if not panels:
        return []
    heights = [0.4 + 0.2 * panel.rows for panel in panels]
    drawing = new_drawing(sum(heights) + 0.8 * len(panels))
    axes = drawing.subplots(len(panels), squeeze=False, height_ratios=heights, gridspec_kw={"hspace": 0.08})[:, 0]
    for ax, panel in zip(axes, panels, strict=True):
        panel.draw(ax, result)
    caption = " ".join(panel.caption for panel in panels)
    return [Figure("How alike the groups are", printable(caption), drawing)]


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for level in result.levels:
        sizes: Cells = {"subjects": level.subjects, "events": level.events}
        yield {"analysis": "share", "quantity": "share", "stratum": level.name, "mean": level.share, **sizes}
    shared: Cells = {"reference": result.used.reference, "standardize_to": None}
    external = result.external
    outside: Cells = {}
    if external is not None:
        outside = {"subjects": external.subjects, "events": external.events}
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
