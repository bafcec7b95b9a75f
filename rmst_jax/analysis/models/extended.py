"""The layer for the time past the follow-up. It serves the estimates, the figures and the exported draws."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis.models.model import Model, Parts, Times, substream
from rmst_jax.analysis.models.population import followed, population
from rmst_jax.data.counting import exact_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.numerics.variates import Stream, stream_of_seed
from rmst_jax.options.settings import Settings
from rmst_jax.sampling.paths import Paths, Wanted, joined
from rmst_jax.tails.curves import extended, piloted
from rmst_jax.tails.evidence import check_knowledge
from rmst_jax.tails.hazard import Knowledge, Tail, tail_starts
from rmst_jax.tails.windows import require_a_tail, time_per_event, well_followed, windows_of

_DRAWS_AT_ONCE = 5_000
_FOR_THE_PILOT = 102  # a stream of random numbers past those of the estimates and the figures
_BEYOND_CHANCE = 3.5  # standard errors


@dataclasses.dataclass(frozen=True, eq=False)
class Extended(Model):
    """A model of all the data, whose curves are continued by the tail.

    Attributes:
        whole: that model.
        trial: its subjects, without any external controls.
        settings: those of the analysis.
        not_before: each group's tail starts at its last time with ten at risk, but not before this.
    """

    whole: Model
    trial: Subjects
    settings: Settings
    not_before: float = 0.0

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        draw = functools.partial(self.whole.paths, for_outline=for_outline)
        blocks = [
            extended(draw, self.tail, substream(stream, first), times, wanted, min(_DRAWS_AT_ONCE, count - first))
            for first in range(0, count, _DRAWS_AT_ONCE)
        ]
        return joined(blocks, axis=-1)

    def prior(self) -> Model:
        """A tail is made of the data, so this is the prior of the model that it continues."""
        return self.whole.prior()

    def under(self, prob_same: float) -> Model:
        return dataclasses.replace(self, whole=self.whole.under(prob_same))

    @functools.cached_property
    def parts(self) -> Parts:
        """Each level has a tail of its own, without the registry, which is of all the levels together."""
        parts = self.whole.parts
        trial = dataclasses.replace(self.trial, registry=None)
        levels = {
            position: Extended(level, trial.of_level(position), self.settings)
            for position, level in parts.levels.items()
        }
        return dataclasses.replace(parts, levels=levels)

    @functools.cached_property
    def tail(self) -> Tail:
        table = exact_table(self.trial)
        knowledge = knowledge_of(self.trial, self.settings)
        starts = np.maximum(tail_starts(table, knowledge), self.not_before)
        windows = windows_of(table, starts, self.settings.landmark or 0.0, time_per_event(table))
        stream = stream_of_seed(self.settings.seed, _FOR_THE_PILOT)
        return piloted(self.whole.paths, stream, windows, knowledge)


def checked_join(trial: Subjects, settings: Settings) -> float:
    """Return the last time at which every group has ten at risk, once all that the tail needs has been checked."""
    if settings.waning is not None and len(trial.labels) < 2:
        raise InputError("There is one group, so there is no effect that could wane. Name the column of arms.")
    table = exact_table(trial)
    require_a_tail(table, trial.labels, settings.landmark or 0.0)
    check_knowledge(table, knowledge_of(trial, settings), settings.year)
    join = float(well_followed(table).min())
    _warn_of_early_assumptions(settings, join)
    return join


def _warn_of_early_assumptions(settings: Settings, join: float) -> None:
    ends = {"cure": settings.cure_from, "waning's end": None if settings.waning is None else settings.waning[-1]}
    for name, time in ends.items():
        if time is not None and time < join:
            checks.warn(
                f"The {name} at {time:g} is before the join at {join:.5g}, up to which the curves follow the data. So "
                "it takes effect at the join. Check that it is in the unit of the times."
            )


def knowledge_of(trial: Subjects, settings: Settings) -> Knowledge:
    expected = None
    if trial.life_table is not None:
        assert settings.year is not None
        people = followed(trial, settings)
        members = people.group == np.arange(len(trial.labels))[:, None]
        if not has_own_populations(trial, settings):
            people = population(trial, settings)
            members = np.ones((len(trial.labels), len(people.time)))
        assert people.age is not None and people.sex is not None
        masses = members * people.counts * people.relative_weights
        expected = trial.life_table.expected(people.age, people.sex, masses, settings.year)
    reference = trial.labels.index(settings.reference)
    waning = None if settings.waning is None else np.array(settings.waning)
    return Knowledge(expected, trial.registry, waning, settings.cure_from, reference)


def has_own_populations(trial: Subjects, settings: Settings) -> bool:
    """Return whether each group takes the life table at its own subjects' ages and sexes, and not at everyone's.

    It does if the groups' life expectancies differ beyond chance, unless their curves are for one population.
    """
    people = followed(trial, settings)
    if people.life_table is None or people.level is not None or people.covariates is not None:
        return False
    assert people.age is not None and people.sex is not None
    years = people.life_table.years_left(people.age, people.sex)
    years -= years[0]  # so that equal ones leave no rounding
    masses = people.counts * people.relative_weights
    sizes = np.bincount(people.group, masses)
    means = np.bincount(people.group, masses * years) / sizes
    squares = masses * people.relative_weights * (years - means[people.group]) ** 2
    variances: Float[np.ndarray, " groups"] = np.bincount(people.group, squares) / sizes**2
    return bool(((means[:, None] - means) ** 2 > _BEYOND_CHANCE**2 * (variances[:, None] + variances)).any())
