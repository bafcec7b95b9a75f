"""A design by two levels against brute force, and its counterpart against other estimators."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import rmst_jax as rj
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design import course, simulator, two_levels
from rmst_jax.planning.design.large_sample import Rows, approximate
from tests.planning.test_designs import ARMS

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
LABELS = ["control", "new"]
LOOKS = {"accrual": 10, "duration": 16, "looks": [7, 10], "spending": "pocock", "stop_futility": 0.4}
FACTORS = {"x": "normal,hr:2.5", "old": "binary:0.4,hr:3"}


def confounded(size=1_200):
    """The new arm has more of the frail, so an unadjusted difference is far off."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=size)
    group = (rng.random(size) < 1 / (1 + np.exp(-x))).astype(int)
    time, lost = rng.exponential(5 * np.exp(0.5 * group - x)), rng.exponential(15, size)
    return pd.DataFrame({"time": np.minimum(time, lost), "event": time < lost, "group": group, "x": x, "old": x > 0})


def approximated(data, level=None, terms=None, **settings):
    rows = Rows(*(data[name].to_numpy()[None] for name in ("time", "event", "group")), level, terms)
    mean, sd = approximate(rows, LABELS, LABELS, Settings(horizons=[4.0], **settings))
    return mean.item(), sd.item()


@pytest.mark.parametrize("settings", [{}, {"landmark": 1.0, "window_start": 2.0}], ids=str)
@pytest.mark.parametrize("stratify", [None, "old"])
def test_the_counterpart_is_kaplan_meiers(stratify, settings):
    data = confounded()
    level = None if stratify is None else data["old"].to_numpy(int)[None]
    classical = rj.compare(data, horizons=4, stratify=stratify, draws=1_000, **settings).estimate().kaplan_meier
    mean, sd = approximated(data, level, **settings)
    assert mean == pytest.approx(classical.estimate, abs=0.1 * classical.se)
    assert sd == pytest.approx(classical.se, rel=0.02)


def test_the_adjusted_counterpart_is_a_cox_model_in_each_arm():
    data = confounded()
    cut = data.assign(time=data["time"].clip(upper=4), event=data["event"] & (data["time"] < 4))
    times = np.linspace(0, 4, 801)[1::2]
    areas = []
    for _, arm in cut.groupby("group"):
        model = CoxPHFitter().fit(arm[["time", "event", "x"]], "time", "event")
        areas.append(4 * model.predict_survival_function(data[["x"]], times).to_numpy().mean())
    mean, sd = approximated(data, terms=data["x"].to_numpy()[None, None])
    assert mean == pytest.approx(areas[1] - areas[0], abs=0.1 * sd) and mean > approximated(data)[0] + 5 * sd
    assert sd == pytest.approx(rj.compare(data, horizons=4, adjust="x").estimate().sd, rel=0.03)


def test_a_trial_without_an_arm_or_an_event_has_no_counterpart():
    data = confounded(40)
    for lacking in (data.assign(group=0), data.assign(event=False)):
        assert np.isnan(approximated(lacking)).all()
    assert np.isnan(approximated(data, level=data["group"].to_numpy()[None])).all()


def figures(design):
    ends = (design.stopping, design.null_stopping)
    return np.concatenate([chances[0] for end in ends for chances in (end.success, end.futility)])


def by_brute_force(monkeypatch, *given, **options):
    with monkeypatch.context() as patch:
        patch.setattr(simulator, "_FEW_TRIALS", np.inf)
        return rj.design(*given, **options)


@pytest.mark.usefixtures("in_numpy")
def test_two_levels_agree_with_brute_force_on_the_same_trials(monkeypatch, analysed):
    options = LOOKS | {"trials": 600, "information": 52}
    sampled = rj.design(ARMS, [150], 4.0, **options)
    posteriors = len(analysed)
    whole = by_brute_force(monkeypatch, ARMS, [150], 4.0, **options)
    assert sampled.is_by_two_levels and not whole.is_by_two_levels and len(analysed) > 5 * posteriors
    np.testing.assert_allclose(figures(sampled), figures(whole), atol=0.008)
    assert sampled.accuracy.coverage == pytest.approx(whole.accuracy.coverage, abs=0.01)
    assert sampled.accuracy.bias == pytest.approx(whole.accuracy.bias, abs=whole.accuracy.bias_error.item())
    assert sampled.stopping.expected_events == pytest.approx(whole.stopping.expected_events, rel=0.005)
    assert sampled.power_error < 1.1 * whole.power_error


@pytest.mark.parametrize("analysis", [{"adjust": "x"}, {"stratify": "old"}], ids=str)
def test_so_do_they_with_covariates(monkeypatch, analysis):
    options = {"covariate": FACTORS, "rule": 0.9, "trials": 45, "draws": 1_000} | analysis
    sampled = rj.design(ARMS, [50], 4.0, **options)
    whole = by_brute_force(monkeypatch, ARMS, [50], 4.0, **options)
    assert 0.3 < whole.power < 0.9
    np.testing.assert_allclose(figures(sampled), figures(whole), atol=0.03)
    assert sampled.accuracy.width == pytest.approx(whole.accuracy.width, rel=0.02)


@pytest.mark.usefixtures("in_numpy")
def test_a_wrong_counterpart_costs_precision_and_leaves_no_bias(monkeypatch):
    """It is a whole sd too hopeful, and is not calibrated. Alone it would give a false-positive rate of 0.28."""

    def hopeful(*given):
        mean, sd = approximate(*given)
        return mean + sd, sd

    options = LOOKS | {"trials": 1_500, "information": 21, "rule": 0.95}
    whole = by_brute_force(monkeypatch, ARMS, [60], 4.0, **options)
    trusted = two_levels.Calibration.none(3)._replace(scatter=np.full(3, 0.3))
    monkeypatch.setattr(course, "approximate", hopeful)
    monkeypatch.setattr(simulator, "calibrated", lambda *_: trusted)
    sampled = rj.design(ARMS, [60], 4.0, **options)
    assert 1.5 * whole.false_positive_error < sampled.false_positive_error < 0.03
    assert sampled.false_positive_rate == pytest.approx(
        whole.false_positive_rate, abs=3 * sampled.false_positive_error[0]
    )
    assert sampled.power == pytest.approx(whole.power, abs=3 * sampled.power_error[0])


def test_a_look_before_the_horizon_spends_nothing_and_needs_no_posterior(analysed):
    design = rj.design(ARMS, [100], 4.0, accrual=10, looks=[3.5], spending="pocock", trials=100)
    assert design.boundaries.threshold[0] == pytest.approx([1, 0.975]) and design.stopping.success[0, 0] == 0
    assert all(len(trial.time) == 200 for trial in analysed) and "spends nothing" in design.warnings[0]


def test_the_blocks_change_no_figure(monkeypatch):
    options = LOOKS | {"trials": 150, "information": 21}
    usual = rj.design(ARMS, [60], 4.0, **options)
    monkeypatch.setattr(simulator, "_TRIALS_IN_A_BLOCK", 256)
    np.testing.assert_allclose(figures(rj.design(ARMS, [60], 4.0, **options)), figures(usual), atol=1e-6)


def test_memory_does_not_grow_with_the_trials(monkeypatch):
    monkeypatch.setattr(simulator, "_TRIALS_IN_A_BLOCK", 256)
    peaks = []
    for trials in (256, 256, 2_048):  # the first fills the caches
        tracemalloc.start()
        rj.design(ARMS, [40], 4.0, accrual=10, looks=[9], stop_success=0.999, trials=trials)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 300_000  # one trial's own result takes over 1,000 bytes
