"""The options of a planned trial, and those of a look at a running one."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

from rmst_jax import limits
from rmst_jax.options import forms
from rmst_jax.options.declaration import COMPARE, DESIGN, INTERIM, Follows, Topic, declared
from rmst_jax.options.laws import ALL_AT_THE_START, LawTerms

SOONER = "sooner"
LATER = "later"
BINDING = "binding"
NON_BINDING = "non-binding"

_MOST_COMPLETIONS = 20_000
_END_AT = forms.choice(SOONER, LATER)
_INFORMATION = forms.positives("The planned information")
_EVENTS = forms.whole(1, limits.MAX_ROWS)

_trial = functools.partial(declared, topic=Topic.TRIAL, commands=(DESIGN,), sections=("design",))
_looks = functools.partial(declared, topic=Topic.LOOKS, commands=(DESIGN,), sections=("looks",))
_interim = functools.partial(declared, topic=Topic.REMAINDER, commands=(INTERIM,), sections=("interim",))
# These are worked out from a plan or from the data, unless they are given.
_to_come = functools.partial(_interim, defaults={INTERIM: None})
_monitoring = functools.partial(declared, topic=Topic.MONITORING, commands=(COMPARE, INTERIM), sections=("looks",))


@dataclasses.dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """A planned trial. Its times count from the opening of enrolment."""

    arms: Mapping[str, LawTerms] | None = _trial(
        forms.ARMS_IN_ORDER,
        "an arm's survival; repeat for each, with the control first",
        flag="--arm",
        metavar="LABEL=LAW",
    )
    null: Mapping[str, LawTerms] | None = _trial(
        forms.LAWS_BY_ARM,
        "each arm when success is a false positive",
        metavar="LABEL=LAW",
        default_words="each differs from the control by the margin",
    )
    pilot: object = _trial(
        forms.SOURCE,
        "earlier data, whose posterior gives the truth and the assurance",
        topic=Topic.DATA,
        metavar="FILE",
        is_stored=False,
    )
    sample_sizes: Sequence[Sequence[int]] | None = _trial(
        forms.SAMPLE_SIZES,
        "subjects in each arm, or a number for each; repeat for several sizes; with --power, a ratio such as 1,2",
        flag="--sample-size",
        metavar="N[,N]",
        is_stored=False,
        replaces=("power",),
    )
    power: float | None = _trial(forms.LEVEL, "find the sample size that has this power", metavar="P", is_stored=False)
    alpha: float | None = _trial(
        forms.ERROR_RATE,
        "find the rule, and any looks' thresholds for success, that hold false positives to this",
        metavar="P",
        is_stored=False,
    )
    scenario: Sequence[str] = _trial(
        forms.SCENARIOS,
        "also give the power if this arm has another law; any other label names a law for all but the control",
        metavar="LABEL=LAW",
        default=(),
    )
    covariate: Mapping[str, LawTerms] | None = _trial(
        forms.COVARIATES,
        "a prognostic factor for --adjust or --stratify: normal,hr:X or binary:SHARE,hr:X; repeat for several",
        metavar="NAME=TERMS",
    )
    censoring: LawTerms | Mapping[str, LawTerms] | None = _trial(
        forms.LAW_FOR_ALL_OR_EACH,
        "of the times of dropping out; or LABEL=LAW, repeated for each arm",
        metavar="LAW",
        default_words="none",
    )
    follow_up: float = _trial(
        forms.LIMIT, "the longest time on study", metavar="T", default=math.inf, default_words="no limit"
    )
    accrual: LawTerms = _trial(
        forms.ACCRUAL,
        "subjects enter uniformly up to T, by a law, or so many per unit of time: rates:5,20,changes:6",
        metavar="T|LAW",
        default=ALL_AT_THE_START,
        defaults={DESIGN: 0.0},
        default_words="0",
    )
    duration: float = _trial(
        forms.LIMIT,
        "the time of the final analysis",
        metavar="T",
        default=math.inf,
        default_words="when all follow-up is over",
    )
    events: int | None = _trial(_EVENTS, "the total that brings the final analysis", metavar="N")
    end_at: str = _trial(_END_AT, "which of the events and the duration brings it, if there are both", default=SOONER)
    trials: int = _trial(
        forms.whole(2, limits.MAX_TRIALS), "to simulate for each figure", metavar="N", default=1_000, is_stored=False
    )
    external_subjects: int | None = _trial(
        forms.whole(1), "how many may inform the control arm", name="external", topic=Topic.EXTERNAL, metavar="N"
    )
    drifts: Sequence[float] | None = _trial(
        forms.positives("drifts"),
        "their hazard ratio to the trial's controls; repeat for several",
        topic=Topic.EXTERNAL,
        flag="--drift",
        metavar="HR",
        default_words="six from 0.7 to 3",
    )
    looks: Sequence[float] = _looks(
        forms.positives("The times of the looks"),
        "repeat for several, in order",
        flag="--look",
        key="times",
        metavar="T",
        default=(),
        replaces=("look_events",),
    )
    look_events: Sequence[int] = _looks(
        forms.event_counts("The events at a look"),
        "in place of --look, a total of events",
        key="events",
        metavar="N",
        default=(),
        replaces=("looks",),
    )
    spending: str | None = _looks(
        forms.SPENDING,
        "spend 1 less the rule by the information seen: obrien-fleming, pocock or hsd:G",
        metavar="NAME",
        replaces=("stop_success",),
    )
    information: Sequence[float] = _looks(
        _INFORMATION,
        "planned for the final analysis, as 1 over the difference's variance; repeat for each size",
        metavar="X",
        default=(),
        default_words="what the stated arms lead to",
    )
    stop_success: Sequence[float] | None = _looks(
        forms.THRESHOLDS,
        "in place of --spending, stop if P(RMST difference > margin) is above this; one for all looks, or one for each",
        metavar="P[,P]",
        replaces=("spending", "information"),
    )
    stop_futility: Sequence[float] | None = _looks(
        forms.THRESHOLDS, "stop if it is below this for every arm", metavar="P[,P]"
    )
    futility: str = _looks(
        forms.choice(BINDING, NON_BINDING),
        "non-binding counts false positives as if no trial stopped for futility",
        default=BINDING,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class LookOptions:
    """A look at a running trial, and what is still to come. Its times count from the look."""

    new_subjects: Sequence[int | Mapping[str, int]] = _to_come(
        forms.NEW_SUBJECTS,
        "yet to enrol in each arm, or LABEL=N,LABEL=N; repeat for several final sizes",
        metavar="N",
        default=(0,),
        default_words="0",
        follows=Follows("design", "sample_sizes", has_a_default=False),
    )
    further_follow_up: float = _to_come(
        forms.TIME_LEFT,
        "from this look to the final analysis",
        metavar="T",
        default=math.inf,
        default_words="all are followed to the horizon",
        follows=Follows("design", "duration"),
    )
    accrual: LawTerms = _to_come(
        forms.SPAN_OR_RATES,
        "the time over which they enter, or how many do per unit of time, as in rates:5",
        metavar="T|RATES",
        default=ALL_AT_THE_START,
        default_words="0",
        follows=Follows("design", "accrual", has_a_default=False),
    )
    events: int | None = _to_come(
        _EVENTS,
        "the total that brings the final analysis",
        metavar="N",
        follows=Follows("design", "events", is_the_same=True),
    )
    end_at: str = _to_come(
        _END_AT,
        "which of the events and the further follow-up brings it, if there are both",
        default=SOONER,
        follows=Follows("design", "end_at", is_the_same=True),
    )
    follow_up: float = _to_come(
        forms.LIMIT,
        "the longest time on study",
        metavar="T",
        default=math.inf,
        default_words="no limit",
        follows=Follows("design", "follow_up", is_the_same=True),
    )
    time_to_events: Sequence[int] = _to_come(
        forms.event_counts("time_to_events"),
        "predict when there will be so many; repeat for several",
        metavar="N",
        default=(),
    )
    stop_success: float | None = _to_come(
        forms.FINITE,
        "stop if P(RMST difference > margin) is above this",
        topic=Topic.THIS_LOOK,
        metavar="P",
        follows=Follows("looks", "stop_success"),
        replaces=("spending", "information"),
    )
    stop_futility: float | None = _to_come(
        forms.FINITE,
        "stop if it is below this for every arm",
        topic=Topic.THIS_LOOK,
        metavar="P",
        follows=Follows("looks", "stop_futility"),
    )
    spending: str | None = _monitoring(
        forms.SPENDING,
        "compute the threshold from the information seen: obrien-fleming, pocock or hsd:G",
        metavar="NAME",
        follows=Follows("looks", "spending", is_the_same=True),
    )
    information: Sequence[float] = _monitoring(
        _INFORMATION,
        "planned for the final analysis, as 1 over the difference's variance",
        metavar="X",
        default=(),
        follows=Follows("looks", "information", is_the_same=True),
    )
    earlier_look: Sequence[str] = _monitoring(
        forms.FILES,
        "what --format json gave at an earlier look; repeat for each",
        metavar="FILE",
        default=(),
        sections=(),
    )
    look_number: int | None = _to_come(
        forms.whole(1),
        "judge the data by the thresholds of the plan's look N; without it, interim takes the nearest",
        topic=Topic.MONITORING,
        metavar="N",
        commands=(COMPARE, INTERIM),
        needs_a_plan=True,
    )
    elapsed: float | None = _to_come(
        forms.NOT_NEGATIVE,
        "since enrolment opened",
        topic=Topic.MONITORING,
        metavar="T",
        commands=(COMPARE, INTERIM),
        default_words="the longest time on study",
        needs_a_plan=True,
    )
    dropout: float | None = _interim(
        forms.NOT_NEGATIVE, "the hazard of being lost", metavar="RATE", default_words="the rate so far"
    )
    completions: int = _interim(
        forms.whole(2, _MOST_COMPLETIONS),
        "trials to complete for each final size",
        metavar="N",
        default=1_000,
        is_stored=False,
    )
    final: bool = declared(
        forms.SWITCH,
        "take data that fall short of the plan as final, which is a departure",
        topic=Topic.MONITORING,
        default=False,
        commands=(COMPARE,),
        sections=(),
    )
