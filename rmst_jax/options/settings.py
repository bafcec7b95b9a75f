"""The options of an analysis: its question, its model and any external controls."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rmst_jax.options import forms
from rmst_jax.options.declaration import (
    AUTO,
    BATCH,
    COMPARE,
    DESIGN,
    EVERY_COMMAND,
    INTERIM,
    MANY_TRIALS,
    TOP,
    WITH_A_PLAN,
    Need,
    Topic,
    declared,
)
from rmst_jax.options.effect_priors import Prior, prior_of
from rmst_jax.options.laws import LawTerms

if TYPE_CHECKING:
    import numpy as np
    from jaxtyping import Float

RULE = 0.975  # of a design or a prediction; a comparison has none unless it is given
UNSEEN_EVENTS = 2.0  # of a heavy subject, which the scaling of sampling weights allows for
EXTERNAL_PRIOR = 0.5  # that the reference arm and the external controls have one curve

_question = functools.partial(declared, topic=Topic.QUESTION)
_model = functools.partial(declared, topic=Topic.MODEL)
_belief = functools.partial(declared, topic=Topic.BELIEF, metavar="PRIOR")
_tail = functools.partial(declared, topic=Topic.TAIL, commands=(COMPARE, BATCH), left_out_by=EVERY_COMMAND)
_external = functools.partial(declared, topic=Topic.EXTERNAL, left_out_by=EVERY_COMMAND)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """An analysis's settings. What is None is chosen from the data, or is not in use."""

    horizons: Sequence[float] | None = _question(
        forms.HORIZONS,
        "in the unit of the times, or lifetime, which needs --life-table; repeat for several",
        flag="--horizon",
        metavar="T",
        default_words="the smallest of the groups' last times",
        commands=(COMPARE,),
    )
    at: Sequence[float] = _question(
        forms.MILESTONES,
        "add survival at this time; repeat for several",
        metavar="T",
        default=(),
        commands=(COMPARE,),
        addition="Survival at {}",
    )
    median: bool = _question(
        forms.SWITCH,
        "add the median survival times",
        default=False,
        commands=(COMPARE,),
        addition="The median survival time",
    )
    hazard_ratio: bool = _question(
        forms.SWITCH,
        "add Cox's hazard ratio and the log-rank test",
        default=False,
        commands=(COMPARE,),
        addition="The hazard ratio",
    )
    sensitivity: bool = _question(
        forms.SWITCH,
        "add the answer at other precisions and with no borrowing",
        default=False,
        commands=(COMPARE,),
        addition="The sensitivity analysis",
    )
    reference: str | None = _question(
        forms.LABEL,
        "the group to compare with",
        metavar="LABEL",
        default_words="a design's first arm, or control or placebo; else the first, or ask",
        left_out_by=(DESIGN,),
    )
    standardize_to: str | None = _question(
        forms.LABEL,
        "give the effect in this group's population",
        metavar="LABEL",
        left_out_by=EVERY_COMMAND,
        needs=Need(("adjust", "stratify"), "only their columns say how one group's subjects differ from the others'"),
    )
    landmark: float | None = _question(
        forms.NOT_NEGATIVE, "compare those who are event-free at this time", metavar="T", left_out_by=MANY_TRIALS
    )
    window_start: float | None = _question(
        forms.NOT_NEGATIVE, "count only the time from here to the horizon", metavar="T", left_out_by=MANY_TRIALS
    )
    discount: float | None = _question(
        forms.DISCOUNT,
        "add the RMSTs discounted at this yearly rate, such as 0.035; it needs the unit",
        metavar="R",
        commands=(COMPARE, BATCH),
        left_out_by=EVERY_COMMAND,
        addition="The discounted RMST",
    )
    level: float = _question(forms.LEVEL, "of the intervals", metavar="P", default=0.95)
    margin: float | None = _question(
        forms.FINITE,
        "the RMST difference to beat; negative for non-inferiority",
        metavar="X",
        defaults=dict.fromkeys(MANY_TRIALS, 0.0),
    )
    rule: float | None = _question(
        forms.RULE,
        "gives a verdict: success is P(RMST difference > margin) above this",
        metavar="P",
        defaults={DESIGN: RULE, INTERIM: RULE},
        commands=WITH_A_PLAN,
        left_out_by=(COMPARE,),
        replaces=("alpha",),
    )
    multiplicity: str | None = _question(
        forms.choice("dunnett", "none"),
        "dunnett raises the rule, so that several arms err as one would",
        default_words="dunnett, unless a design measured the rule",
        commands=WITH_A_PLAN,
        left_out_by=EVERY_COMMAND,
    )

    effect_prior: Sequence[str] | None = _belief(
        forms.EFFECT_PRIOR,
        "normal:MEAN,SD, or sceptical:GAIN, which is centred at 0 and gives that gain a chance of 0.05; for a mixture, "
        "repeat it with ,weight:W",
        left_out_by=EVERY_COMMAND,
    )
    prediction_prior: Sequence[str] | str = _belief(
        forms.PREDICTION_PRIOR,
        "the same or vague, as a belief for the prediction or the assurance; the analysis does not use it",
        default=AUTO,
        default_words="auto: for interim the effect prior, or else normal with 2.5 times the final sd; for design none",
        commands=(DESIGN, INTERIM),
        sections=("design", "interim"),
    )

    extrapolate: bool = _tail(
        forms.SWITCH, "continue each group's curve from its last time with ten at risk", default=False
    )
    waning: Sequence[float] | None = _tail(
        forms.SPAN, "between these times each group's hazard moves to the reference's", metavar="T,T"
    )
    cure_from: float | None = _tail(forms.POSITIVE, "after this time the only hazard is the life table's", metavar="T")

    external: str | None = _external(
        forms.LABEL_OF_A_SOURCE,
        "a group from outside the trial that may inform the reference arm",
        metavar="LABEL",
        commands=(COMPARE, INTERIM, BATCH),
    )
    external_prior: float | None = _external(
        forms.PROBABILITY,
        "the prior probability that they and that arm have one curve",
        metavar="P",
        default_words=str(EXTERNAL_PRIOR),
        left_out_by=(COMPARE, INTERIM),
        needs=Need(("external",), "it is the probability that those are like the trial's own"),
    )
    external_worth: float | None = _external(
        forms.POSITIVE,
        "the most subjects that they may count for",
        metavar="N",
        default_words="no limit",
        left_out_by=(COMPARE, INTERIM),
        needs=Need(("external",), "it caps what those count for"),
    )
    external_split: float | None = _external(
        forms.POSITIVE_OR_AUTO,
        "the time between the two periods in which they may drift",
        metavar="T",
        default_words="the median event time",
        needs=Need(("external",), "it parts the two periods in which those may drift"),
    )

    method: str = _model(
        forms.choice("averaged", "plug-in"),
        "averaged integrates the weights out; plug-in fits them and ignores their uncertainty",
        default="averaged",
    )
    borrowing: str | None = _model(
        forms.choice(AUTO, "estimated", "none"),
        "estimated lets the data say how much the groups share; none keeps them apart; auto drops the borrowing if it "
        "moves an estimate by a quarter of its sd, or the margin is negative",
        default_words="auto, unless other flags of the model say how to borrow",
    )
    ties: str = _model(
        forms.choice("spread", "exact"), "spread for rounded times, exact for real ties", default="spread"
    )
    # A tuple is by cause, and is only ever chosen from the data.
    precision: float | str | tuple[float, ...] = _model(
        forms.PRECISION,
        "the prior's weight in subjects",
        metavar="X|fit",
        default=AUTO,
        default_words="auto, which is usually 1, and more where events are few",
    )
    baseline: LawTerms | None = _model(
        forms.BASELINE,
        "exponential:RATE, weibull:SHAPE,SCALE, lognormal:MU,SIGMA or loglogistic:SHAPE,SCALE; or CAUSE= before one, "
        "repeated for each cause",
        metavar="FAMILY:X,Y",
        default_words="auto, exponential at the pooled event rate",
    )
    covariate_scale: dict[str, list[float]] | None = _model(
        forms.SCALES,
        "a covariate's centre and spread, for its coefficient's prior; repeat for several",
        metavar="COL=CENTRE,SPREAD",
        default_words="its mean and sd",
        left_out_by=EVERY_COMMAND,
        needs=Need(("adjust",), "it sets the prior of a covariate's coefficient"),
    )
    splits: "Float[np.ndarray, ' periods-1'] | None" = _model(
        forms.SPLITS,
        "the times between periods, or none",
        metavar="T,T,...",
        default_words="auto, chosen by the method",
    )
    weights_prior: "Float[np.ndarray, '*scores'] | None" = _model(
        forms.CONCENTRATION,
        "Dirichlet concentration: one number, or the shared weight's and then each group's",
        metavar="A[,A,...]",
        default_words="auto, 0.3 for the shared weight and 1 for the others; for plug-in, 1 for all",
    )
    unseen_events: float | None = _model(
        forms.NOT_NEGATIVE,
        "of a heavy subject, that weights allow for",
        metavar="N",
        default_words=f"{UNSEEN_EVENTS:g}, or 0 if --precision is given",
        left_out_by=EVERY_COMMAND,
        needs=Need(("weight",), "it is part of the weights' scaling"),
    )
    draws: int = _model(
        forms.whole(1_000, 10**7),
        "for the quantities that come from draws",
        metavar="N",
        default=10_000,
        defaults=dict.fromkeys(MANY_TRIALS),  # where a model has only draws, each trial then takes fewer
        sections=(TOP, "design", "interim"),
    )
    seed: int = _model(forms.whole(0), "the same seed gives the same answer", metavar="N", default=0)

    # These are no options. They come from the unit of the times, and from the subjects' ages.
    year: float | None = None  # its length in that unit, where the analysis needs it
    lifetime: float | None = None  # the horizon that was asked for as that

    @property
    def horizon(self) -> float:
        """The first horizon, which is the one that is judged. There is one once the data have been seen."""
        assert self.horizons
        return self.horizons[0]

    @property
    def times(self) -> list[float]:
        """The horizons and then the milestones, each once."""
        return list(dict.fromkeys([*(self.horizons or ()), *self.at]))

    @property
    def start(self) -> float:
        """The time before which no RMST can differ between the groups."""
        return max(self.landmark or 0.0, self.window_start or 0.0)

    @property
    def span(self) -> float:
        """The largest difference that there could be at the first horizon."""
        return self.horizon - self.start

    @property
    def stated_priors(self) -> dict[str, Prior]:
        """Those on the RMST difference, by their keywords."""
        given = {"effect_prior": self.effect_prior, "prediction_prior": self.prediction_prior}
        return {name: prior_of(texts, name) for name, texts in given.items() if texts and not isinstance(texts, str)}

    @property
    def discount_rate(self) -> float:
        """The discount as a continuous rate, per unit of time."""
        if self.discount is None or self.year is None:
            return 0.0
        return math.log1p(self.discount) / self.year

    @property
    def fits_precision(self) -> bool:
        return self.precision == "fit"

    @property
    def is_fitted(self) -> bool:
        """Whether this is one of the paper's fitted methods, which take all the data as they stand."""
        return self.method == "plug-in" or self.fits_precision

    @property
    def has_baselines_by_cause(self) -> bool:
        return self.baseline is not None and bool(self.baseline.by_cause)

    def precision_of(self, cause: int) -> float:
        """Return the precision of one cause's law, once it is a number."""
        if isinstance(self.precision, tuple):
            return self.precision[cause]
        return float(self.precision)

    def with_precision_times(self, factor: float) -> "Settings":
        if isinstance(self.precision, tuple):
            return dataclasses.replace(self, precision=tuple(factor * precision for precision in self.precision))
        return dataclasses.replace(self, precision=factor * float(self.precision))


DEFAULTS = Settings()
