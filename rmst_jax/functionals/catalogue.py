"""The functionals that users start from. A group is a label (a string) or a position (an integer)."""

import functools
import inspect
import math
from collections.abc import Callable

import jax
from jaxtyping import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Bounded, Functional, Group, Measure, OfCurves, leaf
from rmst_jax.functionals.weights import Weight


def restricted_moment(group: Group, k: int) -> Functional:
    """Return the functional E min(T, horizon) ** k in the group.

    Args:
        group: a label (a string) or a position (an integer).
        k: the order, from 1 to 16.

    Returns:
        A functional with exact moments.
    """
    return leaf(Measure.MOMENT, group, checks.whole_number("k", k, 1, limits.MAX_ORDER))


def rmst(group: Group) -> Functional:
    """Return the restricted mean survival time: the area under the group's survival curve up to the horizon.

    Args:
        group: a label (a string) or a position (an integer).

    Returns:
        A functional with exact moments.
    """
    return restricted_moment(group, 1)


def window_mean(group: Group, start: float) -> Functional:
    """Return the area under the group's survival curve from `start` to the horizon.

    Args:
        group: a label (a string) or a position (an integer).
        start: a time before the horizon. It cannot be traced.

    Returns:
        A functional with exact moments.
    """
    return leaf(Measure.MOMENT, group, time=_fixed_time("start", start) or None)


def weighted_rmst(group: Group, weight: Weight) -> Functional:
    """Return the area under weight × survival up to the horizon, as for a discounted or a quality-adjusted mean.

    Args:
        group: a label (a string) or a position (an integer).
        weight: a function that gives the weight at each of an array of times. It may step, and to be traced it must be
            written with `jax.numpy`.

    Returns:
        A functional with exact moments, at a finite horizon.

    Example:
        >>> discounted = rj.weighted_rmst("ddC", lambda t: jax.numpy.exp(-0.03 * t))
        >>> bool(posterior.moments(discounted, 18.0).mean < posterior.moments(rj.rmst("ddC"), 18.0).mean)
        True
    """
    if not callable(weight):
        raise InputError(f"weight must be a function of time, as in lambda t: jnp.exp(-0.03 * t); got {weight!r:.80}.")
    return leaf(Measure.MOMENT, group, weight=_by_identity(weight))


def from_curves(function: Callable[[jax.Array], ArrayLike], times: ArrayLike) -> Functional:
    """Make a functional of any function of the groups' survival curves at some times.

    Args:
        function: takes the survival probabilities, with shape (times, groups), and gives one number. Write it with
            `jax.numpy`.
        times: at or before the horizon, with shape (times,). They cannot be traced.

    Returns:
        A functional that can only be drawn.

    Example:
        >>> conditional = rj.from_curves(lambda s: s[1, 0] / s[0, 0], times=[6.0, 12.0])
        >>> print(f"{posterior.sample(jax.random.key(0), conditional, horizon=12.0).mean():.1f}")
        0.8
    """
    if not callable(function):
        raise InputError(f"from_curves needs a function, such as lambda s: s[1, 0] / s[0, 0]; got {function!r:.80}.")
    asked = checks.as_floats("times", times)
    if asked.ndim > 1 or not asked.size:
        raise InputError(f"times must be a list of one or more times; got shape {asked.shape}.")
    operands = tuple(leaf(Measure.CURVES, 0, 0, _fixed_time("times", time)) for time in asked.ravel())
    return OfCurves(operands, _by_identity(function))


def survival_at(group: Group, time: float | None = None) -> Functional:
    """Return the group's survival probability at a time, events at that time included.

    Args:
        group: a label (a string) or a position (an integer).
        time: at or before the horizon. By default the horizon itself, which unlike `time` may be traced.

    Returns:
        A functional with exact moments.
    """
    return leaf(Measure.SURVIVAL, group, 0, None if time is None else _fixed_time("time", time))


def restricted_time_lost(group: Group) -> Functional:
    """Return the horizon minus the RMST.

    Args:
        group: a label (a string) or a position (an integer).

    Returns:
        A functional with exact moments.
    """
    return leaf(Measure.TIME_LOST, group)


def restricted_central_moment(group: Group, k: int) -> Functional:
    """Return the functional E (min(T, horizon) - RMST) ** k in the group.

    Args:
        group: a label (a string) or a position (an integer).
        k: the order, from 2 to 16.

    Returns:
        A functional with exact moments.
    """
    k = checks.whole_number("k", k, 2, limits.MAX_ORDER)
    total = restricted_moment(group, k) + (-1) ** k * (1 - k) * rmst(group) ** k
    for j in range(2, k):
        total += (-1) ** (k - j) * math.comb(k, j) * restricted_moment(group, j) * rmst(group) ** (k - j)
    # The extremes, over all distributions on [0, 1], of the second to fourth central moments.
    largest = {2: 1 / 4, 3: 1 / (6 * math.sqrt(3)), 4: 1 / 12}.get(k, 1 / 4)
    return Bounded((total,), (-largest if k % 2 else 0.0, largest), k)


def restricted_variance(group: Group) -> Functional:
    """Return the variance of min(T, horizon) between the group's subjects.

    Args:
        group: a label (a string) or a position (an integer).

    Returns:
        A functional with exact moments.
    """
    return restricted_central_moment(group, 2)


def window_variance(group: Group, start: float) -> Functional:
    """Return the variance between subjects of the time lived from `start` to the horizon."""
    mean = window_mean(group, start)
    return Bounded((leaf(Measure.MOMENT, group, 2, start) - 2 * start * mean - mean**2,), (0.0, 1 / 4), 2)


def restricted_skewness(group: Group) -> Functional:
    """Return the skewness of min(T, horizon) between the group's subjects.

    Args:
        group: a label (a string) or a position (an integer).

    Returns:
        A functional that can only be drawn.
    """
    return restricted_central_moment(group, 3) / restricted_variance(group) ** 1.5


def restricted_kurtosis(group: Group) -> Functional:
    """Return the kurtosis (3 for a normal law) of min(T, horizon) between the group's subjects.

    Args:
        group: a label (a string) or a position (an integer).

    Returns:
        A functional that can only be drawn.
    """
    return restricted_central_moment(group, 4) / restricted_variance(group) ** 2


def median_survival(group: Group) -> Functional:
    """Return when the group's curve first reaches one half; infinite if not by the horizon.

    Args:
        group: a label (a string) or a position (an integer).

    Returns:
        A functional that can only be drawn.
    """
    return leaf(Measure.MEDIAN, group)


def _by_identity(function: Callable[[jax.Array], ArrayLike]) -> Callable[[jax.Array], ArrayLike]:
    """A functional's functions are part of its structure, which a callable that holds arrays could not be."""
    if inspect.isfunction(function):
        return function
    return functools.partial(function)


def _fixed_time(name: str, value: float) -> float:
    if not checks.is_concrete(value):
        raise InputError(f"A functional's {name} cannot be traced. Give a plain number, and trace the horizon instead.")
    return float(checks.times_array(name, checks.finite_scalar(name, value)))
