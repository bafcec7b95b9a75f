"""A running trial: its survival so far, its path against the boundaries, and when its events will come."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from scipy.special import ndtri

from rmst_jax.errors import InputError
from rmst_jax.report.digits import probability_against, threshold
from rmst_jax.report.plots import style
from rmst_jax.report.simulated import in_unit, size_name
from rmst_jax.results.prediction import PredictionRecord
from rmst_jax.results.verdict import Decision, EarlierLook

_HIGHEST_SCORE = 6.0  # a probability from draws may be exactly 0 or 1
_MOST_LABELS = 6


def _prepared(prediction: PredictionRecord, ax: Axes | None) -> Axes:
    style.require("prediction", prediction, PredictionRecord, "the result of rj.predict_success")
    return style.prepared(ax)


def _with_unit(name: str, prediction: PredictionRecord) -> str:
    unit = prediction.used.source.time_unit
    return in_unit(name, unit and f"({style.literal(unit)})")


def survival_so_far(prediction: PredictionRecord, *, ax: Axes | None = None) -> Axes:
    """Plot each group's Kaplan-Meier curve at an interim look, to the end of its follow-up.

    Args:
        prediction: from `rj.predict_success`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax = _prepared(prediction, ax)
    for position, (group, curve) in enumerate(zip(prediction.groups, prediction.curves, strict=True)):
        label = f"{style.literal(group.name)}: {group.events:,} events in {group.subjects:,}"
        ax.step(curve.times, curve.survival, where="post", label=label, **style.line_style(position))
    if not prediction.is_blinded:
        ax.axvline(prediction.used.horizon, color=style.GREY, linestyle=":", linewidth=0.9, label="Horizon")
    ax.set(xlabel=_with_unit("Time on study", prediction), ylabel="Survival", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    style.add_legend(ax)
    return ax


def path(prediction: PredictionRecord, *, ax: Axes | None = None) -> Axes:
    """Plot the probability at each look so far against the thresholds, with those still to come at the last size.

    Args:
        prediction: from `rj.predict_success`, at a look that has a decision.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax = _prepared(prediction, ax)
    decision = prediction.decision
    if decision is None or decision.reason is not None:
        raise InputError("This look has no decision, and so no path. Give a plan with looks, or its thresholds.")
    held: list[EarlierLook | Decision] = [*decision.earlier_looks, decision]
    later = prediction.later_analyses
    names = [f"Look {look.look_number}" if look.look_number else "This look" for look in held]
    names += [f"Look {look.look_number}" if look.look_number else "Final" for look in later]
    successes = np.array([*(look.stop_success for look in held), *(look.stop_success[-1] for look in later)])
    futilities = np.array([*(look.stop_futility for look in held), *(look.stop_futility for look in later)])
    _draw_boundary(ax, successes, len(held), 0, "Success above")
    _draw_boundary(ax, futilities, len(held), 1, "Futility below")
    scores = ndtri([look.probability for look in held]).clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)
    ax.plot(scores, marker="D", color="black", label="The trial", zorder=3)
    if len(names) <= _MOST_LABELS:
        for place, (look, score) in enumerate(zip(held, scores, strict=True)):
            text = probability_against(look.probability, look.stop_success)
            away = 8 if look.probability > look.stop_success else -14  # from the threshold
            ax.annotate(text, (place, score), (-4, away), textcoords="offset points", ha="right", size=8)
    style.mark_zero(ax)
    ax.set_xticks(range(len(names)), names, rotation=90 if len(names) > _MOST_LABELS else 0)
    ax.set(xlim=(-0.6, len(names) - 0.4), ylabel="Normal score of the posterior probability")
    ax.margins(y=0.2)
    style.add_legend(ax)
    return ax


def _draw_boundary(ax: Axes, thresholds: Float[np.ndarray, " analyses"], held: int, position: int, label: str) -> None:
    """The first so many analyses have been held, and have filled marks. A threshold that is never met has none."""
    places = np.flatnonzero((thresholds > 0) & (thresholds < 1))
    if not len(places):
        return
    colour = style.colour(position)
    scores = ndtri(thresholds[places])
    ax.plot(places, scores, color=colour, label=label)
    ax.scatter(places, scores, facecolors=np.where(places < held, colour, "white"), edgecolors=colour, zorder=2.5)
    if len(thresholds) <= _MOST_LABELS:
        for place, score in zip(places, scores, strict=True):
            text = threshold(thresholds[place])
            ax.annotate(text, (place, score), (6, 5), textcoords="offset points", size=8, color=colour)


def event_times(prediction: PredictionRecord, *, ax: Axes | None = None) -> Axes:
    """Plot the median time until each number of events, with its interval, for each final size.

    Args:
        prediction: from `rj.predict_success`, with numbers of events.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax = _prepared(prediction, ax)
    if not prediction.event_times:
        raise InputError("This prediction has no numbers of events. Give some, with time_to_events=.")
    so_far = sum(group.events for group in prediction.groups)
    ahead = [forecast for forecast in prediction.event_times if forecast.events > so_far]
    counts = np.array([so_far, *(forecast.events for forecast in ahead)])
    for size, sizes in enumerate(prediction.sample_sizes):
        spans = [(forecast.lower[size], forecast.median[size], forecast.upper[size]) for forecast in ahead]
        lower, median, upper = np.transpose([(0.0, 0.0, 0.0), *spans])
        comes = np.isfinite(median)
        ax.plot(
            median[comes], counts[comes], marker="o", label=f"{size_name(sizes)} subjects", **style.line_style(size)
        )
        has_an_end = np.isfinite(upper)
        ax.hlines(counts[has_an_end], lower[has_an_end], upper[has_an_end], color=style.colour(size))
    ax.set(xlabel=_with_unit("Time from this look", prediction), ylabel="Events")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax
