"""The likelihood in a user's own model."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density

import rmst_jax as rj

WEIGHTS = np.array([[0.1, 0.8, 0.1], [0.3, 0.1, 0.6]])
VALUES = {"log_rate": -1.5, "precision": 2.0, "weights": WEIGHTS, "splits": np.array([3.05])}


def make_prior(sample):
    baseline = dist.Exponential(jnp.exp(sample["log_rate"]))
    return rj.CompoundBetaStacy(baseline, sample["precision"], sample["weights"], sample["splits"])


def model(data):
    flat = dist.constraints.real
    sample = {name: numpyro.sample(name, dist.ImproperUniform(flat, (), np.shape(VALUES[name]))) for name in VALUES}
    rj.numpyro.observe("trial", make_prior(sample), data)


def test_every_hyperparameter_may_be_a_site(trial):
    data = trial()
    traced = jax.jit(jax.value_and_grad(lambda values: log_density(model, (data,), {}, values)[0]))
    value, gradient = traced(VALUES)
    assert value == pytest.approx(float(make_prior(VALUES).log_marginal_likelihood(data)), rel=1e-13)
    for name in ("log_rate", "precision", "splits"):
        centre = VALUES[name]
        up, down = (make_prior(VALUES | {name: centre + h}).log_marginal_likelihood(data) for h in (1e-5, -1e-5))
        assert gradient[name] == pytest.approx(float(up - down) / 2e-5, abs=1e-7)

    invalid = VALUES | {"weights": 2 * WEIGHTS}
    assert np.isnan(traced(invalid)[0])
    with pytest.raises(rj.InputError, match="must sum to 1"):
        log_density(model, (data,), {}, invalid)


def test_stacked_data_sets_each_count_once(trial):
    trials, prior = [trial(0), trial(1)], make_prior(VALUES)
    stack = jax.tree.map(lambda *columns: np.stack(columns), *trials)

    def in_plate():
        with numpyro.plate("trials", 2):
            rj.numpyro.observe("data", prior, stack)

    expected = sum(float(prior.log_marginal_likelihood(data)) for data in trials)
    assert log_density(in_plate, (), {}, {})[0] == pytest.approx(expected, rel=1e-13)


def test_a_plate_may_not_repeat_one_data_set(trial):
    with pytest.raises(rj.InputError, match="same data 3 times"), numpyro.plate("trials", 3):
        rj.numpyro.observe("data", make_prior(VALUES), trial())


def test_a_subsample_scales_only_the_data_sets_that_it_picked(trial):
    prior = make_prior(VALUES)
    stack = jax.tree.map(lambda *columns: np.stack(columns), trial(0), trial(1))
    picked = jax.tree.map(lambda column: column[:1], stack)

    def in_subsample(data):
        with numpyro.plate("trials", 5, subsample_size=1):
            rj.numpyro.observe("data", prior, data)

    def density(data):
        return log_density(numpyro.handlers.seed(in_subsample, 0), (data,), {}, {})[0]

    assert density(picked) == pytest.approx(5 * float(prior.log_marginal_likelihood(trial(0))))
    for data in (trial(), stack):
        with pytest.raises(rj.InputError, match="same data many times"):
            density(data)


def test_misplaced_arguments_are_refused(trial):
    prior = make_prior(VALUES)
    with pytest.raises(rj.InputError, match="Call it as"):
        rj.numpyro.observe("data", trial(), prior)
    with pytest.raises(rj.InputError, match="one prior for all or one for each"):
        rj.numpyro.observe("data", jax.tree.map(lambda leaf: np.stack([leaf, leaf]), prior), trial())


def test_numpyro_is_imported_only_when_asked_for():
    program = (
        "import sys, jax, rmst_jax as rj; jax.config.update('jax_enable_x64', True); rj.compare;"
        "rj.CompoundBetaStacy(rj.Exponential(1.0)); assert 'numpyro' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
