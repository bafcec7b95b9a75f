"""A functional against the horizon."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.process.process import Curve
from rmst_jax.report.plots import style

_GID = "rmst-jax-curve"


def difference(curve: Curve, *, label: str | None = None, color: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a difference's mean and pointwise HPD band against the horizon. Call it again to add another.

    Args:
        curve: from `.curve()` of a prior or posterior.
        label: for the legend.
        color: by default the next of a colour-blind safe palette.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("curve", curve, Curve, "the result of .curve() of a prior or posterior")
    ax = style.prepared(ax)
    earlier = sum(line.get_gid() == _GID for line in ax.lines)
    look = style.line_style(earlier, color)
    draw_curve(ax, curve, look | {"label": None if label is None else style.literal(label)})
    if not earlier:
        style.mark_zero(ax)
    ax.set(xlabel="Horizon", ylabel=f"Difference ({style.percent(curve.level)} pointwise HPD)")
    style.add_legend(ax)
    return ax


def draw_curve(ax: Axes, curve: Curve, look: dict[str, Any], band: bool = True) -> None:
    order = np.argsort(curve.horizons)
    horizons, mean, lower, upper = (column[order] for column in (curve.horizons, curve.mean, curve.lower, curve.upper))
    is_single = horizons[0] == horizons[-1]
    ax.plot(horizons, mean, linewidth=1.8, marker="o" if is_single else None, gid=_GID, **look)
    if band and is_single:
        ax.vlines(horizons, lower, upper, color=look["color"])
    elif band:
        ax.fill_between(horizons, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
