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
class EarlierLook:
    """An earlier look, as its stored result has it.

    Attributes:
        look_number: from 1.
        events: in all arms.
        information: that it saw.
        probability: its highest P(RMST difference > margin).
        stop_success: its threshold for success.
        stop_futility: and that for futility.
        alpha_spent: by it and the looks before it, if the trial spends.
        file: the path of its JSON, as given.
        sha256: the SHA-256 of that file.
    """

    look_number: int
    events: int
    information: float
    probability: float
    stop_success: float
    stop_futility: float
    alpha_spent: float | None
    file: str
    sha256: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Monitored:
    """Where an analysis stands in a trial's course. A `Verdict` and a `Decision` both have these.

    Attributes:
        look_number: the look whose threshold was applied, if any.
        reason: why nothing is decided, if that is so.
        stop_futility: the look's threshold for futility, or 0. A verdict records it, and does not apply it.
        information: 1 over the RMST difference's posterior variance, or over the mean of several arms' variances.
        spending: the spending function, if any. Without one the next three are None.
        planned_information: that of the final analysis.
        information_share: the information, as a share of that.
        alpha_spent: by this analysis and the looks before it.
        earlier_looks: those that were given.
    """

    look_number: int | None
    reason: str | None
    stop_futility: float
    information: float
    spending: str | None
    planned_information: float | None
    information_share: float | None
    alpha_spent: float | None
    earlier_looks: tuple[EarlierLook, ...]


@dataclasses.dataclass(frozen=True)
class Verdict(Monitored):
    """Whether a trial meets its rule. It also has the attributes of `Monitored`.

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
        stated_rule: the rule before it was raised for several arms, or spent.
        final: whether this is the final analysis, and not a look or data that fall short of the plan.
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


@dataclasses.dataclass(frozen=True)
class Decision(Monitored):
    """What a look's thresholds say of the data so far. It also has the attributes of `Monitored`.

    Attributes:
        action: "stop for success", "stop for futility", "continue", or with a `reason` "no decision".
        probability: the highest present P(RMST difference > margin).
        stop_success: the threshold above which the trial stops.
        could_turn: whether the probability is within three Monte Carlo errors of that, or of `stop_futility`.
    """

    action: str
    probability: float
    stop_success: float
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
        given: the keywords that the call gave beside it. The JSON leaves them out too.
    """

    file: str
    sha256: str
    departures: tuple[str, ...]
    additions: tuple[str, ...] | None
    sections: Sections = not_stored()
    given: tuple[str, ...] = not_stored()
