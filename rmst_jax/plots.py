"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. None changes a matplotlib or JAX setting."""

from rmst_jax.report.plots.borrowing import borrowing
from rmst_jax.report.plots.contrasts import difference
from rmst_jax.report.plots.correlation import prior_correlation
from rmst_jax.report.plots.density import density
from rmst_jax.report.plots.effect_prior import effect_prior
from rmst_jax.report.plots.external import external_controls, tipping_point
from rmst_jax.report.plots.extrapolation import hazards, tail_check
from rmst_jax.report.plots.forest import forest
from rmst_jax.report.plots.incidence import incidence
from rmst_jax.report.plots.monitoring import event_times, path, survival_so_far
from rmst_jax.report.plots.planning import drift, power, predicted_success, stopping
from rmst_jax.report.plots.predictive import posterior_predictive
from rmst_jax.report.plots.protocol import assumed_survival, boundaries, scenarios
from rmst_jax.report.plots.review import dropout_map, model_fit
from rmst_jax.report.plots.survival import survival

__all__ = [
    "assumed_survival",
    "borrowing",
    "boundaries",
    "density",
    "difference",
    "drift",
    "dropout_map",
    "effect_prior",
    "event_times",
    "external_controls",
    "forest",
    "hazards",
    "tail_check",
    "incidence",
    "model_fit",
    "path",
    "posterior_predictive",
    "power",
    "predicted_success",
    "prior_correlation",
    "scenarios",
    "stopping",
    "survival",
    "survival_so_far",
    "tipping_point",
]
