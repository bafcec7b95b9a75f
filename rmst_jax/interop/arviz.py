"""Samples for ArviZ, with the pointwise terms that it compares models by."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rmst_jax import checks
from rmst_jax.data.given_rows import given_rows
from rmst_jax.errors import InputError
from rmst_jax.interop.sites import checked_samples
from rmst_jax.process.sampled import SampledPosterior


def to_arviz(posterior: SampledPosterior, samples: Mapping[str, Any], num_chains: int = 1) -> Any:
    """What `arviz.loo` and `arviz.compare` take. It needs ArviZ, 0.23 or 1.x.

    Args:
        posterior: from `rj.numpyro.posterior` or `Model.posterior`.
        samples: those that it was made from, with one leading axis and the chains one after another.
        num_chains: how many chains they hold.

    Returns:
        ArviZ's container, with the samples as its posterior. Its log likelihood "subjects" has shape
        (chains, draws, subjects), in the order of the rows; a row with a count stands there that many times.
    """
    if not isinstance(posterior, SampledPosterior):
        raise InputError(
            f"posterior must come from rj.numpyro.posterior or Model.posterior; got {type(posterior).__name__}."
        )
    arrays, chains = checked_samples(samples), checks.whole_number("num_chains", num_chains, 1)
    if (count := len(next(iter(arrays.values())))) != posterior._count or count % chains:
        raise InputError(
            f"Give the {posterior._count} samples that the posterior was made from, in chains of equal length; got "
            f"{count} in {chains}."
        )
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install arviz") from None

    def by_chain(values: Any) -> np.ndarray:
        return np.asarray(values).reshape(chains, count // chains, *values.shape[1:])

    terms = np.asarray(posterior.pointwise_log_likelihood())
    groups: dict[str, Any] = {
        "posterior": {name: by_chain(values) for name, values in arrays.items()},
        "log_likelihood": {"subjects": by_chain(terms.repeat(given_rows(posterior.data).counts.astype(int), axis=1))},
    }
    return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
