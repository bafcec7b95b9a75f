"""What lies past the join, and the check of the tail on the data cut earlier."""

from collections.abc import Iterator

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.report import estimand, layout, overview
from rmst_jax.report.digits import MISSING, digits_for, percent
from rmst_jax.report.document import Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.extrapolation import PastTheJoin, TailCheck

_TESTED_REACH = 2.5  # times the follow-up, past which real trials' intervals covered less often


def _findings(result: ComparisonRecord) -> Iterator[str]:
    extrapolation = result.extrapolation
    if extrapolation is None:
        return
    join = estimand.rough_moment(result, extrapolation.join)
    if not any(estimand.is_extrapolated(result, time) for time in result.used.times):
        yield f"Nothing was extrapolated, since every group has ten at risk up to {join}. Give a later horizon."
        return
    latest = max(result.used.horizons)
    for part in extrapolation.past_the_join:
        if (part.quantity, part.horizon) == (estimand.main_quantity(result), latest):
            yield _share_sentence(result, part, join)
    if max(result.used.times) > _TESTED_REACH * extrapolation.join:
        yield (
            f"The extrapolation goes to {max(result.used.times) / extrapolation.join:.3g} times the join. In real "
            f"trials, past {_TESTED_REACH:g} times the follow-up, about 85% of the arms' 95% intervals held, and "
            "survival was predicted too low, as it is where many are cured. No test reaches decades."
        )
    if extrapolation.check is not None and not extrapolation.check.holds:
        cut = estimand.rough_moment(result, extrapolation.check.cut)
        yield (
            f"From the data cut at {cut}, the same method missed what then happened. So the hazards here change in a "
            "way that it does not foresee."
        )


def _share_sentence(result: ComparisonRecord, part: PastTheJoin, join: str) -> str:
    whole = _whole_of(result, part)
    digits = layout.digits_of(result, whole)
    what = f"the RMST of {estimand.named(part.group)}"
    if part.reference is not None:
        what = f"the difference, {layout.contrast_name(whole)},"
    text = f"Of {what} {estimand.period(result, part.horizon)}, {estimand.with_unit(result, digits(part.mean))}"
    if part.share is not None:
        text += f" ({part.share:.0%})"
    return f"{text} lies past the join at {join}."


def _whole_of(result: ComparisonRecord, part: PastTheJoin) -> Estimate:
    return result.estimate(part.quantity, part.group, part.horizon)


def _parts(result: ComparisonRecord) -> list[Part]:
    extrapolation = result.extrapolation
    if extrapolation is None:
        return []
    parts = []
    if extrapolation.past_the_join:
        title = f"Past the join at {estimand.rough_moment(result, extrapolation.join)}"
        parts.append(Part(title, [_past_the_join(result, extrapolation.past_the_join)]))
    title = "The same prediction from earlier data"
    if extrapolation.check is None:
        return [*parts, Part(title, [], "The data up to halfway to the join are too few to extrapolate from.")]
    note = (
        f"Every subject was censored at {estimand.rough_moment(result, extrapolation.check.cut)}, and the curves were "
        "extrapolated to the join. The observed figure is the posterior mean from all the data. To pass says little "
        "of a far longer horizon."
    )
    return [*parts, Part(title, [_check(result, extrapolation.check)], note)]


def _past_the_join(result: ComparisonRecord, parts: tuple[PastTheJoin, ...]) -> Table:
    rows: dict[str, list[Row]] = {}
    for part in parts:
        whole = _whole_of(result, part)
        digits = layout.digits_of(result, whole)
        share = MISSING if part.share is None else f"{part.share:.0%}"
        cells = [digits(whole.mean), digits(part.mean), layout.span(part.lower, part.upper, digits), share]
        rows.setdefault(_heading(result, whole), []).append([layout.contrast_name(whole), *cells])
    header = ["", "in all", "past the join", layout.interval_name(result), "share"]
    return Table(header, [RowGroup(heading, members) for heading, members in rows.items()])


def _check(result: ComparisonRecord, check: TailCheck) -> Table:
    digits = digits_for(check.observed)
    rows: dict[str, list[Row]] = {}
    for predicted, observed in zip(check.predicted, check.observed, strict=True):
        cells = [digits(predicted.mean), layout.span(predicted.lower, predicted.upper, digits), digits(observed.mean)]
        heading = f"{QUANTITIES[observed.quantity].title} up to {estimand.rough_moment(result, check.horizon)}"
        rows.setdefault(heading, []).append([layout.contrast_name(observed), *cells])
    header = ["", "predicted", layout.interval_name(result), "observed"]
    return Table(header, [RowGroup(heading, members) for heading, members in rows.items()])


def _heading(result: ComparisonRecord, estimate: Estimate) -> str:
    return f"{layout.horizon_title(result, estimate.horizon)}: {QUANTITIES[estimate.quantity].title}"


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.extrapolation import hazards, tail_check

    if result.extrapolation is None:
        return
    bands = f"{percent(result.used.level)} pointwise bands"
    drawing = new_drawing(3.8)
    hazards(result, ax=drawing.add_subplot())
    caption = (
        "Level lines are the hazards in the windows of follow-up that the tail learns from. Thick lines are the "
        f"posterior medians in the tails, with {bands}. Both axes are logarithmic."
    )
    yield Figure("Hazards", caption, drawing)
    if result.extrapolation.check is not None:
        drawing = new_drawing(3.6)
        tail_check(result, ax=drawing.add_subplot())
        caption = (
            f"Thick lines, with {bands}, use only the data up to the cut. Thin steps are the "
            f"{estimand.counterpart(result)} curves of all the data."
        )
        yield Figure("Predicted from earlier data, and what happened", caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.extrapolation is None:
        return
    yield (
        "Each group's posterior draws were extrapolated from its last time with ten at risk, the earliest being "
        f"{estimand.rough_moment(result, result.extrapolation.join)}. The log hazard was a Gaussian process in log "
        "time, partly shared by the groups and conditioned on that draw's recent hazards, and it fell by half the "
        "cumulative hazard to allow for frailty."
    )
    if assumptions := overview.tail_assumptions(result):
        yield f"We assumed {'; '.join(assumptions)}."
    if result.used.source.options.age is not None:
        yield (
            "The process was then the hazard in excess of the life table's, which was multiplied by a log-normal "
            "ratio with standard deviation 0.2."
        )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    extrapolation = result.extrapolation
    if extrapolation is None:
        return
    for part in extrapolation.past_the_join:
        intervals = [[part.lower, part.upper]]
        yield cells_of(part, analysis="past_the_join", share_past_join=part.share, intervals=intervals)
    check = extrapolation.check
    if check is not None:
        for analysis, estimates in (("check_predicted", check.predicted), ("check_observed", check.observed)):
            yield from (
                cells_of(estimate, analysis=analysis, cut=check.cut, window_start=None) for estimate in estimates
            )


def _shared_cells(result: ComparisonRecord) -> Cells:
    return {} if result.extrapolation is None else {"join": result.extrapolation.join}


SECTION = Section(
    findings=_findings, parts=_parts, drawn=_figures, methods=_methods, rows=_rows, shared_cells=_shared_cells
)
