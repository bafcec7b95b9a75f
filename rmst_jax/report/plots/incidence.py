"""Each cause's cumulative incidence, over Aalen-Johansen's."""

from matplotlib.axes import Axes

from rmst_jax.analysis.kaplan_meier import observed_steps
from rmst_jax.analysis.outlines import Outline, curve_times, incidence_outlines, last_time
from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style


def incidence(result: Drawable, *, cause: object = None, ax: Axes | None = None) -> Axes:
    """Plot the mean cumulative incidence of each cause in each group, with pointwise bands for up to four curves.

    Args:
        result: from `compare` with `cause`.
        cause: the label of the one cause to show; by default all, each with its own dashes.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    causes = estimand.causes(result)
    if not causes:
        raise InputError("This result has no causes to plot. They come from compare with cause=.")
    if cause is not None:
        label = as_label(cause)
        if label not in causes:
            raise InputError(f"The cause {label!r} is not one of the result's. Choose one of {causes}.")
        causes = [label]
    ax = style.prepared(ax)
    Incidences(result).draw(ax, causes)
    style.add_legend(ax)
    return ax


class Incidences:
    """The curves of all the causes, which several panels may share."""

    def __init__(self, result: Drawable) -> None:
        self.result = result
        self.causes = estimand.causes(result)
        self.times = curve_times(last_time(result.fitted), result.fitted.observed)
        self.outlines: list[Outline] = incidence_outlines(result.fitted, self.times)

    def draw(self, ax: Axes, causes: list[str]) -> None:
        result = self.result
        has_bands = len(causes) * len(result.groups) <= style.MOST_BANDS
        for order, cause in enumerate(causes):
            cause_index = self.causes.index(cause)
            mean, lower, upper = self.outlines[cause_index]
            for position, group in enumerate(result.groups):
                look = style.line_style(position)
                name = style.literal(group.name)
                if len(causes) > 1:
                    look = look | {"linestyle": style.dashes(order)}
                    name = f"{name}, {style.literal(cause)}"
                ax.plot(self.times, mean[:, position], linewidth=2, label=name, **look)
                if has_bands and lower is not None and upper is not None:
                    band = lower[:, position], upper[:, position]
                    ax.fill_between(self.times, *band, color=look["color"], alpha=0.15, linewidth=0)
                steps = observed_steps(result.fitted.observed[position], cause_index)
                style.draw_steps(ax, steps, position, has_bands)
        name = estimand.capitalized(estimand.counterpart(result, by_cause=True))
        ax.plot([], [], color=style.GREY, linewidth=0.8, label=name)
        style.mark_join(ax, result)
        start = style.first_time(result, self.times[-1])
        ax.set(xlim=(start, self.times[-1]), xlabel=style.in_unit("Time", result), ylabel="Cumulative incidence")
        ax.set_ylim(bottom=0)
        if len(causes) == 1:
            ax.set_title(style.literal(estimand.named(causes[0], "cause")), fontsize="medium")
