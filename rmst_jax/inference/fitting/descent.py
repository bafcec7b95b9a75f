"""Minimization along optax's L-BFGS directions.

The steps are shortened here, outside the compiled loss. With optax's own line search compiled around the likelihood, a
first fit takes two seconds longer, and later ones gain at most a few hundredths.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.kernel import Kernel

_MOST_STEPS = 200

Point = Float[Array, " coordinates"]
Objective = Callable[[Point], tuple[float, Point]]  # the loss, infinite where it is unusable, and its gradient


class Minimum(NamedTuple):
    point: Point
    loss: float
    converged: bool


def minimize(evaluate: Objective, point: Point) -> Minimum:
    loss, gradient = evaluate(point)
    if loss == np.inf:
        return Minimum(point, loss, False)
    memory = _empty_memory(point)
    for _ in range(_MOST_STEPS):
        if abs(gradient).max() < 1e-9 * (1 + abs(loss)):
            break
        direction, memory = _direction(gradient, memory, point)
        step = np.asarray(direction)
        if not step @ gradient > 0:  # the curvature was negative
            step = gradient
            memory = _empty_memory(point)
        step = step / max(1.0, 2 * abs(step).max())
        for size in 0.5 ** np.arange(30):
            trial_loss, trial_gradient = evaluate(point - size * step)
            if trial_loss < loss - 1e-4 * size * (step @ gradient):
                break
        else:
            break
        point = point - size * step
        loss = trial_loss
        gradient = trial_gradient
    return Minimum(point, loss, bool(abs(gradient).max() < 1e-6 * (1 + abs(loss))))


# The memory is a list of arrays, and optax is imported only to trace, so kernels loaded from disk do not wait for it.
@Kernel
def _empty_memory(point: Point) -> list[jax.Array]:
    import optax

    return jax.tree.leaves(optax.scale_by_lbfgs().init(point))


@Kernel
def _direction(gradient: Point, memory: list[jax.Array], point: Point) -> tuple[Point, list[jax.Array]]:
    import optax

    lbfgs = optax.scale_by_lbfgs()
    state = jax.tree.unflatten(jax.tree.structure(lbfgs.init(point)), memory)
    direction, state = lbfgs.update(gradient, state, point)
    return direction, jax.tree.leaves(state)
