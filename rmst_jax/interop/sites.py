"""From a prior to a site in a user's model, and from that model's samples back to a posterior."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from rmst_jax.data.survival_data import SurvivalData, stack_shape
from rmst_jax.errors import InputError
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.process.sampled import SampledPosterior


def observe(name: str, prior: CompoundBetaStacy, data: SurvivalData) -> None:
    """Add the data's marginal likelihood to the running NumPyro model, as a factor with this name.

    For several data sets at once, stack them along a leading axis and give one prior, or as many from `jax.vmap`.
    """
    if not isinstance(name, str) or not isinstance(prior, CompoundBetaStacy):
        raise InputError('Call it as observe("name", prior, data), where prior is an rj.CompoundBetaStacy.')
    prior._check_data(data)
    priors, data_sets = prior.precision.shape, stack_shape(data)
    if len(data_sets) > 1 or priors not in ((), data_sets):
        raise InputError(
            f"The priors are stacked with shape {priors} and the data with shape {data_sets}. Stack the data sets "
            "along one axis, and give one prior for all or one for each."
        )
    likelihood: Callable[..., jax.Array] = CompoundBetaStacy.log_marginal_likelihood
    if data_sets:
        likelihood = jax.vmap(likelihood, in_axes=(0 if priors else None, 0))
    add_once(name, likelihood(prior, data))


def add_once(name: str, log_likelihood: jax.Array) -> None:
    """A factor that refuses to be repeated by a plate around it."""
    with numpyro.handlers.trace() as sites:
        numpyro.factor(name, log_likelihood)
    (site,) = sites.values()
    if (copies := np.prod(site["fn"].batch_shape) // log_likelihood.size) > 1:
        raise InputError(f"A plate around {name!r} would count the same data {copies} times. Move it out of the plate.")


def posterior(
    make_prior: Callable[[Mapping[str, Any]], CompoundBetaStacy], samples: Mapping[str, Any], data: SurvivalData
) -> SampledPosterior:
    """The posterior of the curves, mixed over samples of the hyperparameters.

    Args:
        make_prior: builds the prior from one sample, a dict of the sites' values. It is called once, under `vmap`.
        samples: arrays with one leading axis of samples, as from `mcmc.get_samples()` or `Predictive`.
        data: the data that the model observed.
    """
    if not callable(make_prior):
        raise InputError("The first argument must be a function from one sample to an rj.CompoundBetaStacy.")

    def checked(sample: Mapping[str, Any]) -> CompoundBetaStacy:
        if not isinstance(prior := make_prior(sample), CompoundBetaStacy):
            raise InputError(f"make_prior must return an rj.CompoundBetaStacy; got {type(prior).__name__}.")
        return prior

    return SampledPosterior(jax.vmap(checked)(checked_samples(samples)), data)


def checked_samples(samples: Any) -> dict[str, jax.Array]:
    if not isinstance(samples, Mapping):
        raise InputError(f"samples must be a dict, such as mcmc.get_samples(); got {type(samples).__name__}.")
    arrays = {name: jnp.asarray(values) for name, values in samples.items()}
    lengths = {values.shape[:1] for values in arrays.values()}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        shapes = {name: values.shape for name, values in arrays.items()}
        raise InputError(f"Every site needs the same leading axis of one or more samples; the shapes are {shapes}.")
    return arrays
