"""How much the groups shared, over time."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.analysis.outlines import last_time
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style


def borrowing(result: Drawable, *, ax: Axes | None = None) -> Axes:
    """Plot each period's shared weight: about the fraction of its events that informs every group.

    They are those of the latest horizon's model. Periods that have no part in its estimates are hatched.

    Args:
        result: from `compare`, with two or more groups.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    periods = result.borrowing
    if not periods:
        raise InputError(
            "There are no shared weights to plot. With one group, sampling weights, covariates or no borrowing, "
            "nothing is borrowed between groups; with levels, causes or external controls, there are several models."
        )
    # The last period has no end, and it may start after follow-up has ended.
    end = last_time(result.fitted)
    if end <= periods[-1].start:
        end = 1.1 * periods[-1].start
    starts = [period.start for period in periods]
    edges = np.array([*starts, end])
    ax = style.prepared(ax)
    tint = style.colour(0)
    is_averaged = periods[0].lower is not None
    weights = [period.shared_weight for period in periods]
    name = "Posterior mean" if is_averaged else "Fitted"
    ax.stairs(weights, edges, baseline=None, color=tint, linewidth=1.8, label=name)
    if is_averaged:
        lower, upper = np.array([(period.lower, period.upper) for period in periods]).T
        name = f"{style.percent(result.used.level)} interval"
        ax.stairs(upper, edges, baseline=lower, fill=True, color=tint, alpha=0.18, linewidth=0, label=name)
    until = estimand.latest_follow_up(result)
    if periods[-1].start >= until:
        look: style.Look = {"facecolor": "none", "edgecolor": style.GREY, "hatch": "//", "linewidth": 0, "alpha": 0.4}
        ax.fill_between([until, edges[-1]], 0, 1, label="Past the horizon: not used", **look)
    ax.set(
        xlim=(style.first_time(result, edges[1]), edges[-1]),
        ylim=(-0.02, 1.2),
        yticks=np.linspace(0, 1, 6),
        xlabel=style.in_unit("Time", result),
        ylabel="Shared weight",
    )
    ax.spines["left"].set_bounds(0, 1)
    ax.legend(frameon=False, fontsize="small", loc="upper right", ncols=3)
    return ax
