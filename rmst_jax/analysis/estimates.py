"""Each target's estimate, by moments where they suffice and by draws where they do not."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import summaries
from rmst_jax.analysis.counterparts.counterpart import Counterpart
from rmst_jax.analysis.models.curves import Curves
from rmst_jax.analysis.quantities import QUANTITIES, Base, Contrast, Target, targets_of
from rmst_jax.analysis.result import Estimate
from rmst_jax.analysis.settings import Settings
from rmst_jax.analysis.summaries import Summary
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.errors import InputError
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics.variates import stream_of_seed
from rmst_jax.process.rule import FIRST_ORDER, Attempt, MomentSearch
from rmst_jax.sampling.paths import PathReader, Wanted

_FALLBACK_FACTOR = 4  # where moments fail, this many times the usual draws
_HORIZONS_AT_ONCE = 16
_USUAL, _FALLBACK, _MEDIANS = range(3)  # streams of random numbers


class Estimator:
    """Computes each recursion and each set of draws once, when first needed."""

    def __init__(
        self,
        curves: Curves,
        counterpart: Counterpart,
        settings: Settings,
        labels: tuple[str, ...],
        causes: tuple[str, ...] = (),
    ) -> None:
        self.curves, self.counterpart, self.settings, self.labels, self.causes = (
            curves,
            counterpart,
            settings,
            labels,
            causes,
        )
        self.densities: dict[Target, Density] = {}
        self._reference = labels.index(settings.reference)
        self._searches: dict[tuple[Base, int, float], tuple[MomentSearch, list[Target]]] = {}
        self._readers: dict[int, tuple[list[float], PathReader]] = {}

    def estimate(self, target: Target) -> Estimate:
        summary, quantity = self.summary(target), target.quantity
        intervals = tuple((_finite(lower), _finite(upper)) for lower, upper in summary.intervals)
        has_margin = quantity.name == "rmst_difference" and self.settings.margin is not None
        return Estimate(
            quantity=quantity.name,
            group=self.labels[target.group],
            reference=None if target.reference is None else self.labels[target.reference],
            horizon=target.horizon,
            mean=_finite(summary.mean),
            sd=_finite(summary.sd),
            median=_finite(summary.median),
            lower=intervals[0][0],
            upper=intervals[-1][1],
            intervals=intervals,
            prob_positive=_finite(summary.prob_positive),
            prob_above_one=_finite(summary.prob_above_one),
            prob_above_margin=_finite(summary.prob_above_margin) if has_margin else None,
            computed_by=summary.computed_by,
            mc_error=_finite(summary.mc_error),
            kaplan_meier=self.counterpart.estimate(target) if self.counterpart.reaches(target) else None,
            cause=None if target.cause is None else self.causes[target.cause],
            prob_reached=_finite(summary.prob_reached),
        )

    def summary(self, target: Target) -> Summary:
        if target.quantity.base is Base.MEDIAN:
            return self._median(target)
        if target.quantity.contrast is Contrast.RATIO:
            return self._ratio(target)
        level, margin = self.settings.level, self.settings.margin or 0.0
        attempt = self._attempt(target)
        if attempt.density is not None and attempt.moments is not None:
            self.densities[target] = attempt.density
            return summaries.of_density(attempt.density, attempt.moments, level, margin)
        if attempt.moments is None:
            self.densities[target] = density_from_draws(self.draws(target), "From draws.")
        else:
            self.densities[target] = attempt.drawn(self.draws(target, _FALLBACK))
        return summaries.of_draws(self.densities[target], attempt.moments, level, margin, target.reference is not None)

    def moments(self, target: Target, order: int = FIRST_ORDER) -> Moments | None:
        found = self._search(target)
        return None if found is None else found[0].moments(found[1], order)

    def rmst_moments(self, order: int = FIRST_ORDER) -> Iterator[Moments]:
        """Of the RMSTs and their differences, where those come from moments."""
        horizons, names = self.settings.horizons or (), ("rmst", "rmst_difference")
        shape = len(self.labels), self._reference
        targets = [
            one for horizon in horizons for name in names for one in targets_of(QUANTITIES[name], *shape, horizon)
        ]
        return (moments for target in targets if (moments := self.moments(target, order)) is not None)

    def relative_mc_error(self, advance: Callable[[float], None] | None = None) -> float:
        """The largest among those, in posterior sds."""
        largest, count = 0.0, (2 * len(self.labels) - 1) * len(self.settings.horizons or ())
        for moments in self.rmst_moments():
            largest = max(largest, float(moments.mc_error) / (float(moments.sd) or 1.0))
            if advance:
                advance(1 / count)
        return largest

    def draws(self, target: Target, kind: int = _USUAL) -> np.ndarray:
        """All of one kind at one horizon come from the same curves."""
        if kind not in self._readers or target.horizon not in self._readers[kind][0]:
            self._readers[kind] = self._drawn(target.horizon, kind)
        horizons, read = self._readers[kind]
        return read.at(horizons.index(target.horizon))(target.functional(self.settings.window_start))[0]

    def _drawn(self, horizon: float, kind: int) -> tuple[list[float], PathReader]:
        settings, curves = self.settings, self.curves.for_horizon(horizon)
        every = list(dict.fromkeys([*(settings.horizons or ()), *settings.at]))
        later = every[every.index(horizon) :][: _HORIZONS_AT_ONCE if kind == _USUAL else 1]
        horizons = [one for one in later if one == horizon or self.curves.for_horizon(one) is curves]
        fixed = (settings.window_start,) if settings.window_start else ()
        count = settings.draws * (_FALLBACK_FACTOR if kind == _FALLBACK else 1)
        paths = curves.paths(
            stream_of_seed(settings.seed, kind), np.array([*horizons, *fixed]), Wanted((0, 1, 2)), count
        )
        return horizons, PathReader(paths, np.array(horizons)[:, None], fixed)

    def _search(self, target: Target) -> tuple[MomentSearch, int] | None:
        """One recursion gives a group's value, the reference's and their difference."""
        process, base = self.curves.exact(), target.quantity.base
        if process is None:
            return None
        # A variance's recursion is twenty times an RMST's, too dear to repeat at every node or on long tables.
        if base is Base.VARIANCE and (
            process._mixture() is not None or process._law().table.merged or self.settings.window_start
        ):
            return None
        others = [group for group in range(len(self.labels)) if group != self._reference]
        other = target.group if target.group in others or not others else others[0]
        if (base, other, target.horizon) not in self._searches:
            alone = QUANTITIES[target.quantity.name.removesuffix("_difference")]
            family = [Target(alone, other, None, target.horizon)]
            if others:
                difference = Target(QUANTITIES[f"{alone.name}_difference"], other, self._reference, target.horizon)
                family += [Target(alone, self._reference, None, target.horizon), difference]
            functionals = [one.functional(self.settings.window_start) for one in family]
            search = MomentSearch(process, functionals, np.asarray(target.horizon), one_kernel=True)
            self._searches[base, other, target.horizon] = search, family
        search, family = self._searches[base, other, target.horizon]
        return search, family.index(target)

    def _attempt(self, target: Target) -> Attempt:
        if (found := self._search(target)) is None:
            return Attempt()
        search, position = found
        if not np.isfinite(search.moments(position).sd):
            raise InputError(f"The {self._name(target)} is not finite. Check the baseline and the horizon.")
        attempt = search.attempt(position)
        if target.quantity.base is Base.RMST and attempt.density is None:
            checks.warn(f"The interval for the {self._name(target)} comes from draws. {attempt.reason}.")
        elif target.quantity.base is Base.RMST and search.moments(position).sd == 0:
            checks.warn(
                f"The {self._name(target)} has an sd of 0, because the fitted weights let no jump move it. "
                "That comes from plugging them in, and is no evidence that it is known. Use the averaged method."
            )
        return attempt

    def _ratio(self, target: Target) -> Summary:
        draws, is_lost = self.draws(target), target.quantity.base is Base.TIME_LOST
        if np.isnan(draws).any():
            cause = "neither group has lost any time" if is_lost else "neither group has any time left"
            checks.warn(f"The {self._name(target)} is left out: {cause}, so it is 0/0.")
            return Summary("draws")
        # Only events before the horizon cost any time.
        events = [
            self.counterpart.curves[g].events_before(target.horizon if is_lost else np.inf) for g in target.groups
        ]
        if is_lost and not all(events):
            checks.warn(f"The {self._name(target)} rests on the prior: a group has no event before then.")
        return summaries.of_ratio(draws, self.settings.level, has_moments=events[1] >= 2)

    @functools.cached_property
    def _medians(self) -> np.ndarray:
        times = [curve.times for curve in self.counterpart.curves] + [[c.last_time for c in self.counterpart.curves]]
        stream = stream_of_seed(self.settings.seed, _MEDIANS)
        return self.curves.medians(stream, np.unique(np.concatenate(times)), self.settings.draws)

    def _median(self, target: Target) -> Summary:
        follow_up = np.array([self.counterpart.curves[group].last_time for group in target.groups])
        summary = summaries.of_medians(self._medians[list(target.groups)], follow_up, self.settings.level)
        if target.reference is None and math.isnan(summary.median):
            checks.warn(
                f"The median of group {self.labels[target.group]!r} is not reached: the probability that its curve "
                f"falls to one half within its follow-up, to {follow_up[0]:g}, is {summary.prob_reached:.2f}."
            )
        return summary

    def _name(self, target: Target) -> str:
        return f"{target.quantity.title} of {self.labels[target.group]!r} at horizon {target.horizon:g}"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
