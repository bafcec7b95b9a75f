"""The column that says which of several trials each row is from."""

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.records import Covariate, Records
from rmst_jax.wording import counted, quoted

_BEYOND_CHANCE = 0.05  # the p-value below which trials are taken to allocate their subjects differently


def check_trials(records: Records) -> None:
    for trials in records.factors_for("pool"):
        name = quoted(trials.name)
        if missing := int((trials.values < 0).sum()):
            raise InputError(
                f"Column {name} does not say which trial {counted(missing, 'row')} came from. Fill it in, or remove "
                "those rows."
            )
        if len(np.unique(trials.values)) < 2:
            raise InputError(f"Every subject analysed has the same {name}, so there is only one trial to pool.")


def confounding_trials(records: Records) -> Covariate | None:
    """Return the trials, if they share their subjects out between the groups differently and are not yet allowed for.

    To take all the subjects together would then mistake a difference between the trials for an effect.
    """
    allowed_for = [covariate.name for covariate in records.covariates]
    trials = next((factor for factor in records.factors_for("pool") if factor.name not in allowed_for), None)
    if trials is None or len(records.groups) != 2:
        return None
    from scipy.special import chdtrc

    counts = np.ones(len(records.time)) if records.count is None else records.count
    sizes = np.bincount(trials.values, counts)
    in_the_second = np.bincount(trials.values, counts * records.group)[sizes > 0]
    sizes = sizes[sizes > 0]
    share = in_the_second.sum() / sizes.sum()
    statistic = ((in_the_second - share * sizes) ** 2 / (sizes * share * (1 - share))).sum()
    if chdtrc(len(sizes) - 1, statistic) < _BEYOND_CHANCE:
        return Covariate(trials.name, trials.values, trials.categories)
    return None
