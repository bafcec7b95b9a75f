"""A comparison's main quantity, the RMST difference or one group's RMST, by horizon."""

import jax
import numpy as np
from matplotlib.axes import Axes

from rmst_jax.analysis.result import Comparison, Estimate
from rmst_jax.density.distribution import shortest_interval
from rmst_jax.functionals.nodes import rmst
from rmst_jax.process.process import Curve
from rmst_jax.report.plots import style
from rmst_jax.report.plots.density import Row, density_rows
from rmst_jax.report.plots.difference import draw_curve
from rmst_jax.report.plots.survival import key_from

_HORIZONS = 24
_DRAWS = 4_000


class Contrasts:
    """Each group against the reference; with one group, that group."""

    def __init__(self, result: Comparison) -> None:
        self.result, self.level, self.reference = result, result.settings["level"], result.settings["reference"]
        self.horizons = sorted(result.settings["horizons"])
        self.positions = {one.name: at for at, one in enumerate(result.groups) if one.name != self.reference}
        self.is_difference = self.reference is not None
        self.quantity = "rmst_difference" if self.is_difference else "rmst"
        self.name = "RMST difference" if self.is_difference else "RMST"

    @property
    def axis_label(self) -> str:
        if not self.is_difference:
            return self.name
        own = style.literal(*self.positions) if len(self.positions) == 1 else "group"
        separator = " " if len(own + self.reference) < 10 else "\n"
        return f"{self.name},{separator}{own} − {style.literal(self.reference)}"

    def estimate(self, label: str, horizon: float) -> Estimate:
        return self.result.estimate(self.quantity, label, horizon)

    def draw_densities(self, ax: Axes, horizons: list[float]) -> None:
        """A row for each group and horizon. Give several horizons only for one group."""
        rows = []
        for label, position in self.positions.items():
            for horizon in horizons:
                classical = self.estimate(label, horizon).kaplan_meier
                name = f"Horizon {horizon:g}" if len(horizons) > 1 else style.literal(label)
                density = self.result._densities[self.quantity, label, horizon]
                rows.append(Row(name, density, style.colour(position), classical.estimate if classical else None))
        density_rows(style.prepared(ax), rows, self.level)
        if self.is_difference:
            style.mark_zero(ax, vertical=True)
        if len(rows) == 1:
            ax.set_yticks([])
        ax.set_xlabel(self.axis_label)

    def curves(self) -> dict[str, Curve]:
        """From 0, where the quantity is 0, to the last horizon."""
        horizons = np.linspace(0, self.horizons[-1], _HORIZONS + 1)[1:]
        functionals = [rmst(own) - rmst(self.reference) if self.is_difference else rmst(own) for own in self.positions]
        with jax.enable_x64(True):
            posterior, key = self.result.posterior, key_from(self.result.settings["seed"])
            if len(functionals) == 1:
                curves = [posterior.curve(functionals[0], horizons, self.level, key=key, num_samples=_DRAWS)]
            else:  # one set of draws serves every group, where the recursion would run once for each
                draws = posterior._draw(key, functionals, horizons, _DRAWS)
                curves = [_curve_of_draws(one, horizons, self.level) for one in draws]
        return dict(zip(self.positions, map(_from_origin, curves), strict=True))

    def draw_curves(self, ax: Axes, curves: dict[str, Curve]) -> None:
        """With the reported estimates marked, unless there are too many groups for bands."""
        style.prepared(ax)
        has_bands = len(curves) < style.MOST_BANDS
        for label, curve in curves.items():
            look = style.line_style(self.positions[label])
            draw_curve(ax, curve, look | {"label": style.literal(label)}, has_bands)
            for horizon in self.horizons if has_bands else ():
                one = self.estimate(label, horizon)
                ax.plot(horizon, np.array(one.mean, dtype=float), "o", color=look["color"], markersize=4)
                ax.vlines(horizon, *np.array(one.intervals, dtype=float).T, color=look["color"], linewidth=1.2)
        style.mark_zero(ax)
        ax.set_xlim(0, 1.02 * self.horizons[-1])
        if len(curves) > 1:
            style.add_legend(ax)


def _curve_of_draws(draws: np.ndarray, horizons: np.ndarray, level: float) -> Curve:
    lower, upper = np.array([shortest_interval(np.sort(column), level) for column in draws.T]).T
    return Curve(horizons, draws.mean(axis=0), draws.std(axis=0), lower, upper, level, ("draws",) * len(horizons))


def _from_origin(curve: Curve) -> Curve:
    horizons, mean, sd, lower, upper = (np.r_[0.0, column] for column in curve[:5])
    return Curve(horizons, mean, sd, lower, upper, curve.level, ("moments", *curve.computed_by))
