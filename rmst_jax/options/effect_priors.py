"""From the text of a prior on the RMST difference to its normal parts."""

import math
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.options.flag_text import as_text
from rmst_jax.options.protocol_text import number_in
from rmst_jax.wording import quoted

VAGUE = "vague"
CHANCE_OF_THE_GAIN = 0.05  # under a sceptical prior
_SCORE_OF_THE_GAIN = statistics.NormalDist().inv_cdf(1 - CHANCE_OF_THE_GAIN)
_ROUNDING = 0.0101  # of the weights' sum, so that 0.33 will do for a third
_PART = re.compile(
    r"(?:normal:(?P<mean>[^,]+),(?P<sd>[^,]+)|s[ck]eptical:(?P<gain>[^,]+))(?:,weight:(?P<weight>[^,]+))?"
)


class Normal(NamedTuple):
    """One part of a prior. `gain` is that which a sceptical one was stated by."""

    mean: float
    sd: float
    weight: float = 1.0
    gain: float | None = None

    @property
    def text(self) -> str:
        text = f"normal:{as_text(self.mean)},{as_text(self.sd)}"
        if self.gain is not None:
            text = f"sceptical:{as_text(self.gain)}"
        if self.weight == 1:
            return text
        return f"{text},weight:{as_text(self.weight)}"


Prior: TypeAlias = tuple[Normal, ...]


def gain_of(sd: float) -> float:
    """Return the gain by which a sceptical prior with this sd is stated."""
    return sd * _SCORE_OF_THE_GAIN


def mean_of(prior: Prior) -> float:
    return statistics.fmean([part.mean for part in prior], [part.weight for part in prior])


def sd_of(prior: Prior) -> float:
    mean = mean_of(prior)
    total = sum(part.weight for part in prior)
    return math.hypot(*(math.sqrt(part.weight / total) * math.hypot(part.sd, part.mean - mean) for part in prior))


def prob_above(prior: Prior, value: float) -> float:
    chances = [statistics.NormalDist(-part.mean, part.sd).cdf(-value) for part in prior]
    return statistics.fmean(chances, [part.weight for part in prior])


def prior_of(texts: Sequence[object], name: str = "effect_prior") -> Prior:
    """Read the parts of one prior. Those without a weight share what the others leave."""
    noun = name.replace("_", " ")
    if not 1 <= len(texts) <= limits.MAX_PRIOR_PARTS:
        raise InputError(f"The {noun} has from 1 to {limits.MAX_PRIOR_PARTS} parts; got {len(texts)}.")
    parts = [_part(text, noun) for text in texts]
    given = [part.weight for part in parts if not math.isnan(part.weight)]
    total = math.fsum(given)
    without_one = len(parts) - len(given)
    if not without_one:
        if abs(total - 1) > _ROUNDING:
            raise InputError(f"The weights of the {noun} add up to {total:g}, and must add up to 1.")
        return tuple(parts) if len(parts) > 1 else (parts[0]._replace(weight=1.0),)
    if total >= 1:
        raise InputError(f"The weights of the {noun} add up to {total:g}, which leaves none for its other parts.")
    share = float(f"{(1 - total) / without_one:.12g}")
    return tuple(part._replace(weight=share) if math.isnan(part.weight) else part for part in parts)


def _part(given: object, noun: str) -> Normal:
    """Its weight is NaN if none is stated."""
    text = re.sub(r"\s", "", str(given).lower()).replace("\N{MINUS SIGN}", "-")
    terms = _PART.fullmatch(text)
    subject = f"the {noun} {quoted(given)}"
    if terms is None:
        raise InputError(
            f"Cannot read {subject}. Write normal:MEAN,SD or sceptical:GAIN, in the unit of the times and with a point "
            "for decimals. For a mixture give each part by itself, as in normal:1.5,0.8,weight:0.8."
        )
    weight = math.nan
    if terms["weight"] is not None:
        weight = number_in(terms["weight"])
        if not 0 < weight <= 1:
            raise InputError(f"The weight of {subject} must be above 0 and at most 1, such as 0.8.")
    if terms["gain"] is not None:
        gain = number_in(terms["gain"])
        if not 0 < gain < math.inf:
            raise InputError(f"The gain of {subject} must be a positive number, in the unit of the times.")
        return Normal(0.0, gain / _SCORE_OF_THE_GAIN, weight, gain)
    mean = number_in(terms["mean"])
    sd = number_in(terms["sd"])
    if not math.isfinite(mean):
        raise InputError(f"The mean of {subject} must be a finite number, in the unit of the times.")
    if not 0 < sd < math.inf:
        raise InputError(f"The sd of {subject} must be a positive, finite number, in the unit of the times.")
    return Normal(mean + 0.0, sd, weight)
