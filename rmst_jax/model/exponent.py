"""Laplace exponents of a prior or a posterior."""

from rmst_jax.model.cells import cut, jumps_of
from rmst_jax.model.law import Law, WeightMixture, weighted_by_period
from rmst_jax.model.log_beta import jump_odds, stretch_exponent
from rmst_jax.numerics.arrays import Array, constant, each, log_sum_exp, namespace, prepend, search
from rmst_jax.numerics.kernel import hybrid


@hybrid
def laplace_exponent(law: Law, mixture: WeightMixture | None, m: Array, times: Array) -> Array:
    """Return -ln E exp(-m·ξ(t)) for each row of m and each time: shape (rows, times)."""
    xp = namespace(m)
    law = law.prepared(xp.all(m >= 0) & xp.all(times >= 0))
    nodes = law.weights[:, None] if mixture is None else mixture.nodes
    cells, ends = cut(law, constant(law.table.time[-1:]), xp.inf)
    log_lo = law.log_mass(cells.lo)
    log_hi = law.log_mass(cells.hi)
    at_risk = law.scored(cells.at_risk)
    survivors, events, risk = jumps_of(law, cells.row)
    has_jump = cells.repeats > 0
    in_force = law.weights.T[:, cells.period]

    def log_kernel(u: Array) -> Array:
        odds, scale = jump_odds(law, log_hi, survivors + u, events, risk, in_force)
        return xp.log(xp.where(has_jump, weighted_by_period(nodes, cells.period, odds), 1.0)) + scale

    # Whole cells up to each time, then the part of the next one. After the last cell nobody is at risk.
    whole = search(cells.hi, times, "right")
    following = xp.minimum(whole, len(cells.hi) - 1)
    is_inside = whole < len(cells.hi)
    period = xp.where(is_inside, cells.period[following], len(law.splits))
    log_start = law.log_mass(prepend(0.0, cells.hi)[whole])
    log_end = law.log_mass(times)
    unshifted = log_kernel(0.0)

    def exponent(row: Array) -> Array:
        u = law.scored(row[:, None])
        stretches = weighted_by_period(nodes, cells.period, stretch_exponent(log_lo, log_hi, at_risk, u))
        totals = prepend(0.0, xp.cumsum(stretches + cells.repeats * (unshifted - log_kernel(u)), axis=1))
        part = stretch_exponent(log_start, log_end, at_risk[:, following] * is_inside, u)
        by_node = totals[:, whole] + weighted_by_period(nodes, period, part)
        if mixture is None:
            return by_node[0]
        # The periods are independent, so each contributes the exponent of its own mixture.
        at_starts = prepend(0.0, totals[:, ends[: len(law.splits)] + 1])
        completed = -log_sum_exp(at_starts[:, :-1] - at_starts[:, 1:], 0, mixture.masses.T[:, :-1])
        current = -log_sum_exp(at_starts[:, period] - by_node, 0, mixture.masses.T[:, period])
        return prepend(0.0, xp.cumsum(completed))[period] + current

    return each(exponent, m)
