"""A design's power and false-positive rate against its size."""

import numpy as np
from matplotlib.axes import Axes

from rmst_jax.batch.design import Design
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
    order = np.argsort(subjects)
    series = (
        ("Power", "o", design.power, design.power_error),
        ("False-positive rate", "s", design.false_positive_rate, design.false_positive_error),
    )
    for position, (label, marker, rate, error) in enumerate(series):
        ax.plot(subjects[order], rate[order], marker=marker, markersize=4, label=label, **style.line_style(position))
        ax.vlines(subjects, *np.clip([rate - 2 * error, rate + 2 * error], 0, 1), color=style.colour(position))
    ax.set(xlabel="Subjects in all arms", ylabel="Share of trials that succeed", ylim=(-0.02, 1.02))
    ax.grid(axis="y", linewidth=0.4)
    style.add_legend(ax)
    return ax
