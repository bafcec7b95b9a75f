"""From a risk table and the settings to a law, with its weights averaged out, fitted or set."""

import dataclasses

import jax
import numpy as np

from rmst_jax.analysis import choices
from rmst_jax.analysis.models import blocks
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import from_table
from rmst_jax.inference.averaging.average import averaged_weights, checked_weights_prior
from rmst_jax.inference.averaging.splits import default_splits, equal_splits
from rmst_jax.inference.fitting.fit import Fit, fit
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.scores import default_scores
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.sampling.drawing import Source

MOST_ROWS_FITTED = 20_000  # longer tables are fitted in blocks
_STARTING_PRECISION = 1.0


def starting_law(table: RiskTable, baseline: Baseline, settings: Settings, share: float = 1.0) -> Law:
    """With equal weights. `share` is that of the precision."""
    if settings.borrowing == "none":
        splits = np.zeros(0)
    elif settings.splits is not None:
        splits = settings.splits
    else:
        splits = default_splits(table) if settings.method == "averaged" else equal_splits(table, 2)
    scores = default_scores(table.num_groups)
    precision = _STARTING_PRECISION if settings.fits_precision else share * float(settings.precision)
    weights = np.full((len(splits) + 1, len(scores)), 1 / len(scores))
    if settings.borrowing == "none" and table.num_groups > 1:
        weights = np.array([[0.0] + [1 / table.num_groups] * table.num_groups])
    return Law(jax.tree.map(np.asarray, baseline), np.asarray(precision), weights, splits, table, scores)


def fitted(law: Law, subjects: Subjects, settings: Settings) -> tuple[Law, Fit | None]:
    """With all that the settings fit fitted."""
    free, hyperpriors = ["precision"] if settings.fits_precision else [], {}
    if settings.borrowing != "none" and len(law.scores) > 1:
        if settings.method == "plug-in":
            free += ["weights", "splits"] if settings.splits is None else ["weights"]
            hyperpriors = {"weights": choices.concentration(settings, law.table.num_groups)}
        elif free:
            free.append("weights")
    if not free:
        return law, None
    table = law.table
    if table.num_rows > MOST_ROWS_FITTED:
        table = blocks.in_blocks(law, table.time[-1:], np.array(settings.times), blocks.block_step(law) / 4).table
    prior = CompoundBetaStacy(law.baseline, law.precision, law.weights, law.splits, groups=subjects.labels)
    result = fit(prior, from_table(table, subjects), free, hyperpriors=hyperpriors, seed=settings.seed)
    precision, weights, splits = map(np.asarray, (result.prior.precision, result.prior.weights, result.prior.splits))
    return dataclasses.replace(law, precision=precision, weights=weights, splits=splits), result


def as_source(law: Law, settings: Settings, effort: int = 0) -> Source:
    """The averaged method's weights are replaced by their posterior."""
    mixture = None
    if len(law.scores) > 1 and settings.method == "averaged":
        if settings.borrowing == "none":  # as a mixture of one point, it shares the usual compilation
            mixture = WeightMixture(law.weights[:, None], np.ones((1, 1)), np.zeros((1, 1, 1)), law.weights[:, None])
        else:
            concentration = checked_weights_prior(
                choices.concentration(settings, law.table.num_groups), law.weights.shape
            )
            mixture = averaged_weights(law, concentration, settings.seed, effort)
            law = dataclasses.replace(law, weights=mixture.draws.mean(axis=1))
    landmark = None if settings.landmark is None else np.asarray(settings.landmark)
    return Source(dataclasses.replace(law, landmark=landmark), mixture)
