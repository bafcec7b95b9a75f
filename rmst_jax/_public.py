"""The public names. Everything not listed here, or in `plots` and `numpyro`, is internal and may change."""

from rmst_jax.analysis.compare import compare
from rmst_jax.analysis.result import Comparison, Estimate
from rmst_jax.averaged import AveragedPosterior, average
from rmst_jax.batch.design import design
from rmst_jax.batch.evaluate import evaluate_batch
from rmst_jax.batch.interim.prediction import Prediction
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.batch.predict import predict_success
from rmst_jax.batch.results import Batch
from rmst_jax.batch.trials import TrialBatch, compare_trials
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.density.distribution import Density
from rmst_jax.errors import InputError, RmstWarning
from rmst_jax.functionals.catalogue import (
    from_curves,
    median_survival,
    restricted_central_moment,
    restricted_kurtosis,
    restricted_moment,
    restricted_skewness,
    restricted_time_lost,
    restricted_variance,
    rmst,
    survival_at,
    weighted_rmst,
    window_mean,
)
from rmst_jax.functionals.nodes import Functional
from rmst_jax.inference.averaging.periods import growing_splits
from rmst_jax.inference.fitting.fit import Fit, fit
from rmst_jax.io.example_sets import example_path
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.scores import monte_carlo_scores, quadrature_scores
from rmst_jax.moments.raw import MixedMoment, mixed_moment
from rmst_jax.moments.summary import Moments
from rmst_jax.process.drawn import Band, Probability
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.process import Curve, Process
from rmst_jax.process.sampled import SampledPosterior

__all__ = [
    "AveragedPosterior",
    "Band",
    "Baseline",
    "Batch",
    "Comparison",
    "CompoundBetaStacy",
    "Curve",
    "Density",
    "Design",
    "Estimate",
    "Exponential",
    "Fit",
    "Functional",
    "InputError",
    "LogLogistic",
    "LogNormal",
    "MixedMoment",
    "Moments",
    "Posterior",
    "Prediction",
    "Probability",
    "Process",
    "RmstWarning",
    "SampledPosterior",
    "SurvivalData",
    "TrialBatch",
    "Weibull",
    "average",
    "compare",
    "compare_trials",
    "design",
    "evaluate_batch",
    "example_path",
    "fit",
    "from_curves",
    "growing_splits",
    "median_survival",
    "mixed_moment",
    "monte_carlo_scores",
    "predict_success",
    "quadrature_scores",
    "restricted_central_moment",
    "restricted_kurtosis",
    "restricted_moment",
    "restricted_skewness",
    "restricted_time_lost",
    "restricted_variance",
    "rmst",
    "survival_at",
    "weighted_rmst",
    "window_mean",
]
