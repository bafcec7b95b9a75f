"""How the answer depends on what became of the marked dropouts."""

import itertools
from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.document import Cells, Chapter, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.review import AT_ONCE, FACTORS, DropoutTipping, Informative, Scenario
from rmst_jax.wording import printable

_SHOWN_FACTORS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0, AT_ONCE)


def _findings(result: ComparisonRecord) -> list[str]:
    if result.informative is None:
        return []
    when = ""
    if len(result.used.horizons) > 1:
        when = f" {estimand.period(result, result.informative.horizon)}"
    by_arm = itertools.groupby(result.informative.tipping, lambda tipping: tipping.group)
    return [_tipping_sentence(result, list(ways), when) for _, ways in by_arm]


def _tipping_sentence(result: ComparisonRecord, ways: list[DropoutTipping], when: str) -> str:
    group = ways[0].group
    conclusion = ways[0].conclusion
    hazard = "the marked dropouts' later hazard"
    if conclusion == "undecided":
        turns = []
        for towards in ("higher", "lower"):
            if how := _condition(result, ways, towards):
                claim = _claim(result, group, when, is_above=towards == "higher")
                turns.append(f"that {claim} if {hazard} were multiplied {how}")
        if turns:
            return f"The result for group {group} is inconclusive, but one would conclude {'; and '.join(turns)}."
        outcome = f"makes the result for group {group}{when} conclusive"
    else:
        claim = _claim(result, group, when, is_above=conclusion == "above")
        outcome = f"overturns the conclusion that {claim}"
        if how := _condition(result, ways, ways[0].towards):
            return f"Multiplying {hazard} {how} {outcome}."
    return f"No factor on {hazard} in either arm, from never having the event to having it at once, {outcome}."


def _claim(result: ComparisonRecord, group: str, when: str, is_above: bool) -> str:
    margin = result.used.margin
    if margin:
        side = "above" if is_above else "below"
        return f"the difference of group {group}{when} is {side} {estimand.with_unit(result, setting(margin))}"
    amount = "more" if is_above else "less"
    return f"group {group} has {amount} event-free time{when}"


def _condition(result: ComparisonRecord, ways: list[DropoutTipping], towards: str) -> str:
    """Say which factors turn the conclusion that way: those of either arm alone, or else of both together."""
    tips = [way for way in ways if way.towards == towards and way.group_factor is not None]
    alone = [_factors(result, tip) for tip in tips if tip.varied != "both"]
    together = [f"{_factors(result, tip)} together" for tip in tips if tip.varied == "both"]
    return ", or ".join(alone or together)


def _factors(result: ComparisonRecord, tipping: DropoutTipping) -> str:
    clauses = []
    if tipping.group_factor is not None and tipping.varied != "reference":
        clauses.append(f"by {_factor_text(tipping.group_factor)} in group {tipping.group}")
    if tipping.reference_factor is not None and tipping.varied != "group":
        clauses.append(f"by {_factor_text(tipping.reference_factor)} in group {result.used.reference}")
    return " and ".join(clauses)


def _factor_text(factor: float) -> str:
    if factor == FACTORS[0]:
        return f"under {FACTORS[1]:g}"
    if factor == FACTORS[-1]:
        return f"over {FACTORS[-2]:g}"
    significant = 3 if 0.95 < factor < 1.1 else 2
    return setting(float(f"{factor:.{significant}g}"))


def _parts(result: ComparisonRecord) -> list[Part]:
    found = result.informative
    if found is None:
        return []
    note = (
        "After leaving, a marked subject's hazard is so many times that of like subjects who stayed: from never having "
        "the event to having it at once. A factor of 1 is the main analysis; the others have equal-tailed intervals."
    )
    title = f"Dropouts: {layout.main_title(result)} {estimand.period(result, found.horizon)}"
    return [Part(title, [_censoring(result, found), _scenarios(result, found)], note)]


def _censoring(result: ComparisonRecord, found: Informative) -> Table:
    sections = []
    for group in result.groups:
        rows = []
        for censoring in found.censoring:
            if censoring.group == group.name:
                marked = "yes" if censoring.marked else "no"
                counts = [f"{censoring.subjects:,}", f"{censoring.before_horizon:,}"]
                share = censoring.before_horizon / group.subjects
                rows.append([printable(censoring.reason), marked, *counts, f"{share:.1%}"])
        sections.append(RowGroup(printable(f"Group {group.name}"), rows))
    return Table(["Reason for censoring", "marked", "subjects", "before the horizon", "of the group"], sections)


def _scenarios(result: ComparisonRecord, found: Informative) -> Table:
    reference = result.used.reference
    sections = []
    for group, scenarios in itertools.groupby(found.grid, lambda scenario: scenario.group):
        varying_group = []
        varying_reference = []
        for scenario in scenarios:
            if scenario.reference_factor in (1, None):
                varying_group += _shown_row(result, scenario.group_factor, scenario)
            if scenario.group_factor == 1:
                varying_reference += _shown_row(result, scenario.reference_factor, scenario)
        sections.append(RowGroup(_heading(result, group, varied=group), varying_group))
        if reference is not None:
            sections.append(RowGroup(_heading(result, group, varied=reference), varying_reference))
    header = ["Factor", "est.", "sd", layout.interval_name(result)]
    if reference is not None:
        header.append(f"P(>{setting(result.used.margin or 0.0)})")
    return Table(header, sections)


def _heading(result: ComparisonRecord, group: str, varied: str) -> str:
    what = "RMST"
    if result.used.reference is not None:
        what = f"{estimand.named(group)} minus {estimand.named(result.used.reference)}"
    return printable(f"{what}, varying the hazard of those marked in {estimand.named(varied)}")


def _shown_row(result: ComparisonRecord, factor: float | None, scenario: Scenario) -> list[Row]:
    """Return the scenario's row, or none if the table leaves its factor out."""
    if factor is None or factor not in _SHOWN_FACTORS:
        return []
    digits = layout.main_digits(result, scenario.group)
    interval = layout.span(scenario.lower, scenario.upper, digits)
    row = [layout.factor_name(factor), digits(scenario.mean), digits(scenario.sd), interval]
    if result.used.reference is not None:
        chance = scenario.prob_above_margin if result.used.margin else scenario.prob_positive
        row.append(probability(chance))
    return [row]


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.review import dropout_map

    if result.informative is None:
        return
    caption = (
        "Each point is one assumption about the marked dropouts: their hazard after leaving, as a multiple of that of "
        "like subjects who stayed, in each arm. A thick line is where the conclusion changes."
    )
    for group in result.informative.leeway:
        drawing = new_drawing(4.8)
        dropout_map(result, group=group, ax=drawing.add_subplot())
        yield Figure(printable(f"Tipping point for dropouts: {estimand.named(group)}"), caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.informative is None:
        return
    marks = result.used.source.options.informative or {}
    conditions = [f"{name} was {estimand.joined(values, 'or')}" for name, values in marks.items()]
    who = estimand.joined(conditions, "or")
    yield (
        f"In a tipping-point analysis of the RMST {estimand.period(result, result.informative.horizon)}, we multiplied "
        f"the later hazard of the censored subjects for whom {who} by a factor for each group, from no event to an "
        "immediate one."
    )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    found = result.informative
    if found is None:
        return
    main = {"quantity": estimand.main_quantity(result), "reference": result.used.reference, "horizon": found.horizon}
    for scenario in found.grid:
        yield cells_of(scenario, analysis="informative", **main)
    for tipping in found.tipping:
        yield cells_of(tipping, analysis="tipping", **main)
    for censoring in found.censoring:
        cells: Cells = {
            "analysis": "censoring_marked" if censoring.marked else "censoring",
            "horizon": found.horizon,
            "group": censoring.group,
            "reason": censoring.reason,
        }
        yield cells | {"quantity": "censored", "mean": censoring.subjects}
        yield cells | {"quantity": "censored_before_horizon", "mean": censoring.before_horizon}


SECTION = Section(
    chapter=Chapter("dropouts"), findings=_findings, parts=_parts, drawn=_figures, methods=_methods, rows=_rows
)
