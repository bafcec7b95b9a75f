"""A prior on the effect, the data alone and the posterior, on one axis."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.analysis.density_outline import outline_of
from rmst_jax.errors import InputError
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style
from rmst_jax.report.plots.contrasts import Contrasts
from rmst_jax.report.plots.density import density

_REACH = 3.0  # sds of a part of the prior that are shown
_WIDEST = 3.0  # times the data's sd; a wider part only runs across the axis
_POINTS = 400


def effect_prior(result: Drawable, *, ax: Axes | None = None) -> Axes:
    """Plot the first horizon's RMST difference under its prior, from the data alone, and under both.

    Args:
        result: from `compare` with `effect_prior`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    found = result.effect_prior
    if found is None:
        raise InputError("This comparison has no prior on the effect. State one with effect_prior=.")
    contrasts = Contrasts(result)
    ((group, position),) = contrasts.positions.items()
    posterior = result.fitted.densities[contrasts.quantity, group, found.horizon]
    ax = density(posterior, level=contrasts.level, label="Posterior", color=style.colour(position), ax=ax)
    alone = outline_of(found.density_without, contrasts.level)
    ax.plot(alone.x, alone.height, color="black", linewidth=1.1, label="Data alone")

    means, sds, weights = np.array([found.means, found.sds, found.prior_weights])[..., None]
    around_the_parts = means + sds * np.linspace(-_REACH, _REACH, _POINTS)
    is_narrow = sds[:, 0] < _WIDEST * float(found.density_without.sd)
    shown = np.concatenate([ax.get_xlim(), around_the_parts[is_narrow].ravel(), [0.0]])
    x = np.union1d(np.linspace(shown.min(), shown.max(), _POINTS), shown)
    heights = (weights * np.exp(-(((x - means) / sds) ** 2) / 2) / sds).sum(axis=0) / np.sqrt(2 * np.pi)
    ax.plot(x, heights, color=style.GREY, linestyle="--", label="Prior")

    style.mark_zero(ax, vertical=True)
    top = max(ax.get_ylim()[1], 1.05 * heights.max(), 1.05 * alone.height.max())
    ax.set(xlim=(x[0], x[-1]), ylim=(0, top), xlabel=contrasts.axis_label, ylabel="Density")
    ax.set_title(style.horizon_name(result, found.horizon), fontsize="medium")
    style.add_legend(ax)
    return ax
