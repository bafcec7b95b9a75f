import numpy as np
import pytest
from scipy.special import softmax

import rmst_jax as rj
from rmst_jax.data.survival_data import table_of
from tests.samples import GAIN, KEY, assert_draws_match, load, simulated, two_periods


def simplex_rule(size):
    x, w = np.polynomial.legendre.leggauss(size)
    shared, share = (part.ravel() for part in np.meshgrid((x + 1) / 2, (x + 1) / 2, indexing="ij"))
    return np.stack([shared, (1 - shared) * share, (1 - shared) * (1 - share)], 1), np.outer(w, w).ravel() * (
        1 - shared
    )


@pytest.mark.parametrize(("concentration", "horizon"), [(1.0, 23.0), (np.array([4.0, 1.0, 2.0]), 45.0)])
def test_averaging_equals_quadrature_over_the_simplex(concentration, horizon):
    # The second period starts past the data and the horizon, so only the first one's weights matter.
    data = load("leukaemia")
    nodes, masses = simplex_rule(12)  # more points move the weights' means by under 2e-6
    priors = [two_periods(weights=[node, node], splits=[50.0]) for node in nodes]
    log_posterior = [prior.log_marginal_likelihood(data) for prior in priors] + (
        np.log(nodes) * (concentration - 1)
    ).sum(1)
    masses = softmax(log_posterior + np.log(masses))
    each = [rj.Posterior(prior, data).moments(GAIN, horizon, 4) for prior in priors]
    mean, sd, skew = np.array([(one.mean, one.sd, one.standardized[0]) for one in each]).T
    offset = mean - masses @ mean
    total_sd = np.sqrt(masses @ (sd**2 + offset**2))

    averaged = rj.average(priors[0], data, concentration)
    got = averaged.moments(GAIN, horizon)
    assert got.mc_error < 0.02 * total_sd and abs(got.mean - masses @ mean) < 4 * got.mc_error
    assert float(got.sd) == pytest.approx(total_sd, rel=0.01)
    third = masses @ (skew * sd**3 + 3 * offset * sd**2 + offset**3)
    assert float(got.standardized[0]) == pytest.approx(third / total_sd**3, abs=0.02)
    np.testing.assert_allclose(averaged.prior.weights[0], masses @ nodes, atol=0.01)


def test_draws_curves_and_moments_of_the_mixture_agree():
    averaged = rj.average(two_periods(), load("leukaemia"))
    moments = averaged.moments(GAIN, 23.0)
    assert_draws_match(averaged.sample(KEY, GAIN, 23.0), moments)
    curves = np.asarray(averaged.survival((np.arange(2300) + 0.5) / 100))
    assert (curves[:, 0] - curves[:, 1]).sum() / 100 == pytest.approx(float(moments.mean), abs=1e-5)
    with pytest.raises(rj.InputError, match="independent increments"):
        averaged.mixed_moment([1, 1], horizon=23.0)


def test_the_reported_error_is_the_spread_between_seeds():
    results = [rj.average(two_periods(), load("leukaemia"), seed=seed).moments(GAIN, 23.0) for seed in [*range(30), 0]]
    means, errors = np.array([(one.mean, one.mc_error) for one in results]).T
    assert means[0] == means[-1]
    assert 0.3 < means[:-1].std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.5


def test_eight_unequal_groups_one_without_events():
    time, event, group = simulated(0, [90, 10, 25, 30, 15, 40, 20, 26], np.arange(3.0, 11.0))
    data = rj.SurvivalData.from_arrays(time, event & (group != "b"), group)
    averaged = rj.average(
        rj.CompoundBetaStacy(rj.Exponential(0.15), splits=rj.growing_splits(data), groups=data.groups), data
    )
    contrasts = [rj.rmst(label) - rj.rmst("a") for label in "bh"]
    for contrast, draws in zip(contrasts, averaged.sample(KEY, contrasts, 6.0).T, strict=True):
        moments = averaged.moments(contrast, 6.0, 2)
        assert moments.mc_error < 0.02 * moments.sd
        assert abs(draws.mean() - moments.mean) < 4 * np.hypot(moments.mc_error, moments.sd / 100)
        assert draws.std() == pytest.approx(float(moments.sd), rel=0.04)


def test_periods_grow_with_the_events():
    data = load("weibull_3000")
    times = np.asarray(table_of(data).time)[np.asarray(table_of(data).repeats) > 0]
    counts = np.bincount(np.searchsorted(rj.growing_splits(data), times))
    assert len(counts) == round(np.sqrt(2 * data.events.min()) / 6) and np.ptp(counts) <= 1


@pytest.mark.parametrize(("sizes", "periods"), [((3000, 12), 2), ((3000, 3000), 11), ((12, 12), 1)])
def test_the_smallest_group_sets_the_periods(sizes, periods):
    assert len(rj.growing_splits(rj.SurvivalData.from_arrays(*simulated(0, sizes)))) == periods - 1
