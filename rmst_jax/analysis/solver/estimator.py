"""Each target's estimate, by moments where they suffice and by draws where they do not."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis import summaries
from rmst_jax.analysis.counterpart import Counterpart, finite
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.quantities import RMST, Contrast, Quantity, Target, When, main_targets, targets_of
from rmst_jax.analysis.solver.general import Draws, GeneralEngine
from rmst_jax.analysis.summaries import Summary
from rmst_jax.decisions.verdicts import ArmPosterior, Occasion, judged
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.errors import InputError
from rmst_jax.moments.summary import Moments
from rmst_jax.options.settings import Settings
from rmst_jax.process.rule import FIRST_ORDER, Attempt
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.verdict import Verdict


class Estimator:
    """For one model's targets at one time, from the engine that serves it."""

    def __init__(
        self, built: Built, engine: GeneralEngine, counterpart: Counterpart, time: float, is_horizon: bool
    ) -> None:
        self.built = built
        self.engine = engine
        self.counterpart = counterpart
        self.time = time
        self.is_horizon = is_horizon
        self.model = built.model
        self.settings = built.settings
        self.labels = built.seen.labels
        self.causes = built.seen.causes
        self.densities: dict[Target, Density] = {}  # of the targets that have been summarized
        self._summaries: dict[Target, Summary] = {}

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
        """Return estimates without warnings, by default the main ones.

        They are for further tables, in which each row says how it was computed.
        """
        with checks.collected_warnings():
            return tuple(map(self.estimate, targets or self.main_targets))

    def estimate(self, target: Target) -> Estimate:
        summary = self.summary(target)
        quantity = target.quantity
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
        if target not in self._summaries:
            self._summaries[target] = self._summarized(target)
        return self._summaries[target]

    def settle(self, target: Target, summary: Summary, density: Density) -> None:
        """Take a target's answer as given, where it is known better than the engine would find it."""
        self._summaries[target] = summary
        self.densities[target] = density

    def _summarized(self, target: Target) -> Summary:
        if target.quantity.base.when is When.FOLLOW_UP:
            return self._median(target)
        if target.quantity.contrast is Contrast.RATIO:
            return self._ratio(target)
        attempt = self._attempt(target)
        if attempt.density is not None and attempt.moments is not None:
            self.densities[target] = attempt.density
            return self.engine.summary(target, attempt.density, attempt.moments)
        if attempt.moments is None:
            density = density_from_draws(self.draws(target), "From draws.")
        else:
            density = attempt.drawn(self.engine.draws(target, Draws.FALLBACK))
        self.densities[target] = density
        margin = self.settings.margin or 0.0
        is_contrast = target.reference is not None
        return summaries.of_drawn_density(density, attempt.mc_error, self.settings.level, margin, is_contrast)

    def arms(self) -> list[ArmPosterior]:
        """Return what a verdict needs to know of each arm's RMST difference."""
        arms = []
        for target in self.main_targets:
            summary = self.summary(target)
            arm = ArmPosterior(
                group=self.labels[target.group],
                probability=summary.prob_above_margin,
                sd=summary.sd,
                mc_error=summary.mc_error,
                is_drawn=summary.computed_by == "draws",
                density=self.densities[target],
            )
            arms.append(arm)
        return arms

    def verdict(self, rule: float, occasion: Occasion) -> Verdict:
        """Judge each arm's RMST difference. `rule` is the occasion's, allowing for several arms."""
        return judged(self.arms(), rule, occasion, self.settings.margin or 0.0, self.time)

    def main_moments(self, order: int = FIRST_ORDER) -> Iterator[Moments]:
        """Yield the moments of the RMSTs and their differences, where this time is a horizon and they have any."""
        if not self.is_horizon:
            return
        reference = self.labels.index(self.settings.reference)
        for contrast in (Contrast.NONE, Contrast.DIFFERENCE):
            for target in targets_of(Quantity(RMST, contrast), len(self.labels), reference, self.time):
                moments = self.engine.moments(target, order)
                if moments is not None:
                    yield moments

    def relative_mc_error(self, advance: Callable[[float], None] | None = None) -> float:
        """Return the largest among those, in posterior sds."""
        largest = 0.0
        for moments in self.main_moments():
            largest = max(largest, float(moments.mc_error) / (float(moments.sd) or 1.0))
            if advance:
                advance(1 / (2 * len(self.labels) - 1))
        return largest

    def draws(self, target: Target) -> Float[np.ndarray, " draws"]:
        """Return a target's draws. Those of all targets come from the same curves."""
        return self.engine.draws(target, Draws.USUAL)

    def _attempt(self, target: Target) -> Attempt:
        if (moments := self.engine.moments(target)) is None:
            return Attempt()
        if not np.isfinite(moments.sd):
            raise InputError(f"The {self._name(target)} is not finite. Check the baseline and the horizon.")
        attempt = self.engine.attempt(target, moments)
        if target.quantity.base is RMST and attempt.density is not None and moments.sd == 0:
            checks.warn(
                f"The {self._name(target)} has an sd of 0, because the fitted weights let no jump move it. "
                "That comes from plugging them in, and is no evidence that it is known. Use the averaged method."
            )
        return attempt

    def _ratio(self, target: Target) -> Summary:
        draws = self.draws(target)
        is_lost = target.quantity.base.is_loss
        if np.isnan(draws).any():
            if is_lost:
                cause = "neither group has lost any time"
            else:
                cause = "neither group has any time left"
            checks.warn(f"The {self._name(target)} is left out: {cause}, so it is 0/0.")
            return Summary("draws")
        # Only events before the horizon cost any time.
        end = self.time if is_lost else np.nextafter(self.time, np.inf)
        events = [self.counterpart.curves[group].events_before(end) for group in target.groups]
        return summaries.of_ratio(draws, self.settings.level, has_moments=events[1] >= 2)

    @functools.cached_property
    def _medians(self) -> Float[np.ndarray, "groups draws"]:
        times = [curve.times for curve in self.counterpart.curves] + [[c.last_time for c in self.counterpart.curves]]
        stream, count = Draws.MEDIANS.of(self.settings)
        seen = self.built.seen
        if seen.is_external is not None:
            times.append(seen.time[seen.event & seen.is_external])
        return self.model.medians(stream, np.unique(np.concatenate(times)), count)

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
