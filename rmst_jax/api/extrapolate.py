"""The modeller's way past the follow-up."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis.choices import choose_reference
from rmst_jax.analysis.reading import required_year
from rmst_jax.data.labels import as_label
from rmst_jax.data.populations import Expected, lifetime_of
from rmst_jax.data.survival_data import table_of
from rmst_jax.errors import InputError
from rmst_jax.io.columns.ages import check_ages, position_of_sex
from rmst_jax.io.load import load_life_table, load_registry
from rmst_jax.numerics.arrays import Array, namespace, to_jax, to_working_arrays
from rmst_jax.options import forms
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.settings import Settings
from rmst_jax.process.extrapolated import Extrapolated
from rmst_jax.process.prior import Posterior
from rmst_jax.process.sampled import SampledPosterior
from rmst_jax.tails.evidence import check_knowledge
from rmst_jax.tails.hazard import Knowledge, tail_starts
from rmst_jax.tails.windows import AT_THE_JOIN, FEWEST_EVENTS, require_a_tail, time_per_event, windows_of


def extrapolate(
    posterior: Posterior | SampledPosterior,
    *,
    life_table: object = None,
    age: ArrayLike | None = None,
    sex: object = None,
    unit: str | None = None,
    registry: object = None,
    waning: ArrayLike | None = None,
    cure_from: ArrayLike | None = None,
    reference: object = None,
) -> Extrapolated:
    """Continue each draw of a posterior from each group's last time with ten at risk.

    The posterior, its data, `waning` and `cure_from` may be traced by jit and vmap. Traced values that would be
    refused give NaN.

    Args:
        posterior: from `condition`, `average` or a NumPyro fit.
        life_table: as in `compare`: a file, a frame or "us-1999".
        age: with a life table, one age in years at time 0, or each subject's. All groups get the same mix.
        sex: likewise one label, such as "female", or each subject's.
        unit: with a life table, that of the times: "days", "weeks", "months" or "years".
        registry: as in `compare`: counts of survivors who are like the reference group.
        waning: two times, between which each group's hazard moves to the reference's.
        cure_from: a time after which the only hazard is the life table's.
        reference: the label of that group. By default the one called control or placebo.

    Returns:
        An `Extrapolated`.

    Example:
        >>> lifelong = rj.extrapolate(posterior, life_table="us-1999", age=37, sex="male", unit="months")
        >>> lifelong.sample(jax.random.key(0), gain, lifelong.lifetime, 1000).shape
        (1000,)
    """
    if not isinstance(posterior, Posterior | SampledPosterior):
        raise InputError(
            f"extrapolate needs a posterior, such as prior.condition(data); got {type(posterior).__name__}."
        )
    posterior._require_usable()
    labels = posterior.groups
    notes: list[str] = []
    expected = None
    lifetime = None
    year = None
    if life_table is not None:
        year = required_year(unit, "A life table")
        expected, lifetime = _population(life_table, age, sex, len(labels), year, notes)
    elif age is not None or sex is not None:
        raise InputError("An age and a sex are for looking up a life table. Give it as life_table.")
    counts = None
    if registry is not None:
        counts, _ = load_registry(registry, unit, ReadOptions(), notes)
    for note in notes:
        checks.warn(note)
    if cure_from is not None:
        cure_from = checks.positive_scalar("cure_from", cure_from)
    named = Settings(
        reference=None if reference is None else as_label(reference), waning=None if waning is None else ()
    )
    position = labels.index(choose_reference(named, labels, registry is not None))
    knowledge = Knowledge(expected, counts, _checked_waning(waning), cure_from, position)

    table = table_of(posterior.data)
    landmark = getattr(posterior, "_landmark", None)
    landmark = 0.0 if landmark is None else landmark
    if checks.is_concrete(table, landmark):
        require_a_tail(table, labels, float(landmark))
        check_knowledge(table, knowledge, year)
    table, knowledge = to_working_arrays((table, knowledge))
    xp = namespace(table.time)
    is_valid = table.at_risk.max(axis=1).min() >= AT_THE_JOIN
    is_valid &= table.event_counts.sum(axis=1).max() >= FEWEST_EVENTS
    if knowledge.waning is not None:
        is_valid &= (knowledge.waning[0] >= 0) & (knowledge.waning[0] <= knowledge.waning[1])
    if knowledge.cure_from is not None:
        is_valid &= knowledge.cure_from > 0
    starts = xp.where(is_valid, tail_starts(table, knowledge), np.nan)
    windows = windows_of(table, starts, landmark, time_per_event(table))
    extrapolated = Extrapolated._of(posterior, windows, knowledge, lifetime)
    return dataclasses.replace(extrapolated, _tail=to_jax(extrapolated._tail))


def _population(
    source: object, age: ArrayLike | None, sex: object, groups: int, year: float, notes: list[str]
) -> tuple[Expected, float]:
    """Return the life table's hazard for the subjects, and their lifetime."""
    if age is None or not checks.is_concrete(age):
        raise InputError("A life table needs the age in years, as plain numbers: one for all, or each subject's.")
    life_table, _ = load_life_table(source, ReadOptions(), notes)
    ages = np.ravel(checks.as_floats("age", age))
    check_ages(ages, life_table, "An age is")
    sexes = np.array(
        [position_of_sex(None if label is None else as_label(label), life_table) for label in np.ravel(np.array(sex))]
    )
    if not len(ages) or not len(sexes) or len({len(ages), len(sexes)} - {1}) > 1:
        raise InputError(f"Give one age and one sex, or as many of each; got {len(ages)} and {len(sexes)}.")
    ages, sexes = np.broadcast_arrays(ages, sexes)
    return life_table.expected(ages, sexes, np.ones((groups, len(ages))), year), lifetime_of(ages, year)


def _checked_waning(waning: ArrayLike | None) -> Array | None:
    if waning is None:
        return None
    if checks.is_concrete(waning):
        return np.array(forms.SPAN.check("waning", waning))
    ends = checks.times_array("waning", waning)
    if ends.shape != (2,):
        raise InputError(f"waning takes a start and an end; got shape {ends.shape}.")
    return ends
