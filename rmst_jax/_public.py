"""The public names. Everything not listed here, or in `plots` and `numpyro`, is internal and may change."""

from rmst_jax.api.compare import compare
from rmst_jax.api.design import design
from rmst_jax.api.evaluate import evaluate_batch
from rmst_jax.api.extrapolate import extrapolate
from rmst_jax.api.handles import Comparison, Design, Prediction
from rmst_jax.api.predict import predict_success
from rmst_jax.api.trials import compare_trials
from rmst_jax.averaged import AveragedPosterior, average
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
from rmst_jax.process.extrapolated import Extrapolated
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.process import Curve, Process
from rmst_jax.process.sampled import SampledPosterior
from rmst_jax.results.batch import Batch, TrialBatch
from rmst_jax.results.comparison import Borrowing
from rmst_jax.results.design import Accuracy, BoundaryTable, Drifts, ScenarioPower, Search, Stopping
from rmst_jax.results.effect_prior import EffectPrior, PriorTipping
from rmst_jax.results.estimates import Estimate, GroupCount, KaplanMeierEstimate
from rmst_jax.results.extrapolation import Extrapolation, PastTheJoin, TailCheck
from rmst_jax.results.further import (
    Balance,
    Coefficient,
    ExternalControls,
    HazardRatio,
    Level,
    Likeness,
    MedianFollowUp,
    Sensitivity,
    TippingPoint,
)
from rmst_jax.results.pooling import Pooling
from rmst_jax.results.prediction import EventTime, InterimGroup, LaterAnalysis
from rmst_jax.results.review import (
    Censoring,
    DropoutTipping,
    EffectTest,
    Informative,
    ModelChecks,
    RiskThird,
    Scenario,
    Shrunk,
    Subgroup,
    SubgroupDifference,
)
from rmst_jax.results.verdict import ArmVerdict, Decision, EarlierLook, Monitored, PlanUsed, Verdict

__all__ = [
    "Accuracy",
    "ArmVerdict",
    "AveragedPosterior",
    "Balance",
    "Band",
    "Baseline",
    "Batch",
    "Borrowing",
    "BoundaryTable",
    "Censoring",
    "Coefficient",
    "Comparison",
    "CompoundBetaStacy",
    "Curve",
    "Decision",
    "Density",
    "Design",
    "Drifts",
    "DropoutTipping",
    "EarlierLook",
    "EffectPrior",
    "EffectTest",
    "Estimate",
    "EventTime",
    "Exponential",
    "ExternalControls",
    "Extrapolated",
    "Extrapolation",
    "PastTheJoin",
    "TailCheck",
    "extrapolate",
    "Fit",
    "Functional",
    "GroupCount",
    "HazardRatio",
    "Informative",
    "InputError",
    "InterimGroup",
    "KaplanMeierEstimate",
    "LaterAnalysis",
    "Level",
    "Likeness",
    "LogLogistic",
    "LogNormal",
    "MedianFollowUp",
    "MixedMoment",
    "ModelChecks",
    "Moments",
    "Monitored",
    "PlanUsed",
    "Pooling",
    "Posterior",
    "Prediction",
    "PriorTipping",
    "Probability",
    "Process",
    "RiskThird",
    "RmstWarning",
    "SampledPosterior",
    "Scenario",
    "ScenarioPower",
    "Search",
    "Sensitivity",
    "Shrunk",
    "Stopping",
    "Subgroup",
    "SubgroupDifference",
    "SurvivalData",
    "TippingPoint",
    "TrialBatch",
    "Verdict",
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
