"""A stratified analysis, level by level."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from rmst_jax.analysis.result import Comparison, Estimate
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.plots import style
from rmst_jax.report.plots.contrasts import Contrasts

_ROW_HEIGHT = 0.8  # that a level's groups share


def forest(result: Comparison, *, horizon: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot each level's RMST difference above the stratified one, with Kaplan-Meier's under each.

    Args:
        result: from `compare` with `stratify`. With one group, its RMSTs are shown.
        horizon: one of the result's; by default the longest.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("result", result, Comparison, "the result of compare")
    if not result.levels:
        raise InputError("This result has no levels to plot. They come from compare with stratify= and no adjust=.")
    contrasts = Contrasts(result)
    horizon = contrasts.horizons[-1] if horizon is None else horizon
    if horizon not in contrasts.horizons:
        raise InputError(f"horizon must be one of the result's, {contrasts.horizons}; got {horizon!r:.80}.")
    ax, count = style.prepared(ax, forest_inches(result)), len(contrasts.positions)
    rows = np.arange(len(result.levels) + 1)
    for order, (label, position) in enumerate(contrasts.positions.items()):
        estimates = [
            one for level in result.levels for one in level.estimates if (one.group, one.horizon) == (label, horizon)
        ]
        heights = rows + _ROW_HEIGHT * ((order + 0.35) / count - 0.5)
        name = style.literal(label) if count > 1 else "Posterior"
        _draw(ax, [*estimates, contrasts.estimate(label, horizon)], heights, 0.3 * _ROW_HEIGHT / count, position, name)
    ax.plot(
        [],
        [],
        "D-",
        color=style.GREY,
        markersize=3,
        linewidth=0.8,
        label=estimand.capitalized(estimand.counterpart(result, over_levels=False)),
    )
    ax.axhline(rows[-1] - 0.5, color=style.GREY, linewidth=0.5)
    if contrasts.is_difference:
        style.mark_zero(ax, vertical=True)
    names = [f"{style.literal(level.name)} (n = {level.subjects:,})" for level in result.levels]
    ax.set_yticks(rows, [*names, "Stratified"], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(rows[-1] + 0.5, -0.5), xlabel=contrasts.axis_label)
    ax.set_title(
        f"{style.horizon_name(result, horizon)}, {style.percent(contrasts.level)} intervals", fontsize="medium"
    )
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def forest_inches(result: Comparison) -> float:
    """The height that the plot needs."""
    return 1.3 + (len(result.levels) + 1) * (0.15 + 0.22 * max(len(result.groups) - 1, 1))


def _draw(
    ax: Axes, estimates: list[Estimate], heights: Float[np.ndarray, " rows"], gap: float, position: int, name: str
) -> None:
    tint, pairs = style.colour(position), list(zip(estimates, heights, strict=True))
    ax.plot(np.array([one.mean for one in estimates], dtype=float), heights, "s", color=tint, label=name)
    spans = [(height, *interval) for one, height in pairs for interval in one.intervals]
    ax.hlines(*np.array(spans, dtype=float).T, color=tint, linewidth=1.8)
    classical = [(y + gap, km.estimate, km.lower, km.upper) for one, y in pairs if (km := one.kaplan_meier)]
    under, estimate, lower, upper = np.array(classical, dtype=float).reshape(-1, 4).T
    ax.plot(estimate, under, "D", color=style.GREY, markersize=3)
    ax.hlines(under, lower, upper, color=style.GREY, linewidth=0.8)
