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
            least = 10.0 ** (self.exponent - decimals)
            if abs(value) < least:  # its digits are noise
                bound = Digits(decimals, self.exponent)(math.copysign(least, value))
                return f"<{bound}" if value > 0 else f">{bound}"
            return f"{value:.1g}"
        if self.exponent and value:
            return f"{text}e{self.exponent}"
        return text


@dataclasses.dataclass(frozen=True)
class RatioDigits(Digits):
    """The ends of a ratio's interval can be many powers of ten apart."""

    @classmethod
    def for_width(cls, width: float) -> "RatioDigits":
        """Return the precision that shows two digits of an interval so wide."""
        if not 0 < width < math.inf:
            return cls(3)
        decimals = max(3, 1 - _magnitude(width))
        return cls(min(decimals, 7))

    def __call__(self, value: float | None) -> str:
        if value and value < 0.001:
            return "<0.001"
        if not value or 0.01 <= value < 100:
            return super().__call__(value)
        return f"{value:.3g}"


def digits_for(estimates: Iterable[Estimate]) -> Digits:
    """Return the precision for estimates in one unit.

    It shows at least two digits of the smallest sd, and at most seven of the largest value.
    """
    estimates = list(estimates)
    values = [value for estimate in estimates for value in (estimate.mean, estimate.lower, estimate.upper)]
    largest = max((abs(value) for value in values if value), default=1.0)
    sds = [estimate.sd for estimate in estimates if estimate.sd] or [largest / 100]
    sd = max(min(sds), max(sds) / 100, largest / 1e5)
    exponent = 0
    if not 0.01 <= largest < 1e6:
        exponent = 3 * (_magnitude(largest) // 3)
    place = _magnitude(sd) - exponent
    fewest_decimals = 1 if place < 2 else 0
    return Digits(max(1 - place, fewest_decimals), exponent)


def ratio_digits(estimates: Iterable[Estimate]) -> Digits:
    widths = []
    for estimate in estimates:
        if estimate.upper and estimate.lower and estimate.upper > estimate.lower:
            widths.append(estimate.upper - estimate.lower)
    return RatioDigits.for_width(min(widths, default=1.0))


def probability(value: float | None) -> str:
    """Write a probability, but never as 0 or 1, which neither draws nor moments can establish."""
    if value is None:
        return MISSING
    if value < 0.001:
        return "<0.001"
    if value > 0.999:
        return ">0.999"
    return f"{value:.3f}"


def probability_against(value: float, *thresholds: float) -> str:
    """Write a probability with the digits that show which side of each threshold it lies on."""
    for places in range(3, 12):
        shown = round(value, places)
        least = 10.0**-places
        if not least <= shown <= 1 - least:
            if all(least <= threshold <= 1 - least for threshold in thresholds if 0 < threshold < 1):
                if shown < least:
                    return f"<{least:.{places}f}"
                return f">{1 - least:.{places}f}"
        elif all((shown - threshold) * (value - threshold) > 0 for threshold in thresholds if threshold != value):
            return f"{shown:.{places}f}"
    return repr(value)


def threshold(value: float) -> str:
    """Write a threshold as it was given, or if it was computed, with four digits of its distance from 1."""
    if math.isnan(value):
        return MISSING
    if not 0.5 < value < 1 or float(setting(value)) == value:
        return setting(value)
    return f"{value:.{3 - _magnitude(1 - value)}f}"


def rough(value: float) -> str:
    """Write an expected time, number or difference, with three digits or as a whole number."""
    if not math.isfinite(value):
        return MISSING
    if 100 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".")


def setting(value: float) -> str:
    """Write a number that was given or observed, not estimated."""
    return f"{value:.10g}"


def percent(level: float) -> str:
    return f"{setting(100 * level)}%"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value))
