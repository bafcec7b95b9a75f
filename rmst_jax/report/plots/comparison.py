"""Whole figures for the result of `compare`: one overview, and those that every report has."""

import math
from collections.abc import Mapping

import matplotlib.figure
from matplotlib.axes import Axes

from rmst_jax.analysis.outlines import last_time
from rmst_jax.density.distribution import Density
from rmst_jax.report import estimand, layout
from rmst_jax.report.document import Figure, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style
from rmst_jax.report.plots.balance import draw_balance
from rmst_jax.report.plots.borrowing import borrowing
from rmst_jax.report.plots.contrasts import Contrasts
from rmst_jax.report.plots.density import Row, density_rows
from rmst_jax.report.plots.effect_prior import effect_prior
from rmst_jax.report.plots.external import tipping_point
from rmst_jax.report.plots.extrapolation import hazards
from rmst_jax.report.plots.forest import forest, subgroups_inches, trials_inches
from rmst_jax.report.plots.incidence import Incidences, incidence
from rmst_jax.report.plots.survival import survival, table_inches
from rmst_jax.wording import printable

_MOST_ROWS = 8  # horizons in one panel
_COLUMNS = 4
_TALLEST_PANEL = 4.5  # inches that a forest plot would like, and can still be read in a quarter of the overview


def comparison_figure(result: Drawable) -> matplotlib.figure.Figure:
    """Draw survival, densities, the curve over horizons, and what the analysis adds, in a pyplot figure."""
    import matplotlib.pyplot as plt

    contrasts = Contrasts(result)
    count = len(result.groups)
    curves = contrasts.curves()
    level = style.percent(contrasts.level)
    is_crowded = count > style.MOST_BANDS
    width = 13 if is_crowded else 11
    extra_height = 1 if is_crowded else 0
    figure = plt.figure(figsize=(width, 7 + extra_height + table_inches(count)), layout="constrained")
    # Separate subfigures, or the numbers at risk would leave a gap under the panel beside them.
    heights = (3.9 + table_inches(count), 3.1 + extra_height)
    quarters = figure.subfigures(2, 2, squeeze=False, height_ratios=heights, width_ratios=(6, 5))
    curves_ax = quarters[0, 0].add_subplot()
    densities_ax = quarters[0, 1].add_subplot()
    horizons_ax = quarters[1, 0].add_subplot()

    _draw_survival(curves_ax, contrasts)
    curves_ax.set_title("Survival", loc="left")

    most_horizons = _MOST_ROWS if len(curves) == 1 else 1
    horizons = layout.some_horizons(result, most_horizons)
    contrasts.draw_densities(densities_ax, horizons)
    where = f" at horizon {horizons[0]:g}" if len(horizons) == 1 else ""
    densities_ax.set_title(f"Posterior{where}, {level} HPD shaded", loc="left")
    if len(curves) == 1:
        style.add_legend(densities_ax)
    else:  # the rows leave no room for a legend
        densities_ax.set_xlabel(f"{contrasts.axis_label} (diamonds: {contrasts.counterpart})")

    contrasts.draw_curves(horizons_ax, curves)
    horizons_ax.set(xlabel=style.in_unit("Horizon", result), ylabel=contrasts.axis_label)
    shown = "posterior means" if is_crowded else f"{level} pointwise HPD"
    horizons_ax.set_title(f"{contrasts.name} by horizon, {shown}", loc="left")

    _draw_further(quarters[1, 1], result)
    return figure


def _draw_further(panel: matplotlib.figure.SubFigure, result: Drawable) -> None:
    """Draw what the analysis adds to the plain one, or leave the panel empty."""
    if result.effect_prior is not None:
        effect_prior(result, ax=panel.add_subplot())
    elif result.pooling is not None and trials_inches(result) < _TALLEST_PANEL:
        forest(result, of="trials", ax=panel.add_subplot())
    elif estimand.is_extrapolated(result, max(result.used.horizons)):
        hazards(result, ax=panel.add_subplot()).set_title("Hazards", loc="left")
    elif result.subgroups and subgroups_inches(result) < _TALLEST_PANEL:
        forest(result, ax=panel.add_subplot())
    elif estimand.causes(result):
        incidence(result, ax=panel.add_subplot())
    elif result.levels:
        forest(result, of="levels", ax=panel.add_subplot())
    elif result.external:
        tipping_point(result, ax=panel.add_subplot())
    elif result.balance:
        draw_balance(panel.add_subplot(), result)
    elif result.borrowing:
        borrowing(result, ax=panel.add_subplot()).set_title("Borrowing between groups", loc="left")


def _draw_survival(ax: Axes, contrasts: Contrasts) -> None:
    survival(contrasts.result, ax=ax)
    start, end = ax.get_xlim()
    horizons = [horizon for horizon in layout.some_horizons(contrasts.result, _MOST_ROWS) if horizon <= end]
    for order, horizon in enumerate(horizons):
        label = "Horizon" if order == 0 else None
        ax.axvline(horizon, color=style.GREY, linewidth=0.9, linestyle=":", label=label)
    style.add_legend(ax)
    ax.set_xlim(start, end + 0.01 * (end - start))  # a horizon at the very end would be lost in the edge


def survival_figure(contrasts: Contrasts) -> Figure:
    count = len(contrasts.result.groups)
    figure = new_drawing(3.8 + table_inches(count))
    ax = figure.add_subplot()
    _draw_survival(ax, contrasts)
    ending = "Dotted uprights mark horizons."
    if ax.get_xlim()[1] < max(contrasts.result.used.horizons):
        ending = "The axis ends before the lifetime does, where 1% are left."
    caption = (
        f"Thick lines are posterior means{_bands(contrasts.result)}. Thin steps are the {contrasts.counterpart} "
        f"curves. The events and the censored are those before each time. {ending}{_whose_curves(contrasts.result)}"
    )
    if estimand.causes(contrasts.result):
        caption += " Survival is being free of all the causes."
    return Figure("Survival", caption, figure)


def incidence_figure(result: Drawable) -> Figure:
    curves = Incidences(result)
    columns = min(len(curves.causes), 2)
    rows = math.ceil(len(curves.causes) / columns)
    figure = new_drawing(1.0 + 2.8 * rows + 0.06 * len(result.groups))
    for number, cause in enumerate(curves.causes, 1):
        ax = style.prepared(figure.add_subplot(rows, columns, number))
        curves.draw(ax, [cause])
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, frameon=False, fontsize="small", loc="outside lower center", ncols=3)
    caption = (
        f"The probability of having had each cause's event. Thick lines are posterior means{_bands(result)}. Thin "
        f"steps are the {estimand.counterpart(result, by_cause=True)} curves. Each panel has its own scale."
        f"{_whose_curves(result)}"
    )
    return Figure("Cumulative incidence", caption, figure)


def _whose_curves(result: Drawable) -> str:
    """Return the sentences that end a caption by saying whom the curves are for."""
    text = ""
    landmark = result.used.landmark
    if landmark is not None:
        text += f" The curves are for those event-free at {estimand.moment(result, landmark)}."
    if estimand.covariates(result) or result.levels:
        text += f" The posterior is averaged over {estimand.population(result)}."
    if result.external is not None:
        text += " Only the posterior of the reference uses the external controls."
    if result.effect_prior is not None:
        text += " The posterior includes the prior on the effect."
    return printable(text) + continuation(result)


def continuation(result: Drawable) -> str:
    """Return the sentences that say where the curves come from, past the estimates' own data."""
    end = last_time(result.fitted)
    until = estimand.latest_follow_up(result)
    text = ""
    if until < end:
        text = (
            f" Up to {estimand.moment(result, until)} the posterior is from the data up to then; later it follows the "
            "model of all the data."
        )
    if result.extrapolation is not None:
        return f"{text} Past the join it is extrapolated."
    if max(result.used.times) < end:
        return f"{text} Past the horizon, where fewer than ten are at risk, it is extrapolated."
    return text


def _bands(result: Drawable) -> str:
    if len(result.groups) > style.MOST_BANDS:
        return ""
    return f", with {style.percent(result.used.level)} pointwise credible bands"


def densities_figure(contrasts: Contrasts) -> Figure:
    count = len(contrasts.positions)
    if count == 1:
        horizons = layout.some_horizons(contrasts.result, _MOST_ROWS)
        panels = [horizons]
        rows_inches = 0.7 * len(horizons)
    else:
        horizons = layout.some_horizons(contrasts.result)
        panels = [[horizon] for horizon in horizons]
        rows_inches = 0.36 * count
    figure = new_drawing(max(3.0, 1.2 + rows_inches))
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, shown in zip(axes, panels, strict=True):
        contrasts.draw_densities(ax, shown)
        title = ""
        if len(shown) == 1:
            title = style.horizon_name(contrasts.result, shown[0])
        ax.set_title(title, fontsize="medium")
        if len(panels) > 1:
            ax.set_xlabel("")
    if len(panels) > 1:
        figure.supxlabel(contrasts.axis_label, fontsize="medium")
    caption = (
        f"Posterior densities, each scaled to the same height, with the {style.percent(contrasts.level)} "
        f"highest-density region shaded. A diamond is the {contrasts.counterpart} estimate, where it has one."
    )
    if len(horizons) < len(contrasts.horizons):
        caption += f" {len(horizons)} of the {len(contrasts.horizons)} horizons are shown."
    return Figure(f"Posterior of the {contrasts.name}", caption, figure)


def prior_figure(contrasts: Contrasts, priors: Mapping[str, Density]) -> Figure:
    result = contrasts.result
    rows = []
    labels = list(priors)[: layout.MOST_PANELS]
    horizon = result.used.horizon
    for label in labels:
        whose = f"{style.literal(label)}: " if len(priors) > 1 else ""
        posterior = result.fitted.densities[contrasts.quantity, label, horizon]
        rows.append(Row(f"{whose}prior", priors[label], style.GREY, None))
        rows.append(Row(f"{whose}posterior", posterior, style.colour(contrasts.positions[label]), None))
    figure = new_drawing(1.4 + 0.75 * len(rows))
    ax = style.prepared(figure.add_subplot())
    density_rows(ax, rows, contrasts.level, "")
    if contrasts.is_difference:
        style.mark_zero(ax, vertical=True)
    ax.set_xlabel(contrasts.axis_label)
    ax.set_title(style.horizon_name(result, horizon), fontsize="medium")
    caption = (
        "The prior that the settings imply, from draws, above the posterior. Each is scaled to the same height, with "
        f"its {style.percent(contrasts.level)} highest-density region shaded."
    )
    if len(labels) < len(priors):
        caption += f" {len(labels)} of the {len(priors)} groups are shown."
    return Figure(f"Prior and posterior of the {contrasts.name}", caption, figure)


def horizons_figure(contrasts: Contrasts) -> Figure:
    curves = contrasts.curves()
    columns = len(curves)
    if columns > _COLUMNS:
        columns = min(_COLUMNS, math.ceil(len(curves) / 2))
    rows = math.ceil(len(curves) / columns)
    height = 3.4 if rows == 1 else 0.6 + 1.6 * rows
    figure = new_drawing(height)
    first = None
    for number, (label, curve) in enumerate(curves.items(), 1):
        ax = figure.add_subplot(rows, columns, number, sharey=first)
        first = first or ax
        contrasts.draw_curves(ax, {label: curve})
        ax.tick_params(labelleft=(number - 1) % columns == 0)
        if len(curves) > 1:
            ax.set_title(style.literal(label), fontsize="small")
    figure.supxlabel(style.in_unit("Horizon", contrasts.result), fontsize="medium")
    figure.supylabel(contrasts.axis_label, fontsize="medium")
    caption = (
        f"The posterior mean and {style.percent(contrasts.level)} highest-density interval at each horizon; bars mark "
        "those reported. The band is pointwise: it does not support a horizon picked after looking at it."
    )
    follow_up = estimand.follow_up(contrasts.result)
    ends = {follow_up[horizon] for horizon in contrasts.horizons}
    if len(ends) > 1:
        caption += " It is from the latest horizon's model, and each bar from its own."
    return Figure(f"{contrasts.name} by horizon", caption, figure)


def borrowing_figure(result: Drawable) -> Figure:
    figure = new_drawing(3.0)
    borrowing(result, ax=figure.add_subplot())
    note = estimand.borrowing_note(result)
    caption = f"{note} At a weight of 0 each group rests on its own data; at 1 the groups are pooled."
    return Figure("Borrowing between groups", caption, figure)
