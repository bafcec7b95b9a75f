"""The further analyses of a comparison. Each is a function from a study to a record, and a line in this list."""

from rmst_jax.analysis.further import (
    balance,
    covariates,
    dropouts,
    effect_prior,
    external_controls,
    extrapolation,
    follow_up,
    hazard_ratios,
    levels,
    model_checks,
    pooling,
    sensitivity,
    subgroups,
)
from rmst_jax.analysis.further.interface import Further, Horizons

# Each is named for its field of `ComparisonRecord`. Their warnings come in this order.
FURTHER = (
    Further("effect_prior", effect_prior.at_one_horizon, Horizons.EACH, effect_prior.effect_prior),
    Further("unadjusted", covariates.unadjusted, Horizons.EACH, covariates.all_unadjusted),
    Further("sensitivity", sensitivity.by_prior, Horizons.EACH, sensitivity.sensitivity),
    Further("levels", levels.at_one_horizon, Horizons.EACH, levels.levels),
    Further("informative", dropouts.informative, Horizons.FIRST),
    Further("by_subgroup", subgroups.by_subgroup),
    Further("pooling", pooling.pooling),
    Further("external", external_controls.answers_at, Horizons.EACH, external_controls.external_controls),
    Further("extrapolation", extrapolation.at_one_horizon, Horizons.EACH, extrapolation.extrapolation),
    Further("coefficients", covariates.coefficients),
    Further("balance", balance.balance),
    Further("model_checks", model_checks.model_checks),
    Further("hazard_ratios", hazard_ratios.hazard_ratios),
    Further("median_follow_up", follow_up.median_follow_up),
)
