"""How random jumps, inside cells and at their ends, carry lower moments into higher ones.

A jump takes the fraction U_g of group g. For a term (r, s) of the recursion, with p = s and q = r - s summed by
group, the coefficient is the intensity or the mean of Π (1 - U_g)^p_g (-U_g)^q_g. With 0/1 scores and single
events that comes from beta functions; otherwise it is a sum over atoms.

Arrays end in the axes (stages, cells, weight nodes). The stages are a cell's inner points, and then its fixed jump.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.model.atoms import jump_atoms
from rmst_jax.model.log_beta import beta_integrals, event_integrals, floored_mass, stretch_exponent, stretch_step
from rmst_jax.moments.plan import Plan, monomials
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.primitives import rows_of
from rmst_jax.numerics.special import digamma_gap


class Run(NamedTuple):
    """Consecutive cells, as the recursion needs them: only the scores that reach its groups are here."""

    log_mass: Float[Array, "points+2 cells"]  # at the start, the inner points and the end
    intensity: Float[Array, "points cells"]  # γα, per length of the cell
    at_risk: Float[Array, "scores cells"]
    survivors: Float[Array, "scores cells"]
    gathered: Float[Array, "axes points+1 cells"]  # what each axis adds inside the cell, per length, and at its end
    repeats: Float[Array, " cells"] | None  # in a merged table
    weights: Float[Array, "scores cells nodes"]
    chances: Float[Array, "scores cells nodes"]  # that the fixed jump has each score
    strengths: Float[Array, "factors scores cells"] | None  # unless there are closed forms
    counts: Float[Array, "factors cells"] | None  # likewise
    event_risk: Float[Array, " cells"] | None  # if there are, and the risks differ


class Coefficients(NamedTuple):
    """The tables that a block's rows are looked up in, by the positions that `lookups` holds for it."""

    exponents: Callable[[Array], jax.Array]  # of a cell up to its later points; then one less the jump's survival
    of_terms: Callable[[Array], jax.Array]
    mean_fall: Float[jax.Array, "groups cells nodes"] | None  # E U, unless the coefficients are already about it


def lookups(plan: Plan, scores: np.ndarray, by_atoms: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return what `exponents` takes for each index, and `of_terms` for each block."""
    p = plan.by_group[plan.blocks.terms.source]
    q = plan.by_group[plan.blocks.terms.gap]
    if by_atoms:
        distinct, row_of = _group_powers(plan)
        return row_of, row_of[plan.blocks.terms.source] * len(distinct) + row_of[plan.blocks.terms.gap]
    z = scores.astype(int).T
    order = q.sum(axis=-1, keepdims=True)
    top = _top(plan)
    # A score counts if it reaches every group in q. Few do, and the rest share one row of zeros.
    counts = q @ z == order
    row = np.where(counts, np.cumsum([0, *range(top, 0, -1)])[order - 1] + p @ z, top * (top + 1) // 2)
    rows = np.sort(row * len(scores) + np.arange(len(scores)), axis=-1)[..., : counts.sum(axis=-1).max()]
    below_power = np.arange(top) < (plan.by_group @ z)[:, :, None]
    return 1.0 * below_power.reshape(len(plan.indices), -1), rows.swapaxes(1, 2)


def _top(plan: Plan) -> int:
    return int(plan.indices[-1].sum())


def _group_powers(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    distinct, row_of = np.unique(plan.by_group, axis=0, return_inverse=True)
    return distinct, row_of.ravel()


def in_closed_form(run: Run, plan: Plan, scores: np.ndarray) -> Coefficients:
    """Return the coefficients for 0/1 scores and single events."""
    top = _top(plan)
    points = len(run.intensity)
    j = np.arange(top)[:, None, None]
    jump_rate = (floored_mass(run.log_mass[-1]) + run.survivors)[:, None]
    steps = stretch_step(run.log_mass[0], run.log_mass[1:], run.at_risk[:, None, None] + j)
    # The chance that a jump takes one or more of u subjects is the sum of these over j < u.
    strength = 1.0 if run.event_risk is None else run.event_risk
    if run.event_risk is None:
        inverse_total = jump_rate
    else:
        inverse_total = 1 / digamma_gap(jump_rate, strength)
    shifted = jump_rate[:, None] + j
    taken = inverse_total[:, None] * strength / (shifted * (shifted + strength))
    is_jump = (np.arange(points + 2) > points)[:, None, None]
    mixing = jnp.where(is_jump, run.chances[:, None], run.weights[:, None])
    pieces = jnp.concatenate([steps, taken], axis=2)[..., None] * mixing[:, None]

    q, p = np.array([(q, p) for q in range(1, top + 1) for p in range(top - q + 1)] + [(1, 0)]).T
    inner_rate = floored_mass(run.log_mass[1:-1]) + run.at_risk[:, None]
    # Where q is a single 1, the drift of the mean is subtracted, which is what keeps the moments central.
    inside = (beta_integrals(inner_rate, p, q) - (q == 1)[:, None, None, None] / inner_rate) * run.intensity
    if run.event_risk is None:
        at_end = beta_integrals(jump_rate, p, q + 1) * inverse_total
    else:
        at_end = event_integrals(jump_rate, strength, p, q) * inverse_total
    signs = np.append((-1.0) ** q[:-1], 0.0)[:, None, None, None]
    # The shift's coefficient is 1. It stands in the table because XLA does not vectorize a padded product.
    table = jnp.concatenate([signs * inside, signs * at_end, jnp.ones_like(at_end)], axis=2)
    table = table.reshape(-1, *table.shape[2:], 1)
    shares = jnp.concatenate([mixing[:, 1:], jnp.full_like(mixing[:, :1], 1 / int(scores.sum(axis=0).max()))], axis=1)

    def of_terms(rows: jax.Array) -> jax.Array:
        return sum(rows_of(table, some) * rows_of(shares, some % len(scores)) for some in rows)  # type: ignore[return-value]

    def exponents(below_power: jax.Array) -> jax.Array:
        return (below_power @ pieces.reshape(len(scores) * top, -1)).reshape(-1, *pieces.shape[2:])

    falls = run.chances * taken[:, 0, 0, :, None]
    mean_fall: Array = sum(z[:, None, None] * fall for z, fall in zip(scores, falls, strict=True))
    return Coefficients(exponents, of_terms, mean_fall)


def from_atoms(run: Run, plan: Plan, scores: np.ndarray) -> Coefficients:
    """Return the coefficients for any scores and ties."""
    powers, _ = _group_powers(plan)
    u = (powers @ scores.T)[:, :, None, None]
    stretches = stretch_exponent(run.log_mass[0], run.log_mass[1:], run.at_risk[:, None], u)
    jumps, lost = _fixed_jumps(run, powers, scores)
    by_power = jnp.concatenate([jnp.einsum("pznl,zlw->pnlw", stretches, run.weights), lost[:, None]], axis=1)
    table = jnp.concatenate([_inside_cells(run, powers, scores), jumps[:, :, None]], axis=2)
    return Coefficients(
        lambda rows: rows_of(by_power, rows), lambda rows: rows_of(table.reshape(-1, *table.shape[2:]), rows), None
    )


def _atom_exponents(scores: np.ndarray, log_x: jax.Array) -> jax.Array:
    """Return z_g · x with axes (groups, scores, ...)."""
    return jnp.exp(log_x) * scores.T.reshape(*scores.T.shape, *(1,) * (log_x.ndim - 1))


def _inside_cells(run: Run, powers: np.ndarray, scores: np.ndarray) -> jax.Array:
    rate = floored_mass(run.log_mass[1:-1]) + run.at_risk[:, None]
    if np.isin(scores, (0, 1)).all():
        reached = powers @ scores.astype(int).T
        order = powers.sum(axis=1)
        top = np.arange(order.max() + 1)
        betas = beta_integrals(rate, np.repeat(top, len(top)), np.tile(np.maximum(top, 1), len(top)))
        signs = (-1.0) ** order[:, None] * (reached == order[:, None])
        by_score = betas[reached[:, None] * len(top) + order[:, None], np.arange(len(scores))] * signs[..., None, None]
        table = jnp.einsum("pqznl,zlw->pqnlw", by_score * run.intensity, run.weights)
    else:
        log_x, log_atoms = jump_atoms(rate, np.where(scores > 0, scores, 1.0).T[:, :, None, None], None)
        exponents = _atom_exponents(scores, log_x)
        kept = monomials(jnp.exp(-exponents), powers) * jnp.exp(log_atoms) * run.intensity[..., None]
        table = jnp.einsum("pznla,qznla,zlw->pqnlw", kept, monomials(jnp.expm1(-exponents), powers), run.weights)
    return table - (powers.sum(axis=1) == 1)[:, None, None, None] * table[0]


def _fixed_jumps(run: Run, powers: np.ndarray, scores: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Many tied events make U nearly constant, so it is centred before its powers are taken."""
    log_x, log_atoms = jump_atoms(floored_mass(run.log_mass[-1]) + run.survivors, run.strengths, run.counts)
    atoms = run.chances[..., None] * jax.nn.softmax(log_atoms, axis=-1)[:, :, None]
    exponents = _atom_exponents(scores, log_x)
    taken = -jnp.expm1(-exponents)
    mean = jnp.einsum("gzla,zlwa->glw", taken, atoms)
    centred = monomials(mean[:, None, :, :, None] - taken[:, :, :, None], powers)
    table = jnp.einsum("pzla,qzlwa->pqlw", monomials(jnp.exp(-exponents), powers), centred * atoms)
    # A jump may also pass all these groups by.
    table += (1 - run.chances.sum(axis=0)) * monomials(mean, powers)
    lost = -jnp.expm1(-jnp.tensordot(powers, exponents, axes=1))
    return table, jnp.einsum("pzla,zlwa->plw", lost, atoms)
