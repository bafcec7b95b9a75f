"""Leave-one-out terms, against leaving each subject out."""

import jax
import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import load, simulated, two_periods

PRIOR = two_periods(splits=[3.5])
THREE_GROUPS = rj.CompoundBetaStacy(
    rj.Exponential(0.2), 2.0, [0.5, 0.2, 0.3], scores=[[1, 0.5, 2], [1, 0, 0], [0, 1, 1]]
)


@pytest.mark.parametrize("spread", [None, 2.0], ids=["equal risks", "relative risks"])
@pytest.mark.parametrize(
    ("prior", "sizes", "rounding", "is_plain"),
    [(PRIOR, (35, 35), None, True), (PRIOR, (25, 25), 2.0, True), (THREE_GROUPS, (12, 12, 12), 1.0, False)],
    ids=["no ties", "ties", "real scores, entry and counts"],
)
def test_terms_equal_the_difference_of_two_likelihoods(prior, sizes, rounding, is_plain, spread):
    time, event, group = simulated(1, sizes, (5.0, 7.0, 4.0)[: len(sizes)], rounding)
    rng, size = np.random.default_rng(2), len(time)
    entry, count = (None, np.ones(size)) if is_plain else (np.floor(time * rng.random(size)), rng.integers(0, 4, size))
    logs = None if spread is None else spread * rng.normal(size=size)
    if is_plain:
        time[:2] = 0.0

    def data_with(count):
        return rj.SurvivalData.from_arrays(time, event, group, entry=entry, count=count)

    with_all = prior.log_marginal_likelihood(data_with(count), log_risk=logs)
    expected = [
        float(with_all) - float(prior.log_marginal_likelihood(data_with(np.maximum(count - one, 0)), log_risk=logs))
        for one in np.eye(size)
    ]
    np.testing.assert_allclose(prior.pointwise_log_likelihood(data_with(count), log_risk=logs), expected, atol=1e-7)


def test_without_events_or_others_a_term_is_the_priors_survival():
    prior = rj.CompoundBetaStacy(rj.Exponential(0.3), 2.0, [1.0])
    assert prior.pointwise_log_likelihood(rj.SurvivalData.from_arrays([4.0], [0]))[0] == pytest.approx(-1.2)


def test_what_cannot_be_left_out_is_refused():
    with pytest.raises(rj.InputError, match="exact ties"):
        PRIOR.pointwise_log_likelihood(load("leukaemia", "exact"))
    with pytest.raises(rj.InputError, match="cannot be traced"):
        jax.jit(rj.CompoundBetaStacy.pointwise_log_likelihood)(PRIOR, load("leukaemia"))
    with pytest.raises(rj.InputError, match="bundled"):
        PRIOR.pointwise_log_likelihood(rj.SurvivalData.from_arrays([1, 2], [1, 1], ["a", "b"], count=[10**6] * 2))
