"""The six quantities at one horizon, each by moments where they suffice and by draws where they do not."""

import dataclasses
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import kaplan_meier as km
from rmst_jax.analysis.result import Estimate
from rmst_jax.density.distribution import Density, density_from_draws, describe, shortest_interval
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, restricted_time_lost, restricted_variance, rmst
from rmst_jax.inference.averaging.average import AveragedPosterior
from rmst_jax.moments.summary import Moments
from rmst_jax.process.prior import Posterior
from rmst_jax.process.process import FIRST_ORDER, why_drawn

_FALLBACK_BATCHES = 4  # an RMST that must be drawn gets this many times the usual draws

_CONTRASTS: dict[str, Callable[[str, str], Functional]] = {
    "rmst_difference": lambda a, b: rmst(a) - rmst(b),
    "rmst_ratio": lambda a, b: rmst(a) / rmst(b),
    "rmtl_ratio": lambda a, b: restricted_time_lost(a) / restricted_time_lost(b),
    "variance_difference": lambda a, b: restricted_variance(a) - restricted_variance(b),
}
_OF_ONE_GROUP = {"rmst": rmst, "variance": restricted_variance}
QUANTITIES = {
    "rmst": "RMST",
    "rmst_difference": "RMST difference",
    "rmst_ratio": "RMST ratio",
    "rmtl_ratio": "ratio of time lost",
    "variance": "variance",
    "variance_difference": "variance difference",
}


@dataclasses.dataclass(frozen=True)
class Request:
    reference: str
    level: float
    margin: float | None
    draws: int
    seed: int
    curves: dict[str, km.KaplanMeier]


class Estimator:
    """Computes each recursion and each batch of draws once, when first needed."""

    def __init__(self, posterior: Posterior, horizon: float, request: Request) -> None:
        self.posterior, self.horizon, self.request = posterior, horizon, request
        self.others = [label for label in posterior.groups if label != request.reference]
        self.functionals = {
            (quantity, label): _CONTRASTS[quantity](label, request.reference)
            if quantity in _CONTRASTS
            else _OF_ONE_GROUP[quantity](label)
            for quantity in QUANTITIES
            for label in (self.others if quantity in _CONTRASTS else posterior.groups)
        }
        self.densities: dict[tuple[str, str, float], Density] = {}
        self._moments: dict[tuple[str, str], Moments] = {}
        self._batches: dict[int, Future[dict[tuple[str, str], np.ndarray]]] = {}

    def _family(self, quantity: str, label: str) -> list[tuple[str, str]]:
        """The quantities that one recursion gives: a group's, the reference's and their difference."""
        base = quantity.removesuffix("_difference")
        if not self.others:
            return [(base, label)]
        other = label if label in self.others else self.others[0]
        return [(base, other), (base, self.request.reference), (f"{base}_difference", other)]

    def moments(self, quantity: str, label: str) -> Moments:
        if (quantity, label) not in self._moments:
            family = self._family(quantity, label)
            results = self.posterior._moments([self.functionals[key] for key in family], self.horizon, FIRST_ORDER)
            self._moments = dict(zip(family, results, strict=True)) | self._moments
        return self._moments[quantity, label]

    def relative_mc_error(self) -> float:
        """The largest among the RMSTs and their differences, in posterior sds."""
        moments = [self.moments(*key) for key in self.functionals if key[0] in ("rmst", "rmst_difference")]
        return max(float(one.mc_error) / (float(one.sd) or 1.0) for one in moments)

    def _draw_batch(self, number: int) -> dict[tuple[str, str], np.ndarray]:
        with jax.enable_x64(True):  # the setting is per thread
            words = np.random.SeedSequence([self.request.seed, number]).generate_state(2)
            key = jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
            draws = self.posterior._draw(key, list(self.functionals.values()), self.horizon, self.request.draws)
        return dict(zip(self.functionals, draws, strict=True))

    def start_drawing(self, number: int = 0) -> Future[dict[tuple[str, str], np.ndarray]]:
        """On another thread, so that the draws compile and run while the moments do."""
        if number not in self._batches:
            worker = ThreadPoolExecutor(1)
            self._batches[number] = worker.submit(self._draw_batch, number)
            worker.shutdown(wait=False)
        return self._batches[number]

    def draws(self, quantity: str, label: str, batches: int = 1) -> np.ndarray:
        return np.sort(np.concatenate([self.start_drawing(n).result()[quantity, label] for n in range(batches)]))

    def estimates(self) -> list[Estimate]:
        """All of them, those from moments first, since the draws may still be running."""
        return [self.estimate(*key) for key in self.functionals]

    def estimate(self, quantity: str, label: str) -> Estimate:
        summary = self._ratio(quantity, label) if quantity.endswith("ratio") else self._polynomial(quantity, label)
        intervals = tuple((_finite(lower), _finite(upper)) for lower, upper in summary.pop("intervals"))
        computed_by = summary.pop("computed_by")
        if quantity != "rmst_difference" or self.request.margin is None:
            summary.pop("prob_above_margin", None)
        numbers = ("mean", "sd", "median", "prob_positive", "prob_above_one", "prob_above_margin", "mc_error")
        return Estimate(
            quantity=quantity,
            group=label,
            reference=self.request.reference if quantity in _CONTRASTS else None,
            horizon=self.horizon,
            lower=intervals[0][0],
            upper=intervals[-1][1],
            intervals=intervals,
            computed_by=computed_by,
            kaplan_meier=self._kaplan_meier(quantity, label),
            **{name: _finite(summary.get(name)) for name in numbers},
        )

    def _name(self, quantity: str, label: str) -> str:
        return f"{QUANTITIES[quantity]} of {label!r} at horizon {self.horizon:g}"

    def _polynomial(self, quantity: str, label: str) -> dict[str, Any]:
        # A variance's recursion is twenty times an RMST's, too dear to repeat at every node or on long tables.
        is_rmst, posterior = quantity.startswith("rmst"), self.posterior
        if not is_rmst and (isinstance(posterior, AveragedPosterior) or posterior.data._table.num_rows > 8192):
            return self._from_draws(quantity, label, self.draws(quantity, label), None)
        moments = self.moments(quantity, label)
        if not np.isfinite(moments.sd):
            raise InputError(f"The {self._name(quantity, label)} is not finite. Check the baseline and the horizon.")
        density = posterior._by_rising_order(self.functionals[quantity, label], self.horizon, moments)
        if not density.converged:
            if is_rmst:
                checks.warn(
                    f"The interval for the {self._name(quantity, label)} comes from draws. {why_drawn(moments)}."
                )
            return self._from_draws(quantity, label, self.draws(quantity, label, _FALLBACK_BATCHES), moments)
        if float(moments.sd) == 0 and is_rmst:
            checks.warn(
                f"The {self._name(quantity, label)} has an sd of 0, because the fitted weights let no jump move it. "
                "That comes from plugging them in, and is no evidence that it is known. Use the averaged method."
            )
        self.densities[quantity, label, self.horizon] = density
        thresholds = np.array([0.0, self.request.margin or 0.0])
        intervals, count, median, above = jax.device_get(describe(density, self.request.level, thresholds))
        return {
            "mean": moments.mean,
            "sd": moments.sd,
            "mc_error": moments.mc_error,
            "median": median,
            "intervals": intervals[:count],
            "prob_positive": above[0],
            "prob_above_margin": above[1],
            "computed_by": "moments",
        }

    def _from_draws(self, quantity: str, label: str, draws: np.ndarray, moments: Moments | None) -> dict[str, Any]:
        mean, sd = (draws.mean(), draws.std(ddof=1)) if moments is None else (float(moments.mean), float(moments.sd))
        self.densities[quantity, label, self.horizon] = density_from_draws(draws, "From draws.", mean, sd)

        def above(threshold: float) -> float:
            # Before the first events most draws differ from 0 by less than rounding, on either side.
            return float(
                np.mean(draws > threshold) + np.mean(draws == threshold) / (2 if quantity in _CONTRASTS else 1)
            )

        return {
            "mean": mean,
            "sd": sd,
            "mc_error": math.hypot(sd / math.sqrt(len(draws)), 0.0 if moments is None else moments.mc_error),
            "median": np.median(draws),
            "intervals": [shortest_interval(draws, self.request.level)],
            "prob_positive": above(0.0),
            "prob_above_margin": above(self.request.margin or 0.0),
            "computed_by": "draws",
        }

    def _ratio(self, quantity: str, label: str) -> dict[str, Any]:
        draws, level = self.draws(quantity, label), self.request.level
        if np.isnan(draws).any():
            checks.warn(
                f"The {self._name(quantity, label)} is left out: neither group has lost any time, so it is 0/0."
            )
            return {"intervals": [(None, None)], "computed_by": "draws"}
        events = [self._events_seen(quantity, name) for name in (label, self.request.reference)]
        if quantity == "rmtl_ratio" and not all(events):
            checks.warn(f"The {self._name(quantity, label)} rests on the prior: a group has no event before then.")
        half_step = 0.5 / math.sqrt(len(draws))
        levels = [(1 - level) / 2, (1 + level) / 2, 0.5, 0.5 - half_step, 0.5 + half_step]
        lower, upper, median, below, above = np.quantile(draws, levels, method="inverted_cdf").tolist()
        summary = {
            "median": median,
            "intervals": [(lower, upper)],
            "mc_error": (above - below) / 2,
            "prob_positive": 1.0,
            "prob_above_one": np.mean(draws > 1),
            "computed_by": "draws",
        }
        return summary | {"mean": draws.mean(), "sd": draws.std(ddof=1)} if events[1] >= 2 else summary

    def _events_seen(self, quantity: str, label: str) -> int:
        """Only events before the horizon cost any time."""
        curve = self.request.curves[label]
        return int((curve.events[curve.times < self.horizon] if quantity == "rmtl_ratio" else curve.events).sum())

    def _kaplan_meier(self, quantity: str, label: str) -> km.KaplanMeierEstimate | None:
        curves = [self.request.curves[name] for name in (label, self.request.reference)[: 1 + (quantity in _CONTRASTS)]]
        if not all(curve.reaches(self.horizon) for curve in curves):
            return None
        return km.estimate(
            quantity, [curve.restricted(self.horizon) for curve in curves], self.horizon, self.request.level
        )


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
