"""Survival times drawn from a prior: one set of curves, then subjects from them."""

import functools

import jax
import jax.numpy as jnp

from rmst_jax.model.law import Law
from rmst_jax.numerics.variates import beta_jump
from rmst_jax.sampling.steps import beta_shapes, make_steps

_STEPS = 16_384  # two subjects then tie by the grid's fault with a chance of about 1 in 10,000


@functools.partial(jax.jit, static_argnames="subjects")
def draw_times(key: jax.Array, law: Law, subjects: tuple[int, ...], follow_up: jax.Array) -> jax.Array:
    """Event times, group after group; infinite for those who outlive the follow-up."""
    for_jumps, for_moments, for_lives, for_kinds, for_places = jax.random.split(key, 5)
    grid = make_steps(law.prepared(), follow_up[None], _STEPS)
    # Each score's jump in each step is one atom with its own time, so only shared jumps tie across groups.
    mass, rest = beta_shapes(grid.first.T, grid.second.T, law.weights[grid.period])
    jumps, mass = beta_jump(jax.random.bits(for_jumps, mass.shape, jnp.uint64), mass, rest).ravel(), mass.ravel()
    num_scores, num_steps = grid.first.shape
    place = jax.random.uniform(for_moments, (num_steps, num_scores))
    in_time_order = (jnp.argsort(place, axis=1) + num_scores * jnp.arange(num_steps)[:, None]).ravel()
    hazards = jnp.cumsum(jnp.minimum(jnp.tile(law.score_matrix.T, num_steps) * jumps, 1e3)[:, in_time_order], axis=1)

    lives = jnp.split(
        jax.random.exponential(for_lives, (sum(subjects),)), [sum(subjects[:g]) for g in range(1, len(subjects))]
    )
    rank = jnp.concatenate([jnp.searchsorted(hazard, life) for hazard, life in zip(hazards, lives, strict=True)])
    atom = in_time_order[jnp.minimum(rank, len(jumps) - 1)]
    on_atom = jax.random.uniform(for_kinds, atom.shape) < (1 + mass[atom]) ** -0.5
    share = jnp.where(on_atom, place.ravel()[atom], jax.random.uniform(for_places, atom.shape))
    step = atom // num_scores
    return jnp.where(rank < len(jumps), grid.start[step] + share * (grid.end - grid.start)[step], jnp.inf)
