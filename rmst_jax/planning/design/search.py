"""A search for a design's aims: its size, its thresholds or both. Fresh trials must then bear it out."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.decisions.thresholds import Allocation, threshold_for
from rmst_jax.errors import InputError
from rmst_jax.options.planning import DesignOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.rules import RuleSearch
from rmst_jax.planning.design.simulator import Case, Simulator
from rmst_jax.planning.design.sizes import SizeSearch
from rmst_jax.planning.trials import binomial_variance
from rmst_jax.results.design import DesignRecord, Search

_FIRST_KEY = 100  # of the random numbers; those of the design's own trials are below it, so they are fresh
_KEYS_OF_AN_ATTEMPT = 100
_FIRST_AT_A_LOOK = 0.999
_UNCONFIRMED = 0.01  # the chance of fresh trials so far on the wrong side of the aim, if it were met


def searched(
    simulators: Sequence[Simulator], stated: Case, null: Case, design: DesignOptions, attempt: int
) -> tuple[list[Simulator], Search]:
    """Find what the design aims at. For both aims the size is found roughly at the nominal rule, and then again.

    There is a simulator for each size. The cases have no drift. Each attempt has random numbers of its own.
    """
    power = design.power
    alpha = design.alpha
    keys = itertools.count(_FIRST_KEY + attempt * _KEYS_OF_AN_ATTEMPT)
    at_looks = design.stop_success is None and design.spending is None
    found = [simulator.approximating(stated) for simulator in simulators]
    if alpha is not None:
        found = [_at_the_nominal_rule(simulator, alpha, at_looks) for simulator in found]
    sizes = SizeSearch(found[0], stated, keys, design.trials)
    if power is not None:
        arms = _effective_arms(found[0], stated)
        found = [sizes.found(sizes.start(), power, arms, is_final=alpha is None)]
    if alpha is None:
        return found, Search(power, alpha, None, None, sizes.trials_used)

    rules = RuleSearch(alpha, at_looks, keys)
    found = [simulator.calibrated([stated, null]).planned_for(stated) for simulator in found]
    found = rules.found(found, [null._replace(drift=drift) for drift in design.drifts or ()] or [null])
    if power is not None:
        found = [sizes.found(found[0], power, arms)]
    boundaries = found[0].boundaries
    success = tuple(look.success for look in boundaries.looks) if at_looks else ()
    return found, Search(power, alpha, boundaries.rule, success or None, sizes.trials_used + rules.trials_used)


def _at_the_nominal_rule(simulator: Simulator, alpha: float, at_looks: bool) -> Simulator:
    """Any thresholds that are to be found for the looks start as strict as Haybittle and Peto's."""
    if simulator.own_rule is not None:
        raise InputError(f"alpha is a one-sided false-positive rate, for a rule that is a number; got {alpha:g}.")
    control, *others = simulator.counts.tolist()
    rule = threshold_for(1 - alpha, Settings(), Allocation(control, others))
    boundaries = dataclasses.replace(simulator.boundaries, rule=rule)
    if at_looks:
        boundaries = boundaries.with_thresholds([*[max(_FIRST_AT_A_LOOK, rule)] * len(boundaries.looks), rule])
    return simulator.with_boundaries(boundaries)


def _effective_arms(simulator: Simulator, stated: Case) -> Int[np.ndarray, " effective"]:
    differences = stated.truth.differences(simulator.settings, simulator.counts)
    arms = _with_an_effect(differences, simulator.settings)
    if not len(arms):
        raise InputError(
            f"The true RMST difference, {differences.max():z.4g}, does not beat the margin "
            f"{simulator.settings.margin or 0.0:g}, so no sample size gives that power. Check the arms' order, "
            "with the control first."
        )
    return arms


def _with_an_effect(differences: Float[np.ndarray, " contrasts"], settings: Settings) -> Int[np.ndarray, " effective"]:
    """Return the positions of the arms that beat the margin, by more than a true RMST's numerical error."""
    return np.flatnonzero(differences > (settings.margin or 0.0) + 1e-6 * settings.times[0])


def contradiction(search: Search, fresh: DesignRecord, settings: Settings) -> str | None:
    """Return how fresh trials contradict what was found, if they clearly do."""
    from scipy.special import bdtrc

    def is_over(rate: float, error: float, aim: float) -> bool:
        """By two levels, the trials are worth as many as would have this error if all were analysed in full."""
        trials = max(round(binomial_variance(np.array(rate), fresh.trials).item() / error**2), 1)
        return bdtrc(round(rate * trials) - 1, trials, aim) < _UNCONFIRMED

    if search.power is not None:
        powers = fresh.power
        errors = fresh.power_error
        if fresh.power_by_arm is not None and fresh.power_by_arm_error is not None:
            arms = _with_an_effect(fresh.accuracy.truth[0], settings)
            powers = fresh.power_by_arm[0, arms]
            errors = fresh.power_by_arm_error[0, arms]
        if is_over(1 - powers.min(), errors[powers.argmin()], 1 - search.power):
            return f"a power of {powers.min():.3f}, short of the {search.power:g} asked for"
    under_the_null = fresh.drifts or fresh
    rates = under_the_null.false_positive_rate
    error = under_the_null.false_positive_error.flat[rates.argmax()]
    if search.alpha is not None and is_over(rates.max(), error, search.alpha):
        return f"{rates.max():.3f} false positives, over the {search.alpha:g} asked for"
    return None
