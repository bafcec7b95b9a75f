"""The answer within the levels of each factor, and between them."""

import functools
import itertools
from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import Digits, percent, probability
from rmst_jax.report.document import Cells, Chapter, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import joined
from rmst_jax.report.layout import main_digits
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.review import Subgroup, SubgroupDifference
from rmst_jax.wording import printable

_SHRINKAGE_NOTE = (
    "A level's own estimate is noisy, and the most extreme of many is exaggerated. The shrunken one learns from the "
    "factor's other levels, unless the level clearly stands apart."
)
# A level's rows have its own counts, if any, and none of its group's.
_NOT_OF_A_LEVEL = ("subjects", "events", "effective_subjects", "clusters", "prob_same", "external_effective_subjects")


def _parts(result: ComparisonRecord, brief: bool = False) -> list[Part]:
    if not result.subgroups:
        return []
    interval = layout.interval_name(result)
    horizon = result.subgroups[0].horizon
    tables = []
    for group in dict.fromkeys(one.group for one in result.subgroups):
        digits = main_digits(result, group)
        main = result.estimate(estimand.main_quantity(result), group, horizon)

        def cells(one: Subgroup | SubgroupDifference, digits: Digits = digits) -> Row:
            pairs = ([digits(x.mean), layout.span(x.lower, x.upper, digits)] for x in (one, one.shrunk))
            return [cell for pair in pairs for cell in pair]

        sizes = (f"{sum(getattr(one, name) for one in result.groups):,}" for name in ("subjects", "events"))
        overall = ["overall", *sizes, digits(main.mean), layout.span(main.lower, main.upper, digits), "", ""]
        sections = [RowGroup(printable(f"All subjects: {layout.contrast_name(main)}"), [overall])]
        for factor, levels in itertools.groupby((x for x in result.subgroups if x.group == group), lambda x: x.factor):
            rows = [[_level_name(one), f"{one.subjects:,}", f"{one.events:,}", *cells(one)] for one in levels]
            sections.append(RowGroup(printable(factor), rows))
        tables.append(Table(["", "subjects", "events", "est.", interval, "shrunken", interval], sections))
        pairs = [one for one in result.subgroup_differences if one.group == group]
        sections = []
        for factor, members in itertools.groupby(pairs, lambda one: one.factor):
            rows = [
                [_pair_name(one), *cells(one)[:2], probability(one.prob_positive), *cells(one)[2:]] for one in members
            ]
            sections.append(RowGroup(printable(factor), rows))
        tables += (
            [Table(["Between levels", "est.", interval, "P(>0)", "shrunken", interval], sections)] if pairs else []
        )
    notes = [f"* {one.factor} = {one.level}: {one.note}" for one in result.subgroups if one.note]
    notes = list(dict.fromkeys([*notes, *_own_warnings(result, brief)]))
    title = f"Subgroups: {layout.main_title(result)} {estimand.period(result, horizon)}"
    return [Part(title, tables, "\n".join(map(printable, [*notes, _SHRINKAGE_NOTE])))]


def _own_warnings(result: ComparisonRecord, brief: bool) -> list[str]:
    """Of the levels' analyses, less those that the whole trial's has too."""
    own = [(one, text) for one in result.subgroups for text in one.warnings if text not in result.warnings]
    if brief and own:
        return ["The analyses of some levels have warnings of their own, which --details and the report list."]
    return [f"Warning for {one.factor} = {one.level}: {text}" for one, text in own]


def _level_name(one: Subgroup) -> str:
    return printable(one.level) + " *" * bool(one.note)


def _pair_name(one: SubgroupDifference) -> str:
    return f"{estimand.named(one.level, 'level')} minus {estimand.named(one.against, 'level')}"


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.forest import forest, subgroups_inches

    for group in dict.fromkeys(level.group for level in result.subgroups):
        drawing = new_drawing(subgroups_inches(result))
        forest(result, group=group, ax=drawing.add_subplot())
        caption = (
            f"Posterior means with {percent(result.used.level)} intervals: from each level's own subjects, and under "
            "it shrunken towards the factor's other levels. The dotted upright is the overall estimate. To compare two "
            "levels, use their difference in the table, and not the overlap of these intervals."
        )
        if any(level.note for level in result.subgroups if level.group == group):
            caption += " A star marks a level that has a note under the table."
        yield Figure(printable(f"Subgroups: {estimand.named(group)}"), caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if not result.subgroups:
        return
    period = estimand.period(result, result.used.horizon)
    names = joined(list(dict.fromkeys(one.factor for one in result.subgroups)))
    yield (
        f"We repeated the analysis {period} within the subgroups of {names}, with any missing values as a level "
        "of their own. Each factor's levels were also shrunk by a normal hierarchical model, with a flat prior on "
        "their mean and a half-normal prior on their standard deviation, whose scale was a quarter of that of the "
        "subjects' restricted times. Each level had an even prior chance of standing apart, with the standard "
        "deviation of those times in place of that."
    )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for level in result.subgroups:
        yield from _own_and_shrunk(result, "subgroup", level)
    for difference in result.subgroup_differences:
        yield from _own_and_shrunk(result, "subgroup_difference", difference)


def _own_and_shrunk(result: ComparisonRecord, analysis: str, record: Subgroup | SubgroupDifference) -> Iterator[Cells]:
    cells = dict.fromkeys(_NOT_OF_A_LEVEL) | cells_of(
        record,
        analysis=analysis,
        quantity=estimand.main_quantity(result),
        reference=result.used.reference,
        subgroup=record.level,
        level=result.used.level,  # that column is the intervals'
    )
    yield cells
    yield cells | cells_of(record.shrunk, analysis=f"{analysis}_shrunk", prob_positive=None, kaplan_meier=None)


SECTION = Section(
    chapter=Chapter("subgroups"),
    parts=_parts,
    brief_parts=functools.partial(_parts, brief=True),
    drawn=_figures,
    methods=_methods,
    rows=_rows,
)
