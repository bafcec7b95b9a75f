"""What several trials say together."""

import dataclasses

from rmst_jax.results.review import Shrunk, Subgroup


@dataclasses.dataclass(frozen=True)
class Pooling:
    """The trials' RMST differences at the first horizon, as draws from one normal distribution.

    Attributes:
        trials: each one's own estimate, and its shrunken one.
        mean: that distribution's mean.
        between_sd: its standard deviation.
        next_trial: the true difference in a further trial like these.
        effect_prior: that as a normal prior, in the form that `effect_prior` takes.
        robust_effect_prior: the same, with a second part at 0 whose sd is that of the subjects' restricted times.
    """

    trials: tuple[Subgroup, ...]
    mean: Shrunk
    between_sd: Shrunk
    next_trial: Shrunk
    effect_prior: str
    robust_effect_prior: tuple[str, ...]
