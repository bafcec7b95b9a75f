"""The prior correlation between two groups, over the simplex of weights."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from rmst_jax import checks
from rmst_jax.analysis.outlines import FUNCTIONALS, prior_correlations
from rmst_jax.errors import InputError
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.report.plots import style

_NAMES = {"rmst": "RMSTs", "variance": "restricted variances"}
_CORNERS = np.array([[0.5, np.sqrt(0.75)], [0.0, 0.0], [1.0, 0.0]])  # the first score is at the top
_ROUNDING = 1e-6


def prior_correlation(
    prior: CompoundBetaStacy, horizon: float, *, quantity: str = "rmst", divisions: int = 30, ax: Axes | None = None
) -> Axes:
    """Plot the correlation between two groups' RMSTs, or restricted variances, for every choice of the weights.

    Each corner puts all the weight on one score. Where no jump reaches a group its variance is 0 and the correlation
    is undefined, so the triangle is left blank there.

    Args:
        prior: with two groups and three scores. Its own weights and splits are not used.
        horizon: one finite horizon.
        quantity: "rmst" or "variance".
        divisions: into how many steps each side of the triangle is cut.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("prior", prior, CompoundBetaStacy, "a CompoundBetaStacy, such as posterior.prior")
    checks.one_of("quantity", quantity, tuple(FUNCTIONALS))
    horizon = float(checks.positive_scalar("horizon", horizon))
    scores = np.array(prior.scores)
    if scores.shape != (3, 2):
        raise InputError(
            f"The weights form a triangle only for two groups and three scores; this prior has {scores.shape[1]} and "
            f"{scores.shape[0]}. Use prior.correlation for any other."
        )
    weights, triangles = _lattice(checks.whole_number("divisions", divisions, 3, 200))
    values = prior_correlations(prior, weights, horizon, quantity)
    defined = np.isfinite(values)
    blank = ~defined[triangles].all(axis=1)
    if blank.all():
        raise InputError("There is no correlation at any weights: a variance is 0. Check the scores and the horizon.")

    ax = style.prepared(ax, 4.6)
    x, y = (weights @ _CORNERS).T
    # Tenths keep their colours from plot to plot; negative ones, if there are any, add oranges below.
    below = int(np.ceil(-10 * min(values[defined].min() + _ROUNDING, 0.0)))
    levels = np.arange(-below, 11) / 10
    oranges = colormaps["Oranges"](np.linspace(0.3, 1, 10))[:below]
    colours = [*oranges[::-1], *colormaps["viridis"](levels[-10:] - 0.05)]
    values = np.clip(np.where(defined, values, 0.0), levels[0], 1)
    values[abs(values) < _ROUNDING] = _ROUNDING  # independence must not show as negative
    filled = ax.tricontourf(Triangulation(x, y, triangles, blank), values, levels=levels, colors=colours)
    ax.figure.colorbar(
        filled, ax=ax, shrink=0.8, ticks=np.arange(-10, 11, 2) / 10, label=f"Correlation of the {_NAMES[quantity]}"
    )
    _draw_frame(ax, prior)
    ax.set_title(f"Horizon {horizon:g}")
    return ax


def _lattice(divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced weights, and the small triangles between them as rows of three positions."""
    pairs = [(i, j) for i in range(divisions + 1) for j in range(divisions + 1 - i)]
    index = {pair: position for position, pair in enumerate(pairs)}
    upright = [(index[i, j], index[i + 1, j], index[i, j + 1]) for i, j in pairs if i + j < divisions]
    inverted = [(index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]) for i, j in pairs if i + j < divisions - 1]
    weights = np.array([(i, j, divisions - i - j) for i, j in pairs]) / divisions
    return weights, np.array(upright + inverted)


def _draw_frame(ax: Axes, prior: CompoundBetaStacy) -> None:
    first, second = (style.literal(label) for label in prior.groups or ("group 0", "group 1"))
    names: dict[tuple[float, ...], str] = {(1, 1): "shared", (1, 0): f"{first} alone", (0, 1): f"{second} alone"}
    ax.fill(*_CORNERS.T, fill=False, edgecolor=style.GREY, linewidth=0.8)
    for corner, score, unit in zip(_CORNERS, prior.scores, np.eye(3, dtype=int), strict=True):
        name = names.get(tuple(score), f"score ({score[0]:g}, {score[1]:g})")
        if corner[1] > 0:
            shift = 4
            align = "bottom"
        else:
            shift = -4
            align = "top"
        ax.annotate(
            f"{name}\n{tuple(unit.tolist())}",
            corner,
            (0, shift),
            textcoords="offset points",
            ha="center",
            va=align,
            fontsize="small",
        )
    ax.set(xlim=(-0.12, 1.12), ylim=(-0.12, 1.0), aspect="equal")
    ax.set_axis_off()
