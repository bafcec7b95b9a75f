"""The best splits on the exact likelihood, among the event times and the times just below them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.data.risk_table import RiskTable, padded_size
from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import EventTerms, event_rows, event_terms
from rmst_jax.inference.fitting.annealing import anneal
from rmst_jax.inference.fitting.simplex import best_weights
from rmst_jax.model.law import Law
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.kernel import Kernel

_AT_ONCE = 32  # candidates whose weights are maximized together
_WORTH_TRYING = 0.25  # a candidate whose lower bound is this close to the best may turn out better
_MOST_ROUNDS = 12
_MOST_SWEEPS = 20


def candidate_splits(table: RiskTable) -> np.ndarray:
    times = np.unique(np.asarray(table.time)[np.asarray(table.repeats) > 0])
    just_below = times - np.minimum(1e-9 * times, np.diff(times, prepend=0.0) / 2)
    return np.unique(np.concatenate([times, just_below]))


@Kernel
def side_values(
    terms: EventTerms,
    candidates: Float[Array, " candidates"],
    start: float,
    end: float,
    before: Float[Array, "*fits scores"],
    after: Float[Array, "*fits scores"],
) -> tuple[Float[Array, "*fits candidates"], Float[Array, "*fits candidates"]]:
    """Return the events' part of ln L in (start, c] with weights `before`, and in (c, end] with `after`, for each c."""
    counts = terms.repeats * ((terms.time > start) & (terms.time <= end))
    # Unrolled, so that under NUTS it is done once: as a loop it would take half of every gradient's time.
    passed = jnp.searchsorted(terms.time, candidates, side="right", method="scan_unrolled")

    def log_chances(weights: jax.Array) -> jax.Array:
        return counts * jnp.log(jnp.where(counts > 0, weights @ terms.rates, 1.0))

    early = jnp.cumsum(log_chances(before), axis=-1)
    late = jax.lax.cumsum(log_chances(after), axis=after.ndim - 1, reverse=True)
    nothing = jnp.zeros((*before.shape[:-1], 1))
    return jnp.append(nothing, early, axis=-1)[..., passed], jnp.append(late, nothing, axis=-1)[..., passed]


class _Window(NamedTuple):
    """One split between its neighbours."""

    start: float
    end: float
    exposure_before: Float[np.ndarray, "scores candidates"]
    exposure_after: Float[np.ndarray, "scores candidates"]
    log_prior: Float[np.ndarray, " candidates"]  # -inf outside the window
    pseudo_counts: Float[np.ndarray, "2 scores"]


class SplitSearch:
    """Moves one split at a time to its best candidate, with the weights on both sides refitted if they are free."""

    def __init__(
        self, law: Law, pseudo_counts: np.ndarray | None, log_prior: Callable[[np.ndarray], np.ndarray] | None
    ) -> None:
        """`pseudo_counts` is None where the weights are held fixed."""
        self.law = law
        self.pseudo_counts = pseudo_counts
        self.rows = event_rows(law.table)
        candidates = candidate_splits(law.table)
        if log_prior is not None:  # a hyperprior may peak between events
            grid = np.linspace(0, np.asarray(law.table.time)[-1], 256)
            candidates = np.unique(np.concatenate([candidates, grid, np.asarray(law.splits)]))
        self.count = len(candidates)
        if self.count < len(law.splits):
            raise InputError(
                f"There are too few event times to place {len(law.splits)} splits. Use fewer periods, or hold the "
                'splits fixed with free=("weights",).'
            )
        self.candidates = np.pad(candidates, (0, max(2 * len(self.rows), padded_size(self.count)) - self.count), "edge")
        self.terms = event_terms(law, self.rows, self.candidates)
        self.exposure = np.asarray(self.terms.exposure)
        if log_prior is None:
            self.log_prior = np.zeros(len(self.candidates))
        else:
            self.log_prior = np.array(log_prior(self.candidates))
        self.log_prior[self.count :] = -np.inf

    def annealed_starts(self, count: int, seed: int) -> np.ndarray:
        """Return positions among the candidates, (starts, splits), from the law's own splits and from random ones."""
        time = np.asarray(self.terms.time)
        repeats = np.asarray(self.terms.repeats)
        shares = np.cumsum(repeats) / repeats.sum()
        splits = np.asarray(self.law.splits)
        starts = np.sort(np.random.default_rng(seed).random((count, len(splits))), axis=1)
        starts[0] = np.append(0.0, shares)[np.searchsorted(time, splits, side="right")]
        at_event = np.minimum(np.searchsorted(self.candidates, time), self.count - 1)
        at_events = self.terms._replace(exposure=self.exposure[:, at_event])
        ends = np.asarray(anneal(at_events, self.law.weights, starts, free_weights=self.pseudo_counts is not None))
        return self._separated(at_event[np.minimum(np.searchsorted(shares, np.nan_to_num(ends)), len(time) - 1)])

    def nearest(self, splits: np.ndarray) -> np.ndarray:
        return self._separated(np.searchsorted(self.candidates, splits))

    def _separated(self, positions: np.ndarray) -> np.ndarray:
        rank = np.arange(positions.shape[-1])
        return np.minimum(np.maximum.accumulate(positions - rank, axis=-1), self.count - len(rank)) + rank

    def climb(self, positions: np.ndarray, hints: np.ndarray) -> tuple[Float[Array, " splits"], bool]:
        """Return the splits at which no single move helps, and whether the search found them."""
        positions = positions.copy()
        for _ in range(_MOST_SWEEPS):
            before = positions.copy()
            for which in range(len(positions)):
                positions[which] = self._best(self._window(positions, which), which, np.append(positions[which], hints))
            if len(positions) == 1 or np.array_equal(before, positions):
                return self.candidates[positions], True
        return self.candidates[positions], False

    def _window(self, positions: np.ndarray, which: int) -> _Window:
        first = which == 0
        last = which == len(positions) - 1
        start = -np.inf if first else self.candidates[positions[which - 1]]
        end = np.inf if last else self.candidates[positions[which + 1]]
        at_start = 0.0 if first else self.exposure[:, positions[which - 1], None]
        if last:
            at_end = np.asarray(self.terms.total_exposure)[:, None]
        else:
            at_end = self.exposure[:, positions[which + 1], None]
        log_prior = np.where((self.candidates > start) & (self.candidates < end), self.log_prior, -np.inf)
        if self.pseudo_counts is None:
            pseudo = np.zeros((2, len(self.exposure)))
        else:
            pseudo = self.pseudo_counts[which : which + 2]
        return _Window(float(start), float(end), self.exposure - at_start, at_end - self.exposure, log_prior, pseudo)

    def _lower_bounds(self, window: _Window, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return each side's value at every candidate, under the best of some weights: shape (2, candidates)."""
        sides = side_values(self.terms, self.candidates, window.start, window.end, before, after)
        exposures = (window.exposure_before, window.exposure_after)
        bounds = []
        for side, weights, exposure, pseudo in zip(
            sides, (before, after), exposures, window.pseudo_counts, strict=True
        ):
            hyperprior = np.log(np.where(pseudo > 0, weights, 1.0)) @ pseudo
            bounds.append((np.asarray(side) - weights @ exposure + hyperprior[:, None]).max(axis=0))
        return np.array(bounds)

    def _best(self, window: _Window, which: int, hints: np.ndarray) -> int:
        inside = np.flatnonzero(window.log_prior > -np.inf)
        if not len(inside):
            return hints[0]
        if self.pseudo_counts is None:
            weights = np.asarray(self.law.weights)[which : which + 2, None]
            return int(np.argmax(self._lower_bounds(window, *weights).sum(axis=0) + window.log_prior))

        # Weights fitted at one candidate bound ln L from below at all, and tightly nearby. So fit a spread of
        # candidates, denser towards the ends, then those with the best bounds until none is promising.
        hints = np.array([hint for hint in dict.fromkeys(hints.tolist()) if hint in inside][: _AT_ONCE // 4], dtype=int)
        spread = (1 - np.cos(np.linspace(0, np.pi, _AT_ONCE - len(hints)))) / 2
        trial = np.append(hints, inside[np.round(spread * (len(inside) - 1)).astype(int)])
        bounds = np.full((2, len(self.candidates)), -np.inf)
        tried = np.zeros(len(self.candidates), dtype=bool)
        for round_number in range(_MOST_ROUNDS):
            times = self.candidates[trial]
            same = np.ones(_AT_ONCE)
            fitted = best_weights(
                self.terms,
                np.append(window.start * same, times),
                np.append(times, window.end * same),
                np.vstack([window.exposure_before[:, trial].T, window.exposure_after[:, trial].T]),
                np.repeat(window.pseudo_counts, _AT_ONCE, axis=0),
            )
            bounds = np.fmax(bounds, self._lower_bounds(window, *np.split(np.asarray(fitted.weights), 2)))
            tried[trial] = True
            values = bounds.sum(axis=0) + window.log_prior
            untried = np.where(tried, -np.inf, values)
            if untried.max() == -np.inf or (round_number and untried.max() < values.max() - _WORTH_TRYING):
                break
            trial = np.argsort(-untried)[:_AT_ONCE]
            trial = np.where(untried[trial] > -np.inf, trial, trial[0])
        if len(hints) and values[hints[0]] >= values.max() - 1e-9:
            return hints[0]
        return int(np.argmax(values))
