"""Several trials: each one's answer, their mean and spread, and the prior that they give a next one."""

import functools
from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import Digits, percent
from rmst_jax.report.document import Cells, Chapter, Figure, Part, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.sections import subgroups
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.pooling import Pooling
from rmst_jax.results.review import Shrunk
from rmst_jax.wording import printable


def _findings(result: ComparisonRecord) -> Iterator[str]:
    pooling = result.pooling
    if pooling is None:
        return
    first = pooling.trials[0]
    digits = layout.main_digits(result, first.group)
    mean = estimand.with_unit(result, digits(pooling.mean.mean))
    text = (
        f"Over the {len(pooling.trials)} trials, the mean RMST difference {estimand.period(result, first.horizon)} "
        f"(group {first.group} minus group {result.used.reference}) is {mean} ({percent(result.used.level)} credible "
        f"interval {_interval(pooling.mean, digits)}). The trials' true differences have an sd of "
        f"{digits(pooling.between_sd.mean)} ({_interval(pooling.between_sd, digits)}), so a next trial's may lie from "
        f"{_interval(pooling.next_trial, digits)}."
    )
    if extrapolated := sum(trial.kaplan_meier is None for trial in pooling.trials):
        text += f" This rests on an extrapolation of {extrapolated} of the trials."
    yield text


def _interval(figures: Shrunk, digits: Digits) -> str:
    return f"{digits(figures.lower)} to {digits(figures.upper)}"


def _summaries(pooling: Pooling) -> dict[str, Shrunk]:
    return {"mean": pooling.mean, "sd between trials": pooling.between_sd, "a next trial": pooling.next_trial}


def _parts(result: ComparisonRecord, brief: bool = False) -> list[Part]:
    pooling = result.pooling
    if pooling is None:
        return []
    first = pooling.trials[0]
    digits = layout.main_digits(result, first.group)
    each = RowGroup(printable(first.factor), [subgroups.level_row(trial, digits) for trial in pooling.trials])
    rows = [
        [name, digits(figures.mean), digits(figures.sd), layout.span(figures.lower, figures.upper, digits)]
        for name, figures in _summaries(pooling).items()
    ]
    together = Table(["Together", "est.", "sd", layout.interval_name(result)], [RowGroup("", rows)])
    paragraphs = [
        *subgroups.notes(result, pooling.trials, brief),
        "As a prior for a next trial, with this horizon, unit and reference:",
        f"--effect-prior {pooling.effect_prior}",
        "Or give both of these for a robust one, which yields if that trial's data disagree:",
        *(f"--effect-prior {text}" for text in pooling.robust_effect_prior),
    ]
    title = f"Trials: {layout.main_title(result)} {estimand.period(result, first.horizon)}"
    return [Part(title, [subgroups.levels_table(result, [each]), together], "\n".join(map(printable, paragraphs)))]


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.forest import forest, trials_inches

    if result.pooling is None:
        return
    drawing = new_drawing(trials_inches(result))
    forest(result, of="trials", ax=drawing.add_subplot())
    caption = (
        f"Posterior means with {percent(result.used.level)} intervals: from each trial's own subjects, and under it "
        "shrunken towards the others. The dotted upright is their mean. The last row is the true difference in a next "
        "trial like these."
    )
    if any(trial.note for trial in result.pooling.trials):
        caption += " A star marks a trial that has a note under the table."
    yield Figure("The trials", caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.pooling is None:
        return
    yield (
        f"We repeated the analysis {estimand.period(result, result.used.horizon)} within each of "
        f"{len(result.pooling.trials)} trials, and pooled their differences by a normal hierarchical model, with "
        f"{subgroups.HYPERPRIORS}."
    )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    pooling = result.pooling
    if pooling is None:
        return
    for trial in pooling.trials:
        yield from subgroups.own_and_shrunk(result, "trial", trial)
    first = pooling.trials[0]
    shared = dict.fromkeys(subgroups.NOT_OF_A_LEVEL) | {
        "quantity": "rmst_difference",
        "group": first.group,
        "reference": result.used.reference,
        "horizon": first.horizon,
        "factor": first.factor,
    }
    for name, figures in zip(("trials_mean", "between_sd", "next_trial"), _summaries(pooling).values(), strict=True):
        yield shared | cells_of(figures, analysis=name)


FINDINGS = Section(findings=_findings)
SECTION = Section(
    chapter=Chapter("trials"),
    parts=_parts,
    brief_parts=functools.partial(_parts, brief=True),
    drawn=_figures,
    methods=_methods,
    rows=_rows,
)
