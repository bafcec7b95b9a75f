"""What a comparison rests on past the follow-up."""

import dataclasses

from rmst_jax.results.estimates import Estimate


@dataclasses.dataclass(frozen=True)
class PastTheJoin:
    """The part of an RMST, or of a difference, that lies past the join and so is extrapolated.

    Attributes:
        quantity: "rmst" or "rmst_difference".
        group: the group's label.
        reference: for a difference, the group that is subtracted.
        horizon: the horizon.
        mean: that part's posterior mean.
        lower: where its highest-density interval starts.
        upper: where it ends.
        share: its mean over that of the whole. It is None if the parts before and past the join differ in sign.
    """

    quantity: str
    group: str
    reference: str | None
    horizon: float
    mean: float
    lower: float
    upper: float
    share: float | None


@dataclasses.dataclass(frozen=True)
class TailCheck:
    """The same prediction from data that were cut earlier, against what then happened.

    Attributes:
        cut: the time at which every subject was censored, halfway to the join.
        horizon: that of the RMSTs, which is the join.
        predicted: each group's RMST and each difference, extrapolated from the cut data.
        observed: the same, from all the data.
        holds: whether every observed mean lies within its prediction's interval.
    """

    cut: float
    horizon: float
    predicted: tuple[Estimate, ...]
    observed: tuple[Estimate, ...]
    holds: bool


@dataclasses.dataclass(frozen=True)
class Extrapolation:
    """Where the curves are continued from, and how much depends on that.

    Attributes:
        join: the last time at which every group has ten at risk.
        lifetime: the horizon that was asked for as "lifetime", if any.
        past_the_join: what lies past the join, for each horizon that does.
        check: None if the data before its cut are too few to extrapolate from.
        has_own_populations: whether each group took the life table at its own ages and sexes, since those differ.
    """

    join: float
    lifetime: float | None
    past_the_join: tuple[PastTheJoin, ...]
    check: TailCheck | None
    has_own_populations: bool
