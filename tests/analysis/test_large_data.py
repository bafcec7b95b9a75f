"""Merged events against the full table."""

import jax
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis.models.hazards import Hazards
from rmst_jax.analysis.solver.solve import ERROR_BOUND
from rmst_jax.numerics.variates import stream_of_seed
from rmst_jax.sampling.paths import Wanted
from tests.samples import GAIN, simulated

STREAM = stream_of_seed(0)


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
    data = rj.SurvivalData.from_arrays(time, event, group)
    exact = rj.average(result.posterior.prior, data, result.settings["weights_prior"]).density(GAIN, 8.0)
    np.testing.assert_allclose(
        [estimate.mean, estimate.sd], [exact.mean, exact.sd], atol=ERROR_BOUND * exact.sd, rtol=0
    )
    np.testing.assert_allclose(estimate.intervals, exact.hpd(), atol=2 * ERROR_BOUND * exact.sd, rtol=0)
    assert_draws_match(result.fitted.model.paths(STREAM, np.array([8.0]), Wanted((0, 1)), 4_000), estimate)


def assert_draws_match(paths, estimate):
    areas = paths.sums[1][0, 0] + 8.0 * paths.survival[0]
    scaled = (areas[0] - areas[1] - estimate.mean) / estimate.sd
    assert abs(scaled.mean()) < 4 / np.sqrt(len(scaled)) and abs(scaled.var() - 1) < 4 * np.sqrt(2 / len(scaled))


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@pytest.mark.parametrize(
    ("sizes", "means", "rounding", "horizon"),
    [
        ((300, 300), (5, 7), None, 8.0),
        ((300, 300), (5, 7), 1.0, 8.0),
        ((300, 300), (5, 7), None, 0.5),
        ((25, 500), (9, 3), None, 8.0),
        ((200, 200), (2, 3), None, 25.0),
        ((40, 40), (5, 7), None, 8.0),
    ],
    ids=["usual", "rounded", "early", "small group", "past the follow-up", "small trial"],
)
def test_blocks_keep_within_the_bound_in_smaller_data_too(sizes, means, rounding, horizon, monkeypatch):
    monkeypatch.setattr(Hazards, "stack", lambda *_: None)  # a stack has no blocks
    time, event, group = simulated(1, sizes, means, rounding)
    result = rj.compare({"time": time, "event": event, "group": group}, horizons=horizon, reference="b")
    for estimate, functional in [(result.estimate(), GAIN), (result.estimate("rmst", "a"), rj.rmst("a"))]:
        exact = result.posterior.moments(functional, horizon, 2)
        np.testing.assert_allclose(
            [estimate.mean, estimate.sd], [exact.mean, exact.sd], atol=ERROR_BOUND / 2 * exact.sd, rtol=0
        )


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
def test_drawn_variances_keep_the_spread_within_blocks():
    time, event, group = simulated(2, (1500, 1500))
    result = rj.compare({"time": time, "event": event, "group": group}, horizons=8.0, borrowing="none", draws=40_000)
    drawn, exact = result.estimate("variance", "a"), result.posterior.moments(rj.restricted_variance("a"), 8.0, 2)
    assert abs(drawn.mean - exact.mean) < 4 * drawn.mc_error
    assert drawn.sd == pytest.approx(float(exact.sd), rel=4 / np.sqrt(2 * 40_000))


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
def test_many_groups_are_drawn_within_the_bound_on_monte_carlo_error():
    frame = dict(zip(("time", "event", "group"), simulated(0, [40] * 8, 4.0 + np.arange(8)), strict=True))
    result = rj.compare(frame, horizons=8.0)
    drawn, exact = result.estimate(group="h"), result.posterior.moments(rj.rmst("h") - rj.rmst("a"), 8.0, 2)
    assert drawn.computed_by == "draws" and drawn.mc_error < 0.02 * drawn.sd
    assert abs(drawn.mean - exact.mean) < 4 * drawn.mc_error and drawn.sd == pytest.approx(float(exact.sd), rel=0.03)


def test_arms_fitted_in_threads_give_the_same_answer_and_warnings(monkeypatch):
    time, event, group = simulated(0, (30, 30))
    frame = {"time": time, "event": event, "group": group} | dict(
        zip("xyz", np.random.default_rng(0).normal(size=(3, 60)), strict=True)
    )
    results = []
    for rows in (10**6, 10):
        monkeypatch.setattr("rmst_jax.analysis.models.standardized.LONG_TABLE", rows)
        with pytest.warns(rj.RmstWarning, match="too few events"), jax.enable_x64(False):
            results.append(rj.compare(frame, horizons=8.0, adjust=list("xyz"), baseline="weibull:1.2,6", draws=1_000))
    assert (results[0].estimates, results[0].warnings) == (results[1].estimates, results[1].warnings)
