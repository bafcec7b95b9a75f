import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.options.law_text import law_terms
from rmst_jax.planning.protocol.laws import as_law

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
ARMS = {"control": rj.Exponential(0.2), "new": "exponential:0.1"}
STAGGERED = {"accrual": 12.0, "duration": 16.0, "trials": 12}


def test_a_plain_design_analyses_the_trials_of_its_seeds():
    def arm(mean):
        return lambda rng, count: rng.exponential(mean, count)

    seen = []
    arms, rule = {"b": arm(5), "a": arm(9)}, lambda batch: seen.append(batch) or batch.mean > 0
    design = rj.design(arms, [(20, 30)], 4.0, censoring=arm(20), follow_up=6.0, rule=rule, trials=2, seed=3)
    trials = []
    for number in range(2):  # both, since the last bit of a result depends on its place in the batch
        rng = np.random.default_rng([3, 0, number, 20, 30])
        time, until = np.append(arm(5)(rng, 20), arm(9)(rng, 30)), np.minimum(arm(20)(rng, 50), 6.0)
        trials.append((np.minimum(time, until), time <= until, np.repeat(["b", "a"], [20, 30])))
    np.testing.assert_array_equal(seen[0].mean[:2], rj.compare_trials(trials, 4.0, "b", seed=3).mean)
    assert design.stopping.expected_size == 50 and design.drifts is None


def test_a_staggered_trial_is_analysed_as_it_stands_at_its_end():
    def arm(mean):
        return lambda rng, count: rng.exponential(mean, count)

    seen = []
    arms, rule = {"b": arm(5), "a": arm(9)}, lambda batch: seen.append(batch) or batch.mean > 0
    rj.design(arms, [40], 4.0, accrual=stats.uniform(0, 12), duration=8.0, rule=rule, trials=2, seed=3)
    rng = np.random.default_rng([3, 0, 1, 40, 40])
    time, on_study = np.append(arm(5)(rng, 40), arm(9)(rng, 40)), 8 - rng.uniform(0, 12, 80)
    columns = np.minimum(time, on_study), time <= on_study, np.repeat(["b", "a"], 40)
    expected = rj.compare_trials([tuple(column[on_study > 0] for column in columns)], 4.0, "b", seed=3)
    np.testing.assert_allclose([seen[0].mean[1], seen[0].sd[1]], [expected.mean[0], expected.sd[0]], rtol=1e-9)


def test_a_look_decides_as_a_trial_that_ends_there_would():
    seen = []

    def record(batch):
        seen.append(batch.prob_positive.reshape(2, -1))
        return batch.prob_positive > 0.975

    for duration in (8.0, 16.0):
        rj.design(ARMS, [60], 4.0, accrual=stats.uniform(0, 12), duration=duration, rule=record, trials=12)
    design = rj.design(ARMS, [60], 4.0, looks=[8.0], stop_success=0.95, stop_futility=0.4, **STAGGERED)
    for ends, rate, look, final in zip(
        (design.stopping, design.null_stopping), (design.power, design.false_positive_rate), *seen, strict=True
    ):
        assert abs(look - final).max() > 0.1  # so a look that saw the later data would decide otherwise
        goes_on = (look >= 0.4) & (look <= 0.95)
        np.testing.assert_allclose(ends.success[0], np.mean([look > 0.95, goes_on & (final > 0.975)], axis=1))
        np.testing.assert_allclose(ends.futility[0], np.mean([look < 0.4, goes_on & (final <= 0.975)], axis=1))
        assert 0 < goes_on.mean() < 1 and rate[0] == pytest.approx(ends.success.sum())
        assert ends.expected_duration[0] == pytest.approx(8 + 8 * goes_on.mean())
        assert ends.expected_size[0] == pytest.approx(80 + 40 * goes_on.mean(), abs=5)
    assert json.loads(json.dumps(design.to_dict(), allow_nan=False))["settings"]["looks"] == [8.0]


def test_looks_that_come_too_soon_are_pointed_out():
    design = rj.design(ARMS, [30], 4.0, looks=[0.01, 3.0], stop_success=[0.5, 1.0], **(STAGGERED | {"trials": 3}))
    assert not design.stopping.success[0, :2].any() and not design.failed.any()
    assert "look at 3 the horizon is past" in design.warnings[2] and "Those trials went on" in design.warnings[0]


@pytest.mark.parametrize("law", [rj.Weibull(2.0, 5.0), stats.weibull_min(2.0, scale=5.0)])
def test_drift_multiplies_the_hazard(law):
    for ratio in (0.5, 3.0):
        draw = as_law(law_terms(law)).scaled(ratio)
        truth = stats.weibull_min(2.0, scale=5.0 / np.sqrt(ratio))
        assert stats.kstest(draw(np.random.default_rng(0), 20_000), truth.cdf).statistic < 0.015


def test_external_controls_are_let_go_under_large_drift_unless_pooled():
    def planned(**options):
        return rj.design(ARMS, [40], 6.0, follow_up=8.0, trials=6, **options)

    mixed, pooled = (planned(external=150, drifts=5.0, external_prior=prior) for prior in (None, 1.0))
    assert mixed.drifts.hazard_ratios.tolist() == [1, 5] and mixed.power == mixed.drifts.power[:, 0]
    assert mixed.drifts.prob_same[0, 0] > 0.6 and mixed.drifts.prob_same[0, 1] < 0.01
    assert pooled.drifts.false_positive_rate[0, 1] == 1 and mixed.drifts.false_positive_rate[0, 1] < 0.5
    assert mixed.drifts.power_without == planned().power


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"looks": [8, 6], "stop_success": 0.99}, "out of order: 8, 6"),
        ({"looks": [6, 6], "stop_success": 0.99}, "out of order"),
        ({"looks": [20], "stop_success": 0.99}, "before the final analysis"),
        ({"looks": [6]}, "no rule to stop by"),
        ({"stop_futility": 0.1}, "no looks"),
        ({"looks": [6, 8], "stop_success": [0.9] * 3}, "one for each of 2 looks"),
        ({"looks": [6], "stop_success": 0.5, "stop_futility": 0.6}, "must be below"),
        ({"accrual": 20.0}, "past the final analysis"),
        ({"accrual": stats.norm()}, "time of entry"),
        ({"drifts": [1.3]}, "need external controls"),
        ({"external": 0}, "external must be a whole number"),
        ({"external": 50, "drifts": [0]}, "greater than 0"),
        ({"external": 50, "method": "plug-in"}, "cannot be combined"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.design(ARMS, [30], 4.0, **(STAGGERED | options))


def test_a_rate_has_the_same_digits_wherever_it_is_shown():
    plan = rj.design({"control": "exponential:0.2", "new": "exponential:0.1"}, [20], 8.0, trials=2)
    text = repr(dataclasses.replace(plan, power=np.array([1603 / 2000])))
    assert "the power is 80.1%" in " ".join(text.split()) and "0.801" in text
