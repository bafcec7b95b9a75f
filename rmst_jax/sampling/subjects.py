"""Survival times drawn from a prior or a posterior: one set of curves, then subjects from them."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.model.law import Law
from rmst_jax.numerics.variates import beta_jump, random_bits
from rmst_jax.sampling import jumps
from rmst_jax.sampling.rows import Rows, jump_rows
from rmst_jax.sampling.steps import beta_shapes, make_steps

FINE_STEPS = 16_384  # two subjects then tie by the grid's fault with a chance of about 1 in 10,000
_FATAL = 1e3  # a rise of the hazard that nobody outlives


class _Atoms(NamedTuple):
    """Rises of the groups' hazards. A subject whom one takes has its time, or else any between `start` and `end`."""

    rises: Float[jax.Array, "groups atoms"]
    time: Float[jax.Array, " atoms"]
    start: Float[jax.Array, " atoms"]
    end: Float[jax.Array, " atoms"]
    tie_chance: Float[jax.Array, " atoms"]


@functools.partial(jax.jit, static_argnames=("subjects", "steps"))
def draw_times(
    key: jax.Array,
    law: Law,
    subjects: tuple[int, ...],
    follow_up: jax.Array,
    entry: Float[jax.Array, " subjects"],
    log_risk: Float[jax.Array, " subjects"],
    steps: int,
) -> Float[jax.Array, " subjects"]:
    """Draw event times, group after group; infinite for those who outlive the follow-up."""
    for_jumps, for_moments, for_lives, for_kinds, for_places, for_fixed = jax.random.split(key, 6)
    law = law.prepared()
    atoms = _between_events(for_jumps, for_moments, law, follow_up, steps)
    if law.table.num_rows > 1:
        atoms = jax.tree.map(lambda *parts: jnp.concatenate(parts, -1), atoms, _at_events(for_fixed, law, follow_up))
    in_time_order = jnp.argsort(atoms.time)
    lives = jax.random.exponential(for_lives, (sum(subjects),)) * jnp.exp(-log_risk)
    rises = jnp.minimum(atoms.rises, jnp.maximum(_FATAL, 2 * lives.max()))
    hazards = jnp.cumsum(rises[:, in_time_order], axis=1)

    outlived = jnp.searchsorted(atoms.time[in_time_order], entry, "right") * (entry > 0)
    ranks = []
    for hazard, (first, last) in zip(hazards, itertools.pairwise(np.cumsum([0, *subjects])), strict=True):
        passed = outlived[first:last]
        rank = jnp.searchsorted(hazard, jnp.where(passed > 0, hazard[passed - 1], 0.0) + lives[first:last])
        ranks.append(jnp.maximum(rank, passed))
    rank = jnp.concatenate(ranks)
    atom = in_time_order[jnp.minimum(rank, len(in_time_order) - 1)]
    start = jnp.maximum(atoms.start[atom], entry)
    apart = start + jax.random.uniform(for_places, atom.shape) * (atoms.end[atom] - start)
    time = jnp.where(jax.random.uniform(for_kinds, atom.shape) < atoms.tie_chance[atom], atoms.time[atom], apart)
    return jnp.where(rank < len(in_time_order), time, jnp.inf) + 0 * law.precision  # NaN for an invalid prior


def _between_events(for_jumps: jax.Array, for_moments: jax.Array, law: Law, follow_up: jax.Array, steps: int) -> _Atoms:
    """Each score's jump in each step is one atom with its own time, so only shared jumps tie across groups."""
    grid = make_steps(law, follow_up[None], steps)
    mass, rest = beta_shapes(grid.first.T, grid.second.T, law.weights[grid.period])
    sizes = beta_jump(jax.random.bits(for_jumps, mass.shape, jnp.uint64), mass, rest).ravel()
    start, end = (jnp.repeat(edge, len(law.scores)) for edge in (grid.start, grid.end))
    time = start + jax.random.uniform(for_moments, mass.shape).ravel() * (end - start)
    return _Atoms(jnp.tile(law.score_matrix.T, len(mass)) * sizes, time, start, end, (1 + mass.ravel()) ** -0.5)


def _at_events(key: jax.Array, law: Law, follow_up: jax.Array) -> _Atoms:
    repeats = law.jumps_until(follow_up)
    stream = jax.random.bits(key, (1,), jnp.uint64)
    rows = jump_rows(law, jnp.arange(len(repeats)), repeats, stream, 0)

    def rises(row: Rows) -> jax.Array:
        count = len(row.candidates)
        bits = random_bits(row.stream, np.zeros(1, int))
        odds = (law.weights[row.period, row.candidates] * row.first[:count] + (row.repeats == 0))[:, None]
        rates = row.second[:count, None]
        sizes = jumps.general(bits, odds, rates, row.strengths[..., None], row.counts, jumps.size_law(law, True))
        if law.table.merged:
            several = jumps.copies(bits, odds, rates, jnp.maximum(row.repeats, 1.0))
            sizes = jnp.where(row.repeats > 1, jnp.array(several), sizes)
        return jnp.where(row.repeats > 0, sizes[:, 0] @ jnp.asarray(law.score_matrix)[row.candidates], 0.0)

    return _Atoms(jax.vmap(rises, out_axes=1)(rows), rows.time, rows.time, rows.time, jnp.ones(len(repeats)))
