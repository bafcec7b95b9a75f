"""A posterior predictive check: the observed Kaplan-Meier curves among those of replicated data."""

import jax
from matplotlib.axes import Axes

from rmst_jax import checks
from rmst_jax.analysis.kaplan_meier import observed_steps
from rmst_jax.analysis.replicates import replicates
from rmst_jax.process.prior import Posterior
from rmst_jax.process.sampled import SampledPosterior
from rmst_jax.report.plots import style


def posterior_predictive(
    posterior: Posterior | SampledPosterior,
    *,
    num_replicates: int = 40,
    key: jax.Array | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each group's Kaplan-Meier curve over those of data sets drawn from the posterior.

    A replicate has the observed subjects' groups, relative risks, entries and pattern of censoring. An observed curve
    that leaves its replicates points to a prior or to risks that do not suit the data.

    Args:
        posterior: a plain, averaged or sampled posterior.
        num_replicates: how many data sets to draw.
        key: for the draws; by default that of the seed 0.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("posterior", posterior, (Posterior, SampledPosterior), "a posterior, such as prior.condition(data)")
    num_replicates = checks.whole_number("num_replicates", num_replicates, 1, 1_000)
    found = replicates(posterior, num_replicates, key)
    ax = style.prepared(ax)
    for position, label in enumerate(posterior.groups):
        for curves in found.replicated:
            steps = observed_steps(curves[position])
            ax.step(*steps, where="post", color=style.colour(position), linewidth=0.6, alpha=0.2)
        steps = observed_steps(found.observed[position])
        look = style.line_style(position)
        ax.step(*steps, where="post", linewidth=2.2, zorder=3, label=style.literal(label), **look)
    ax.plot([], [], color=style.GREY, linewidth=0.6, label="Replicated data")
    end = max(curve.last_time for curve in found.observed)
    ax.set(xlim=(0, end), ylim=(0, 1.02), xlabel="Time", ylabel="Kaplan-Meier survival")
    style.add_legend(ax)
    return ax
