"""How the answer depends on what became of the marked dropouts."""

import itertools
from collections.abc import Iterable, Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.document import Cells, Chapter, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import joined, with_unit
from rmst_jax.report.layout import factor_name, main_digits
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.review import AT_ONCE, FACTORS, DropoutTipping, Scenario
from rmst_jax.wording import printable

_SHOWN_FACTORS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0, AT_ONCE)


def _findings(result: ComparisonRecord) -> list[str]:
    if result.informative is None:
        return []
    by_arm = itertools.groupby(result.informative.tipping, lambda one: one.group)
    when = f" {estimand.period(result, result.informative.horizon)}" * (len(result.used.horizons) > 1)
    return [_tipping_sentence(result, list(ways), when) for _, ways in by_arm]


def _tipping_sentence(result: ComparisonRecord, ways: list[DropoutTipping], when: str) -> str:
    group = ways[0].group
    margin = result.used.margin
    conclusion = ways[0].conclusion

    def claim(is_above: bool) -> str:
        if margin:
            side = "above" if is_above else "below"
            return f"the difference of group {group}{when} is {side} {with_unit(result, setting(margin))}"
        return f"group {group} has {'more' if is_above else 'less'} event-free time{when}"

    def condition(towards: str) -> str:
        tips = [one for one in ways if one.towards == towards and one.group_factor is not None]
        clauses = [_factors(result, one) for one in tips if one.varied != "both"]
        together = [f"{_factors(result, one)} together" for one in tips if one.varied == "both"]
        return ", or ".join(clauses or together)

    hazard = "the marked dropouts' later hazard"
    if conclusion == "undecided":
        turns = [(claim(way == "higher"), condition(way)) for way in ("higher", "lower")]
        text = "; and ".join(f"that {what} if {hazard} were multiplied {how}" for what, how in turns if how)
        if text:
            return f"The result for group {group} is inconclusive, but one would conclude {text}."
        outcome = f"makes the result for group {group}{when} conclusive"
    else:
        outcome = f"overturns the conclusion that {claim(conclusion == 'above')}"
        if how := condition(ways[0].towards):
            return f"Multiplying {hazard} {how} {outcome}."
    return f"No factor on {hazard} in either arm, from never having the event to having it at once, {outcome}."


def _factors(result: ComparisonRecord, one: DropoutTipping) -> str:
    beyond = {FACTORS[0]: f"under {FACTORS[1]:g}", FACTORS[-1]: f"over {FACTORS[-2]:g}"}
    pairs = [(one.group, one.group_factor, "reference"), (result.used.reference, one.reference_factor, "group")]
    return " and ".join(
        f"by {beyond.get(factor) or setting(float(f'{factor:.{3 if 0.95 < factor < 1.1 else 2}g}'))} in group {label}"
        for label, factor, other in pairs
        if factor is not None and one.varied != other
    )


def _parts(result: ComparisonRecord) -> list[Part]:
    if (found := result.informative) is None:
        return []
    reference = result.used.reference
    margin = result.used.margin
    sections = []

    def section(varied: str, heading: str, rows: Iterable[tuple[float | None, Scenario]]) -> RowGroup:
        return RowGroup(
            printable(f"{heading}varying the hazard of those marked in {estimand.named(varied)}"),
            [
                [factor_name(factor), *cells(one)]
                for factor, one in rows
                if factor is not None and factor in _SHOWN_FACTORS
            ],
        )

    def cells(one: Scenario) -> Row:
        digits = main_digits(result, one.group)
        chance = one.prob_above_margin if margin else one.prob_positive
        row = [digits(one.mean), digits(one.sd), layout.span(one.lower, one.upper, digits)]
        return row if reference is None else [*row, probability(chance)]

    for group, members in itertools.groupby(found.grid, lambda one: one.group):
        grid = list(members)
        what = "RMST, " if reference is None else f"{estimand.named(group)} minus {estimand.named(reference)}, "
        sections.append(section(group, what, ((x.group_factor, x) for x in grid if x.reference_factor in (1, None))))
        if reference is not None:
            sections.append(section(reference, what, ((x.reference_factor, x) for x in grid if x.group_factor == 1)))
    header = ["Factor", "est.", "sd", layout.interval_name(result)]
    header += [f"P(>{setting(margin or 0.0)})"] * (reference is not None)
    note = (
        "After leaving, a marked subject's hazard is so many times that of like subjects who stayed: from never having "
        "the event to having it at once. A factor of 1 is the main analysis; the others have equal-tailed intervals."
    )
    title = f"Dropouts: {layout.main_title(result)} {estimand.period(result, found.horizon)}"
    return [Part(title, [_censoring(result), Table(header, sections)], note)]


def _censoring(result: ComparisonRecord) -> Table:
    assert result.informative is not None
    sections = []
    for group in result.groups:
        rows = [
            [printable(one.reason), "yes" if one.marked else "no", f"{one.subjects:,}", f"{one.before_horizon:,}"]
            + [f"{one.before_horizon / group.subjects:.1%}"]
            for one in result.informative.censoring
            if one.group == group.name
        ]
        sections.append(RowGroup(printable(f"Group {group.name}"), rows))
    return Table(["Reason for censoring", "marked", "subjects", "before the horizon", "of the group"], sections)


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.review import dropout_map

    caption = (
        "Each point is one assumption about the marked dropouts: their hazard after leaving, as a multiple of that of "
        "like subjects who stayed, in each arm. A thick line is where the conclusion changes."
    )
    for group in result.informative.leeway if result.informative else ():
        drawing = new_drawing(4.8)
        dropout_map(result, group=group, ax=drawing.add_subplot())
        yield Figure(printable(f"Tipping point for dropouts: {estimand.named(group)}"), caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.informative is None:
        return
    marks = result.used.source.options.informative or {}
    who = joined([f"{name} was {joined(values, 'or')}" for name, values in marks.items()], "or")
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
