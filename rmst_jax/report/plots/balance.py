"""How alike the groups are, before and after the analysis allows for covariates, weights or levels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style

_ROW_HEIGHT = 0.6  # that a column's groups share


def draw_balance(ax: Axes, result: Drawable) -> None:
    """Draw each group's standardized differences from the reference: hollow as given, filled after weighting."""
    labels = [group.name for group in result.groups]
    if result.external is not None:
        labels.append(result.external.name)
    groups = list(dict.fromkeys(balance.group for balance in result.balance))
    is_weighted = bool(estimand.columns(result, "weight"))
    for order, group in enumerate(groups):
        rows = [balance for balance in result.balance if balance.group == group]
        tint = style.colour(labels.index(group))
        heights = np.arange(len(rows)) + _ROW_HEIGHT * ((order + 0.5) / len(groups) - 0.5)
        before = np.array([balance.difference for balance in rows], dtype=float)
        after = np.array([balance.weighted_difference for balance in rows], dtype=float)
        ax.plot(before, heights, "o", color=tint, markerfacecolor="white", label=style.literal(group))
        if is_weighted:
            ax.hlines(heights, before, after, color=tint, linewidth=0.8, zorder=1)
            ax.plot(after, heights, "o", color=tint)
    if is_weighted:
        ax.plot([], [], "o", color=style.GREY, label="After weighting")
    names = [estimand.balance_name(result, balance) for balance in result.balance if balance.group == groups[0]]
    _name_rows(ax, [style.literal(name) for name in names])
    style.mark_zero(ax, vertical=True)
    ax.set_xlabel(f"Standardized difference from {style.literal(result.used.reference)}")
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.02, 1))  # unframed, its keys would pass for data


def draw_likeness(ax: Axes, result: Drawable) -> None:
    """Draw the external controls' hazard ratios: hollow as observed, and filled as the analysis has them."""
    assert result.external is not None
    tint = style.colour(len(result.groups))
    names = []
    causes = [None, *estimand.causes(result)]
    rows = sorted(result.external.likeness, key=lambda likeness: causes.index(likeness.cause))
    for height, likeness in enumerate(rows):
        ax.hlines(height, likeness.lower, likeness.upper, color=tint, linewidth=1.8)
        fill = tint if likeness.adjusted else "white"
        ax.plot(likeness.hazard_ratio, height, "s", color=tint, markerfacecolor=fill)
        name = estimand.likeness_name(result, likeness)
        if likeness.cause is not None:
            name = f"{style.literal(estimand.named(likeness.cause, 'cause'))}, {name}"
        names.append(name)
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
