"""The map of the dropouts' two factors, and observed against predicted survival."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from rmst_jax.decisions.thresholds import conclusions
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.digits import setting
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.layout import factor_name, main_digits
from rmst_jax.report.plots import style
from rmst_jax.results.review import FACTORS, THIRDS

_TINTS = ("#CFE6F5", "#FBDDC5")  # where the difference is concluded to be above the margin, and below it
_TICKS = (0, 1, 3, 5, 7, 9, 11, 13, 14)  # positions among the factors


def dropout_map(result: Drawable, *, group: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the conclusion and the mean RMST difference against the two arms' factors on the dropouts' hazard.

    Args:
        result: from `compare` with `informative`.
        group: the arm that is compared with the reference; by default the first.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    found = result.informative
    if found is None or not found.leeway:
        raise InputError("This result has no map to plot. It comes from compare with informative= and several groups.")
    group = style.chosen_group(group, list(found.leeway))
    ax = style.prepared(ax, 5.2)
    settings = result.used
    # On a log scale, with the two limits one step beyond its ends.
    places = np.log([FACTORS[1] / 4, *FACTORS[1:-1], FACTORS[-2] * 4])
    margin = setting(settings.margin or 0.0)
    entries = []
    rule = None if result.verdict is None else result.verdict.rule
    above, below = conclusions(settings.level, rule)
    for leeway, tint, words in zip(found.leeway[group], _TINTS, (f"> {above:.6g}", f"< {below:.6g}"), strict=True):
        if leeway.max() > 0:
            ax.contourf(places, places, leeway.T, [0.0, np.inf], colors=[tint])
            entries.append(Patch(facecolor=tint, edgecolor="black", label=f"P(difference > {margin}) {words}"))
        if leeway.max() > 0 > leeway.min():
            ax.contour(places, places, leeway.T, [0.0], colors="black", linewidths=2)
    if (found.leeway[group].max(axis=0) <= 0).any():
        entries.append(Patch(facecolor="white", edgecolor="black", label="No conclusion"))
    means = np.reshape([scenario.mean for scenario in found.grid if scenario.group == group], (len(FACTORS), -1))
    if np.ptp(means) > 0:
        lines = ax.contour(places, places, means.T, 7, colors=style.GREY, linewidths=0.6, linestyles="solid")
        ax.clabel(lines, fmt=main_digits(result, group), fontsize="x-small")
    ax.plot([], [], color=style.GREY, linewidth=0.6, label=style.in_unit("Mean difference", result))
    ax.plot(0, 0, "o", color="black", label="Main analysis")
    tick_names = [factor_name(FACTORS[position]).replace(" ", "\n") for position in _TICKS]
    for axis, label in ((ax.xaxis, group), (ax.yaxis, settings.reference)):
        axis.set_ticks(places[list(_TICKS)], tick_names)
        axis.set_label_text(f"Factor on the dropouts' hazard in {style.literal(estimand.named(label))}")
    ax.spines[:].set_visible(True)
    ax.set(xlim=places[[0, -1]], ylim=places[[0, -1]])
    ax.set_title(style.horizon_name(result, found.horizon), fontsize="medium")
    handles = [*entries, *ax.get_legend_handles_labels()[0]]
    ax.legend(handles=handles, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def model_fit(result: Drawable, *, group: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot one arm's predicted survival over Kaplan-Meier's, for each third of its subjects by risk.

    Args:
        result: from `compare` with `adjust`.
        group: the arm; by default the first.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    found = result.model_checks
    if found is None:
        raise InputError("This result has no regression to check. It comes from compare with adjust=.")
    group = style.chosen_group(group, [arm.name for arm in result.groups])
    ax = style.prepared(ax)
    thirds = [third for third in found.thirds if third.group == group]
    for third in thirds:
        position = 2 + THIRDS.index(third.third)  # the first colours stand for arms elsewhere
        name = f"{third.third.capitalize()} risk (n = {third.subjects:,})"
        ax.plot(*third.predicted_curve, color=style.colour(position), linewidth=2.2, alpha=0.7, label=name)
        style.draw_steps(ax, tuple(third.observed_steps), position, is_clear=True)
        observed = third.kaplan_meier
        if observed is not None:
            lower, upper = np.array([observed.lower, observed.upper], dtype=float)
            ax.vlines(found.horizon, lower, upper, color=style.colour(position), linewidth=3, alpha=0.5)
    start = style.first_time(result, found.horizon)
    ax.set(xlim=(start, found.horizon + 0.02 * (found.horizon - start)), ylim=(0, 1.02))
    ax.set(xlabel=style.in_unit("Time", result), ylabel="Survival probability")
    ax.set_title(style.literal(estimand.named(group)), fontsize="medium")
    style.add_legend(ax)
    return ax
