"""How well the regressions of an adjusted analysis fit."""

import itertools
import math
from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import MISSING, Digits, probability
from rmst_jax.report.document import Cells, Chapter, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.review import FALSE_ALARMS, MOST_EVENTS_CHECKED, ModelChecks, RiskThird
from rmst_jax.wording import printable


def _parts(result: ComparisonRecord) -> list[Part]:
    found = result.model_checks
    if found is None:
        return []
    tables = [_thirds(result, found), *_tests(found)]
    note = (
        "Each group's subjects are split into thirds by the risk that its regression predicts, and the observed "
        f"survival is Kaplan-Meier's. An assumption fails if its p-value is below {FALSE_ALARMS} divided by the number "
        "of tests."
    )
    if found.sampled:
        note += (
            f" A group with over {MOST_EVENTS_CHECKED:,} events is checked on a random sample that has about so many."
        )
    return [Part("How well the model fits", tables, note)]


def _thirds(result: ComparisonRecord, found: ModelChecks) -> Table:
    sections = []
    for group, thirds in itertools.groupby(found.thirds, lambda third: third.group):
        rows = [_third_row(third) for third in thirds]
        sections.append(RowGroup(printable(f"Group {group}"), rows))
    survival = f"Survival at {estimand.moment(result, found.horizon)}"
    return Table([survival, "subjects", "events", "predicted", "observed", layout.interval_name(result)], sections)


def _third_row(third: RiskThird) -> Row:
    digits = Digits(3)
    row = [f"{third.third} risk", f"{third.subjects:,}", f"{third.events:,}", digits(third.predicted)]
    observed = third.kaplan_meier
    if observed is None:
        return [*row, MISSING, ""]
    return [*row, digits(observed.estimate), layout.span(observed.lower, observed.upper, digits)]


def _tests(found: ModelChecks) -> list[Table]:
    if not found.tests:
        return []
    p_values: dict[str, dict[str, str]] = {}  # by covariate, and then by assumption
    for test in found.tests:
        name = test.covariate
        if test.cause is not None:
            name += f", for {estimand.named(test.cause, 'cause')}"
        p_value = probability(test.p_value)
        if test.fails:
            p_value = f"fails, {p_value}"
        p_values.setdefault(printable(name), {})[test.assumption] = p_value
    rows = [[name, cells.get("constant", ""), cells.get("linear", "")] for name, cells in p_values.items()]
    return [Table(["p-value for an effect that is", "constant in time", "linear"], [RowGroup("", rows)])]


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.review import model_fit

    if result.model_checks is None:
        return
    count = len(result.groups)
    columns = min(count, 2) if count <= 4 else 3
    rows = math.ceil(count / columns)
    row_inches = 2.9 if rows < 3 else 2.0
    drawing = new_drawing(0.5 + row_inches * rows)
    for number, group in enumerate(result.groups, 1):
        model_fit(result, group=group.name, ax=drawing.add_subplot(rows, columns, number))
    caption = (
        "Thick lines are the survival that each group's regression predicts for a third of its subjects, and thin "
        "steps are their Kaplan-Meier curve, with its confidence interval at the horizon. Where the model fits, the "
        "steps wander closely about the lines."
    )
    yield Figure("Observed against predicted survival", caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.model_checks is not None:
        yield (
            "We compared predicted with observed survival by third of risk, and tested each covariate for a change in "
            "its effect at the median event time and, if numeric, for a departure from linearity."
        )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    found = result.model_checks
    if found is None:
        return
    shared = {"analysis": "model_check", "horizon": found.horizon, "standardize_to": None}
    for third in found.thirds:
        yield cells_of(third, quantity="predicted_survival", mean=third.predicted, **shared)
    for test in found.tests:
        note = "fails" if test.fails else None
        yield cells_of(test, quantity=f"{test.assumption}_effect", group=None, note=note, **shared)


SECTION = Section(chapter=Chapter("checks", is_brief=False), parts=_parts, drawn=_figures, methods=_methods, rows=_rows)
