"""Simulated rates: a design's power, drift and stopping, and the predicted success of a running trial."""

import numpy as np
from jaxtyping import Float, Real
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.report.plots import style
from rmst_jax.report.simulated import look_names, size_name
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.prediction import PredictionRecord


def drift(design: DesignRecord, *, size: int = -1, ax: Axes | None = None) -> Axes:
    """Plot power and the false-positive rate against the external controls' drift, with two Monte Carlo errors.

    Args:
        design: from `rj.design` with `external`.
        size: the position of one of its sample sizes; by default the last.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    check_size(design, size)
    drifts = design.drifts
    if drifts is None:
        raise InputError("This design has no external controls, and so no drift. Give their number with external=.")
    ax = style.prepared(ax)
    ratios = drifts.hazard_ratios
    series = (
        ("Power", drifts.power, drifts.power_error, drifts.power_without),
        (
            "False positives",
            drifts.false_positive_rate,
            drifts.false_positive_error,
            drifts.false_positive_rate_without,
        ),
    )
    for position, (label, rate, error, without) in enumerate(series):
        _draw_rates(ax, ratios, rate[size], error[size], position, label)
        ax.axhline(without[size], color=style.colour(position), linestyle="--", linewidth=0.9)
    ax.plot([], [], color=style.GREY, linestyle="--", linewidth=0.9, label="Without external controls")
    ax.set_xscale("log")
    ax.set_xticks(ratios, [f"{ratio:.3g}" for ratio in ratios])
    ax.minorticks_off()
    ax.set(xlabel="Drift: hazard ratio of the external controls to the trial's", ylabel="Share of trials that succeed")
    ax.set_title(size_title(design, size), fontsize="medium")
    style.add_legend(ax)
    return ax


def stopping(design: DesignRecord, *, size: int = -1, ax: Axes | None = None) -> Axes:
    """Plot the chance of ending at each analysis, with and without success, under the stated arms and the null.

    Args:
        design: from `rj.design`.
        size: the position of one of its sample sizes; by default the last.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    check_size(design, size)
    ax = style.prepared(ax)
    names = [*(f"Look at {when}" for when in look_names(design.used)), "Final"]
    for shift, name, ends, alpha in (
        (-0.2, "stated arms", design.stopping, 1),
        (0.2, "null", design.null_stopping, 0.45),
    ):
        places = np.arange(len(names)) + shift
        success = ends.success[size]
        ax.bar(places, success, 0.36, color=style.colour(0), alpha=alpha, label=f"Success, {name}")
        futility = ends.futility[size]
        ax.bar(places, futility, 0.36, success, color=style.colour(1), alpha=alpha, label=f"No success, {name}")
    rotation = 90 if len(names) > 6 else 0
    ax.set_xticks(range(len(names)), names, rotation=rotation)
    ax.set(ylabel="Share of trials that end there", ylim=(0, 1.02))
    ax.set_title(size_title(design, size), fontsize="medium")
    style.add_legend(ax)
    return ax


def check_size(design: DesignRecord, size: int) -> None:
    style.require("design", design, DesignRecord, "the result of rj.design")
    checks.whole_number("size, a position among the sample sizes,", size, -len(design.power), len(design.power) - 1)


def size_title(design: DesignRecord, size: int) -> str:
    return f"{size_name(design.sample_sizes[size])} subjects"


def power(design: DesignRecord, *, ax: Axes | None = None) -> Axes:
    """Plot power and the false-positive rate against the number of subjects, with two Monte Carlo errors each way.

    Args:
        design: from `rj.design`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("design", design, DesignRecord, "the result of rj.design")
    ax = style.prepared(ax)
    subjects = design.sample_sizes.sum(axis=1)
    has_several_arms = design.sample_sizes.shape[1] > 2
    label = "Any arm succeeds" if has_several_arms else "Power"
    _draw_rates(ax, subjects, design.power, design.power_error, 0, label)
    _draw_rates(ax, subjects, design.false_positive_rate, design.false_positive_error, 1, "False-positive rate")
    if design.assurance is not None and design.assurance_error is not None:
        _draw_rates(ax, subjects, design.assurance, design.assurance_error, 2, "Assurance")
    if has_several_arms and design.power_by_arm is not None and design.power_by_arm_error is not None:
        for index, arm in enumerate(list(design.used.arms)[1:]):
            rate = design.power_by_arm[:, index]
            error = design.power_by_arm_error[:, index]
            _draw_rates(ax, subjects, rate, error, 3 + index, style.literal(f"Power for {arm}"))
    ax.set(xlabel="Subjects in all arms", ylabel="Share of trials that succeed")
    style.add_legend(ax)
    return ax


def _draw_rates(
    ax: Axes,
    places: Real[np.ndarray, " points"],
    rate: Float[np.ndarray, " points"],
    error: Float[np.ndarray, " points"],
    position: int,
    label: str,
) -> None:
    """Draw one series of simulated rates, with two Monte Carlo errors each way."""
    order = np.argsort(places)
    marker = "os^D"[min(position, 3)]
    ax.plot(places[order], rate[order], marker=marker, markersize=4, label=label, **style.line_style(position))
    lower = np.clip(rate - 2 * error, 0, 1)
    upper = np.clip(rate + 2 * error, 0, 1)
    ax.vlines(places, lower, upper, color=style.colour(position))
    ax.set_ylim(-0.02, 1.02)
    ax.grid(axis="y", linewidth=0.4)


def predicted_success(prediction: PredictionRecord, *, ax: Axes | None = None) -> Axes:
    """Plot the probability of success against the final number of subjects, with two Monte Carlo errors each way.

    Args:
        prediction: from `rj.predict_success`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("prediction", prediction, PredictionRecord, "the result of rj.predict_success")
    if prediction.is_blinded:
        raise InputError("A blinded look predicts no success. Plot its event_times instead.")
    ax = style.prepared(ax)
    so_far = sum(group.subjects for group in prediction.groups)
    _draw_rates(ax, prediction.sample_sizes.sum(axis=1), prediction.prob_success, prediction.mc_error, 0, "Predicted")
    ax.axvline(so_far, color=style.GREY, linestyle=":", linewidth=0.9, label="Enrolled so far")
    limit = prediction.prob_in_the_limit
    if limit is not None:
        ax.axhline(limit, color=style.GREY, linestyle="--", linewidth=0.9, label="With endless new subjects")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Final subjects in all arms", ylabel="Probability of success")
    style.add_legend(ax)
    return ax
