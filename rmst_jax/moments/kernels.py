"""How random jumps, inside cells and at their ends, carry lower moments into higher ones.

A jump takes the fraction U_g of group g. For a term (r, s) of the recursion, with p = s and q = r - s summed by
group, the coefficient is the mean, or the intensity, of Π (1 - U_g)^p_g (-U_g)^q_g. With 0/1 scores that is a beta
function; otherwise it is a sum over atoms. Arrays end in the axes (points in the cell, weight nodes, cells).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from rmst_jax.model.atoms import jump_atoms
from rmst_jax.model.cells import Cells
from rmst_jax.model.exponent import allowed_scores, stretch_exponent, stretch_step, weigh_scores
from rmst_jax.model.law import Law, floored_mass
from rmst_jax.model.scores import are_binary
from rmst_jax.moments.plan import Plan, monomials
from rmst_jax.numerics.indexing import rows_of


class Coefficients(NamedTuple):
    """A term's coefficient is the sum of a few rows of a table."""

    table: jax.Array
    rows: np.ndarray  # (blocks, few, terms)


class Jumps(NamedTuple):
    survival: jax.Array  # E Π (1 - U)^p for each of the plan's group powers
    coefficients: Coefficients
    # The mean of U by group where the coefficients use U itself; None where they use U minus its mean.
    offset: jax.Array | None


def _scores_in_use(law: Law, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the scores that reach the plan's groups, and their entries for those groups."""
    entries = law.score_matrix[:, : plan.group_powers.shape[1]]
    used = np.flatnonzero(entries.any(axis=1))
    return used, entries[used]


def cell_exponents(law: Law, plan: Plan, weights: jax.Array, log_mass: jax.Array, cells: Cells) -> jax.Array:
    """The Laplace exponent at each group power, from a cell's start to each of its later points."""
    used, scores = _scores_in_use(law, plan)
    reach = law.reach(cells.at_risk)[used][:, None]
    u = plan.group_powers @ scores.T
    if not are_binary(law.scores):
        by_score = stretch_exponent(log_mass[0], log_mass[1:], reach, u[:, :, None, None])
        return jnp.einsum("pznl,zw->pnwl", by_score, weights[used])
    j = np.arange(u.max())
    steps = stretch_step(log_mass[0], log_mass[1:], reach[:, None] + j[:, None, None])
    by_score = jnp.einsum("uj,zjnl->zunl", np.tri(len(j) + 1, len(j), -1), steps)[..., None, :]
    return sum(rows_of(by_score[z], u[:, z]) * weights[score][:, None] for z, score in enumerate(used))  # type: ignore[return-value]


def _beta_ladder(rate: jax.Array, top: int) -> list[jax.Array]:
    """Entry q - 1 holds B(q, rate + p) for p = 0, ..., top - q along a new first axis."""
    inverse = 1 / (rate + np.arange(top).reshape(-1, *(1,) * rate.ndim))
    ladder = [inverse]
    for q in range(1, top):
        ladder.append(ladder[-1][:-1] * (q * inverse[q:]))
    return ladder


def _look_up(plan: Plan, scores: np.ndarray, ladder: list[jax.Array], scale: jax.Array) -> Coefficients:
    """Sum over 0/1 scores z of scale[z] · ladder[|q| - 1][z·p, z], where z reaches every group in q."""
    starts = np.cumsum([0] + [len(rung) for rung in ladder])
    table = jnp.concatenate([*ladder, jnp.zeros_like(ladder[0][:1])]) * scale
    p, q = (plan.group_powers[rows] for rows in _term_powers(plan))
    z, order = scores.astype(int).T, q.sum(axis=-1, keepdims=True)
    reaches = q @ z == order
    rows = np.where(reaches, starts[order - 1] + p @ z, starts[-1]) * len(scores) + np.arange(len(scores))
    # Few scores reach any one q. The rows of zeros sort last, so most of their look-ups can go.
    rows = np.sort(rows, axis=-1)[..., : reaches.sum(axis=-1).max()]
    return Coefficients(table.reshape(-1, *table.shape[2:]), rows.swapaxes(1, 2))


def _term_powers(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Each term's p and q, as rows of the plan's group powers."""
    return plan.group_power_of[plan.blocks.terms.source], plan.group_power_of[plan.blocks.terms.gap]


def _from_atoms(plan: Plan, table: jax.Array) -> Coefficients:
    """From a table with axes (p, q, ...)."""
    (p, q), size = _term_powers(plan), len(plan.group_powers)
    return Coefficients(table.reshape(-1, *table.shape[2:]), (p * size + q)[:, None])


def _atom_exponents(scores: np.ndarray, log_x: jax.Array) -> jax.Array:
    """z_g · x with axes (groups, scores, ...)."""
    return jnp.exp(log_x) * scores.T.reshape(*scores.T.shape, *(1,) * (log_x.ndim - 1))


def cell_coefficients(
    law: Law, plan: Plan, weights: jax.Array, log_mass: jax.Array, hazard: jax.Array, cells: Cells
) -> Coefficients:
    """Coefficients at a cell's inner points, per cell length. `hazard` is the baseline's, per cell length too.

    Where q is a single 1, the drift of the mean is subtracted, which is what keeps the moments central.
    """
    used, scores = _scores_in_use(law, plan)
    mass = floored_mass(log_mass)
    rate = mass + law.reach(cells.at_risk)[used][:, None]
    if are_binary(law.scores):
        ladder = _beta_ladder(rate[:, :, None], int(plan.group_powers.sum(axis=1).max()))
        signed = [ladder[0][0] - ladder[0]] + [(-1) ** q * rung for q, rung in enumerate(ladder[1:], start=2)]
        return _look_up(plan, scores, signed, (mass * hazard)[:, None] * weights[used][:, None, :, None])

    log_x, log_atoms = jump_atoms(rate, None, scores)
    exponents = _atom_exponents(scores, log_x)
    intensity = jnp.exp(log_atoms) * (mass * hazard)[..., None]
    kept = monomials(jnp.exp(-exponents), plan.group_powers)
    taken = monomials(jnp.expm1(-exponents), plan.group_powers)
    table = jnp.einsum("pznla,qznla,zw->pqnwl", kept * intensity, taken, weights[used])
    is_single = (plan.group_powers.sum(axis=1) == 1)[:, None, None, None]
    return _from_atoms(plan, table - is_single * table[0])


def fixed_jumps(law: Law, plan: Plan, weights: jax.Array, log_mass: jax.Array, cells: Cells) -> Jumps:
    """The jump at each cell's end, with axes (..., weight nodes, cells)."""
    rate = floored_mass(log_mass) + law.reach(cells.survivors)
    has_jump = cells.repeats > 0
    allowed = allowed_scores(law, cells.events) & has_jump

    def probabilities(terms: jax.Array) -> jax.Array:
        return terms / jnp.where(has_jump, terms.sum(axis=0), 1.0)

    if law.has_simple_jumps:
        used, scores = _scores_in_use(law, plan)
        chance = probabilities(weights[:, :, None] * (allowed / rate)[:, None])[used]
        rate = rate[used][:, None]
        u = (plan.group_powers @ scores.T)[:, :, None, None]
        survival = 1 - sum(chance[z] * (u[:, z] / (rate[z] + u[:, z])) for z in range(len(used)))
        ladder = _beta_ladder(rate, int(plan.group_powers.sum(axis=1).max()) + 1)
        signed = [(-1) ** q * rate * rung for q, rung in enumerate(ladder[1:], start=1)]
        offset = jnp.tensordot(scores.T, chance / (rate + 1), axes=1)
        return Jumps(survival, _look_up(plan, scores, signed, chance), offset)  # type: ignore[arg-type]

    # Many tied events make U nearly constant, so it is centred before its powers are taken.
    log_x, log_atoms = jump_atoms(rate, cells.events, law.score_matrix)
    log_integrals = logsumexp(log_atoms, axis=-1)
    chance = probabilities(weigh_scores(weights[:, :, None], log_integrals[:, None], allowed[:, None])[0])
    atoms = chance[..., None] * jnp.exp(log_atoms - log_integrals[..., None])[:, None]
    exponents = _atom_exponents(law.score_matrix[:, : plan.group_powers.shape[1]], log_x)
    taken = -jnp.expm1(-exponents)
    mean = jnp.einsum("gzla,zwla->gwl", taken, atoms)
    centred = monomials(mean[:, None, :, :, None] - taken[:, :, None], plan.group_powers)
    table = jnp.einsum("pzla,qzwla->pqwl", monomials(jnp.exp(-exponents), plan.group_powers), centred * atoms)
    return Jumps(jnp.where(has_jump, table[:, 0], 1.0), _from_atoms(plan, table), None)
