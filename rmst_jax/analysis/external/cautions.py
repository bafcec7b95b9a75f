"""Warnings of what borrowing from external controls risks."""

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.counterparts.counterpart import Counterpart
from rmst_jax.analysis.external.mixture import Mixture
from rmst_jax.analysis.quantities import QUANTITIES, Target
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.io.wording import quoted

_LOPSIDED = 10  # external subjects for each of the reference arm's
_VISIBLE_CONFLICT = 0.05  # a two-sided p-value


def warn_of_drift(pair: Subjects, observed: Counterpart, mixture: Mixture, settings: Settings) -> None:
    """`pair` and `observed` are of the reference arm and then the external controls."""
    if not mixture.prior:
        return
    reference, external = map(quoted, pair.labels)
    checks.warn(
        "Moderate drift raises false positives: if the external controls fare somewhat worse than the trial's own, "
        "the data often cannot tell, and a useless treatment then looks good. See how much for your trial with "
        "rmst-jax design --external N --drift HR (rj.design with external= and drifts= in Python)."
    )
    own, outside = pair.sizes
    if mixture.prior < 1 and outside > _LOPSIDED * own:
        checks.warn(
            f"Group {external} has {outside / own:,.0f} times the subjects of {reference}. The more lopsided they are, "
            "the more the model favours one curve, so even large drift can pass. Simulate these sizes before relying "
            "on the answer, and consider a lower prior probability."
        )
    shorter = int(pair.last_times.argmin())
    if mixture.prior < 1 and observed.curves[shorter].reaches(pair.last_times.max()) and np.ptp(pair.last_times):
        checks.warn(
            f"The last subject of {quoted(pair.labels[shorter])} has an event while the other group is still at risk. "
            "The model takes a curve's fall to 0 as evidence against one curve, so it borrows less. If that is long "
            "after the horizon, consider censoring both groups at one earlier time."
        )
    horizon = min(max(settings.horizons or ()), float(pair.last_times.min()))
    if mixture.prob_same < 0.5 or horizon <= (settings.window_start or 0.0):
        return
    gap = observed.estimate(Target(QUANTITIES["rmst_difference"], 1, 0, horizon))
    if gap.p_value is not None and gap.p_value < _VISIBLE_CONFLICT:
        checks.warn(
            f"By Kaplan-Meier the RMST of {external} at {horizon:g} differs from that of {reference} by "
            f"{gap.estimate:.4g} ({gap.lower:.4g} to {gap.upper:.4g}), yet they are pooled with probability "
            f"{mixture.prob_same:.2f}. Give weight to the answer without them."
        )
