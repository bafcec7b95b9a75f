"""What a prior on the effect did to a comparison."""

import dataclasses

from rmst_jax.density.distribution import Density
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.plain import not_stored


@dataclasses.dataclass(frozen=True)
class PriorTipping:
    """The nearest prior to the stated one at which the conclusion changes. If none does, the last three are None.

    Attributes:
        varied: the "sd" of a single normal, or in a mixture the prior "weight" of its narrowest part.
        part: that part's position, from 0.
        value: its sd or weight there.
        threshold: what P(difference > margin) crosses: the rule or else (1 + level) / 2; or (1 - level) / 2.
        is_reached: whether the stated prior is on the side that concludes a difference.
    """

    varied: str
    part: int
    value: float | None
    threshold: float | None
    is_reached: bool | None


@dataclasses.dataclass(frozen=True)
class EffectPrior:
    """A prior on the RMST difference at the first horizon, beside the data.

    Attributes:
        horizon: that horizon.
        means: of the prior's normal parts, in the order given.
        sds: their standard deviations.
        prior_weights: their prior probabilities.
        weights: their posterior probabilities.
        effective_subjects: how many subjects like the trial's hold as much information as the prior, by the expected
            local information ratio of Neuenschwander et al. (2020).
        conflict_p: the two-sided probability, under the prior, of an estimate as far out as that of the data alone.
        tipping: the prior at which the conclusion changes.
        without: each horizon's RMSTs and their difference, from the data alone.
        density_without: that of the first horizon's difference. Only the figure reads it.
    """

    horizon: float
    means: tuple[float, ...]
    sds: tuple[float, ...]
    prior_weights: tuple[float, ...]
    weights: tuple[float, ...]
    effective_subjects: float
    conflict_p: float
    tipping: PriorTipping
    without: tuple[Estimate, ...]
    density_without: Density = not_stored()
