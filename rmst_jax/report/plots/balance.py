"""How alike the groups are, before and after the analysis allows for covariates, weights or levels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import balance_name, likeness_name
from rmst_jax.report.plots import style

_ROW_HEIGHT = 0.6  # that a column's groups share


def draw_balance(ax: Axes, result: Drawable) -> None:
    """Each group's standardized differences from the reference: hollow as given, and filled after weighting."""
    labels = [group.name for group in result.groups] + ([result.external.name] if result.external else [])
    groups = list(dict.fromkeys(one.group for one in result.balance))
    is_weighted = bool(estimand.columns(result, "weight"))
    for order, group in enumerate(groups):
        rows = [one for one in result.balance if one.group == group]
        tint = style.colour(labels.index(group))
        heights = np.arange(len(rows)) + _ROW_HEIGHT * ((order + 0.5) / len(groups) - 0.5)
        before, after = np.array([(one.difference, one.weighted_difference) for one in rows], dtype=float).T
        ax.plot(before, heights, "o", color=tint, markerfacecolor="white", label=style.literal(group))
        if is_weighted:
            ax.hlines(heights, before, after, color=tint, linewidth=0.8, zorder=1)
            ax.plot(after, heights, "o", color=tint)
    if is_weighted:
        ax.plot([], [], "o", color=style.GREY, label="After weighting")
    _name_rows(ax, [style.literal(balance_name(result, one)) for one in result.balance if one.group == groups[0]])
    style.mark_zero(ax, vertical=True)
    ax.set_xlabel(f"Standardized difference from {style.literal(result.used.reference)}")
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.02, 1))  # unframed, its keys would pass for data


def draw_likeness(ax: Axes, result: Drawable) -> None:
    """The external controls' hazard ratios: hollow as observed, and filled as the analysis has them."""
    assert result.external is not None
    causes = estimand.causes(result)
    tint = style.colour(len(result.groups))
    names = []
    rows = sorted(result.external.likeness, key=lambda one: 0 if one.cause is None else causes.index(one.cause))
    for height, one in enumerate(rows):
        ax.hlines(height, one.lower, one.upper, color=tint, linewidth=1.8)
        ax.plot(one.hazard_ratio, height, "s", color=tint, markerfacecolor=tint if one.adjusted else "white")
        cause = "" if one.cause is None else f"{style.literal(estimand.named(one.cause, 'cause'))}, "
        names.append(cause + likeness_name(result, one))
    _name_rows(ax, names)
    ax.axvline(1, color=style.GREY, linewidth=0.8, zorder=1)
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ticks = LogLocator(2, (1.0, 1.5)) if high > 4 * low else MaxNLocator(6)
    ax.xaxis.set(major_locator=ticks, major_formatter="{x:.3g}", minor_locator=NullLocator())
    interval = f"{style.percent(result.used.level)} interval"
    ax.set_xlabel(f"Hazard ratio of the external controls to {style.literal(result.used.reference)}, {interval}")


def _name_rows(ax: Axes, names: list[str]) -> None:
    style.prepared(ax).set_yticks(range(len(names)), names, fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", linewidth=0.3)
    ax.set_axisbelow(True)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(len(names) - 0.5, -0.5)
