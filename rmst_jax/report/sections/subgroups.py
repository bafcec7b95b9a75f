"""The answer within the levels of each factor, and between them."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import Digits, percent, probability
from rmst_jax.report.document import Cells, Chapter, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.review import Shrunk, Subgroup, SubgroupDifference
from rmst_jax.wording import printable

_SHRINKAGE_NOTE = (
    "A level's own estimate is noisy, and the most extreme of many is exaggerated. The shrunken one learns from the "
    "factor's other levels, unless the level clearly stands apart."
)
HYPERPRIORS = (
    "a flat prior on their mean and a half-normal prior on their standard deviation, whose scale was a quarter of that "
    "of the subjects' restricted times"
)
# A level's rows have its own counts, if any, and none of its group's.
NOT_OF_A_LEVEL = ("subjects", "events", "effective_subjects", "clusters", "prob_same", "external_effective_subjects")


def _parts(result: ComparisonRecord, brief: bool = False) -> list[Part]:
    if not result.subgroups:
        return []
    horizon = result.subgroups[0].horizon
    tables = []
    for group in dict.fromkeys(level.group for level in result.subgroups):
        tables.append(_within_levels(result, group, horizon))
        tables += _between_levels(result, group)
    paragraphs = [*notes(result, result.subgroups, brief), _SHRINKAGE_NOTE]
    title = f"Subgroups: {layout.main_title(result)} {estimand.period(result, horizon)}"
    return [Part(title, tables, "\n".join(map(printable, paragraphs)))]


def _within_levels(result: ComparisonRecord, group: str, horizon: float) -> Table:
    digits = layout.main_digits(result, group)
    main = result.estimate(estimand.main_quantity(result), group, horizon)
    subjects = sum(arm.subjects for arm in result.groups)
    events = sum(arm.events for arm in result.groups)
    overall = ["overall", f"{subjects:,}", f"{events:,}", *_mean_and_interval(main, digits), "", ""]
    sections = [RowGroup(printable(f"All subjects: {layout.contrast_name(main)}"), [overall])]
    levels = [level for level in result.subgroups if level.group == group]
    for factor, members in itertools.groupby(levels, lambda level: level.factor):
        rows = [level_row(level, digits) for level in members]
        sections.append(RowGroup(printable(factor), rows))
    return levels_table(result, sections)


def levels_table(result: ComparisonRecord, sections: list[RowGroup]) -> Table:
    interval = layout.interval_name(result)
    return Table(["", "subjects", "events", "est.", interval, "shrunken", interval], sections)


def level_row(level: Subgroup, digits: Digits) -> Row:
    name = printable(level.level)
    if level.note:
        name += " *"
    return [
        name,
        f"{level.subjects:,}",
        f"{level.events:,}",
        *_mean_and_interval(level, digits),
        *_mean_and_interval(level.shrunk, digits),
    ]


def _between_levels(result: ComparisonRecord, group: str) -> list[Table]:
    differences = [difference for difference in result.subgroup_differences if difference.group == group]
    if not differences:
        return []
    digits = layout.main_digits(result, group)
    sections = []
    for factor, members in itertools.groupby(differences, lambda difference: difference.factor):
        rows = [_difference_row(difference, digits) for difference in members]
        sections.append(RowGroup(printable(factor), rows))
    interval = layout.interval_name(result)
    return [Table(["Between levels", "est.", interval, "P(>0)", "shrunken", interval], sections)]


def _difference_row(difference: SubgroupDifference, digits: Digits) -> Row:
    return [
        f"{estimand.named(difference.level, 'level')} minus {estimand.named(difference.against, 'level')}",
        *_mean_and_interval(difference, digits),
        probability(difference.prob_positive),
        *_mean_and_interval(difference.shrunk, digits),
    ]


def _mean_and_interval(record: Estimate | Subgroup | SubgroupDifference | Shrunk, digits: Digits) -> Row:
    return [digits(record.mean), layout.span(record.lower, record.upper, digits)]


def notes(result: ComparisonRecord, levels: Sequence[Subgroup], brief: bool) -> list[str]:
    """Return what the table's stars refer to, and the levels' own warnings."""
    starred = [f"* {level.factor} = {level.level}: {level.note}" for level in levels if level.note]
    return list(dict.fromkeys([*starred, *_own_warnings(result, levels, brief)]))


def _own_warnings(result: ComparisonRecord, levels: Sequence[Subgroup], brief: bool) -> list[str]:
    """Return the warnings of the levels' analyses, less those that the whole trial's has too."""
    warnings = []
    for level in levels:
        for text in level.warnings:
            if text not in result.warnings:
                warnings.append(f"Warning for {level.factor} = {level.level}: {text}")
    if brief and warnings:
        return ["The analyses of some levels have warnings of their own, which --details and the report list."]
    return warnings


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
    names = estimand.joined(list(dict.fromkeys(level.factor for level in result.subgroups)))
    yield (
        f"We repeated the analysis {period} within the subgroups of {names}, with any missing values as a level "
        f"of their own. Each factor's levels were also shrunk by a normal hierarchical model, with {HYPERPRIORS}. Each "
        "level had an even prior chance of standing apart, with the standard deviation of those times in place of that."
    )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for level in result.subgroups:
        yield from own_and_shrunk(result, "subgroup", level)
    for difference in result.subgroup_differences:
        yield from own_and_shrunk(result, "subgroup_difference", difference)


def own_and_shrunk(result: ComparisonRecord, analysis: str, record: Subgroup | SubgroupDifference) -> Iterator[Cells]:
    cells = dict.fromkeys(NOT_OF_A_LEVEL) | cells_of(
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
