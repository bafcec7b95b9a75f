"""The hazards behind an extrapolation, and the same extrapolation from the data cut earlier."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from rmst_jax.analysis.kaplan_meier import observed_steps
from rmst_jax.analysis.outlines import HazardOutline, earlier_outline, hazard_outline
from rmst_jax.data.populations import Registry
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style
from rmst_jax.results.extrapolation import Extrapolation

_TIMES = 100
_RANGE = 1_000  # from the highest median hazard to the lowest that is shown


def hazards(result: Drawable, *, ax: Axes | None = None) -> Axes:
    """Plot the hazards that were seen, and their extrapolation, on logarithmic axes.

    Args:
        result: from `rj.compare` with `extrapolate`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _extrapolation_of(result)
    outline = hazard_outline(result.fitted)
    assert outline.later.lower is not None and outline.later.upper is not None
    ax = style.prepared(ax)
    ax.set(xscale="log", yscale="log")
    for position, group in enumerate(result.groups):
        look = style.line_style(position)
        ax.plot(outline.times, outline.later.mean[:, position], linewidth=2, label=style.literal(group.name), **look)
        ax.hlines(outline.within[position], *outline.spans[position].T, color=look["color"], linewidth=1.2)
        if len(result.groups) <= style.MOST_BANDS:
            band = outline.later.lower[:, position], outline.later.upper[:, position]
            ax.fill_between(outline.times, *band, color=look["color"], alpha=0.15, linewidth=0)
    if outline.population is not None:
        lines = ax.plot(outline.times, outline.population, color=style.GREY, linestyle=":", linewidth=1.4)
        lines[0].set_label("Life table")
    registry = result.fitted.study.trial.registry
    if registry is not None:
        _draw_registry(ax, registry)
    style.mark_join(ax, result)
    _set_axes(ax, outline)
    unit = estimand.time_unit(result)
    ax.set_ylabel(f"Hazard per {style.literal(unit).removesuffix('s')}" if unit else "Hazard")
    ax.set_xlabel(style.in_unit("Time", result))
    style.add_legend(ax)
    return ax


def _draw_registry(ax: Axes, registry: Registry) -> None:
    middles = (registry.start + registry.stop) / 2
    ax.plot(middles, registry.hazards, "o", color="black", markersize=3, fillstyle="none", label="Registry")


def _set_axes(ax: Axes, outline: HazardOutline) -> None:
    """A band may reach hazards so low that they would flatten all the rest."""
    medians = np.concatenate([np.nan_to_num(outline.later.mean).ravel(), *outline.within])
    lowest = max(medians[medians > 0].min(), medians.max() / _RANGE)
    earliest = min(spans[:, 1].min() for spans in outline.spans)
    ax.set(xlim=(earliest / 1.5, outline.times[-1]), ylim=(lowest / 4, 4 * medians.max()))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def tail_check(result: Drawable, *, ax: Axes | None = None) -> Axes:
    """Plot the curves that are extrapolated from the data cut halfway to the join, over what then happened.

    Args:
        result: from `rj.compare` with `extrapolate`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    check = _extrapolation_of(result).check
    if check is None:
        raise InputError("This comparison has no check, since its earlier data are too few to extrapolate from.")
    start = style.first_time(result, check.horizon)
    times = np.linspace(start, check.horizon, _TIMES)
    mean, lower, upper = earlier_outline(result.fitted, times)
    assert lower is not None and upper is not None
    ax = style.prepared(ax)
    is_clear = len(result.groups) <= style.MOST_BANDS
    for position, group in enumerate(result.groups):
        look = style.line_style(position)
        ax.plot(times, mean[:, position], linewidth=2, label=style.literal(group.name), **look)
        if is_clear:
            ax.fill_between(times, lower[:, position], upper[:, position], color=look["color"], alpha=0.15, linewidth=0)
        style.draw_steps(ax, observed_steps(result.fitted.observed[position]), position, is_clear)
    ax.plot([], [], color=style.GREY, linewidth=0.8, label="Observed")
    ax.axvline(check.cut, color="black", linewidth=0.9, linestyle="-.", label="Cut")
    ax.set(xlim=(start, check.horizon), ylim=(0, 1.02), xlabel=style.in_unit("Time", result))
    ax.set_ylabel("Survival probability")
    style.add_legend(ax)
    return ax


def _extrapolation_of(result: Drawable) -> Extrapolation:
    style.require("result", result, Drawable, "the result of compare")
    if result.extrapolation is None:
        raise InputError("This comparison does not extrapolate. Ask for that with extrapolate=True.")
    return result.extrapolation
