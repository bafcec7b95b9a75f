"""The paper's examples, at their small size."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from PIL import Image
from scipy.integrate import dblquad, trapezoid

import rmst_jax as rj
from examples.paper import aids, borrowing, common, rmst_correlation, simulation, stratification, variance_correlation


@pytest.fixture
def run(tmp_path):
    def run_small(example, *figures):
        results = example.main(["--small", "--out", str(tmp_path)])
        assert sorted(path.stem for path in tmp_path.iterdir()) == sorted(figures)
        for path in tmp_path.iterdir():
            assert np.asarray(Image.open(path).convert("L")).std() > 10  # not blank
        return results

    return run_small


def test_sharing_pulls_the_curves_together_and_away_from_the_truth(run):
    results = run(borrowing, "borrowing")
    assert results[0]["gap"] > results[0.5]["gap"] > results[1]["gap"] == pytest.approx(0, abs=1e-12)
    assert results[0]["error"] < results[0.5]["error"] < results[1]["error"]


def test_fitted_periods_beat_fixed_borrowing(run):
    errors = run(stratification, "stratification")
    assert errors["Two periods, fitted", 60] < errors["One period, fixed", 60]


@pytest.mark.parametrize("example", [rmst_correlation, variance_correlation])
def test_correlation_runs_from_independence_to_identity(run, example):
    correlations = run(example, example.__name__.split(".")[-1])
    for horizon in (5, 10):
        assert correlations[horizon, 0] == pytest.approx(0, abs=1e-9)
        assert correlations[horizon, 1] == pytest.approx(1, abs=1e-9)
        assert 0 < correlations[horizon, 0.5] < correlations[horizon, 0.75] < 1
    if example is rmst_correlation:
        assert correlations[5, 0.5] == pytest.approx(rmst_correlation_by_quadrature(0.5, 5), abs=1e-6)


def rmst_correlation_by_quadrature(shared, horizon):
    reach = (1 + shared) / 2  # the share of the jumps that reaches one group

    def covariance(both):
        def of_survival(early, late):
            # With b = exp(-0.3 t) and precision 1, E S² / (E S)² is (1 + b) / 2b when every jump is common.
            return np.exp(-0.3 * reach * (early + late)) * (((np.exp(0.3 * early) + 1) / 2) ** both - 1)

        return dblquad(of_survival, 0, horizon, 0, lambda late: late)[0]

    return covariance(shared) / covariance(reach)


@pytest.mark.parametrize("population", simulation.POPULATIONS)
def test_robbins_monro_leaves_four_fifths_uncensored(population):
    rate, times = simulation.censoring_rate(population, np.random.default_rng(0)), np.linspace(0, 60, 6001)
    censored = trapezoid(rate * np.exp(-rate * times) * population.survival(times), times)
    assert censored == pytest.approx(0.2, abs=0.06)  # the last step's noise has an sd of about 0.02


def test_a_populations_moments_are_those_of_its_draws():
    assert common.Population((1.0,), (2.0,)).restricted(80) == pytest.approx({"mean": 2, "variance": 4}, rel=1e-5)
    mixture = simulation.POPULATIONS[0]
    draws = np.minimum(mixture.draw(np.random.default_rng(0), 10**6), 8)
    assert mixture.restricted(8) == pytest.approx({"mean": draws.mean(), "variance": draws.var()}, rel=0.005)


def test_the_simulation_finds_the_true_differences(run):
    results = run(simulation, "simulation_60", "simulation_curves")[60]
    first, second = (population.restricted(30) for population in simulation.POPULATIONS)
    for name in ("mean", "variance"):
        assert abs(results[name].mean - (first[name] - second[name])) < 3 * results[name].sd
    assert results["mean"].order == 6 and 0.2 < results["mean"].sd < 1
    assert np.all(results["curve"].lower < results["curve"].mean)


def test_the_aids_posterior_is_near_kaplan_meier(run):
    results = run(aids, "aids_survival", "aids_differences")
    assert len(results) == 4
    for density, classical in results.values():
        assert abs(density.mean - classical) < density.sd


def test_the_examples_kaplan_meier_agrees_with_lifelines():
    patients = np.genfromtxt(rj.example_path("aids"), delimiter=",", names=True, dtype=None, encoding="utf-8")
    expected = restricted_mean_survival_time(KaplanMeierFitter().fit(patients["time"], patients["event"]), 15)
    assert aids.kaplan_meier(patients, 15)["mean"] == pytest.approx(expected)
    uncensored = patients[patients["event"] == 1]
    assert aids.kaplan_meier(uncensored, 15)["variance"] == pytest.approx(np.minimum(uncensored["time"], 15).var())
