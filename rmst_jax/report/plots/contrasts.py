"""A functional against the horizon, and a comparison's main one: the RMST difference, or one group's RMST."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.analysis.outlines import curves_by_horizon
from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.process.process import Curve
from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style
from rmst_jax.report.plots.density import Row, density_rows
from rmst_jax.results.estimates import Estimate

_GID = "rmst-jax-curve"


class Contrasts:
    """Each group against the reference; with one group, that group."""

    def __init__(self, result: Drawable) -> None:
        self.result = result
        self.level = result.used.level
        self.reference = result.used.reference
        self.horizons = sorted(result.used.horizons)
        self.positions = {
            group.name: position for position, group in enumerate(result.groups) if group.name != self.reference
        }
        self.is_difference = self.reference is not None
        self.quantity = estimand.main_quantity(result)
        self.counterpart = estimand.counterpart(result)
        self.name = QUANTITIES[self.quantity].title

    @property
    def axis_label(self) -> str:
        name = style.in_unit(self.name, self.result)
        if self.reference is None:
            return name
        compared = "group"
        if len(self.positions) == 1:
            compared = style.literal(*self.positions)
        separator = " " if len(compared + self.reference) < 10 else "\n"
        return f"{name},{separator}{compared} − {style.literal(self.reference)}"

    def estimate(self, label: str, horizon: float) -> Estimate:
        return self.result.estimate(self.quantity, label, horizon)

    def draw_densities(self, ax: Axes, horizons: list[float]) -> None:
        """Draw a row for each group and horizon. Give several horizons only for one group."""
        rows = []
        for label, position in self.positions.items():
            for horizon in horizons:
                classical = self.estimate(label, horizon).kaplan_meier
                mark = classical.estimate if classical else None
                if len(horizons) > 1:
                    name = style.horizon_name(self.result, horizon)
                else:
                    name = style.literal(label)
                density = self.result.fitted.densities[self.quantity, label, horizon]
                rows.append(Row(name, density, style.colour(position), mark))
        density_rows(style.prepared(ax), rows, self.level, estimand.capitalized(self.counterpart))
        if self.is_difference:
            style.mark_zero(ax, vertical=True)
        if len(rows) == 1:
            ax.set_yticks([])
        ax.set_xlabel(self.axis_label)

    def curves(self) -> dict[str, Curve]:
        return curves_by_horizon(self.result.fitted)

    def draw_curves(self, ax: Axes, curves: dict[str, Curve]) -> None:
        """Draw the curves, with the reported estimates marked unless there are too many groups for bands."""
        style.prepared(ax)
        has_bands = len(curves) < style.MOST_BANDS
        for label, curve in curves.items():
            look = style.line_style(self.positions[label])
            _draw_curve(ax, curve, look | {"label": style.literal(label)}, has_bands)
            if has_bands:
                self._mark_estimates(ax, label, look["color"])
        style.mark_zero(ax)
        end = self.horizons[-1]
        start = max(self.result.used.window_start or 0, style.first_time(self.result, end))
        ax.set_xlim(start, end + 0.02 * (end - start))
        if len(curves) > 1:
            style.add_legend(ax)

    def _mark_estimates(self, ax: Axes, label: str, colour: str) -> None:
        for horizon in self.horizons:
            estimate = self.estimate(label, horizon)
            lowers, uppers = np.array(estimate.intervals, dtype=float).T
            ax.plot(horizon, np.array(estimate.mean, dtype=float), "o", color=colour, markersize=4)
            ax.vlines(np.full(len(lowers), horizon), lowers, uppers, color=colour, linewidth=1.2)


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
    if label is not None:
        label = style.literal(label)
    _draw_curve(ax, curve, look | {"label": label})
    if not earlier:
        style.mark_zero(ax)
    ax.set(xlabel="Horizon", ylabel=f"Difference ({style.percent(curve.level)} pointwise HPD)")
    style.add_legend(ax)
    return ax


def _draw_curve(ax: Axes, curve: Curve, look: style.Look, band: bool = True) -> None:
    order = np.argsort(curve.horizons)
    horizons = curve.horizons[order]
    lower = curve.lower[order]
    upper = curve.upper[order]
    is_single = horizons[0] == horizons[-1]
    marker = "o" if is_single else None
    ax.plot(horizons, curve.mean[order], linewidth=1.8, marker=marker, gid=_GID, **look)
    if band and is_single:
        ax.vlines(horizons, lower, upper, color=look["color"])
    elif band:
        ax.fill_between(horizons, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
