"""What a protocol shows: the survival that it assumes, its boundaries, and its power under other effects."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.errors import InputError
from rmst_jax.report.digits import threshold
from rmst_jax.report.plots import style
from rmst_jax.report.plots.planning import check_size, size_title
from rmst_jax.report.sections.assumptions import scenario_name
from rmst_jax.report.simulated import analysis_names, in_unit
from rmst_jax.results.design import DesignRecord

_MOST_LABELS = 6  # of thresholds, which would overlap if there were more


def _with_unit(name: str, design: DesignRecord) -> str:
    return in_unit(name, design.used.unit and f"({style.literal(design.used.unit)})")


def assumed_survival(design: DesignRecord, *, ax: Axes | None = None) -> Axes:
    """Plot each arm's true survival up to the horizon, and under the null where that is not the control's.

    Args:
        design: from `rj.design`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    check_size(design, 0)
    ax = style.prepared(ax)
    curves = design.curves
    for position, (arm, stated, null) in enumerate(zip(design.used.arms, curves.stated, curves.null, strict=True)):
        colour = style.colour(position)
        ax.plot(curves.times, stated, label=style.literal(arm), **style.line_style(position))
        if not np.allclose(null, curves.stated[0]):
            ax.plot(curves.times, null, color=colour, linestyle=":", label=f"{style.literal(arm)}, under the null")
    if len(curves.stated) == 2:
        counts = curves.times >= design.used.start
        control, other = curves.stated
        ax.fill_between(curves.times, control, other, where=counts, color=style.colour(1), alpha=0.12, linewidth=0)
    ax.set(xlabel=_with_unit("Time on study", design), ylabel="Survival", xlim=(0, curves.times[-1]), ylim=(0, 1.02))
    style.add_legend(ax)
    return ax


def boundaries(design: DesignRecord, *, size: int = -1, ax: Axes | None = None) -> Axes:
    """Plot the estimates that just stop the trial, at each analysis's expected time, with their thresholds.

    Args:
        design: from `rj.design`.
        size: the position of one of its sample sizes; by default the last.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    check_size(design, size)
    ax = style.prepared(ax)
    table = design.boundaries
    times = table.time[size]
    differences = table.difference[size]
    can_succeed = np.isfinite(differences)
    ax.plot(times[can_succeed], differences[can_succeed], marker="o", color=style.colour(0), label="Success above")
    if can_succeed.sum() <= _MOST_LABELS:
        for time, difference, value in np.transpose([times, differences, table.threshold[size]])[can_succeed]:
            ax.annotate(threshold(value), (time, difference), (0, 7), textcoords="offset points", ha="center", size=8)
    is_futile = np.isfinite(table.futility_difference[size])
    if is_futile.any():
        futile = times[is_futile], table.futility_difference[size, is_futile]
        ax.plot(*futile, marker="s", color=style.colour(1), label="Futility below")
    for position, truth in enumerate(design.accuracy.truth[size]):
        label = None if position else "Assumed difference"
        ax.axhline(truth, color=style.GREY, linestyle="--", linewidth=0.9, label=label)
    ax.axhline(design.used.margin or 0.0, color=style.GREY, linewidth=0.8, zorder=1)
    if len(times) <= _MOST_LABELS:
        is_held = np.isfinite(times)
        names = np.array(analysis_names(design.used))[is_held]
        ax.secondary_xaxis("top").set_ticks(times[is_held], names, size="small")
    ax.update_datalim([(0, 0), (np.nanmax(times), 0)])
    ax.margins(x=0.08, y=0.18)
    ax.set_xlim(left=0)
    ax.set_xlabel(_with_unit("Expected time since enrolment opened", design))
    ax.set_ylabel(_with_unit("Estimated RMST difference", design))
    ax.set_title(size_title(design, size), fontsize="medium")
    style.add_legend(ax)
    return ax


def scenarios(design: DesignRecord, *, size: int = -1, ax: Axes | None = None) -> Axes:
    """Plot the power under the stated arms, each scenario and the null, with two Monte Carlo errors each way.

    Args:
        design: from `rj.design` with `scenario`.
        size: the position of one of its sample sizes; by default the last.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    check_size(design, size)
    if not design.scenarios:
        raise InputError('This design has no scenarios. Give some, as in scenario=["new=hr:0.8"].')
    ax = style.prepared(ax)
    names = ["stated arms", *(style.literal(scenario_name(scenario)) for scenario in design.scenarios), "null"]
    rates = [design.power, *(scenario.power for scenario in design.scenarios), design.false_positive_rate]
    errors = [design.power_error, *(scenario.power_error for scenario in design.scenarios), design.false_positive_error]
    truths = [design.accuracy.truth, *(scenario.truth for scenario in design.scenarios), design.null_accuracy.truth]
    largest = np.array(truths)[:, size].max(axis=1)
    order = np.argsort(largest, kind="stable")
    places = np.arange(len(order))
    rate = np.array(rates)[order, size]
    reach = 2 * np.array(errors)[order, size]
    colours = [style.colour(0) if position in (0, len(order) - 1) else style.colour(1) for position in order]
    ax.scatter(rate, places, color=colours, zorder=3)
    ax.hlines(places, (rate - reach).clip(0, 1), (rate + reach).clip(0, 1), color=colours)
    ax.set_yticks(places, [f"{names[position]} ({largest[position]:z.3g})" for position in order])
    ax.set(xlabel="Share of trials that succeed", ylabel="Scenario (true RMST difference)", xlim=(-0.02, 1.02))
    ax.margins(y=0.15)
    ax.grid(axis="x", linewidth=0.4)
    ax.set_title(size_title(design, size), fontsize="medium")
    return ax
