import numpy as np
import pytest
from scipy import integrate

from examples.modelling import choose_horizon, elicit_prior, frailty, full_bayes, hierarchical, neural_risk, regression


def test_nuts_on_aids_mixes_without_divergences():
    found = full_bayes.main(["--small"])
    assert found["r_hat"] < 1.01
    assert found["divergences"] == 0
    # From a long run. The mean's Monte Carlo error here is 0.013.
    assert found["mean"] == pytest.approx(0.75, abs=0.05)
    assert found["sd"] == pytest.approx(0.58, abs=0.02)


def test_hierarchical_model_orders_the_trials_and_covers_their_gains():
    found = hierarchical.main(["--small"])
    assert np.all(np.diff(found["baseline_rate"]) > 0)
    assert np.all(abs(found["mean"] - found["truth"]) < 3 * found["sd"])
    assert np.all(found["sd"] < 0.8)


def test_elicited_prior_has_the_stated_mean_and_sd():
    found = elicit_prior.main(["--small"])
    rate, precision, horizon = found["rate"], found["precision"], elicit_prior.HORIZON

    def product(late, early):
        """E S(early) S(late) under a Dirichlet process, which is what one group has."""
        return np.exp(-rate * late) * (precision * np.exp(-rate * early) + 1) / (precision + 1)

    mean = -np.expm1(-rate * horizon) / rate
    square = 2 * integrate.dblquad(product, 0, horizon, lambda early: early, horizon)[0]
    assert mean == pytest.approx(elicit_prior.MEAN, rel=1e-3)
    assert np.sqrt(square - mean**2) == pytest.approx(elicit_prior.SD, rel=1e-3)


@pytest.mark.slow
def test_the_horizon_found_by_gradient_has_nearly_the_most_power_that_theory_allows():
    example, times = choose_horizon, np.arange(0.005, 20, 0.01)
    treated = np.where(times < example.WEARS_OFF, example.EARLY_RATE, example.LATE_RATE)
    hazards = np.array([np.full_like(times, example.CONTROL_RATE), treated])
    survival = np.exp(-0.01 * hazards.cumsum(axis=1))
    areas = 0.01 * survival.cumsum(axis=1)
    at_risk = example.SUBJECTS / 2 * survival * np.exp(-times / example.MEAN_STAY)

    def z_score(horizon):
        """From Greenwood's formula, with the true curves."""
        end = times.searchsorted(horizon)
        variance = 0.01 * ((areas[:, [end]] - areas) ** 2 * hazards / at_risk)[:, :end].sum()
        return (areas[1, end] - areas[0, end]) / np.sqrt(variance)

    found = example.main(["--small"])
    best = max(map(z_score, np.arange(2.0, 19.0, 0.25)))
    assert z_score(found["horizon"]) > 0.97 * best > 2 * z_score(18.0)
    assert found["power"] > found["power_at_start"]


def test_regression_on_pbc_agrees_with_cox():
    found = regression.main(["--small"])
    estimates, errors = np.array([[0.035863, 0.965071, -1.168038], [0.008627, 0.096295, 0.225257]])  # from R, by arm
    mc_error = 1 / np.sqrt(len(found["coefficients"]))
    assert np.all(abs(found["coefficients"].mean(axis=0) - estimates) < (0.25 + 3 * mc_error) * errors)
    np.testing.assert_allclose(found["coefficients"].std(axis=0), errors, rtol=0.2)
    assert np.all(abs(found["rmst"].mean(axis=0) - [2608.42, 2607.97]) < 0.5 * found["rmst"].std(axis=0))


def test_frailties_cover_the_centres_own():
    found = frailty.main(["--small"])
    assert np.all(abs(found["frailties"].mean(axis=0) - found["truth"]) < 3 * found["frailties"].std(axis=0))
    assert np.all(found["frailties"].std(axis=0) < 0.6 * found["truth"].std())


def test_a_neural_score_finds_a_risk_that_is_not_linear():
    found = neural_risk.main(["--small"])
    assert found["correlation"] > 0.9  # the best linear score has 0.48
    assert found["error"] < 0.06
