import numpy as np
import pytest
from scipy import integrate

from examples.modelling import elicit_prior, full_bayes, hierarchical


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
