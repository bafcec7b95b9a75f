"""Numbers for people: as many digits as the uncertainty supports, in any unit of time."""

import dataclasses
import math
from collections.abc import Iterable

from rmst_jax.results.estimates import Estimate

MISSING = "n/a"


@dataclasses.dataclass(frozen=True)
class Digits:
    """Writes numbers to one precision, so that a column lines up. Each carries its own power of ten."""

    decimals: int
    exponent: int = 0

    def __call__(self, value: float | None) -> str:
        if value is None:
            return MISSING
        text = f"{value / 10.0**self.exponent + 0.0:.{self.decimals}f}"
        if value and not float(text):  # rounding must not hide which side of 0 an interval ends on
            decimals = max(self.decimals, 3)
            if abs(value) < 10.0 ** (self.exponent - decimals):  # its digits are noise
                bound = Digits(decimals, self.exponent)(math.copysign(10.0 ** (self.exponent - decimals), value))
                return f"{'<' if value > 0 else '>'}{bound}"
            return f"{value:.1g}"
        return f"{text}e{self.exponent}" if self.exponent and value else text


@dataclasses.dataclass(frozen=True)
class RatioDigits(Digits):
    """The ends of a ratio's interval can be many powers of ten apart."""

    @classmethod
    def for_width(cls, width: float) -> "RatioDigits":
        """With two digits of an interval so wide."""
        return cls(min(max(3, 1 - _magnitude(width)), 7) if 0 < width < math.inf else 3)

    def __call__(self, value: float | None) -> str:
        if value and value < 0.001:
            return "<0.001"
        return super().__call__(value) if not value or 0.01 <= value < 100 else f"{value:.3g}"


def digits_for(estimates: Iterable[Estimate]) -> Digits:
    """For estimates in one unit: at least two digits of the smallest sd, and at most seven of the largest value."""
    estimates = list(estimates)
    largest = max((abs(x) for one in estimates for x in (one.mean, one.lower, one.upper) if x), default=1.0)
    sds = [one.sd for one in estimates if one.sd] or [largest / 100]
    sd = max(min(sds), max(sds) / 100, largest / 1e5)
    exponent = 0 if 0.01 <= largest < 1e6 else 3 * (_magnitude(largest) // 3)
    place = _magnitude(sd) - exponent
    return Digits(max(1 - place, 1 if place < 2 else 0), exponent)


def ratio_digits(estimates: Iterable[Estimate]) -> Digits:
    widths = [one.upper - one.lower for one in estimates if one.upper and one.lower and one.upper > one.lower]
    return RatioDigits.for_width(min(widths, default=1.0))


def probability(value: float | None) -> str:
    """Never 0 or 1, which neither draws nor moments can establish."""
    if value is None:
        return MISSING
    return "<0.001" if value < 0.001 else ">0.999" if value > 0.999 else f"{value:.3f}"


def probability_against(value: float, *thresholds: float) -> str:
    """With the digits that show which side of each threshold it lies on."""
    for places in range(3, 12):
        shown = round(value, places)
        least = 10.0**-places
        if not least <= shown <= 1 - least:
            if all(least <= one <= 1 - least for one in thresholds if 0 < one < 1):
                return f"<{least:.{places}f}" if shown < least else f">{1 - least:.{places}f}"
        elif all((shown - one) * (value - one) > 0 for one in thresholds if one != value):
            return f"{shown:.{places}f}"
    return repr(value)


def setting(value: float) -> str:
    """A number that was given or observed, not estimated."""
    return f"{value:.10g}"


def percent(level: float) -> str:
    return f"{setting(100 * level)}%"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value))
