"""Densities with their highest-density regions shaded: overlaid, or one to a row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from rmst_jax import checks
from rmst_jax.analysis.density_outline import DensityOutline, outline_of
from rmst_jax.density.distribution import Density
from rmst_jax.report.plots import style

_GID = "rmst-jax-density"
_ROW_HEIGHT = 0.8


class Row(NamedTuple):
    label: str  # ready for matplotlib
    density: Density
    colour: str
    kaplan_meier: float | None


def density(
    density: Density, *, level: float = 0.95, label: str | None = None, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a density and shade its highest-density region. Call it again with the same axes to add another.

    A point mass, or a spike too narrow to draw, is an arrow with its probability written beside it.

    Args:
        density: from `.density()` of a prior or posterior.
        level: the probability of the shaded region.
        label: for the legend.
        color: by default the next of a colour-blind safe palette.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("density", density, Density, "the result of .density() of a prior or posterior")
    level = float(checks.probability_level(level))
    if not density.converged:
        checks.warn(density.message)
    outline = outline_of(density, level)
    ax = style.prepared(ax)
    earlier = sum(line.get_gid() == _GID for line in ax.lines)
    look = style.line_style(earlier, color)
    if label is not None:
        label = style.literal(label)
    ax.plot(outline.x, outline.height, gid=_GID, label=label, **look)
    _shade(ax, outline, look["color"], 0.0, 1.0, earlier % 5)
    if spike := outline.spike:
        top = 0.92 - 0.07 * (earlier % 10)  # staggered, so that the texts of several spikes stay apart
        ax.plot(
            [spike.position] * 2, [0, top], "-^", markevery=[1], color=look["color"], transform=ax.get_xaxis_transform()
        )
        _describe_spike(ax, outline, top, "axes fraction")
    highest = max(np.max(line.get_ydata()) for line in ax.lines if line.get_gid() == _GID)
    ax.set_ylim(0, 1.05 * highest or 1.0)
    ax.set_ylabel(f"Density ({style.percent(level)} HPD shaded)")
    style.add_legend(ax)
    return ax


def density_rows(ax: Axes, rows: Sequence[Row], level: float, counterpart: str) -> None:
    """Draw the rows from the top down, each at the same height, with the counterpart's estimate as a diamond."""
    bases = range(len(rows) - 1, -1, -1)
    for base, row in zip(bases, rows, strict=True):
        outline = outline_of(row.density, level)
        scale = _ROW_HEIGHT / (outline.height.max() or 1.0)
        if outline.spike:
            scale /= 2
        ax.plot(outline.x, base + scale * outline.height, color=row.colour, linewidth=1.3)
        _shade(ax, outline, row.colour, base, scale)
        if spike := outline.spike:
            ax.plot([spike.position] * 2, [base, base + _ROW_HEIGHT], "-^", markevery=[1], color=row.colour)
            _describe_spike(ax, outline, base + 0.85 * _ROW_HEIGHT, "data")
    marks = [(row.kaplan_meier, base) for base, row in zip(bases, rows, strict=True) if row.kaplan_meier is not None]
    if marks:
        ax.plot(*zip(*marks, strict=True), "D", color="black", markersize=4, label=counterpart, zorder=4)
    ax.set_yticks([base + _ROW_HEIGHT / 3 for base in bases], [row.label for row in rows], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(-0.04 * len(rows) ** 0.7, len(rows))


def _shade(ax: Axes, outline: DensityOutline, colour: str, base: float, scale: float, tier: int = 0) -> None:
    """Shade each interval, over a bar that `tier` raises so that it does not cover an earlier density's."""
    raised = ScaledTranslation(0, 4 * tier / 72, ax.figure.dpi_scale_trans)
    for lower, upper in outline.intervals:
        x, height = outline.over(lower, upper)
        ax.fill_between(x, base, base + scale * height, color=colour, alpha=0.25, linewidth=0)
        (bar,) = ax.plot([lower, upper], [base, base], color=colour, linewidth=2.5, solid_capstyle="butt")
        bar.set(transform=ax.transData + raised, clip_on=False)


def _describe_spike(ax: Axes, outline: DensityOutline, height: float, height_unit: str) -> None:
    assert outline.spike is not None
    middle = (outline.x[0] + outline.x[-1]) / 2
    if outline.spike.position <= middle:
        shift = 7
        align = "left"
    else:
        shift = -7
        align = "right"
    ax.annotate(
        outline.spike.text,
        (outline.spike.position, height),
        (shift, 0),
        xycoords=("data", height_unit),
        textcoords="offset points",
        ha=align,
        va="center",
        fontsize="x-small",
    )
