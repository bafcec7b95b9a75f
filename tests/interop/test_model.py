"""The ready model's density, its split, and its use inside other models."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoDelta
from scipy import stats
from scipy.special import logsumexp, softmax

import rmst_jax as rj
from rmst_jax.interop.split import SplitQuantile
from rmst_jax.interop.weights import WeightsPrior

BASELINE = rj.Exponential(0.2)
WEIGHTS = np.array([[0.1, 0.8, 0.1], [0.3, 0.1, 0.6]])
CANDIDATES, PROBABILITIES = [0.0, 1.0, 2.55, 6.0, 99.0], np.array([0.1, 0.3, 0.2, 0.15, 0.25])
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def model(trial):
    return rj.numpyro.Model(trial(), BASELINE, split_candidates=CANDIDATES, split_probabilities=10 * PROBABILITIES)


def log_likelihood(model, **values):
    sites = handlers.trace(handlers.substitute(model, {"split_quantile": 0.5, **values})).get_trace()
    return sites["data"]["fn"].log_factor


def at_each_split(data, splits, weights=WEIGHTS, precision=1.0):
    priors = [rj.CompoundBetaStacy(BASELINE, precision, weights, [split]) for split in splits]
    return np.array([prior.log_marginal_likelihood(data) for prior in priors])


def frequencies(splits):
    return (np.asarray(splits) == CANDIDATES).mean(axis=0)


def test_summed_out_likelihood_is_the_sum_over_the_candidates(model, trial):
    expected = logsumexp(at_each_split(trial(), CANDIDATES), b=PROBABILITIES)
    assert log_likelihood(model, weights=WEIGHTS) == pytest.approx(expected, rel=1e-13)


def test_by_default_the_split_is_at_any_event_but_the_last():
    time, event = [1, 2, 2, 2, 3, 4, 5, 6, 7], [1, 1, 1, 0, 0, 1, 1, 1, 0]
    with pytest.warns(rj.RmstWarning, match="tie"):
        data = rj.SurvivalData.from_arrays(time, event, list("abcabcabc"), ties="exact")
    weights = np.array([[0.4, 0.3, 0.2, 0.1], [0.1, 0.2, 0.2, 0.5]])
    model = rj.numpyro.Model(data, BASELINE, precision="sample")
    expected = logsumexp(at_each_split(data, [1, 2, 4, 5], weights, 0.7), b=0.25)
    assert jax.jit(lambda: log_likelihood(model, weights=weights, precision=0.7))() == pytest.approx(
        expected, rel=1e-13
    )


def test_given_the_weights_the_split_follows_its_conditional(model, trial):
    quantiles = (np.arange(1000) + 0.5) / 1000
    drawn = Predictive(model, {"weights": np.tile(WEIGHTS, (1000, 1, 1)), "split_quantile": quantiles})(KEY)
    conditional = softmax(at_each_split(trial(), CANDIDATES) + np.log(PROBABILITIES))
    assert abs(conditional - PROBABILITIES).max() > 0.1
    np.testing.assert_allclose(frequencies(drawn["splits"]), conditional, atol=1e-3)


def test_the_site_that_picks_the_split_is_drawn_from_its_density():
    grid = (np.arange(1000) + 0.5) / 1000
    cumulative = np.append(0, np.exp(SplitQuantile().log_prob(grid)).cumsum() / 1000)
    draws = np.asarray(SplitQuantile().sample(KEY, (20_000,)))
    assert cumulative[-1] == pytest.approx(1, rel=1e-12)
    assert stats.kstest(draws, lambda u: np.interp(u, np.linspace(0, 1, 1001), cumulative)).pvalue > 1e-3
    assert stats.kstest(2 * draws % 1, "uniform").pvalue > 1e-3


def test_a_point_estimate_has_the_most_probable_split_whatever_the_seed(trial):
    candidates = np.linspace(0.25, 10, 40)
    model = rj.numpyro.Model(trial(), BASELINE, split_candidates=candidates, weights_prior=5.0)
    guide = AutoDelta(model)
    svi = SVI(model, guide, numpyro.optim.Adam(0.02), Trace_ELBO())

    @jax.jit
    def estimate(key):
        params = svi.run(key, 1000, progress_bar=False).params
        return guide.sample_posterior(key, params), guide.median(params)

    for seed in range(5):
        sample, median = estimate(jax.random.key(seed))
        best = candidates[at_each_split(trial(), candidates, np.asarray(sample["weights"])).argmax()]
        assert sample["splits"] == best
    assert "splits" not in median
    assert model.posterior(median).priors.splits.tolist() == model.posterior(sample).priors.splits.tolist() == [[best]]


def test_a_guides_samples_get_their_splits_from_the_conditional(trial):
    model = rj.numpyro.Model(
        trial(), BASELINE, precision="sample", precision_bounds=(0.01, 100), split_candidates=CANDIDATES
    )

    def guide():
        numpyro.sample("precision", dist.Delta(3.0))  # below 1 the conditional hardly depends on it
        numpyro.sample("weights", dist.Delta(WEIGHTS, event_dim=2))
        numpyro.sample("split_quantile", SplitQuantile())

    splits = model.posterior(Predictive(guide, num_samples=4000)(KEY)).priors.splits
    conditional = softmax(at_each_split(trial(), CANDIDATES, precision=3.0))
    np.testing.assert_allclose(frequencies(splits), conditional, atol=4 * np.sqrt(0.25 / 4000))


def test_prior_predictive_has_not_seen_the_data(model):
    def with_functional():
        prior = model()
        numpyro.deterministic("rmst", prior.moments(rj.rmst("a"), 5.0, order=2).mean)

    drawn = jax.device_get(Predictive(model, num_samples=2000)(KEY))
    np.testing.assert_allclose(frequencies(drawn["splits"]), PROBABILITIES, atol=4 * np.sqrt(0.21 / 2000))
    np.testing.assert_allclose(drawn["weights"].mean(axis=0), 1 / 3, atol=4 * np.sqrt(1 / 18 / 2000))

    drawn = jax.device_get(Predictive(with_functional, num_samples=100)(KEY))
    assert frequencies(drawn["splits"]).all()
    # The prior mean of a curve is the baseline's, to the power of the weight that reaches it.
    early, late = 0.2 * drawn["weights"][:, :, :2].sum(axis=-1).T
    split = np.minimum(drawn["splits"][:, 0], 5.0)
    expected = -np.expm1(-early * split) / early - np.exp(-early * split) * np.expm1(-late * (5 - split)) / late
    np.testing.assert_allclose(drawn["rmst"], expected, rtol=1e-8)


def test_baseline_and_precision_may_be_sites_of_a_larger_model(trial):
    data = trial()

    def larger():
        baseline = dist.Exponential(numpyro.sample("rate", dist.Normal()))
        precision = numpyro.sample("precision", dist.Normal())
        rj.numpyro.Model(data, baseline, precision=precision, split_candidates=CANDIDATES)()

    value = jax.jit(lambda rate, precision: log_likelihood(larger, weights=WEIGHTS, rate=rate, precision=precision))
    assert value(0.2, 3.0) == pytest.approx(logsumexp(at_each_split(data, CANDIDATES, precision=3.0), b=0.2), rel=1e-13)
    assert np.isnan(value(-0.2, 3.0)) and np.isnan(value(0.2, -3.0))


def test_the_weights_prior_may_be_traced_and_the_scores_any(trial):
    data = trial()

    def log_prior(concentration):
        model = rj.numpyro.Model(data, BASELINE, splits=[], scores=[[1, 2], [2, 1]], weights_prior=concentration)
        site = handlers.trace(handlers.substitute(model, {"weights": np.array([[0.3, 0.7]])})).get_trace()["weights"]
        return site["fn"].log_prob(site["value"])

    assert jax.jit(log_prior)(2.0) == pytest.approx(np.log(6 * 0.3 * 0.7), rel=1e-12)
    assert np.isnan(jax.jit(log_prior)(-2.5))


def test_one_group_has_only_its_precision_to_sample(trial):
    data = trial(groups=("all",))
    model = rj.numpyro.Model(data, BASELINE, precision="sample")
    assert list(handlers.trace(handlers.substitute(model, {"precision": 2.0})).get_trace()) == ["precision", "data"]
    expected = rj.CompoundBetaStacy(BASELINE, 2.0, [1.0]).log_marginal_likelihood(data)
    assert log_likelihood(model, precision=2.0) == expected


def test_the_weights_coordinates_leave_their_prior_as_it_is():
    transform = dist.biject_to(WeightsPrior(np.ones(4), np.array([0.5, 0.3, 0.2])).support)

    @jax.jit
    @jax.vmap
    def evaluate(point):
        weights = transform(point)
        jacobian = jax.jacfwd(transform)(point)[:-1]
        return weights, transform.inv(weights), transform.log_abs_det_jacobian(point, weights), jacobian

    chosen = np.random.default_rng(0).dirichlet(np.ones(4), 50)
    points = jax.jit(transform.inv.__call__)(chosen)
    weights, back, log_determinant, jacobian = evaluate(points)
    np.testing.assert_allclose(weights, chosen, rtol=1e-10)
    np.testing.assert_allclose(back, points, rtol=1e-9)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(jacobian)[1], rtol=1e-10)


def test_sampled_precision_is_bounded_and_says_when_the_bound_decides(aids):
    model = rj.numpyro.Model(aids, rj.Exponential(0.1), precision="sample", splits=[10.0])
    sites = handlers.trace(handlers.substitute(model, {"weights": WEIGHTS, "precision": 1.0})).get_trace()
    assert (sites["precision"]["fn"].low, sites["precision"]["fn"].high) == (0.001, 46.7)
    with pytest.warns(rj.RmstWarning, match="piles up at its upper bound, 46.7"):
        posterior = model.posterior({"weights": np.tile(WEIGHTS, (400, 1, 1)), "precision": np.linspace(44, 46, 400)})
    np.testing.assert_array_equal(posterior.priors.precision, np.linspace(44, 46, 400))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": "fit"}, "must be 'sample'"),
        ({"precision": dist.Gamma(1.0)}, "must be 'sample'"),
        ({"precision_bounds": (1, 2)}, "no effect"),
        ({"splits": [2, 1]}, "increasing order"),
        ({"splits": [2], "split_candidates": [1, 2]}, "leave out splits"),
        ({"split_candidates": [2, 1]}, "increasing order"),
        ({"split_probabilities": [1, 1]}, "needs split_candidates"),
        ({"split_candidates": [1, 2], "split_probabilities": [1]}, "each of 2 candidates"),
        ({"weights_prior": [1, 1]}, "3 numbers"),
        ({"scores": [[1, 1]]}, "no weights to sample"),
    ],
)
def test_bad_settings_are_refused(trial, options, message):
    with pytest.raises(rj.InputError, match=message):
        rj.numpyro.Model(trial(), BASELINE, **options)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ({"weights": WEIGHTS[None]}, "need the site 'splits'"),
        ({"weights": WEIGHTS[None, None], "splits": np.ones((1, 1, 1))}, "without group_by_chain"),
        ({"weights": WEIGHTS[None], "splits": np.ones((2, 1))}, "same leading axis"),
        ([WEIGHTS], "must be a dict"),
    ],
)
def test_samples_of_another_form_are_refused(model, samples, message):
    with pytest.raises(rj.InputError, match=message):
        model.posterior(samples)


def test_a_block_on_the_data_hides_them_from_the_split_too(model):
    def split(handled, quantile):
        sites = handlers.trace(handlers.substitute(handled, {"weights": WEIGHTS, "split_quantile": quantile}))
        return sites.get_trace()["splits"]["value"]

    quantiles = (np.arange(500) + 0.5) / 1000
    blocked = jax.vmap(lambda quantile: split(handlers.block(model, hide=["data"]), quantile))(quantiles)
    np.testing.assert_allclose(frequencies(blocked), PROBABILITIES, atol=0.003)
    assert abs(frequencies(jax.vmap(lambda quantile: split(model, quantile))(quantiles)) - PROBABILITIES).max() > 0.1


def test_a_scale_is_refused_unless_the_splits_are_fixed(model, trial):
    with pytest.raises(rj.InputError, match="scale cannot reach"):
        handlers.seed(handlers.scale(model, 0.5), 0)()
    fixed = handlers.scale(rj.numpyro.Model(trial(), BASELINE, splits=[2.0]), 0.5)
    assert handlers.trace(handlers.seed(fixed, 0)).get_trace()["data"]["scale"] == 0.5


def test_the_ready_models_samples_need_no_log_risk(model, trial, monkeypatch):
    monkeypatch.setattr("rmst_jax.interop.sites._with_risks", {})
    samples = Predictive(model, num_samples=3)(KEY)

    def make_prior(sample):
        return rj.CompoundBetaStacy(BASELINE, weights=sample["weights"], splits=sample["splits"])

    np.testing.assert_array_equal(rj.numpyro.posterior(make_prior, samples, trial()).priors.splits, samples["splits"])
