"""A design's power and false-positive rate against its size."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.report.plots import style


def power(design: Design, *, ax: Axes | None = None) -> Axes:
    """Plot power and the false-positive rate against the number of subjects, with two Monte Carlo errors each way.

    Args:
        design: from `rj.design`.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("design", design, Design, "the result of rj.design")
    ax = style.prepared(ax)
    subjects = design.sample_sizes.sum(axis=1)
    draw_rates(ax, subjects, design.power, design.power_error, 0, "Power")
    draw_rates(ax, subjects, design.false_positive_rate, design.false_positive_error, 1, "False-positive rate")
    ax.set(xlabel="Subjects in all arms", ylabel="Share of trials that succeed")
    style.add_legend(ax)
    return ax


def draw_rates(ax: Axes, at: np.ndarray, rate: np.ndarray, error: np.ndarray, position: int, label: str) -> None:
    """One series of simulated rates, with two Monte Carlo errors each way."""
    order = np.argsort(at)
    ax.plot(at[order], rate[order], marker="os"[position], markersize=4, label=label, **style.line_style(position))
    ax.vlines(at, *np.clip([rate - 2 * error, rate + 2 * error], 0, 1), color=style.colour(position))
    ax.set_ylim(-0.02, 1.02)
    ax.grid(axis="y", linewidth=0.4)
