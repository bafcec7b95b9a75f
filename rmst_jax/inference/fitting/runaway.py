"""Baseline parameters for which the likelihood has no maximum.

On the way to a limit, as from a Lomax law to an exponential one, the gradient fades just as it does at a peak. So each
parameter is pushed both ways with the others refitted: at a peak the likelihood then falls.
"""

import numpy as np
from jaxtyping import Float

from rmst_jax.inference.fitting.coordinates import Parameter, parameters_of, precision_share
from rmst_jax.inference.fitting.descent import Objective, Point, minimize
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law

_SMALLEST_FALL = 1e-4  # of ln L, when a parameter is multiplied or divided by e
_FAR = np.log(1e6)  # from the start: a fit that stalls there was stopped by rounding or overflow


def runaway_notes(
    evaluate: Objective, fitted: Law, start: Baseline, bounds: Float[np.ndarray, " 2"], converged: bool
) -> list[str]:
    """Return a warning for each such parameter."""
    parameters = parameters_of(fitted.baseline)
    angle = np.arcsin(np.clip(precision_share(float(fitted.precision), bounds), 0, 1) ** 0.5)
    point = np.array([angle, *(parameter.coordinate for parameter in parameters)])
    flat_below = evaluate(point)[0] + _SMALLEST_FALL
    notes = []
    for position, (parameter, first) in enumerate(zip(parameters, parameters_of(start), strict=True), 1):
        push = max(1.0, abs(parameter.value)) if parameter.is_signed else 1.0
        sides = [side for side in (-1, 1) if _profile(evaluate, point, position, side * push) < flat_below]
        moved = parameter.coordinate - first.coordinate
        has_stalled = not (converged or sides or parameter.is_signed) and abs(moved) > _FAR
        if has_stalled or (len(sides) == 2 and abs(moved) > 1):
            sides = [int(np.sign(moved))]
        if sides:
            notes.append(_note(parameter, sides))
    return notes


def _profile(evaluate: Objective, point: Point, position: int, shift: float) -> float:
    """Return the least loss with one coordinate shifted and held there."""
    is_held = np.arange(len(point)) == position

    def with_one_held(moved: Point) -> tuple[float, Point]:
        loss, gradient = evaluate(moved)
        return loss, np.where(is_held, 0.0, gradient)

    return minimize(with_one_held, point + shift * is_held).loss


def _note(parameter: Parameter, sides: list[int]) -> str:
    if sides == [1]:
        limit = "infinity"
    elif parameter.is_signed:
        limit = "minus infinity"
    else:
        limit = "0"
    if len(sides) == 2:
        finding = "is not determined by the data"
    else:
        finding = f"runs towards {limit}"
    return (
        f"The baseline's {parameter.name} {finding}: the likelihood has no peak in it, and the fit stopped at "
        f"{parameter.value:.3g}. Use a baseline with fewer parameters, give it a hyperprior, or hold it fixed."
    )
