"""Whole figures for a design or a prediction: one overview, and those of the HTML report."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import matplotlib.figure
from matplotlib.axes import Axes

from rmst_jax.report.document import Figure, new_drawing
from rmst_jax.report.plots.monitoring import event_times, path, survival_so_far
from rmst_jax.report.plots.planning import drift, power, predicted_success, stopping
from rmst_jax.report.plots.protocol import assumed_survival, boundaries, scenarios
from rmst_jax.report.simulated import look_names
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.prediction import PredictionRecord

_BARS = "Bars span two Monte Carlo errors each way."


class _Panel(NamedTuple):
    title: str
    caption: str
    draw: Callable[..., Axes]  # takes the keyword `ax`
    is_in_the_overview: bool = True


def simulation_figure(result: DesignRecord | PredictionRecord) -> matplotlib.figure.Figure:
    """Draw the overview in a pyplot figure. What is drawn for one sample size is for the last."""
    import matplotlib.pyplot as plt

    last_by_title = {panel.title: panel for panel in _panels(result) if panel.is_in_the_overview}
    count = len(last_by_title)
    figure = plt.figure(figsize=(0.9 + 5.5 * count, 4), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for panel, ax in zip(last_by_title.values(), axes, strict=True):
        panel.draw(ax=ax)
    return figure


def simulation_figures(result: DesignRecord | PredictionRecord) -> list[Figure]:
    figures = []
    for panel in _panels(result):
        drawing = new_drawing(3.8)
        panel.draw(ax=drawing.add_subplot())
        figures.append(Figure(panel.title, panel.caption, drawing))
    return figures


def _panels(result: DesignRecord | PredictionRecord) -> list[_Panel]:
    if isinstance(result, PredictionRecord):
        return _of_a_prediction(result)
    return _of_a_design(result)


def _of_a_prediction(result: PredictionRecord) -> list[_Panel]:
    caption = "Kaplan-Meier's curves, each to the end of its follow-up."
    curves = functools.partial(survival_so_far, result)
    panels = [_Panel("Survival so far", caption, curves, is_in_the_overview=result.is_blinded)]
    if result.is_blinded:
        caption = "Points are medians, and bars their intervals where those have an end."
        return [*panels, _Panel("When the events will come", caption, functools.partial(event_times, result))]
    has_a_path = result.decision is not None and result.decision.reason is None
    if has_a_path:
        caption = "Each point is marked with its probability. Open marks are the thresholds expected later."
        panels.append(_Panel("The path so far", caption, functools.partial(path, result)))
    if len(result.prob_success) > 1 or not has_a_path:
        draw = functools.partial(predicted_success, result)
        panels.append(_Panel("Probability of success by final sample size", _BARS, draw))
    return panels


def _of_a_design(result: DesignRecord) -> list[_Panel]:
    sizes = range(len(result.power))
    panels = []
    if result.drifts is not None:
        caption = f"Above 1 the external controls fare worse. {_BARS}"
        for size in sizes:
            draw = functools.partial(drift, result, size=size)
            panels.append(_Panel("Power and false positives by drift", caption, draw))
    if result.scenarios:
        for size in sizes:
            panels.append(_Panel("Power under other effects", _BARS, functools.partial(scenarios, result, size=size)))
    if look_names(result.used):
        caption = "Each point is at the expected information, and is marked with its threshold on the probability."
        for size in sizes:
            panels.append(_Panel("Boundaries", caption, functools.partial(boundaries, result, size=size)))
        caption = "Left bars are under the stated arms, and right bars under the null."
        for size in sizes:
            draw = functools.partial(stopping, result, size=size)
            panels.append(_Panel("Where trials end", caption, draw))
    if len(sizes) > 1 or not panels:
        draw = functools.partial(power, result)
        panels.insert(0, _Panel("Power and false positives by sample size", _BARS, draw))
    caption = "Between two arms, the shaded area is the RMST difference." if len(result.used.arms) == 2 else ""
    assumed = functools.partial(assumed_survival, result)
    return [_Panel("Assumed survival", caption, assumed, is_in_the_overview=False), *panels]
