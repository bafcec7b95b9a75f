"""`average` with its defaults, on concrete data and from raw arrays under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmst_jax as rj
from tests.samples import KEY, assert_draws_match, simulated

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
BASELINE = rj.Exponential(0.15)
GAIN = rj.rmst("b") - rj.rmst("a")
HORIZON = 8.0
ROWS = 240


def weibull_arms(seed, shapes, scales, sizes=(ROWS // 2, ROWS // 2), follow_up=(30.0, 30.0)):
    rng, group = np.random.default_rng(seed), np.repeat([0, 1], sizes)
    time, end = np.take(scales, group) * rng.weibull(np.take(shapes, group)), np.take(follow_up, group)
    return np.minimum(time, end), time <= end, group


def rounded(trial, step):
    return np.ceil(trial[0] / step) * step, *trial[1:]


TRIALS = {
    "usual": weibull_arms(0, (1, 1), (5, 7)),
    "yearly visits, one at the horizon": rounded(weibull_arms(1, (1, 1), (9, 12)), 4.0),
    "borrowing would move it": weibull_arms(0, (0.5, 6), (7, 12), (180, 60)),
    "one arm ends early": weibull_arms(2, (1, 1), (5, 5), follow_up=(30.0, 7.5)),
    "most events come later": weibull_arms(3, (1.3, 0.6), (40, 56), follow_up=(80.0, 80.0)),
}


def posterior_of(time, event, position, effort=0, **prior):
    data = rj.SurvivalData.from_arrays(time, event, position, groups=["a", "b"])
    return rj.average(rj.CompoundBetaStacy(BASELINE, **prior), data, weights_prior=[0.3, 1, 1], effort=effort)


def labelled(trial):
    return trial[0], trial[1], np.array(["a", "b"])[trial[2]]


def compared(trial, horizon=HORIZON, **options):
    columns = dict(zip(("time", "event", "group"), labelled(trial), strict=True))
    return rj.compare(columns, horizons=horizon, baseline=BASELINE, precision=1.0, draws=1_000, **options)


@pytest.mark.parametrize("name", TRIALS)
@pytest.mark.parametrize("effort", [0, 1], ids=["by a stack", "by sampling"])
def test_it_gives_compares_answer_at_each_horizon(name, effort):
    data = rj.SurvivalData.from_arrays(*labelled(TRIALS[name]))
    posterior = rj.average(rj.CompoundBetaStacy(BASELINE), data, [0.3, 1, 1], effort=effort)
    for horizon in (HORIZON, 12.0):
        found, expected = posterior.moments(GAIN, horizon, 2), compared(TRIALS[name], horizon).estimate()
        assert found.mean == pytest.approx(expected.mean, abs=0.02 * expected.sd)
        assert found.sd == pytest.approx(expected.sd, rel=0.015)


def test_the_bound_is_what_makes_that_so():
    trial = TRIALS["borrowing would move it"]
    bounded, free = compared(trial).estimate(), compared(trial, borrowing="estimated").estimate()
    assert abs(free.mean - bounded.mean) > 0.1 * bounded.sd


def test_a_curve_keeps_the_events_at_the_horizon_and_draws_agree_with_moments():
    trial = TRIALS["yearly visits, one at the horizon"]
    posterior = posterior_of(*labelled(trial))
    alive = (trial[0][trial[2] == 0] > HORIZON).mean()
    assert posterior.moments(rj.survival_at("a"), HORIZON, 2).mean == pytest.approx(alive, abs=0.015)
    mean = float(posterior.moments(rj.rmst("a"), HORIZON, 2).mean)
    assert posterior.mixed_moment([1, 0], horizon=HORIZON).value == pytest.approx(mean, rel=1e-4)
    assert_draws_match(posterior.sample(KEY, GAIN, HORIZON, 40_000), posterior.moments(GAIN, HORIZON, 4))


def test_what_no_stack_takes_is_bounded_too():
    time, event, group = labelled(TRIALS["borrowing would move it"])
    data, prior = rj.SurvivalData.from_arrays(time, event, group), rj.CompoundBetaStacy(BASELINE)
    found = rj.average(prior, data, log_risk=np.zeros(ROWS)).moments(GAIN, HORIZON, 2)
    assert found.mean == pytest.approx(float(prior.condition(data).moments(GAIN, HORIZON, 2).mean), rel=1e-4)
    tied = rj.SurvivalData.from_arrays(*labelled(TRIALS["yearly visits, one at the horizon"]), ties="exact")
    assert rj.average(prior, tied).moments(GAIN, HORIZON, 2).converged
    at_once = rj.SurvivalData.from_arrays([0.0, 0.0, 1.0, 2.0], [1, 1, 1, 0], ["a", "a", "b", "b"])
    assert rj.average(prior, at_once).moments(GAIN, 1.5, 2).mean > 0.5


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.1, 1.0, 5.0]))
def test_traced_data_are_those_of_the_same_arrays(seed, rounding):
    rng = np.random.default_rng(seed)
    time, event, group = simulated(seed, 1 + rng.multinomial(57, [0.2, 0.3, 0.5]), (3, 5, 8), rounding)
    time, event, group = (column[np.random.default_rng(seed).permutation(60)] for column in (time, event, group))
    time = time * (1 + 1e-15 * rng.integers(3, size=60))
    expected, found = (
        rj.SurvivalData.from_arrays(time, event, group),
        traced_data(time, event, group == "b", group == "c"),
    )
    prior = rj.CompoundBetaStacy(BASELINE, weights=[0.4, 0.1, 0.2, 0.3])
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    np.testing.assert_array_equal([found.subjects, found.events], [expected.subjects, expected.events])
    for log_risk in (None, rng.normal(size=60)):
        values = [float(prior.log_marginal_likelihood(data, log_risk=log_risk)) for data in (found, expected)]
        assert values[0] == pytest.approx(values[1], rel=1e-12)


@jax.jit
def traced_data(time, event, is_second, is_third):
    return rj.SurvivalData.from_arrays(time, event, is_second + 2 * is_third, groups=["a", "b", "c"], pad_to=64)


def test_many_trials_under_one_jit_give_compares_answers_and_invalid_ones_nan():
    def answers(time, event, position):
        posterior = posterior_of(time, event, position)
        density = posterior.density(GAIN, HORIZON)
        return density.mean, density.sd, density.prob_greater(0.0), posterior.survival(3.0)[0]

    time, event, group = (np.array(column, dtype=float) for column in zip(*TRIALS.values(), strict=True))
    invalid = [[column[0].copy() for column in (time, event, group)] for _ in range(5)]
    invalid[0][0][3], invalid[1][0][3], invalid[2][1][3], invalid[3][2][3] = np.nan, -1.0, 2.0, 2.0
    invalid[4][2][:] = 0.0
    columns = map(np.concatenate, zip((time, event, group), np.swapaxes(invalid, 0, 1), strict=True))
    found = np.transpose(jax.jit(jax.vmap(answers))(*columns))
    assert np.isnan(found[len(TRIALS) :]).all()
    for (mean, sd, above, survival), trial in zip(found, TRIALS.values(), strict=False):
        expected, outside = compared(trial).estimate(), posterior_of(*labelled(trial))
        assert mean == pytest.approx(expected.mean, abs=0.01 * sd) and sd == pytest.approx(expected.sd, rel=0.01)
        assert above == pytest.approx(expected.prob_positive, abs=0.005)
        assert mean == pytest.approx(float(outside.moments(GAIN, HORIZON, 2).mean), abs=1e-3 * sd)
        assert survival == pytest.approx(float(outside.survival(3.0)[0]), abs=1e-3)


def test_the_derivative_in_a_simulated_effect_and_in_the_horizon_is_that_of_the_answer():
    rng, group = np.random.default_rng(0), np.arange(60) % 2
    lives, stays = rng.exponential(5.0, 60), rng.exponential(20.0, 60)

    def z_score(point, xp=jnp):
        time = lives * xp.exp(point[0] * group)
        posterior = posterior_of(xp.minimum(time, stays), time <= stays, np.array(["a", "b"])[group])
        moments = posterior.moments(GAIN, point[1], order=2)
        return moments.mean / moments.sd

    point, steps = np.array([0.3, HORIZON]), 1e-7 * np.eye(2)
    expected = [(z_score(point + step, np) - z_score(point - step, np)) / 2e-7 for step in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(z_score))(point), expected, rtol=2e-3)


def test_given_splits_are_obeyed_under_jit_and_a_failed_quadrature_gives_nan():
    @jax.jit
    def traced(precision, time, event, position):
        moments = posterior_of(time, event, position, precision=precision, splits=[3.0]).moments(GAIN, HORIZON, 2)
        return moments.mean, moments.sd

    trial = TRIALS["borrowing would move it"]
    expected = posterior_of(*labelled(trial), effort=2, splits=[3.0]).moments(GAIN, HORIZON, 2)
    np.testing.assert_allclose(traced(1.0, *trial), [expected.mean, expected.sd], atol=0.02 * expected.sd)
    assert np.isnan(traced(5_000.0, *trial)).all()


def test_what_cannot_be_traced_is_refused():
    time, event, position = TRIALS["usual"]
    data, prior = rj.SurvivalData.from_arrays(time, event, position), rj.CompoundBetaStacy(BASELINE)
    for match, call in {
        "give their labels too": lambda x: rj.SurvivalData.from_arrays(x, event, x > 3),
        "entry times": lambda x: rj.SurvivalData.from_arrays(x, event, position, entry=x / 2),
        "same length": lambda x: rj.SurvivalData.from_arrays(x[1:], event, position),
        "unknown code": lambda x: rj.SurvivalData.from_arrays(x, event + 1, position),
        "no log_risk": lambda x: rj.average(prior, data, log_risk=x),
        "cannot be traced": lambda x: rj.average(prior, data, weights_prior=x[0]),
    }.items():
        with pytest.raises(rj.InputError, match=match):
            jax.jit(call)(time)
