"""The numbers at risk, under a plot of survival."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.report.plots import style

ROW_POINTS = 11  # the height of one row of numbers at risk
_FIRST_ROW_POINTS = 46


def write_numbers_at_risk(ax: Axes, observed: list[GroupCurve], labels: dict[int, str], end: float) -> None:
    """A row under the axes for each group's position in `labels`, aligned with the ticks."""
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, end))
    ticks = np.array([float(f"{tick:.12g}") for tick in ticks])  # 3 * 0.1 would miss the subjects who leave at 0.3
    ticks = ticks[(ticks >= 0) & (ticks <= end)]
    ax.set_xticks(ticks)
    counts = np.array([curve.subjects_at_risk(ticks) for curve in observed])

    def write(text: str, time: float, row: int, shift: float, align: str, colour: str) -> None:
        ax.annotate(
            text,
            (time, 0),
            (shift, -_FIRST_ROW_POINTS - ROW_POINTS * row),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            ha=align,
            fontsize=8,
            color=colour,
        )

    clear_of_counts = -8 - 2.6 * len(f"{counts.max():,}")
    write("At risk", 0, 0, clear_of_counts, "right", style.GREY)
    for row, (position, label) in enumerate(labels.items(), 1):
        write(style.literal(label), 0, row, clear_of_counts, "right", style.colour(position))
        for tick, count in zip(ticks, counts[position], strict=True):
            write(f"{count:,}", tick, row, 0, "center", style.colour(position))
