"""The estimates within each level of a stratified analysis."""

from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import digits_for, percent, probability
from rmst_jax.report.document import Cells, Figure, Part, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.wording import printable


def _parts(result: ComparisonRecord) -> list[Part]:
    if not result.levels:
        return []
    title = printable(f"Within each level of {estimand.joined(estimand.columns(result, 'stratify'))}")
    note = f"The stratified estimates average the levels' curves by their {estimand.shares(result)}."
    if estimand.is_extrapolated(result, max(result.used.horizons)):
        note += " That average is what is extrapolated. Here each level has a tail of its own, without any registry."
    if result.external is not None:
        note += (
            " The counts and Kaplan-Meier's estimates are of the trial's own subjects. The posterior has the external "
            "controls too, with one probability of one curve for all levels."
        )
    return [Part(title, [_sizes(result), _estimates(result)], printable(note))]


def _sizes(result: ComparisonRecord) -> Table:
    rows = [[printable(level.name), *layout.counts(level), probability(level.share)] for level in result.levels]
    return Table(["Level", *layout.COUNTS, "share"], [RowGroup("", rows)])


def _estimates(result: ComparisonRecord) -> Table:
    sections = []
    for estimates in zip(*(level.estimates for level in result.levels), strict=True):
        digits = digits_for(estimates)
        rows = []
        for level, estimate in zip(result.levels, estimates, strict=True):
            rows.append([printable(level.name), *layout.paired_cells(estimate, digits)])
        sections.append(RowGroup(layout.estimate_heading(result, estimates[0]), rows))
    return layout.paired_table(result, sections, estimand.counterpart(result, over_levels=False))


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.forest import forest, forest_inches

    if not result.levels:
        return
    caption = (
        f"Squares are posterior means, with {percent(result.used.level)} highest-density intervals. Under each is the "
        f"{estimand.counterpart(result, over_levels=False)} estimate and confidence interval, where it has one; in the "
        "last row it is stratified."
    )
    for horizon in layout.some_horizons(result):
        drawing = new_drawing(forest_inches(result))
        forest(result, of="levels", horizon=horizon, ax=drawing.add_subplot())
        yield Figure(f"{layout.main_title(result)} by level", caption, drawing)


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for level in result.levels:
        groups = {group.name: cells_of(group) for group in level.groups}
        for estimate in level.estimates:
            cells = cells_of(estimate, analysis="stratum", stratum=level.name, standardize_to=None)
            yield groups[estimate.group] | cells


SECTION = Section(parts=_parts, drawn=_figures, rows=_rows)
