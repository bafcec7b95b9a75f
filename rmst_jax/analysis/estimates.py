"""Each target's estimate, by moments where they suffice and by draws where they do not."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis import summaries
from rmst_jax.analysis.counterpart import Counterpart, finite
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.quantities import RMST, Base, Contrast, Quantity, Target, When, main_targets, targets_of
from rmst_jax.analysis.result import Estimate
from rmst_jax.analysis.settings import Settings
from rmst_jax.analysis.summaries import Summary
from rmst_jax.analysis.verdict import Evidence, Occasion, Verdict, judged
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.errors import InputError
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics.variates import Stream, stream_of_seed
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.process.rule import FIRST_ORDER, Attempt, MomentSearch, unsettled
from rmst_jax.sampling.paths import PathReader, Wanted
from rmst_jax.stacks.moments import Described
from rmst_jax.stacks.posterior import Stack

_FALLBACK_FACTOR = 4  # where moments fail, this many times the usual draws
_USUAL, _FALLBACK, _MEDIANS = range(3)  # streams of random numbers


def fallback_draws(settings: Settings) -> tuple[Stream, int]:
    """The random numbers and the number of draws for a density that moments do not settle."""
    return stream_of_seed(settings.seed, _FALLBACK), settings.draws * _FALLBACK_FACTOR


class Estimator:
    """For the targets at one time. It computes each recursion and each set of draws once, when first needed."""

    def __init__(self, built: Built, counterpart: Counterpart, time: float, is_horizon: bool) -> None:
        self.is_horizon = is_horizon
        self.built, self.model, self.counterpart = built, built.model, counterpart
        self.settings = settings = built.settings
        self.time, self.labels, self.causes = time, built.seen.labels, built.seen.causes
        self.densities: dict[Target, Density] = {}
        self._reference, start = self.labels.index(settings.reference), settings.window_start
        self._window = (start,) if start and start < time else ()
        self._searches: dict[tuple[Base, int], tuple[MomentSearch, list[Target]]] = {}
        self._readers: dict[tuple[int, bool], PathReader] = {}

    def of(self, model: Model, counterpart: Counterpart | None = None) -> "Estimator":
        """For a part of this model, or a variant."""
        return Estimator(self.built._replace(model=model), counterpart or self.counterpart, self.time, self.is_horizon)

    @property
    def fitted_settings(self) -> Settings:
        """The model's settings, with a precision that was fitted spelled out too."""
        fit = self.model.parts.fit
        if fit is None or not self.settings.fits_precision:
            return self.settings
        return dataclasses.replace(self.settings, precision=float(fit.prior.precision))

    @property
    def lowest_precision(self) -> float:
        """The model's precision. A rare cause may have a higher one."""
        return float(np.min(self.fitted_settings.precision))

    @property
    def main_targets(self) -> list[Target]:
        return main_targets(self.settings, self.labels, self.time)

    def quietly(self, targets: list[Target] | None = None) -> tuple[Estimate, ...]:
        """By default the main estimates. For further tables, in which each row says how it was computed."""
        with checks.collected_warnings():
            return tuple(map(self.estimate, targets or self.main_targets))

    @functools.cached_property
    def process(self) -> ExactQuestions | None:
        return self.model.exact(np.array([self.time, *self._window]))

    @functools.cached_property
    def stack(self) -> Stack | None:
        return self.model.stack(self.time)

    @functools.cached_property
    def _from_stack(self) -> dict[Target, Described]:
        """The RMSTs and their differences, if a stack serves them."""
        if not self.is_horizon or self.stack is None:
            return {}
        contrasts = self.stack.contrasts(self._reference)
        found: dict[Target, Described] = {}
        for position, target in enumerate(self.main_targets):
            family = self._family(RMST, target.group)
            each = contrasts.of_first_trial(position, self.time, self.settings.level, self.settings.margin or 0.0)
            found.update(zip(family, each, strict=True))
        return found

    def estimate(self, target: Target) -> Estimate:
        summary, quantity = self.summary(target), target.quantity
        intervals = tuple((finite(lower), finite(upper)) for lower, upper in summary.intervals)
        has_margin = quantity.name == "rmst_difference" and self.settings.margin is not None
        return Estimate(
            quantity=quantity.name,
            group=self.labels[target.group],
            reference=None if target.reference is None else self.labels[target.reference],
            horizon=target.horizon,
            mean=finite(summary.mean),
            sd=finite(summary.sd),
            median=finite(summary.median),
            lower=intervals[0][0],
            upper=intervals[-1][1],
            intervals=intervals,
            prob_positive=finite(summary.prob_positive),
            prob_above_one=finite(summary.prob_above_one),
            prob_above_margin=finite(summary.prob_above_margin) if has_margin else None,
            computed_by=summary.computed_by,
            mc_error=finite(summary.mc_error),
            kaplan_meier=self.counterpart.estimate(target) if self.counterpart.reaches(target) else None,
            cause=None if target.cause is None else self.causes[target.cause],
            prob_reached=finite(summary.prob_reached),
        )

    def summary(self, target: Target) -> Summary:
        if target.quantity.base.when is When.FOLLOW_UP:
            return self._median(target)
        if target.quantity.contrast is Contrast.RATIO:
            return self._ratio(target)
        level, margin = self.settings.level, self.settings.margin or 0.0
        attempt = self._attempt(target)
        if attempt.density is not None and attempt.moments is not None:
            self.densities[target] = attempt.density
            if (stacked := self._from_stack.get(target)) is not None and stacked.density is attempt.density:
                return summaries.of_description(stacked.description, attempt.moments)
            return summaries.of_density(attempt.density, attempt.moments, level, margin)
        if attempt.moments is None:
            self.densities[target] = density_from_draws(self.draws(target), "From draws.")
        else:
            self.densities[target] = attempt.drawn(self.draws(target, _FALLBACK))
        return summaries.of_drawn_density(
            self.densities[target], attempt.mc_error, level, margin, target.reference is not None
        )

    def verdict(self, threshold: float, occasion: Occasion) -> Verdict:
        """Judge each arm's RMST difference. `threshold` is the occasion's rule, allowing for several arms."""
        arms = [
            Evidence(self.labels[target.group], self.summary(target), self.densities[target])
            for target in self.main_targets
        ]
        return judged(arms, threshold, occasion, self.settings.margin or 0.0, self.time)

    def moments(self, target: Target, order: int = FIRST_ORDER) -> Moments | None:
        if target in self._from_stack:
            return self._from_stack[target].moments
        found = self._search(target)
        return None if found is None else found[0].moments(found[1], order)

    def main_moments(self, order: int = FIRST_ORDER) -> Iterator[Moments]:
        """Of the RMSTs and their differences, where this time is a horizon and those come from moments."""
        if self.is_horizon:
            for contrast in (Contrast.NONE, Contrast.DIFFERENCE):
                targets = targets_of(Quantity(RMST, contrast), len(self.labels), self._reference, self.time)
                yield from (moments for one in targets if (moments := self.moments(one, order)) is not None)

    def relative_mc_error(self, advance: Callable[[float], None] | None = None) -> float:
        """The largest among those, in posterior sds."""
        largest = 0.0
        for moments in self.main_moments():
            largest = max(largest, float(moments.mc_error) / (float(moments.sd) or 1.0))
            if advance:
                advance(1 / (2 * len(self.labels) - 1))
        return largest

    def draws(self, target: Target, kind: int = _USUAL) -> Float[np.ndarray, " draws"]:
        """All the usual ones come from the same curves."""
        stack = self._stack_to_draw([target.groups]) if kind == _FALLBACK else self._stack_for_every_group
        if (key := (kind, stack is None)) not in self._readers:
            usual = stream_of_seed(self.settings.seed, kind), self.settings.draws
            stream, count = fallback_draws(self.settings) if kind == _FALLBACK else usual
            times = np.array([self.time, *self._window])
            paths = stack.paths(stream, count) if stack else self.model.paths(stream, times, Wanted((0, 1, 2)), count)
            self._readers[key] = PathReader(paths, times[:1, None], self._window)
        return self._readers[key](target.functional(self.settings.window_start))[0]

    def _stack_to_draw(self, parts: Sequence[Sequence[int]]) -> Stack | None:
        stack = self.stack if self._from_stack else None
        return stack if stack is not None and all(stack.can_draw(groups)[0] for groups in parts) else None

    @functools.cached_property
    def _stack_for_every_group(self) -> Stack | None:
        return self._stack_to_draw([[group] for group in range(len(self.labels))])

    def _search(self, target: Target) -> tuple[MomentSearch, int] | None:
        """One recursion gives a group's value, the reference's and their difference."""
        base = target.quantity.base
        if (base.is_detail and self.stack is not None) or (process := self.process) is None:
            return None
        if base.is_detail and (process._mixture() is not None or process._law().table.merged or self._window):
            return None
        others = [group for group in range(len(self.labels)) if group != self._reference]
        other = target.group if target.group in others or not others else others[0]
        if (base, other) not in self._searches:
            family = self._family(base, other)
            functionals = [one.functional(self.settings.window_start) for one in family]
            self._searches[base, other] = (
                MomentSearch(process, functionals, np.asarray(self.time), one_kernel=True),
                family,
            )
        search, family = self._searches[base, other]
        return search, family.index(target)

    def _family(self, base: Base, group: int) -> list[Target]:
        own, reference = (Target(Quantity(base), one, None, self.time) for one in (group, self._reference))
        difference = Target(Quantity(base, Contrast.DIFFERENCE), group, self._reference, self.time)
        return [own] if own == reference else [own, reference, difference]

    def _attempt(self, target: Target) -> Attempt:
        if (moments := self.moments(target)) is None:
            return Attempt()
        if not np.isfinite(moments.sd):
            raise InputError(f"The {self._name(target)} is not finite. Check the baseline and the horizon.")
        density = self._from_stack[target].density if target in self._from_stack else None
        if density is not None and (density.converged or target.reference is not None):
            attempt = Attempt(moments, density) if density.converged else unsettled(moments)
        else:  # one group's RMST is skewed, and higher moments than a stack has often settle it
            search, position = self._search(target)  # type: ignore[misc]
            attempt = search.attempt(position)._replace(moments=moments)
        if target.quantity.base is RMST and attempt.density is not None and moments.sd == 0:
            checks.warn(
                f"The {self._name(target)} has an sd of 0, because the fitted weights let no jump move it. "
                "That comes from plugging them in, and is no evidence that it is known. Use the averaged method."
            )
        return attempt

    def _ratio(self, target: Target) -> Summary:
        draws, is_lost = self.draws(target), target.quantity.base.is_loss
        if np.isnan(draws).any():
            cause = "neither group has lost any time" if is_lost else "neither group has any time left"
            checks.warn(f"The {self._name(target)} is left out: {cause}, so it is 0/0.")
            return Summary("draws")
        # Only events before the horizon cost any time.
        end = self.time if is_lost else np.nextafter(self.time, np.inf)
        events = [self.counterpart.curves[group].events_before(end) for group in target.groups]
        return summaries.of_ratio(draws, self.settings.level, has_moments=events[1] >= 2)

    @functools.cached_property
    def _medians(self) -> Float[np.ndarray, "groups draws"]:
        times = [curve.times for curve in self.counterpart.curves] + [[c.last_time for c in self.counterpart.curves]]
        stream = stream_of_seed(self.settings.seed, _MEDIANS)
        seen = self.built.seen
        times += [] if seen.is_external is None else [seen.time[seen.event & seen.is_external]]
        return self.model.medians(stream, np.unique(np.concatenate(times)), self.settings.draws)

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
