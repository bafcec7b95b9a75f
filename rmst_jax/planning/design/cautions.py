"""What went wrong in many of a design's trials."""

import math
from collections.abc import Sequence

import numpy as np

from rmst_jax import checks
from rmst_jax.planning.design.outcomes import Tally
from rmst_jax.planning.design.simulator import Simulator
from rmst_jax.planning.protocol.calendar import Calendar
from rmst_jax.wording import option

_FAR_FROM_THE_PLAN = 1.25  # a factor on the planned information


def warn_of_failures(tallies: Sequence[Tally], calendar: Calendar) -> None:
    """The tallies are those of all the sizes and cases."""
    trials = sum(tally.trials for tally in tallies)
    if failed := round(sum(float(tally.totals.failed) for tally in tallies)):
        problem = next(tally.problem for tally in tallies if tally.problem)
        checks.warn(
            f"{failed} of {trials} trials failed to be analysed, and count as not succeeding. The first: {problem}"
        )
    if skipped := round(sum(float(tally.totals.skipped_looks) for tally in tallies)):
        checks.warn(
            f"At {skipped} looks there were too few events or subjects for the analysis, as in an arm with none. Those "
            "trials went on."
        )
    if (short := round(sum(float(tally.totals.is_short_of_events) for tally in tallies))) > 0:
        when = "the duration" if math.isfinite(calendar.latest) else "the end of all follow-up"
        checks.warn(f"{short} of {trials} trials did not reach {calendar.events} events, and ended at {when}.")


def warn_of_timing(stated: Sequence[Tally], null: Sequence[Tally], simulators: Sequence[Simulator]) -> None:
    """Warn of analyses that come too soon or too late at any size. There is a tally and a simulator for each."""
    calendar = simulators[0].calendar
    outcome = "the decision there rests partly on the prior"
    if simulators[0].boundaries.spending is not None:
        outcome = "in those it spends nothing and cannot stop for success"
    for look, point in enumerate(calendar.looks):
        start = f"At the look at {point:g}{' events' * calendar.counts_events}"
        if which := _mostly_early(stated, null, look):
            checks.warn(
                f"{start} the horizon is past an arm's follow-up in {which}, so {outcome}. Consider a later look."
            )
        if any(tally.counts.time_at[look] < tally.trials / 2 for tally in stated):
            checks.warn(f"{start} most trials are already over, so it is seldom held. Consider an earlier look.")
    if which := _mostly_early(stated, null, -1):
        checks.warn(f"In {which} the horizon is past an arm's follow-up, where the answer rests on the prior.")
    for tally, simulator in zip(stated, simulators, strict=True):
        planned = simulator.stated_information
        if planned is None:
            continue
        shares = 1 / (tally.mean.variance_at * planned)  # NaN at an analysis that no trial came to
        most = np.fmax.reduce(shares)
        if most > _FAR_FROM_THE_PLAN or shares[-1] < 1 / _FAR_FROM_THE_PLAN:
            checks.warn(
                f"The trial is expected to reach {most:.0%} of the planned information, {planned:g}. To have that "
                f"found again, leave out {option(information='X')}, or a plan's key."
            )


def _mostly_early(stated: Sequence[Tally], null: Sequence[Tally], analysis: int) -> str | None:
    """Return the trials in which an analysis comes before the horizon is reached, if that is most of some size."""
    for tallies, words in ((stated, "most trials"), (null, "most trials under the null")):
        is_early = [tally.mean.past_follow_up_at[analysis] > 0.5 for tally in tallies]
        if any(is_early):
            return words if all(is_early) else f"{words} of some sizes"
    return None
