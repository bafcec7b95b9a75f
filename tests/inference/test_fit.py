import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

import rmst_jax as rj
from benchmarks.baselines import scipy_fit
from tests.samples import columns, load, simulated, two_periods


@pytest.mark.parametrize(
    ("ties", "best", "weights"),
    [
        ("spread", -1678.9171, [[0, 0.443, 0.557], [0, 0.834, 0.166]]),
        ("exact", -1588.0591, [[0.652, 0.112, 0.236], [0.378, 0.622, 0]]),
    ],
)
def test_aids(ties, best, weights):
    data = load("aids", ties)
    fitted = rj.fit(two_periods(), data)
    assert fitted.converged and fitted.log_marginal_likelihood > best - 0.001
    assert fitted.log_marginal_likelihood == fitted.prior.log_marginal_likelihood(data)
    assert 15.57 <= fitted.prior.splits[0] < 15.7 and fitted.prior.precision == 1
    np.testing.assert_allclose(fitted.prior.weights, weights, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_trying_every_split_finds(seed):
    arrays = simulated(seed, (150, 110))
    fitted = rj.fit(two_periods(), rj.SurvivalData.from_arrays(*arrays))
    assert fitted.log_marginal_likelihood > scipy_fit(*arrays, rate=0.1)[0] - 1e-6


def test_a_freed_precision_names_its_bound():
    with pytest.warns(rj.RmstWarning, match="upper bound, 46.7"):
        fitted = rj.fit(two_periods(), load("aids"), free=("weights", "splits", "precision"))
    assert (fitted.at_bound, fitted.converged, float(fitted.prior.precision)) == ("upper", False, 46.7)
    with pytest.warns(rj.RmstWarning) as caught:
        rj.fit(two_periods(), load("aids"), free=("weights", "splits", "precision"), precision_bounds=(1, 1e4))
    assert any("outweighs the data" in str(warning.message) for warning in caught)


@pytest.fixture(scope="module")
def urn():
    rng, values = np.random.default_rng(0), []
    for count in range(1000):
        values.append(rng.weibull(1.5) * 4 if rng.random() < 50 / (50 + count) else values[rng.integers(count)])
    return rj.SurvivalData.from_arrays(values, np.ones(1000), ties="exact"), np.unique(values)


def test_real_ties_identify_the_precision_and_the_baseline(urn):
    data, distinct = urn
    fitted = rj.fit(rj.CompoundBetaStacy(rj.Weibull(1.0, 9.0), 1.0, [1.0]), data, free=("precision", "baseline"))
    ewens = optimize.brentq(lambda g: np.sum(g / (g + np.arange(1000))) - len(distinct), 1, 100)
    assert fitted.converged and 38 < fitted.prior.precision < 64
    assert float(fitted.prior.precision) == pytest.approx(ewens, rel=1e-4)
    shape, _, scale = stats.weibull_min.fit(distinct, floc=0)
    assert (fitted.prior.baseline.shape, fitted.prior.baseline.scale) == pytest.approx((shape, scale), rel=1e-3)


def test_a_hyperprior_on_the_precision(urn):
    data, distinct = urn
    prior = rj.CompoundBetaStacy(rj.Weibull(1.5, 4.0), 1.0, [1.0])
    fitted = rj.fit(prior, data, free="precision", hyperpriors={"precision": dist.Gamma(21.0, 2.0)})
    mode = optimize.brentq(lambda g: np.sum(g / (g + np.arange(1000))) + 2 * g - len(distinct) - 20, 1, 100)
    assert float(fitted.prior.precision) == pytest.approx(mode, rel=1e-4)


class Lomax(rj.Baseline):
    shape: float
    scale: float

    def log_survival(self, time):
        return -self.shape * jnp.log1p(time / self.scale)


class TwoRates(rj.Baseline):
    """One rate up to time 50, and another after it."""

    rates: jax.Array

    def log_survival(self, time):
        return -self.rates[0] * jnp.minimum(time, 50) - self.rates[1] * jnp.maximum(time - 50, 0)


def baseline_fit(baseline, time, event=None, **options):
    """Without ties or censoring, the likelihood in the baseline is that of independent draws from it."""
    data = rj.SurvivalData.from_arrays(time, np.ones(len(time)) if event is None else event, ties="exact")
    return rj.fit(rj.CompoundBetaStacy(baseline, 1.0, [1.0]), data, free="baseline", **options)


QUANTILES = (np.arange(60) + 0.5) / 60


@pytest.mark.parametrize(
    ("baseline", "time", "event", "findings"),
    [
        (Lomax(2.0, 20.0), stats.expon.ppf(QUANTILES), None, ["shape runs towards inf", "scale runs towards inf"]),
        (rj.Exponential(0.1), 1 + QUANTILES, np.zeros(60), ["rate runs towards 0"]),
        (rj.LogNormal(0.0, 1.0), np.full(60, 2.0), None, ["sigma runs towards 0"]),
        (rj.Weibull(1.0, 1.0), np.full(60, 2.0), None, ["shape runs towards inf"]),
        (TwoRates(np.ones(2)), 1 + QUANTILES, None, ["rates[1] is not determined"]),
    ],
)
def test_a_baseline_parameter_without_a_peak_is_named(baseline, time, event, findings):
    with pytest.warns(rj.RmstWarning):
        fitted = baseline_fit(baseline, time, event)
    named = [note for note in fitted.warnings if "no peak" in note]
    assert not fitted.converged and len(named) == len(findings)
    assert all(finding in note for finding, note in zip(findings, named, strict=True))


@pytest.mark.filterwarnings("error::rmst_jax.RmstWarning")
@pytest.mark.parametrize("unit", [1.0, 1e8])
def test_a_peak_is_not_taken_for_a_runaway(unit):
    time = stats.lomax(5.0).ppf(QUANTILES)
    fitted, (shape, _, scale) = baseline_fit(Lomax(2.0, 1.0), unit * time), stats.lomax.fit(time, floc=0)
    assert fitted.converged
    assert (fitted.prior.baseline.shape, fitted.prior.baseline.scale) == pytest.approx((shape, unit * scale), rel=1e-3)


def test_a_hyperprior_stops_a_runaway():
    hyperpriors = {"baseline": lambda baseline: -(jnp.log(baseline.shape) ** 2)}
    assert baseline_fit(Lomax(2.0, 20.0), stats.expon.ppf(QUANTILES), hyperpriors=hyperpriors).converged


def test_what_is_not_free_stays():
    prior, data = two_periods(), load("aids")
    weights_only = rj.fit(prior, data, free=["weights"], hyperpriors={"weights": 3.0}).prior
    assert weights_only.splits == 8.0
    slope = jax.grad(lambda w: weights_only.replace(weights=w).log_marginal_likelihood(data))(weights_only.weights)
    assert np.ptp(slope + 2 / weights_only.weights, axis=1).max() < 1e-5

    splits_only = rj.fit(prior, data, free=["splits"])
    np.testing.assert_array_equal(splits_only.prior.weights, prior.weights)
    others = [prior.replace(splits=[time]).log_marginal_likelihood(data) for time in np.unique(columns("aids")[0])]
    assert splits_only.log_marginal_likelihood >= max(others) - 1e-9
    assert 3 <= rj.fit(prior, data, hyperpriors={"splits": dist.Uniform(3, 5)}).prior.splits[0] <= 5


def test_more_periods_fit_better():
    fitted = rj.fit(two_periods(splits=[5.0, 10.0], weights=None), load("aids"))
    assert fitted.converged and fitted.log_marginal_likelihood > -1678.9 and np.diff(fitted.prior.splits) > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"free": ["tau"]}, "Each name in free"),
        ({"hyperpriors": {"precision": abs}}, "not among free"),
        ({"hyperpriors": {"weights": 0.5}}, "no mode"),
        ({"precision_bounds": (2, 1)}, "lower below upper"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.fit(two_periods(), load("aids"), **options)
