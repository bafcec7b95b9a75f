"""Whether a stated prior can be about a trial's difference: of two arms, in its unit of time, and near its data."""

import math

from rmst_jax import checks, limits
from rmst_jax.errors import InputError
from rmst_jax.options.effect_priors import Prior, prior_of, prob_above
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import Estimate
from rmst_jax.wording import listed, option, quoted

_CLEAR_CONFLICT = 0.01  # a two-sided probability


def check_priors(settings: Settings, groups: int, subjects: float, restricted_sd: float) -> None:
    """`restricted_sd` is that of the subjects' times up to the first horizon."""
    for name, prior in settings.stated_priors.items():
        noun = name.replace("_", " ")
        if groups == 1:
            raise InputError(f"There is one group, so there is no difference for the {noun}. Name the column of arms.")
        if groups > 2:
            raise InputError(
                f"The {noun} is on one difference, and there are {groups} groups. Their differences share the "
                "reference, so a belief about one would move the others. Analyse one arm and the reference at a time, "
                f"as with {option(where={'COL': ['ARM', 'REFERENCE']})}."
            )
        stated = f"The {noun} {listed([part.text for part in prior])} looks to be in another unit than the times"
        _check_unit(stated, prior, settings.span, subjects, restricted_sd)
    _warn_of_the_margin(settings)


def _check_unit(stated: str, prior: Prior, span: float, subjects: float, restricted_sd: float) -> None:
    mend = "Nothing is converted, so state it in their unit."
    largest = max(max(abs(part.mean), part.gain or 0.0) for part in prior)
    if largest >= span:
        raise InputError(f"{stated}: it speaks of a difference of {largest:g}, and none can exceed {span:g}. {mend}")
    # The difference between two equal arms of n subjects in all has a variance of 4 sd² / n.
    most = max(limits.MAX_PRIOR_TRIALS * subjects, limits.MAX_PRIOR_SUBJECTS)
    widest = max(part.sd for part in prior)
    if 2 * restricted_sd > widest * most**0.5:
        raise InputError(
            f"{stated}: beside their restricted sd of {restricted_sd:.3g}, an sd of {widest:.3g} is worth over "
            f"{most:,.0f} subjects, and the trial's {subjects:,.0f} could not move it. {mend}"
        )


def _warn_of_the_margin(settings: Settings) -> None:
    is_sceptical = any(part.gain is not None for part in settings.stated_priors.get("effect_prior", ()))
    if is_sceptical and (margin := settings.margin or 0.0) < 0:
        checks.warn(
            "A sceptical prior is centred at 0, so it favours non-inferiority. To be sceptical of that, centre a "
            f"normal one at the margin, as in {option(effect_prior=f'normal:{margin:g},SD')}."
        )


def conflict_p(mean: float, sd: float, prior: Prior) -> float:
    """Return the two-sided probability, under a prior, of an estimate so far out."""
    above = prob_above(tuple(part._replace(sd=math.hypot(part.sd, sd)) for part in prior), mean)
    return 2 * min(above, 1 - above)


def check_conflict(alone: Estimate, posterior: Estimate, settings: Settings) -> None:
    """Warn of a prior on the effect that the data contradict, or refuse one that takes the answer beyond their tail."""
    if settings.effect_prior is None or alone.mean is None or posterior.mean is None or not alone.sd:
        return
    conflict = f"The effect prior conflicts with the data, whose own difference is {alone.mean:.4g} (sd {alone.sd:.3g})"
    mend = (
        f"Check its unit, and that it is about {quoted(alone.group)} minus {quoted(alone.reference)}. A second, wide "
        "part would let it yield."
    )
    if abs(posterior.mean - alone.mean) > limits.MAX_PRIOR_SHIFT * alone.sd:
        raise InputError(
            f"{conflict}. It would move that by over {limits.MAX_PRIOR_SHIFT} sds, where the posterior cannot be "
            f"computed reliably. {mend}"
        )
    if conflict_p(alone.mean, alone.sd, prior_of(settings.effect_prior)) < _CLEAR_CONFLICT:
        checks.warn(f"{conflict}. {mend}")
