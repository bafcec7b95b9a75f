"""The ready model under NUTS and SVI, against the averaged method."""

import jax
import numpy as np
import optax
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal

import rmst_jax as rj

SETTINGS = {"baseline": rj.Exponential(0.1), "precision": 2.0, "splits": [10.0], "weights_prior": [2.0, 1.0, 1.0]}
GAIN, HORIZON = rj.rmst("ddC") - rj.rmst("ddI"), 20.0


@pytest.fixture(scope="module")
def model(aids):
    return rj.numpyro.Model(aids, **SETTINGS)


@pytest.fixture(scope="module")
def mcmc(model):
    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=4000, thinning=10, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return mcmc


@pytest.fixture(scope="module")
def averaged():
    result = rj.compare(rj.example_path("aids"), horizons=[HORIZON], reference="ddI", method="averaged", **SETTINGS)
    return next(one for one in result.estimates if one.quantity == "rmst_difference")


def test_nuts_agrees_with_the_averaged_method(model, mcmc, averaged):
    posterior = model.posterior(mcmc.get_samples())
    mixed = jax.device_get(posterior.moments(GAIN, HORIZON, order=2))
    each = jax.device_get(posterior.moments_by_sample(GAIN, HORIZON))
    error = np.hypot(mixed.mc_error, averaged.mc_error)
    assert error < 0.05 * averaged.sd
    assert mixed.mean == pytest.approx(averaged.mean, abs=4 * error)
    squares = each.sd**2 + (each.mean - mixed.mean) ** 2
    assert mixed.sd**2 == pytest.approx(averaged.sd**2, abs=4 * squares.std() / np.sqrt(len(squares)))


def test_svi_comes_close_to_the_averaged_method(model, averaged):
    guide = AutoNormal(model)
    svi = SVI(model, guide, optax.adam(optax.cosine_decay_schedule(0.05, 3000)), Trace_ELBO())

    @jax.jit  # one program compiles sooner than its many steps
    def approximate(key):
        params = svi.run(key, 3000, progress_bar=False).params
        return guide.sample_posterior(key, params, sample_shape=(400,))

    mixed = model.posterior(approximate(jax.random.key(0))).moments(GAIN, HORIZON, order=2)
    assert mixed.mean == pytest.approx(averaged.mean, abs=0.15 * averaged.sd)
    assert mixed.sd == pytest.approx(averaged.sd, rel=0.1)


def test_samples_load_in_arviz(aids, mcmc):
    import arviz  # ArviZ 1.3 cannot read a run if it was imported before NumPyro

    loaded, weights = arviz.from_numpyro(mcmc, log_likelihood=True), np.asarray(mcmc.get_samples()["weights"])
    np.testing.assert_array_equal(loaded.posterior["weights"][0], weights)
    assert np.all(arviz.ess(loaded)["weights"] > 100)
    prior = rj.CompoundBetaStacy(rj.Exponential(0.1), 2.0, weights[7], [10.0])
    np.testing.assert_allclose(loaded.log_likelihood["data"][0, 7], prior.log_marginal_likelihood(aids), rtol=1e-12)
