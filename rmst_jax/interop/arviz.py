"""A fit in ArviZ's format: the samples, the pointwise terms that it compares models by, and all that reopens it.

The group "constant_data" is a stored format. Its attribute "rmst_jax" is JSON with the version, the labels, the tie
rule, the scores, the baseline's family, and in later files the chains and the number of the first chain and draw.
Its variables are the data's rows and each sample's hyperparameters.
"""

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.data.survival_data import SurvivalData, given_rows, subjects_of
from rmst_jax.errors import InputError
from rmst_jax.interop.sites import checked_samples
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.custom_baselines import as_baseline
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.process.sampled import SampledPosterior

if TYPE_CHECKING:
    import xarray

FORMAT = 1
_GROUP = "constant_data"
_ATTRIBUTE = "rmst_jax"
_NO_ARVIZ = "ArviZ's format needs ArviZ. Install it with: pip install arviz 'h5netcdf[h5py]'"


def to_arviz(
    posterior: SampledPosterior, samples: Mapping[str, ArrayLike], num_chains: int = 1, *, log_likelihood: bool = True
) -> Any:
    """Return what `arviz.loo` and `arviz.compare` take, and `from_arviz` reopens. It needs ArviZ, 0.23 or 1.x.

    Args:
        posterior: from `rj.numpyro.posterior` or `Model.posterior`.
        samples: those that it was made from, with one leading axis and the chains one after another.
        num_chains: how many chains they hold.
        log_likelihood: whether to add the leave-one-out terms. Only to save a fit, they are not needed.

    Returns:
        ArviZ's container, with the samples as its posterior. Its log likelihood "subjects" has shape
        (chains, draws, subjects), in the order of the rows; a row with a count stands there that many times. It holds
        the data's rows too. Save it with its method `to_netcdf`.
    """
    if not isinstance(posterior, SampledPosterior):
        raise InputError(
            f"posterior must come from rj.numpyro.posterior or Model.posterior; got {type(posterior).__name__}."
        )
    arrays = checked_samples(samples)
    chains = checks.whole_number("num_chains", num_chains, 1)
    if (count := len(next(iter(arrays.values())))) != posterior._count or count % chains:
        raise InputError(
            f"Give the {posterior._count} samples that the posterior was made from, in chains of equal length; got "
            f"{count} in {chains}."
        )
    try:
        import arviz
    except ImportError:
        raise ImportError(_NO_ARVIZ) from None

    def by_chain(values: ArrayLike) -> Shaped[np.ndarray, "chains draws ..."]:
        return np.reshape(np.asarray(values), (chains, count // chains, *np.shape(values)[1:]))

    groups: dict[str, Any] = {"posterior": {name: by_chain(values) for name, values in arrays.items()}}
    if log_likelihood:
        terms = np.asarray(posterior.pointwise_log_likelihood())
        copies = given_rows(posterior.data).counts.astype(int)
        groups["log_likelihood"] = {"subjects": by_chain(terms.repeat(copies, axis=1))}
    if arviz.__version__.startswith("0."):
        container = arviz.from_dict(**groups)
        container.add_groups({_GROUP: _stored(posterior, container["posterior"])})
    else:
        container = arviz.from_dict(groups)
        container[_GROUP] = _stored(posterior, container["posterior"])
    return container


def from_arviz(source: object, *, baseline: object = None) -> SampledPosterior:
    """Reopen a fit. Its samples are in the same container or file, as ArviZ's group "posterior".

    Args:
        source: what `to_arviz` returned, or the path of the netCDF file that it was saved to. Only the chains and
            draws that it still has are used, as after `.sel(draw=slice(100, None))`.
        baseline: for a family that is not built in, any baseline of that family. Its parameters are replaced.

    Returns:
        The `SampledPosterior`, with its data and log risks.
    """
    checks.require_float64()
    stored = _group_of(source, _GROUP)
    if _ATTRIBUTE not in stored.attrs:
        raise InputError("This is not a fit that rj.numpyro.to_arviz made. Rebuild it with rj.numpyro.posterior.")
    about = json.loads(stored.attrs[_ATTRIBUTE])
    if about["format"] > FORMAT:
        raise InputError(f"This fit has the format {about['format']}, from a later release of rmst-jax. Upgrade it.")
    kept = _kept_samples(_group_of(source, "posterior"), stored.sizes["sample"], about)
    arrays = {name: variable.to_numpy() for name, variable in stored.isel(sample=kept).items()}
    labels = about["groups"]
    columns = {"entry": arrays.get("entry"), "count": arrays["count"], "pad_to": about["pad_to"]}
    group = np.array(labels, dtype=object)[arrays["group"]]
    data = SurvivalData.from_arrays(arrays["time"], arrays["event"], group, labels, about["ties"], **columns)
    parameters = [arrays[f"baseline_{position}"] for position in range(about["baseline_parameters"])]
    family = _family(about["baseline"], len(parameters), baseline)

    def prior(
        parameters: list[Float[jax.Array, "..."]],
        precision: Float[jax.Array, ""],
        weights: Float[jax.Array, "periods scores"],
        splits: Float[jax.Array, " periods-1"],
    ) -> CompoundBetaStacy:
        with_parameters = family.unflatten(parameters)
        return CompoundBetaStacy(
            with_parameters, precision, weights, splits, about["scores"], labels if about["labelled"] else None
        )

    splits = arrays.get("splits", np.zeros((len(arrays["precision"]), 0)))
    priors = jax.vmap(prior)(*jax.tree.map(jnp.asarray, (parameters, arrays["precision"], arrays["weights"], splits)))
    return SampledPosterior(priors, data, log_risk=jnp.asarray(arrays["log_risk"]) if "log_risk" in arrays else None)


def _kept_samples(samples: "xarray.Dataset", total: int, about: Mapping[str, Any]) -> Int[np.ndarray, " kept"]:
    """Return where the chains and draws that are left stand among the stored samples, which `.sel` does not touch."""
    import xarray

    if not {"chain", "draw"} <= set(samples.coords):
        raise InputError("The fit's samples have lost their chain or draw numbers. Select them without drop=True.")
    chain, draw = (numbers.to_numpy().ravel() for numbers in xarray.broadcast(samples["chain"], samples["draw"]))
    if "chains" not in about and len(chain) == total:
        return np.arange(total)
    chain = chain - about.get("index_origin", 0)
    draw = draw - about.get("index_origin", 0)
    # A file that does not record its chains may have had any number of them that the remaining samples allow.
    if "chains" in about:
        counts = [about["chains"]]
    else:
        counts = [n for n in range(1, total + 1) if total % n == 0]
    fitting = [n for n in counts if np.isin(chain, range(n)).all() and np.isin(draw, range(total // n)).all()]
    readings = {tuple(chain * (total // n) + draw) for n in fitting}
    if len(readings) != 1 or not len(chain):
        raise InputError(
            f"The fit's {len(chain)} remaining chains and draws cannot be matched with the {total} samples that it "
            "was made from. Select from the samples, and call rj.numpyro.posterior and to_arviz again."
        )
    return np.array(readings.pop())


def _stored(posterior: SampledPosterior, samples: "xarray.Dataset") -> "xarray.Dataset":
    import xarray

    priors = posterior.priors
    data = posterior.data
    if data.ties == "exact":
        rows = subjects_of(data)
    else:
        rows = given_rows(data)
    parameters = jax.tree.leaves(priors.baseline)
    columns = {
        "time": rows.time,
        "event": 1 * rows.event,
        "group": rows.group,
        "entry": rows.entry,
        "count": rows.counts,
    }
    variables = {name: (["row"], column) for name, column in columns.items()} | {
        "precision": (["sample"], priors.precision),
        "weights": (["sample", "period", "score"], priors.weights),
        "splits": (["sample", "split"], priors.splits if priors.splits.size else None),
        "log_risk": (["sample", "row"], posterior.log_risk),
    }
    for position, values in enumerate(parameters):
        name = f"baseline_{position}"
        variables[name] = ["sample", *(f"{name}_axis_{axis}" for axis in range(1, values.ndim))], values
    about = {
        "format": FORMAT,
        "groups": data.groups,
        "labelled": priors.groups is not None,
        "ties": data.ties,
        "pad_to": data._table.num_rows,
        "scores": priors.scores,
        "baseline": _name(priors.baseline),
        "baseline_parameters": len(parameters),
        "chains": samples.sizes["chain"],
        "index_origin": int(samples["draw"][0]),
    }
    present = {name: (axes, np.asarray(values)) for name, (axes, values) in variables.items() if values is not None}
    return xarray.Dataset(present, attrs={_ATTRIBUTE: json.dumps(about)})


def _group_of(source: Any, name: str) -> "xarray.Dataset":
    try:
        import xarray
    except ImportError:
        raise ImportError(_NO_ARVIZ) from None
    try:
        if isinstance(source, str | os.PathLike):
            return xarray.load_dataset(os.path.abspath(os.path.expanduser(source)), group=name)
        group = source[name]
        if hasattr(group, "to_dataset"):
            return group.to_dataset()
        return group
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"There is no fit to reopen in {source!r:.80}: {error!s:.200}. Give what rj.numpyro.to_arviz returned, or "
            "the file that its to_netcdf wrote."
        ) from None


def _name(baseline: Baseline) -> str:
    inner = type(getattr(baseline, "distribution", baseline))
    if inner.__module__ == Baseline.__module__:
        return inner.__name__
    return f"custom {inner.__name__}"


def _family(name: str, parameters: int, given: object) -> jax.tree_util.PyTreeDef:
    """A file holds no code, so any family but ours must be given."""
    built_in = (Exponential(1.0), Weibull(1.0, 1.0), LogNormal(0.0, 1.0), LogLogistic(1.0, 1.0))
    for baseline in built_in if given is None else [as_baseline(given)]:
        if (_name(baseline), len(jax.tree.leaves(baseline))) == (name, parameters):
            return jax.tree.structure(baseline)
    raise InputError(
        f"This fit's baseline is a {name!r:.80} with {parameters} parameters. Give one of that family as baseline=; "
        "their values do not matter."
    )
