"""The coarsened table against the full one."""

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis.large_data import ERROR_BOUND
from tests.samples import GAIN, KEY, assert_draws_match, simulated


@pytest.mark.parametrize(
    ("sizes", "rounding"), [((15_000, 15_000), None), pytest.param((29_950, 50), 0.25, marks=pytest.mark.slow)]
)
def test_coarsening_keeps_within_its_bound(sizes, rounding):
    time, event, group = simulated(0, sizes, rounding=rounding)
    with pytest.warns(rj.RmstWarning, match="merged into blocks"):
        result = rj.compare({"time": time, "event": event, "group": group}, horizons=8.0, reference="b", draws=4_000)
    report, estimate = result.settings["approximation"], result.estimate()
    assert report["error_in_sd"] <= report["bound_in_sd"] == ERROR_BOUND and report["blocks"] < event.sum() / 4
    assert [group.events for group in result.groups] == [event[group == label].sum() for label in "ab"]

    # The same seed leaves only the coarsening's error, that in the weights' posterior included.
    exact = rj.average(result.posterior.prior, rj.SurvivalData.from_arrays(time, event, group)).density(GAIN, 8.0)
    np.testing.assert_allclose(
        [estimate.mean, estimate.sd], [exact.mean, exact.sd], atol=ERROR_BOUND * exact.sd, rtol=0
    )
    np.testing.assert_allclose(estimate.intervals, exact.hpd(), atol=2 * ERROR_BOUND * exact.sd, rtol=0)
    (draws, *_) = result.posterior._draw(KEY, [GAIN, rj.restricted_variance(0), rj.restricted_time_lost(0)], 8.0, 4_000)
    assert_draws_match(draws, result.posterior.moments(GAIN, 8.0))
