"""What external controls did: to the reference arm's curve, and to the conclusion."""

from matplotlib.axes import Axes

from rmst_jax.analysis.further.external_controls import reference_curves
from rmst_jax.analysis.kaplan_meier import GroupCurve, observed_steps
from rmst_jax.analysis.outlines import curve_times, last_time, reference_outline
from rmst_jax.decisions.thresholds import conclusions
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style
from rmst_jax.results.further import ExternalControls


def external_controls(result: Drawable, *, ax: Axes | None = None) -> Axes:
    """Plot the reference arm's survival without, with and pooled with the external controls, over Kaplan-Meier's.

    Args:
        result: from `rj.compare` with `external`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    external = _external_of(result)
    reference = result.used.reference
    position = [group.name for group in result.groups].index(str(reference))
    times = curve_times(last_time(result.fitted), None)
    curves = reference_curves(result.fitted)
    without = reference_outline(result.fitted, curves.without, times)
    mixed = reference_outline(result.fitted, result.fitted.model, times)
    pooled = reference_outline(result.fitted, curves.pooled, times)
    assert mixed.lower is not None and mixed.upper is not None
    ax = style.prepared(ax)
    band = f"With, {style.percent(result.used.level)} band"
    ax.plot(times, without.mean, color=style.colour(2), linestyle="--", linewidth=1.8, label="Without", zorder=3)
    ax.plot(times, mixed.mean, color=style.colour(0), linewidth=2.2, label="With")
    ax.plot(times, pooled.mean, color=style.colour(1), linestyle=":", linewidth=1.8, label="Pooled")
    ax.fill_between(times, mixed.lower, mixed.upper, color=style.colour(0), alpha=0.15, linewidth=0, label=band)
    counterpart = estimand.counterpart(result)
    _draw_observed(ax, result.fitted.observed[position], counterpart, reference, "black")
    if result.levels:
        counterpart = estimand.counterpart(result, over_levels=False)
    _draw_observed(ax, curves.external, counterpart, external.name, style.colour(3))
    ax.set(xlim=(style.first_time(result, times[-1]), times[-1]), ylim=(0, 1.02), xlabel=style.in_unit("Time", result))
    ax.set_ylabel(f"Survival of {style.literal(reference)}")
    style.add_legend(ax)
    return ax


def _draw_observed(ax: Axes, curve: GroupCurve, counterpart: str, group: str | None, colour: str) -> None:
    label = f"{estimand.capitalized(counterpart)}, {style.literal(group)}"
    ax.step(*observed_steps(curve), where="post", color=colour, linewidth=0.8, label=label)


def tipping_point(result: Drawable, *, horizon: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot P(RMST difference > margin) against the prior probability that the external controls are like the trial's.

    Args:
        result: from `rj.compare` with `external`.
        horizon: one of its horizons; by default the latest.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    external = _external_of(result)
    settings = result.used
    if horizon is None:
        horizon = max(settings.horizons)
    if horizon not in settings.horizons:
        raise InputError(f"horizon must be one of the result's, {settings.horizons}; got {horizon!r:.80}.")
    ax = style.prepared(ax)
    labels = [group.name for group in result.groups]
    points = [point for point in external.tipping_points if point.horizon == horizon]
    for point in points:
        line = style.line_style(labels.index(point.group))
        ax.plot(point.priors, point.probabilities, linewidth=2, label=style.literal(point.group), **line)
        if point.prior is not None and point.threshold is not None:
            ax.plot(point.prior, point.threshold, "o", color=line["color"], label=f"Tips at {point.prior:.2f}")
    nears_harm = min(min(point.probabilities) for point in points) < 0.5
    boundary = conclusions(settings.level)
    thresholds = list(boundary) if nears_harm else [boundary.success]
    for threshold in thresholds:
        ax.axhline(threshold, color=style.GREY, linestyle="--", linewidth=0.9, label=f"Threshold {threshold:.4g}")
    ax.axvline(external.prior, color=style.GREY, linestyle=":", linewidth=0.9, label="Prior used")
    ax.set(xlim=(-0.01, 1.01), xlabel="Prior probability of one curve")
    ax.set_ylabel(f"P(RMST difference > {settings.margin or 0:g})")
    ax.set_title(style.horizon_name(result, horizon), fontsize="medium")
    style.add_legend(ax)
    return ax


def _external_of(result: Drawable) -> ExternalControls:
    style.require("result", result, Drawable, "the result of compare")
    if result.external is None:
        raise InputError("This comparison has no external controls. Name their group with external=.")
    return result.external
