"""A ready NumPyro model over the weights, the split and, on request, the precision."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logsumexp

from rmst_jax import checks
from rmst_jax.data.survival_data import SurvivalData, stack_shape, table_of
from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import EventTerms, event_rows, event_terms
from rmst_jax.inference.fitting.fit import checked_precision_bounds, outweighs
from rmst_jax.inference.hyperpriors import checked_concentration
from rmst_jax.interop.sites import add_once, checked_samples, note_observed, observe, posterior
from rmst_jax.interop.split import SplitPrior, SplitQuantile, checked_split_prior, log_joint, split_at
from rmst_jax.interop.weights import WeightsPrior, sample_weights
from rmst_jax.model.scores import default_scores
from rmst_jax.process.prior import CompoundBetaStacy, lacks_density_at_an_event, refuse_impossible_data
from rmst_jax.process.sampled import SampledPosterior

_SAMPLES_AT_ONCE = 64  # each takes memory in proportion to the events
_NEAR_BOUND = 0.1  # of the range of ln precision; the prior puts a tenth of its mass there


class Model:
    """A NumPyro model that takes no arguments: `NUTS(Model(data, baseline))`. Calling it returns the sampled prior.

    Its sites are "weights" (periods, scores), "precision" if that is sampled, and the factor "data". An unknown split
    is summed out exactly, so the density is continuous. The deterministic site "splits" then holds a draw of it from
    its conditional, made from the site "split_quantile". A point estimate, as from `AutoDelta`, gives its mode.
    Where `block` hides "data" the split follows its prior. `scale` is refused unless the splits are fixed.

    Args:
        data: the data.
        baseline: as in `CompoundBetaStacy`. Inside a larger model it may depend on other sites.
        precision: a value, which may likewise depend on other sites, or "sample" for a log-uniform prior.
        precision_bounds: for "sample"; by default 0.001 and max(1, subjects / 10).
        splits: fixed splits, of any number. By default there is one, and it is unknown.
        split_candidates: where the unknown split may be; by default at any event time but the last.
        split_probabilities: the candidates' prior probabilities, up to a factor; equal by default.
        weights_prior: the Dirichlet concentration: one number, one per score, or one per period and score.
        scores: as in `CompoundBetaStacy`.
    """

    def __init__(
        self,
        data: SurvivalData,
        baseline: object,
        *,
        precision: Any = 1.0,
        precision_bounds: Sequence[float] | None = None,
        splits: Any = None,
        split_candidates: Any = None,
        split_probabilities: Any = None,
        weights_prior: object = 1.0,
        scores: Any = None,
    ) -> None:
        if not isinstance(data, SurvivalData) or not checks.is_concrete(data) or stack_shape(data):
            raise InputError("Model needs one rj.SurvivalData that is not traced. For others, use rj.numpyro.observe.")
        self._data = data
        self._bounds = _checked_bounds(data, precision, precision_bounds)
        precision = precision if self._bounds is None else self._bounds[0]
        fixed = CompoundBetaStacy(baseline, precision, splits=splits, scores=scores, groups=data.groups)
        if len(fixed.scores) == 1 and self._bounds is None:
            raise InputError(
                'With one score (as for one group) there are no weights to sample. Give precision="sample", or use '
                "prior.condition(data), which is exact."
            )

        self._split_prior: SplitPrior | None = None
        if splits is None and len(fixed.scores) > 1:
            self._split_prior = checked_split_prior(table_of(data), split_candidates, split_probabilities)
            fixed = fixed.replace(weights=None, splits=self._split_prior.times[:1])
        elif split_candidates is not None or split_probabilities is not None:
            raise InputError("split_candidates is for an unknown split: leave out splits, and use two scores or more.")
        fixed = fixed._as_a_start()
        refuse_impossible_data(fixed, data)
        if lacks_density_at_an_event(fixed.baseline, data):
            checks.warn("The baseline's density at time 0 is 0 or infinite, so it is left out for the events there.")

        self._fixed = fixed
        self._concentration = _checked_weights_prior(weights_prior, fixed.weights.shape)
        self._shares = None
        if fixed.scores == default_scores(len(data.groups)):
            self._shares = data.subjects / data.subjects.sum()
        # Made once where no site changes them, which leaves only O(events) work for each gradient.
        self._terms = None
        if self._split_prior is not None and self._bounds is None:
            self._terms = self._terms_for(fixed)

    def __call__(self) -> CompoundBetaStacy:
        """Run the model, as NumPyro does, or inside a larger one.

        Returns:
            The sampled `CompoundBetaStacy`.
        """
        with numpyro.handlers.trace() as sites:
            prior, is_from_prior = self._sampled_prior()
            if self._split_prior is None:
                observe("data", prior, self._data)
                return prior
            joint = self._log_joint(prior)
            note_observed(self._data, has_risks=False)
            add_once("data", logsumexp(joint))
            quantile = numpyro.sample("split_quantile", SplitQuantile())
        if any(site["scale"] is not None for site in sites.values()):
            raise InputError(
                "A scale cannot reach inside the sum over the unknown split. Give the Model fixed splits, or no scale."
            )
        # A block around everything is NumPyro's own. One that picks out the data hides them from the split too.
        is_blocked = sites["data"].get("stop") and not all(site.get("stop") for site in sites.values())
        # Weights drawn from their prior, as by a prior Predictive, need a split that has not seen the data either.
        log_masses: np.ndarray | jax.Array
        if is_from_prior or is_blocked:
            log_masses = self._split_prior.log_probabilities
        else:
            log_masses = joint
        splits = split_at(quantile, self._split_prior.times, log_masses)
        return prior.replace(splits=numpyro.deterministic("splits", splits))

    def _sampled_prior(self) -> tuple[CompoundBetaStacy, bool]:
        """Return the prior at the sites' values, and whether its weights were drawn from their own prior."""
        prior = self._fixed
        if self._bounds is not None:
            prior = prior.replace(precision=numpyro.sample("precision", dist.LogUniform(*self._bounds)))
        if len(prior.scores) == 1:
            return prior, False
        weights, is_from_prior = sample_weights(WeightsPrior(self._concentration, self._shares))
        return prior.replace(weights=weights), is_from_prior

    def posterior(self, samples: Mapping[str, Any]) -> SampledPosterior:
        """Return the posterior of the curves, mixed over this model's samples.

        Args:
            samples: a dict of arrays with a leading axis of samples, from `mcmc.get_samples()`,
                `guide.sample_posterior` or `Predictive(guide)`. Or one point, as from `guide.median`. Without
                "splits", the splits are made from "split_quantile".

        Returns:
            A `SampledPosterior`.
        """
        shapes = {name: getattr(self._fixed, name).shape for name in self._sampled_sites()}
        if isinstance(samples, Mapping):
            if "splits" in shapes and "splits" not in samples and "split_quantile" in samples:
                del shapes["splits"]
                shapes["split_quantile"] = ()
            if all(name in samples and np.shape(samples[name]) == shape for name, shape in shapes.items()):
                samples = {name: jnp.asarray(samples[name])[None] for name in shapes}
        samples = checked_samples(samples)
        for name, shape in shapes.items():
            if name not in samples or samples[name].shape[1:] != shape:
                raise InputError(
                    f"The samples need the site {name!r}, with shape {shape} after one axis of samples. Use "
                    "mcmc.get_samples() without group_by_chain, guide.sample_posterior with sample_shape=(n,), or "
                    "Predictive(guide, params=params, num_samples=n)."
                )
        samples = {name: samples[name] for name in shapes}
        if self._bounds is not None and checks.is_concrete(samples):
            _warn_of_precision(np.asarray(samples["precision"]), self._bounds, self._data)
        if (quantiles := samples.pop("split_quantile", None)) is not None:
            samples["splits"] = jax.lax.map(self._split_of, (quantiles, samples), batch_size=_SAMPLES_AT_ONCE)
        return posterior(lambda sample: self._fixed.replace(**sample), samples, self._data, log_risk=0)

    def _split_of(self, sample: tuple[jax.Array, dict[str, jax.Array]]) -> jax.Array:
        assert self._split_prior is not None
        quantile, others = sample
        return split_at(quantile, self._split_prior.times, self._log_joint(self._fixed.replace(**others)))

    def _log_joint(self, prior: CompoundBetaStacy) -> jax.Array:
        assert self._split_prior is not None
        return log_joint(self._terms or self._terms_for(prior), self._split_prior, prior.weights)

    def _sampled_sites(self) -> list[str]:
        is_sampled = {
            "precision": self._bounds is not None,
            "weights": len(self._fixed.scores) > 1,
            "splits": self._split_prior is not None,
        }
        return [name for name, sampled in is_sampled.items() if sampled]

    def _terms_for(self, prior: CompoundBetaStacy) -> EventTerms:
        assert self._split_prior is not None
        return _guarded_terms(prior, self._data, event_rows(table_of(self._data)), self._split_prior.times)


@jax.jit
def _guarded_terms(prior: CompoundBetaStacy, data: SurvivalData, rows: jax.Array, times: jax.Array) -> EventTerms:
    return event_terms(prior._given(table_of(data)).prepared(), rows, times)


def _checked_bounds(data: SurvivalData, precision: Any, bounds: Sequence[float] | None) -> np.ndarray | None:
    if isinstance(precision, str | dist.Distribution):
        checks.one_of("precision, if not a number,", precision, ("sample",))  # type: ignore[arg-type]
        return checked_precision_bounds(data, bounds)
    if bounds is not None:
        raise InputError('precision_bounds has no effect on a fixed precision. Add precision="sample", or drop it.')
    return None


def _checked_weights_prior(weights_prior: object, shape: tuple[int, ...]) -> Any:
    if checks.is_concrete(weights_prior):
        return checked_concentration("weights_prior", weights_prior, shape)
    values = checks.as_floats("weights_prior", getattr(weights_prior, "concentration", weights_prior))
    return jnp.where(values > 0, values, jnp.nan) * checked_concentration("weights_prior", np.ones(values.shape), shape)


def _warn_of_precision(precision: np.ndarray, bounds: np.ndarray, data: SurvivalData) -> None:
    median = float(np.median(precision))
    for side, bound in zip(("lower", "upper"), bounds, strict=True):
        if abs(np.log(median / bound)) < _NEAR_BOUND * np.log(bounds[1] / bounds[0]):
            checks.warn(
                f"The precision piles up at its {side} bound, {bound:g} (median {median:.4g}), so the bound shapes the "
                "answer. Only real ties identify the precision: hold it fixed, and see how the answer moves with it."
            )
    if median >= data.subjects.min():
        checks.warn(outweighs(median, data.subjects, data.groups))
