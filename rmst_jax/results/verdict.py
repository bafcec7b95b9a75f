"""What a trial's thresholds say of its data, and the plan that it kept to."""

import dataclasses

from rmst_jax.options.declaration import Sections
from rmst_jax.results.plain import not_stored


@dataclasses.dataclass(frozen=True)
class ArmVerdict:
    """Whether one arm meets the rule.

    Attributes:
        group: its label.
        probability: its P(RMST difference > margin).
        success: whether that exceeds the rule, in data that get a verdict.
        lower_bound: the one-sided bound that its difference exceeds with the rule's probability.
    """

    group: str
    probability: float
    success: bool
    lower_bound: float


@dataclasses.dataclass(frozen=True)
class Verdict:
    """Whether a trial meets its rule.

    Attributes:
        rule: the threshold applied, which P(RMST difference > margin) must exceed.
        margin: the difference to beat.
        success: whether it does for any arm, in data that get a verdict.
        group: the arm for which that probability is highest.
        horizon: the first horizon, which is the one judged.
        probability: that arm's probability.
        mc_error: the Monte Carlo standard error that a probability at the rule has.
        could_turn: whether any arm's probability is within three such errors of the rule.
        arms: each arm's own verdict.
        stated_rule: the threshold before it was raised for several arms.
        final: whether this is the final analysis, and not a look or data that fall short of the plan.
        look_number: the plan's look whose threshold was applied, if any.
        reason: why there is no verdict, if there is none.
    """

    rule: float
    margin: float
    success: bool
    group: str
    horizon: float
    probability: float
    mc_error: float
    could_turn: bool
    arms: tuple[ArmVerdict, ...]
    stated_rule: float
    final: bool
    look_number: int | None
    reason: str | None


@dataclasses.dataclass(frozen=True)
class Decision:
    """What a look's thresholds say of the data so far.

    Attributes:
        action: "stop for success", "stop for futility" or "continue".
        probability: the highest present P(RMST difference > margin).
        stop_success: the threshold above which the trial stops.
        stop_futility: and that below which it does.
        could_turn: whether the probability is within three Monte Carlo errors of either.
    """

    action: str
    probability: float
    stop_success: float
    stop_futility: float
    could_turn: bool


@dataclasses.dataclass(frozen=True)
class PlanUsed:
    """The plan that a run followed.

    Attributes:
        file: its path, as given.
        sha256: the SHA-256 of its bytes.
        departures: a sentence for each argument that overrode it, and for each way in which the data did.
        additions: a sentence for each estimate that was added to it, which leaves its own as they are; or None.
        sections: its keys, less those that the run unset. The JSON leaves them out.
    """

    file: str
    sha256: str
    departures: tuple[str, ...]
    additions: tuple[str, ...] | None
    sections: Sections = not_stored()
