"""All that can happen to the curves, as rows in time order: the fixed jumps, and the steps between them."""

import enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import allowed_scores, event_exponent, event_strengths, floored_mass, jump_odds
from rmst_jax.numerics.arrays import Array, namespace
from rmst_jax.numerics.variates import Stream, random_bits
from rmst_jax.sampling.jumps import most_candidates
from rmst_jax.sampling.steps import as_gammas, lumpiness, make_steps

_FIRST_STEP = 2**40  # steps are numbered past any table's rows, so that padding changes no random number


class Kind(enum.IntEnum):
    JUMP = 0
    COPIES = 1
    GAMMA_STEP = 2
    BETA_STEP = 3


class Variants(NamedTuple):
    """The risk sets of a one-group law under other relative risks, of which each draw has one. NumPy's arrays."""

    at_risk: Float[np.ndarray, "variants rows"]
    rate: Float[np.ndarray, "variants rows"]  # of each row's jump
    strength: Float[np.ndarray, "variants rows"]


class Rows(NamedTuple):
    """A law with variants has one score and one candidate, and those axes hold the variants instead."""

    kind: Int[Array, " rows"]
    cause: Int[Array, " rows"]
    period: Int[Array, " rows"]
    stream: Int[Array, " rows"]  # of random numbers
    time: Float[Array, " rows"]  # of a jump, or the middle of a step
    half_width: Float[Array, " rows"]
    lumpiness: Float[Array, " rows"]
    repeats: Float[Array, " rows"]  # 0 for a row that changes nothing
    # For a jump, its candidate scores' odds and rates. For a step, its shapes and scales or else its two exponents.
    first: Float[Array, "rows scores"]
    second: Float[Array, "rows scores"]
    candidates: Int[Array, "rows candidates"]
    strengths: Float[Array, "rows factors candidates"]
    counts: Float[Array, "rows factors"]

    def of_variants(self, picks: Int[np.ndarray, " draws"]) -> "Rows":
        """Return the rows with a variant for each draw."""
        by_cause = picks + self.first.shape[1] * np.arange(len(self.cause))[:, None]
        return self._replace(
            first=self.first.take(by_cause),
            second=self.second.take(by_cause),
            strengths=self.strengths.take(by_cause)[:, None],
        )


def make_rows(
    laws: tuple[Law, ...],
    variants: tuple[Variants | None, ...],
    stream: Stream,
    times: Float[Array, " times"],
    steps: tuple[int, ...],
) -> Rows:
    """Return one law for each cause, up to the last of the times, each of which ends a step.

    With NumPy's arrays, rows that change nothing are left out.
    """
    xp = namespace(times)
    parts = []
    at_risk = []
    for cause, (law, varied, count) in enumerate(zip(laws, variants, steps, strict=True)):
        cause_stream = random_bits(stream, np.array([cause]))
        repeats = law.jumps_until(times.max())
        if xp is np:
            rows = np.flatnonzero(repeats)
        else:
            rows = xp.arange(len(repeats))
        jumps = jump_rows(law, rows, repeats[rows], cause_stream, cause)
        parts += [jumps if varied is None else _varied(jumps, varied, rows)]
        parts += [_step_rows(law, varied, times, count, cause_stream, cause)]
        # Spread ties of several causes go in the order in which they left the risk set, and real ones cause by cause.
        at_risk += [
            law.table.survivors[:, rows].sum(axis=0) * (not law.table.exact_ties),
            xp.full(len(parts[-1].time), -1.0),
        ]
    joined = Rows(*(xp.concatenate(column) for column in zip(*parts, strict=True)))
    order = xp.lexsort((-xp.concatenate(at_risk), joined.time))
    return Rows(*(column[order[joined.repeats[order] > 0] if xp is np else order] for column in joined))


def jump_rows(law: Law, rows: Int[Array, " rows"], repeats: Float[Array, " rows"], stream: Stream, cause: int) -> Rows:
    xp = namespace(repeats)
    table = law.table
    time = table.time[rows]
    events = table.events[:, rows]
    survivors = law.scored(table.survivors[:, rows])
    event_risk = None if table.event_risk is None else table.event_risk[rows]
    log_mass = law.log_mass(time)
    period = law.period_of(time)
    zeros = xp.zeros(len(rows))
    odds, _ = jump_odds(law, log_mass, survivors, events, event_risk, law.weights.T[:, period])
    candidates = xp.argsort(~allowed_scores(law, events), axis=0, stable=True)[: most_candidates(law)]
    picked = candidates, xp.arange(len(rows))
    strengths, counts = event_strengths(law, events, event_risk)
    rates = (floored_mass(log_mass) + survivors)[picked]
    filler = xp.ones((len(law.scores) - len(candidates), len(rows)))
    # A jump has copies only in a large risk set, where one of any strength is exponential to a good approximation.
    rates = rates + (repeats > 1) * (strengths[0][picked] - 1) / 2
    return Rows(
        kind=xp.where(repeats > 1, Kind.COPIES.value, Kind.JUMP.value),
        cause=xp.full(len(rows), cause),
        period=period,
        stream=random_bits(stream, rows),
        time=time,
        half_width=zeros if table.time_variance is None else xp.sqrt(3 * table.time_variance[rows]),
        lumpiness=zeros,
        repeats=repeats,
        first=xp.concatenate([xp.where(repeats > 0, odds[picked], 1.0), filler]).T,
        second=xp.concatenate([rates, filler]).T,
        candidates=candidates.T,
        strengths=strengths[:, *picked].transpose(2, 0, 1),
        counts=counts.T,
    )


def _varied(jumps: Rows, variants: Variants, rows: Int[np.ndarray, " rows"]) -> Rows:
    """A fraction of a jump, or less than two copies, is drawn as a step with the same two exponents."""
    rate = variants.rate[:, rows].T
    repeats = jumps.repeats[:, None]
    is_step = (jumps.repeats < 2) & (jumps.repeats != 1)
    first = np.ones_like(rate)
    second = rate.copy()
    first[is_step], second[is_step] = (repeats[is_step] * event_exponent(rate[is_step] + m, 1.0) for m in (0, 1))
    kind = np.where(is_step, Kind.BETA_STEP.value, jumps.kind)
    return jumps._replace(kind=kind, first=first, second=second, strengths=variants.strength[:, rows].T[:, None])


def _step_rows(
    law: Law, variants: Variants | None, times: Float[Array, " times"], count: int, stream: Stream, cause: int
) -> Rows:
    xp = namespace(times)
    steps = make_steps(law, times, count, None if variants is None else variants.at_risk)
    typical = steps
    width = most_candidates(law)
    if variants is not None:
        typical = steps._replace(first=steps.first.mean(axis=0)[None], second=steps.second.mean(axis=0)[None])
        width = len(variants.at_risk)
    shape, scale, is_gamma = as_gammas(steps)
    size = len(steps.end)
    factors = len(event_strengths(law, law.table.events[:, :1], None)[1])
    return Rows(
        kind=xp.where(is_gamma, Kind.GAMMA_STEP.value, Kind.BETA_STEP.value),
        cause=xp.full(size, cause),
        period=steps.period,
        stream=random_bits(stream, _FIRST_STEP + np.arange(size)),
        time=(steps.start + steps.end) / 2,
        half_width=(steps.end - steps.start) / 2,
        lumpiness=lumpiness(typical, law.weights.T[:, steps.period]),
        repeats=1.0 * (steps.first != 0).any(axis=0),
        first=xp.where(is_gamma, shape, steps.first).T,
        second=xp.where(is_gamma, scale, steps.second).T,
        candidates=xp.zeros((size, most_candidates(law)), dtype=int),
        strengths=xp.ones((size, factors, width)),
        counts=xp.ones((size, factors)),
    )
