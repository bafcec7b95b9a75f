"""A design under drift, and where its trials end."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax import checks
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.errors import InputError
from rmst_jax.report.plots import style
from rmst_jax.report.plots.power import draw_rates


def drift(design: Design, *, size: int = -1, ax: Axes | None = None) -> Axes:
    """Plot power and the false-positive rate against the external controls' drift, with two Monte Carlo errors.

    Args:
        design: from `rj.design` with `external`.
        size: the position of one of its sample sizes; by default the last.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _check(design, size)
    if (drifts := design.drifts) is None:
        raise InputError("This design has no external controls, and so no drift. Give their number with external=.")
    ax, ratios = style.prepared(ax), drifts.hazard_ratios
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
        draw_rates(ax, ratios, rate[size], error[size], position, label)
        ax.axhline(without[size], color=style.colour(position), linestyle="--", linewidth=0.9)
    ax.plot([], [], color=style.GREY, linestyle="--", linewidth=0.9, label="Without external controls")
    ax.set_xscale("log")
    ax.set_xticks(ratios, [f"{ratio:.3g}" for ratio in ratios])
    ax.minorticks_off()
    ax.set(xlabel="Drift: hazard ratio of the external controls to the trial's", ylabel="Share of trials that succeed")
    ax.set_title(_size_name(design, size), fontsize="medium")
    style.add_legend(ax)
    return ax


def stopping(design: Design, *, size: int = -1, ax: Axes | None = None) -> Axes:
    """Plot the chance of ending at each analysis, with and without success, under the stated arms and the null.

    Args:
        design: from `rj.design`.
        size: the position of one of its sample sizes; by default the last.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _check(design, size)
    ax, names = style.prepared(ax), [*(f"Look at {time:g}" for time in design.settings["looks"]), "Final"]
    for shift, name, ends, alpha in (
        (-0.2, "stated arms", design.stopping, 1),
        (0.2, "null", design.null_stopping, 0.45),
    ):
        places, success = np.arange(len(names)) + shift, ends.success[size]
        ax.bar(places, success, 0.36, color=style.colour(0), alpha=alpha, label=f"Success, {name}")
        ax.bar(
            places, ends.futility[size], 0.36, success, color=style.colour(1), alpha=alpha, label=f"No success, {name}"
        )
    ax.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 6))
    ax.set(ylabel="Share of trials that end there", ylim=(0, 1.02))
    ax.set_title(_size_name(design, size), fontsize="medium")
    style.add_legend(ax)
    return ax


def _check(design: Design, size: int) -> None:
    style.require("design", design, Design, "the result of rj.design")
    checks.whole_number("size, a position among the sample sizes,", size, -len(design.power), len(design.power) - 1)


def _size_name(design: Design, size: int) -> str:
    return f"{' + '.join(f'{count:,}' for count in design.sample_sizes[size])} subjects"
