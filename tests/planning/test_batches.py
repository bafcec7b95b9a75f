import jax
import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from examples import trial_design
from examples.coverage import differences
from examples.coverage.scenarios import CELLS
from tests.samples import GAIN, load, simulated, two_periods

TRIALS = [simulated(seed, sizes) for seed, sizes in enumerate([(60, 60), (30, 45), (55, 20)])]


@pytest.mark.filterwarnings("ignore:The plug-in method")
@pytest.mark.parametrize("method", ["averaged", pytest.param("plug-in", marks=pytest.mark.slow)])
def test_a_batch_of_trials_equals_compare(method):
    with jax.enable_x64(False):
        batch = rj.compare_trials(TRIALS, 8.0, method=method, reference="a", margin=0.5)
    assert batch.ok.all() and (batch.groups, batch.reference) == (("b",), "a")
    for row, (time, event, group) in enumerate(TRIALS):
        one = rj.compare(
            {"time": time, "event": event, "group": group}, horizons=8.0, method=method, reference="a", margin=0.5
        ).estimate()
        for name in ("mean", "sd", "median", "lower", "upper", "prob_positive", "prob_above_margin"):
            assert getattr(batch, name)[row, 0] == pytest.approx(getattr(one, name), abs=1e-8)
        assert batch.kaplan_meier_se[row, 0] == pytest.approx(one.kaplan_meier.se)


def test_failed_trials_are_flagged_and_spoil_nothing():
    time, event, group = TRIALS[0]
    bad = [(-time, event, group), (time[:60], event[:60], group[:60]), (time, 0 * event, group), None]
    with pytest.warns(rj.RmstWarning, match="4 of 7 entries failed"):
        batch = rj.compare_trials(bad + TRIALS, 8.0)
    assert batch.ok.tolist() == [False] * 4 + [True] * 3 and np.isnan(batch.mean[:4]).all()
    for problem, cause in zip(batch.problems, ["negative", "Its groups are", "no events", "A trial is"], strict=False):
        assert cause in problem
    np.testing.assert_array_equal(batch.upper[4:], rj.compare_trials(TRIALS, 8.0).upper)


def test_a_trial_that_moments_cannot_settle_is_drawn():
    batch = rj.compare_trials(TRIALS, 1e-3, precision=1.0)
    assert batch.ok.all() and np.all(abs(batch.prob_positive - 0.5) < 0.1)


def test_many_priors_data_sets_and_horizons(capsys):
    priors = [two_periods(precision=precision) for precision in (0.5, 2.0, 4.0)] + ["a prior"]
    data, horizons = (
        [rj.SurvivalData.from_arrays(*simulated(n, (n, n))) for n in (30, 250, 100, 30)],
        [6.0, 9.0, -1.0, 6.0],
    )
    with pytest.warns(rj.RmstWarning, match="2 of 4"):
        batch = rj.evaluate_batch(GAIN, priors, data, horizons, chunk_size=1, progress=True)
    assert "4/4" in capsys.readouterr().err
    assert "greater than 0" in batch.problems[2] and "Expected a CompoundBetaStacy" in batch.problems[3]
    expected = priors[1].condition(data[1]).density(GAIN, 9.0)
    np.testing.assert_allclose([batch.lower[1], batch.upper[1]], expected.hpd()[0], rtol=1e-9)
    with pytest.raises(rj.InputError, match="one length"):
        rj.evaluate_batch(GAIN, priors, load("aids"), [1.0, 2.0])


def test_design_agrees_with_the_normal_approximation():
    arms = {"0": rj.Exponential(1 / 5), "1": stats.expon(scale=9)}
    design = rj.design(arms, [(30, 40), 60], 8.0, follow_up=8.0, trials=220)
    moments = [
        [stats.expon(scale=mean).expect(lambda t, k=k: np.minimum(t, 8) ** k) for k in (1, 2)] for mean in (5, 9)
    ]
    (means, squares), sizes = np.transpose(moments), np.array([[30, 40], [60, 60]])
    power = stats.norm.sf(1.96 - np.diff(means) / np.sqrt(((squares - means**2) / sizes).sum(axis=1)))
    np.testing.assert_array_equal(design.sample_sizes, sizes)
    assert np.all(abs(design.power - power) < 3 * design.power_error) and np.all(design.power_error < 0.035)
    assert np.all(design.false_positive_rate < 0.025 + 3 * design.false_positive_error) and not design.failed.any()
    axes = rj.plots.power(design)
    assert [line.get_ydata().tolist() for line in axes.lines if line.get_marker() in "os"] == [
        design.power.tolist(),
        design.false_positive_rate.tolist(),
    ]


def test_design_takes_a_rule_and_refuses_a_margin_out_of_reach():
    arms = {"0": rj.Weibull(1.3, 5.0), "1": lambda rng, count: rng.exponential(50, count)}
    design = rj.design(arms, [60], 8.0, censoring=rj.Exponential(0.05), rule=lambda batch: batch.lower > 1, trials=8)
    assert (design.power[0], design.false_positive_rate[0]) == (1, 0)
    with pytest.raises(rj.InputError, match="differs from it by the margin -7"):
        rj.design(arms, [60], 8.0, margin=-7.0)


def test_the_design_example(tmp_path, capsys):
    trial_design.main(["--small", "--out", str(tmp_path)])
    assert "per arm: power" in capsys.readouterr().out and (tmp_path / "design.png").stat().st_size > 5_000


def test_the_default_covers_where_plug_in_would_not():
    # Plug-in covers 71% here. The bound is two standard errors under the 93% that the default must reach.
    (row,) = differences.study(
        CELLS.index(next(one for one in CELLS if (one.name, one.sizes[0]) == ("delayed", 3000))), 120
    )
    assert row.posterior.coverage > 0.93 - 2 * np.sqrt(0.93 * 0.07 / 120)
    assert row.posterior.width < 1.02 * row.classical.width and abs(row.posterior.bias) < 0.1 * row.posterior.width
    assert (row.record()["cell"], row.record()["subjects"]) == ("delayed", "3000 + 3000")


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@pytest.mark.parametrize("groups", [1, 3, 6])
def test_one_three_and_six_groups(groups):
    trials = [
        simulated(seed, [40 + 15 * group for group in range(groups)], 4.0 + np.arange(groups)) for seed in range(2)
    ]
    result = rj.compare(dict(zip(("time", "event", "group"), trials[1], strict=True)), horizons=6.0)
    assert len(result.estimates) == 2 * groups + 4 * (groups - 1)
    for one in result.estimates:
        assert abs(one.median - one.kaplan_meier.estimate) < 0.5 * one.sd and one.lower < one.median < one.upper
    if groups == 1:
        with pytest.raises(rj.InputError, match="single group"):
            rj.compare_trials(trials, 6.0)
        return
    batch = rj.compare_trials([trials[0], rj.SurvivalData.from_arrays(*trials[1])], 6.0)
    expected = [result.estimate(group=label) for label in batch.groups]
    np.testing.assert_allclose(
        [batch.mean[1], batch.upper[1]], [[e.mean for e in expected], [e.upper for e in expected]], atol=1e-8
    )


def test_a_batch_draws_what_moments_do_not_settle():
    batch = rj.evaluate_batch(GAIN, two_periods(), load("aids"), [0.3, 15.0])
    exact = two_periods().condition(load("aids")).moments(GAIN, 0.3)
    assert batch.ok.all() and batch.sd[0] == pytest.approx(float(exact.sd)) and abs(batch.prob_positive[0] - 0.5) < 0.05


@pytest.mark.parametrize("devices", [[], ["cpu"], 2])
def test_bad_devices_are_refused(devices):
    with pytest.raises(rj.InputError, match="devices must be a list of one or more"):
        rj.compare_trials(TRIALS, 8.0, devices=devices)


def test_a_users_mesh_changes_nothing():
    expected = rj.evaluate_batch(GAIN, two_periods(), load("aids"), [10.0, 15.0])
    with jax.set_mesh(jax.make_mesh((1,), ("model",))):
        np.testing.assert_array_equal(
            rj.evaluate_batch(GAIN, two_periods(), load("aids"), [10.0, 15.0]).upper, expected.upper
        )
        assert rj.compare_trials(TRIALS, 8.0).ok.all()


@pytest.mark.parametrize("cell", CELLS[:4] + CELLS[12:17] + CELLS[-7:], ids=lambda cell: cell.name)
def test_the_studys_truths_are_those_of_its_samplers(cell):
    times = np.array([arm.draw(np.random.default_rng(n), 400_000) for n, arm in enumerate(cell.arms)])
    times = np.ceil(times / cell.rounding) * cell.rounding if cell.rounding else times
    areas = np.minimum(times, cell.horizon).mean(axis=1)
    np.testing.assert_allclose(cell.truth(), areas[1:] - areas[0], atol=4 * cell.horizon / 2 * np.sqrt(2 / 400_000))
