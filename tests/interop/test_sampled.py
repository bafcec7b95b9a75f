"""A mixture over samples, against the posteriors that it mixes."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr

import rmst_jax as rj

RMST, HORIZON, KEY = rj.rmst("a"), 6.0, jax.random.key(0)
# A chain that has stuck twice, with a prime length. The prior is strong, so the two parts are far apart.
PARTS = {"rate": np.array([0.1, 0.4]), "weights": np.array([[0.1, 0.8, 0.1], [0.2, 0.1, 0.7]])}
WHICH = np.repeat([0, 1], [13, 28])
SHARES = np.bincount(WHICH) / len(WHICH)


def make_prior(sample):
    return rj.CompoundBetaStacy(rj.Exponential(sample["rate"]), 30.0, sample["weights"])


def samples(**changes):
    return {name: values[WHICH] for name, values in (PARTS | changes).items()}


@pytest.fixture(scope="module")
def mixture(trial):
    return rj.numpyro.posterior(make_prior, samples(), trial(), log_risk=0)


@pytest.fixture(scope="module")
def parts(trial):
    return [make_prior({name: PARTS[name][part] for name in PARTS}).condition(trial()) for part in (0, 1)]


@pytest.fixture(scope="module")
def mixed(mixture):
    return jax.device_get(mixture.moments(RMST, HORIZON, order=4))


@pytest.fixture(scope="module")
def each(mixture):
    return jax.device_get(mixture.moments_by_sample(RMST, HORIZON, 4))


def test_mean_curves_are_the_mean_of_the_parts(mixture, parts):
    times = np.array([0.0, 2.0, 30.0])
    expected = np.tensordot(SHARES, [part.survival(times) for part in parts], axes=1)
    np.testing.assert_allclose(mixture.survival(times), expected, rtol=1e-12)


def test_moments_follow_the_law_of_total_moments(mixed, each):
    gap, sd, (skewness, kurtosis) = each.mean - each.mean.mean(), each.sd, each.standardized.T
    third = skewness * sd**3 + 3 * gap * sd**2 + gap**3
    fourth = kurtosis * sd**4 + 4 * gap * skewness * sd**3 + 6 * gap**2 * sd**2 + gap**4
    assert mixed.mean == pytest.approx(each.mean.mean(), rel=1e-12)
    assert mixed.sd**2 == pytest.approx(np.mean(sd**2 + gap**2), rel=1e-12)
    np.testing.assert_allclose(
        mixed.standardized, [third.mean() / mixed.sd**3, fourth.mean() / mixed.sd**4], rtol=1e-10
    )
    np.testing.assert_array_equal(each.mean == each.mean[0], WHICH == 0)
    assert mixed.mc_error > 1.3 * each.mean.std() / np.sqrt(len(WHICH))  # neighbours are alike


def test_raw_moments_allow_for_the_mixing(mixture, mixed):
    square = mixture.mixed_moment([2], groups=["a"], horizon=HORIZON).value
    assert square == pytest.approx(mixed.mean**2 + mixed.sd**2, rel=1e-7)


@pytest.mark.usefixtures("optimized_code")
def test_draws_agree_with_the_moments_and_the_density(mixture, mixed, each):
    # In batches, so that the probability below repeats only one of them, and compiles nothing more.
    keys = jax.random.split(KEY, 8)
    batches = [np.asarray(mixture.sample(key, RMST, HORIZON, 2_600)) for key in keys]
    draws = np.concatenate(batches)
    assert draws.shape == (20_800,)
    assert draws.mean() == pytest.approx(mixed.mean, abs=4 * draws.std() / np.sqrt(len(draws)))
    assert draws.std() == pytest.approx(mixed.sd, rel=0.02)
    points = np.quantile(draws, [0.05, 0.5, 0.95])
    np.testing.assert_allclose(mixture.density(RMST, HORIZON, order=4).cdf(points), [0.05, 0.5, 0.95], atol=0.03)

    # With so few samples of the hyperparameters, more draws do not make a probability precise.
    found = mixture.probability(keys[0], RMST > mixed.mean, HORIZON, 2_600)  # noqa: SIM300
    assert found.value == pytest.approx(np.mean(batches[0] > mixed.mean))
    chances = ndtr((each.mean - mixed.mean) / each.sd)  # roughly, and nearly constant within each of 20 batches
    assert found.mc_error == pytest.approx(chances.std() / np.sqrt(19), rel=0.2)


@pytest.mark.parametrize("changes", [{"rate": np.array([0.1, -0.4])}, {"weights": np.array([[1, 0, 0], [0, 1.0, 0]])}])
def test_invalid_samples_are_named(trial, changes):
    with pytest.raises(rj.InputError, match="28 of the 41 samples, the first at position 13"):
        rj.numpyro.posterior(make_prior, samples(**changes), trial())


def test_what_a_mixture_cannot_do_is_refused(mixture, parts, trial):
    for question in (mixture.moments, mixture.moments_by_sample):
        with pytest.raises(rj.InputError, match="finite horizon"):
            question(RMST, np.inf)
    with pytest.raises(rj.InputError, match="leading axis of samples"):
        rj.SampledPosterior(parts[0].prior, trial())
    with pytest.raises(rj.InputError, match="must return"):
        rj.numpyro.posterior(lambda sample: sample["rate"], samples(), trial())
