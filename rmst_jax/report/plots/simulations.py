"""Whole figures for a design or a prediction: one overview, and those of the HTML report."""

import functools
from collections.abc import Callable

import matplotlib.figure

from rmst_jax.report.document import Figure, new_drawing
from rmst_jax.report.plots.planning import drift, power, predicted_success, stopping
from rmst_jax.report.simulated import look_names
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.prediction import PredictionRecord

_BARS = "Bars span two Monte Carlo errors each way."


def simulation_figure(result: DesignRecord | PredictionRecord) -> matplotlib.figure.Figure:
    """In a pyplot figure. What is drawn for one sample size is for the last."""
    import matplotlib.pyplot as plt

    panels = list({title: draw for title, _, draw in _panels(result)}.values())
    figure = plt.figure(figsize=(0.9 + 5.5 * len(panels), 4), layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax=ax)
    return figure


def simulation_figures(result: DesignRecord | PredictionRecord) -> list[Figure]:
    figures = []
    for title, caption, draw in _panels(result):
        drawing = new_drawing(3.8)
        draw(ax=drawing.add_subplot())
        figures.append(Figure(title, caption, drawing))
    return figures


def _panels(result: DesignRecord | PredictionRecord) -> list[tuple[str, str, Callable[..., object]]]:
    if isinstance(result, PredictionRecord):
        return [("Probability of success by final sample size", _BARS, functools.partial(predicted_success, result))]
    by_size = []
    if result.drifts is not None:
        by_size.append(
            ("Power and false positives by drift", f"Above 1 the external controls fare worse. {_BARS}", drift)
        )
    if look_names(result.used):
        by_size.append(
            ("Where trials end", "Left bars are under the stated arms, and right bars under the null.", stopping)
        )
    panels: list[tuple[str, str, Callable[..., object]]] = [
        (title, caption, functools.partial(draw, result, size=size))
        for title, caption, draw in by_size
        for size in range(len(result.power))
    ]
    if len(result.power) > 1 or not panels:
        panels.insert(0, ("Power and false positives by sample size", _BARS, functools.partial(power, result)))
    return panels
