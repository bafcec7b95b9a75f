"""From a prior to a site in a user's model, and from that model's samples back to a posterior."""

import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.data.survival_data import SurvivalData, checked_risk_values, stack_shape, table_of
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import Array
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.process.sampled import SampledPosterior

# For each data set that a model has observed, whether that was with log risks. Samples cannot say it themselves.
_with_risks: dict[tuple[float, ...], set[bool]] = {}


def observe(name: str, prior: CompoundBetaStacy, data: SurvivalData, *, log_risk: ArrayLike | None = None) -> None:
    """Add the data's marginal likelihood to the running NumPyro model, as a factor with this name.

    Args:
        name: the factor's name.
        prior: the prior, which may depend on other sites.
        data: the data. For several data sets at once, stack them along a leading axis and give one prior, or as many
            from `jax.vmap`.
        log_risk: each row's log relative risk, with shape (rows,); it too may depend on other sites. For stacked data
            the shape is (data sets, rows), and if their lengths differ, `rows` is the `pad_to` that they share.

    Example:
        >>> import numpyro
        >>> def model():
        ...     rate = numpyro.sample("rate", numpyro.distributions.LogNormal(-3.0, 1.0))
        ...     rj.numpyro.observe("trial", rj.CompoundBetaStacy(rj.Exponential(rate)), data)
        >>> list(numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace())
        ['rate', 'trial']
    """
    if not isinstance(name, str) or not isinstance(prior, CompoundBetaStacy):
        raise InputError('Call it as observe("name", prior, data), where prior is an rj.CompoundBetaStacy.')
    prior._check_data(data)
    priors = prior.precision.shape
    data_sets = stack_shape(data)
    if len(data_sets) > 1 or priors not in ((), data_sets):
        raise InputError(
            f"The priors are stacked with shape {priors} and the data with shape {data_sets}. Stack the data sets "
            "along one axis, and give one prior for all or one for each."
        )
    note_observed(data, has_risks=log_risk is not None)
    if not data_sets:
        return add_once(name, prior.log_marginal_likelihood(data, log_risk=log_risk))

    def likelihood(
        prior: CompoundBetaStacy, data: SurvivalData, log_risk: Float[jax.Array, " rows"] | None
    ) -> Float[jax.Array, ""]:
        return prior.log_marginal_likelihood(data, log_risk=log_risk)

    logs = None
    if log_risk is not None:
        logs = _stacked_log_risk(data, log_risk)
    return add_once(name, jax.vmap(likelihood, in_axes=(0 if priors else None, 0, 0))(prior, data, logs))


def _stacked_log_risk(data: SurvivalData, log_risk: ArrayLike) -> Float[Array, "data_sets rows"]:
    """Return the samples' log risks. They are checked here, since under vmap a wrong length could only give NaN."""
    logs = checked_risk_values(log_risk)
    subjects = data._subject_map
    if subjects is None or not checks.is_concrete(subjects):
        return logs
    data_sets, padded = subjects.row.shape
    given = np.unique(subjects.rows_given).tolist()
    shapes = [(data_sets, rows) for rows in (*given[: len(given) == 1], padded)]
    if logs.shape not in shapes:
        raise InputError(
            f"For these stacked data log_risk needs shape {' or '.join(map(str, shapes))}; got {logs.shape}."
        )
    return logs


def add_once(name: str, log_likelihood: Float[jax.Array, "*data_sets"]) -> None:
    """Add a factor that refuses to be repeated by a plate around it."""
    with numpyro.handlers.trace() as sites:
        numpyro.factor(name, log_likelihood)
    (site,) = sites.values()
    # A plate around a subsample has the subsample's size, and scales the factor up to its own.
    plates = [plate for plate in site["cond_indep_stack"] if (plate.dim, (plate.size,)) != (-1, log_likelihood.shape)]
    if (copies := math.prod(plate.size for plate in plates)) > 1 or (plates and site["scale"] is not None):
        times = f"{copies} times" if site["scale"] is None else "many times"
        raise InputError(f"A plate around {name!r} would count the same data {times}. Move it out of the plate.")


def note_observed(data: SurvivalData, has_risks: bool) -> None:
    for mark in _marks(data):
        _with_risks.setdefault(mark, set()).add(has_risks)


def _marks(data: SurvivalData) -> list[tuple[float, ...]]:
    """Return a mark for each data set in a stack, by which a copy of it is known too. Traced data have none."""
    if not checks.is_concrete(data):
        return []
    sizes = np.asarray(data._sizes)
    times = table_of(data).time
    columns = np.concatenate([sizes, times[..., :2], times[..., -1:]], axis=-1)
    return list(map(tuple, np.atleast_2d(columns).tolist()))


class _Sample(dict[str, jax.Array]):
    """Notes the sites that are read."""

    read: set[str]

    def __getitem__(self, name: str) -> jax.Array:
        self.read.add(name)
        return super().__getitem__(name)


def _refuse_forgotten_risks(data: SurvivalData, unread: list[str]) -> None:
    """Where the data were observed both ways, or in another process, sites that the prior leaves unread tell."""
    ways = {way for mark in _marks(data) for way in _with_risks.get(mark, ())}
    if ways == {True} or (ways != {False} and unread):
        if ways == {True}:
            sign = "A model observed these data with log_risk"
        else:
            sign = f"The prior uses none of {unread}"
        raise InputError(
            f"{sign}, but none was given here, so this may not be the posterior that was fitted. Give the same "
            "log_risk as the model gave observe, or log_risk=0 if it gave none."
        )


def posterior(
    make_prior: Callable[[Mapping[str, jax.Array]], CompoundBetaStacy],
    samples: Mapping[str, ArrayLike],
    data: SurvivalData,
    *,
    log_risk: Callable[[Mapping[str, jax.Array]], ArrayLike] | ArrayLike | None = None,
) -> SampledPosterior:
    """Return the posterior of the curves, mixed over samples of the hyperparameters.

    Args:
        make_prior: builds the prior from one sample, a dict of the sites' values. It is called once, under `vmap`.
        samples: arrays with one leading axis of samples, as from `mcmc.get_samples()` or `Predictive`.
        data: the data that the model observed.
        log_risk: what the model gave `observe`, if anything: a function from one sample to shape (rows,), or the
            values, with shape (samples, rows) or (rows,). 0 says that it gave none. Left out, it is an error
            if a model observed these data with log risks, or if that is unknown and `make_prior` leaves sites unread.

    Returns:
        A `SampledPosterior`. Its `log_risk` has shape (samples, rows).
    """
    if not callable(make_prior):
        raise InputError("The first argument must be a function from one sample to an rj.CompoundBetaStacy.")

    arrays = checked_samples(samples)
    read = set[str]()

    def checked(values: Mapping[str, jax.Array]) -> CompoundBetaStacy:
        sample = _Sample(values)
        sample.read = read
        if not isinstance(prior := make_prior(sample), CompoundBetaStacy):
            raise InputError(f"make_prior must return an rj.CompoundBetaStacy; got {type(prior).__name__}.")
        return prior.replace(weights=prior.weights, splits=prior.splits)  # stated, as in a fit that is reopened

    priors = jax.vmap(checked)(arrays)
    if log_risk is None or (isinstance(log_risk, int | float) and log_risk == 0):
        found = SampledPosterior(priors, data)
        if log_risk is None:  # a sample that is unpacked whole shows no reads
            _refuse_forgotten_risks(data, sorted(arrays.keys() - read) if read else [])
        return found
    logs = checked_risk_values(jax.vmap(log_risk)(arrays) if callable(log_risk) else log_risk)
    if logs.ndim == 1 and not callable(log_risk):
        logs = logs + np.zeros((len(priors.precision), 1))
    return SampledPosterior(priors, data, log_risk=jnp.asarray(logs))


def checked_samples(samples: object) -> dict[str, Shaped[jax.Array, "samples ..."]]:
    if not isinstance(samples, Mapping):
        raise InputError(f"samples must be a dict, such as mcmc.get_samples(); got {type(samples).__name__}.")
    arrays = {name: jnp.asarray(values) for name, values in samples.items()}
    lengths = {values.shape[:1] for values in arrays.values()}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        shapes = {name: values.shape for name, values in arrays.items()}
        raise InputError(f"Every site needs the same leading axis of one or more samples; the shapes are {shapes}.")
    return arrays
