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
    counts = [[printable(one.name), *layout.counts(one), probability(one.share)] for one in result.levels]
    sizes = Table(["Level", *layout.COUNTS, "share"], [RowGroup("", counts)])
    sections = []
    for estimates in zip(*(level.estimates for level in result.levels), strict=True):
        digits = digits_for(estimates)
        rows = [
            [printable(level.name), *layout.paired_cells(one, digits)]
            for level, one in zip(result.levels, estimates, strict=True)
        ]
        sections.append(RowGroup(layout.estimate_heading(result, estimates[0]), rows))
    title = printable(f"Within each level of {estimand.joined(estimand.columns(result, 'stratify'))}")
    note = f"The stratified estimates average the levels' curves by their {estimand.shares(result)}."
    if result.external is not None:
        note += (
            " The counts and Kaplan-Meier's estimates are of the trial's own subjects. The posterior has the external "
            "controls too, with one probability of one curve for all levels."
        )
    table = layout.paired_table(result, sections, estimand.counterpart(result, over_levels=False))
    return [Part(title, [sizes, table], printable(note))]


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
            yield groups[estimate.group] | cells_of(
                estimate, analysis="stratum", stratum=level.name, standardize_to=None
            )


SECTION = Section(parts=_parts, drawn=_figures, rows=_rows)
