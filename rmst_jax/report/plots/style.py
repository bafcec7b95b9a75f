"""What all the plots share: colours, axes, legends and the handling of labels."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.report.drawable import Drawable
from rmst_jax.wording import listed, printable

# Okabe and Ito's colour-blind safe palette, without its yellow. Past seven groups the dashes change too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
GREY = "#666666"
MOST_BANDS = 4  # more than this many overlapping bands cannot be told apart
_LONGEST_LABEL = 31
_LEGEND_ROWS = 7

Look = dict[str, Any]  # keywords for one of matplotlib's lines


def colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def line_style(position: int, chosen_colour: str | None = None) -> Look:
    return {"color": chosen_colour or colour(position), "linestyle": dashes(position // len(_COLOURS))}


def dashes(order: int) -> str | tuple[int, tuple[float, ...]]:
    """Return a line's dashes. Past the usual four, they are a dash and ever more dots."""
    if order < len(_DASHES):
        return _DASHES[order]
    dots = (1, 1.5) * (order - 2)
    return (0, (5, 1.5, *dots))


def literal(label: object) -> str:
    """Return text that matplotlib shows as it is: not as mathematics, and not left out of a legend."""
    text = printable(label)
    half = _LONGEST_LABEL // 2
    if len(text) > _LONGEST_LABEL:
        text = f"{text[:half]}…{text[-half:]}"  # long labels often differ only at the end
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")


def in_unit(name: str, source: object) -> str:
    """Return an axis's label, with the unit of time if the source knows it."""
    if isinstance(source, Drawable) and source.used.source.time_unit:
        return f"{name} ({literal(source.used.source.time_unit)})"
    return name


def horizon_name(result: Drawable, horizon: float) -> str:
    start = result.used.window_start
    unit = result.used.source.time_unit
    name = f"Horizon {horizon:g}"
    if start:
        name = f"From {start:g} to {horizon:g}"
    if unit:
        name += f" {literal(unit)}"
    return name


def first_time(source: object, end: float) -> float:
    """Return where an axis of time starts.

    Nothing happens before a landmark, which on an age scale is most of the way.
    """
    if not isinstance(source, Drawable):
        return 0.0
    landmark = source.used.landmark
    if landmark is not None and landmark < end:
        return float(landmark)
    return 0.0


def percent(level: float) -> str:
    return f"{100 * float(level):.6g}%"


def prepared(ax: Axes | None, height: float = 4.0, width: float = 6.4) -> Axes:
    """Return the given axes, or those of a new pyplot figure, without a box."""
    if ax is None:
        import matplotlib.pyplot as plt  # only now, because it picks a backend

        ax = plt.figure(figsize=(width, height), layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, or None for a new figure; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def require(name: str, value: object, kinds: type | tuple[type, ...], description: str) -> None:
    if not isinstance(value, kinds):
        raise InputError(f"{name} must be {description}; got {type(value).__name__}.")


def chosen_group(group: object, labels: list[str]) -> str:
    label = labels[0] if group is None else as_label(group)
    if label not in labels:
        raise InputError(f"group must be one of {listed(labels)}; got {group!r:.80}.")
    return label


def add_legend(ax: Axes) -> None:
    """Add a legend: inside the axes while it is short, and beside them when it would hide the curves."""
    count = len(ax.get_legend_handles_labels()[1])
    if count > _LEGEND_ROWS:
        ax.legend(frameon=False, fontsize="x-small", labelspacing=0.25, loc="upper left", bbox_to_anchor=(1, 1))
    elif count:
        ax.legend(frameon=False, fontsize="small", loc="best")


def draw_steps(
    ax: Axes,
    corners: tuple[Float[np.ndarray, " corners"], Float[np.ndarray, " corners"]],
    position: int,
    is_clear: bool,
) -> None:
    """Draw a group's frequentist curve, which is faint where there are many."""
    darker = tuple(0.7 * channel for channel in to_rgb(colour(position)))  # a good fit would hide the same colour
    alpha = 1.0 if is_clear else 0.35
    ax.step(*corners, where="post", color=darker, linewidth=0.8, alpha=alpha, zorder=3)


def mark_zero(ax: Axes, vertical: bool = False) -> None:
    draw_line = ax.axvline if vertical else ax.axhline
    draw_line(0, color=GREY, linewidth=0.8, zorder=1)


def mark_join(ax: Axes, result: Drawable) -> None:
    """Mark where the curves are extrapolated from, if they are."""
    if result.extrapolation is not None:
        ax.axvline(result.extrapolation.join, color="black", linewidth=0.9, linestyle="--", label="Join")
