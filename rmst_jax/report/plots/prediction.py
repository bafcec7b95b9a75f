"""The predictive probability of success against the final sample size."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rmst_jax.batch.interim.prediction import Prediction
from rmst_jax.report.plots import style
from rmst_jax.report.plots.power import draw_rates


def predicted_success(prediction: Prediction, *, ax: Axes | None = None) -> Axes:
    """Plot the probability of success against the final number of subjects, with two Monte Carlo errors each way.

    Args:
        prediction: from `rj.predict_success`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("prediction", prediction, Prediction, "the result of rj.predict_success")
    ax, so_far = style.prepared(ax), sum(group.subjects for group in prediction.groups)
    draw_rates(ax, prediction.sample_sizes.sum(axis=1), prediction.prob_success, prediction.mc_error, 0, "Predicted")
    ax.axvline(so_far, color=style.GREY, linestyle=":", linewidth=0.9, label="Enrolled so far")
    if (limit := prediction._limit) is not None:
        ax.axhline(limit, color=style.GREY, linestyle="--", linewidth=0.9, label="With endless new subjects")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Final subjects in all arms", ylabel="Probability of success")
    style.add_legend(ax)
    return ax
