"""What can happen to a pytree after its constructor has checked it."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import rmst_jax as rj
from tests.samples import GAIN, KEY, columns, load, two_periods

CONDITIONED = two_periods().condition(load("aids"))
QUESTIONS = {
    "survival": lambda process: process.survival(5.0),
    "laplace_exponent": lambda process: process.laplace_exponent([1, 1], 5.0),
    "moments": lambda process: process.moments(GAIN, 5.0),
    "correlation": lambda process: process.correlation(rj.rmst(0), rj.rmst(1), 5.0),
    "mixed_moment": lambda process: process.mixed_moment([1, 0], horizon=5.0),
    "density": lambda process: process.density(GAIN, 5.0),
    "curve": lambda process: process.curve(GAIN, [5.0]),
    "sample": lambda process: process.sample(KEY, GAIN, 5.0),
    "probability": lambda process: process.probability(KEY, GAIN > 0, 5.0),
    "sample_survival": lambda process: process.sample_survival(KEY, [5.0]),
    "survival_band": lambda process: process.survival_band(KEY, [5.0]),
    "standardized_rmst": lambda process: process.standardized_rmst(KEY, [0.0], 5.0),
}


def test_a_pickle_loaded_with_float64_off_keeps_its_digits():
    posterior, times = rj.average(two_periods(), load("aids")), columns("aids")[0]
    stored = pickle.dumps(posterior)
    with jax.enable_x64(False):
        loaded = pickle.loads(stored)
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            loaded.survival(times)
    np.testing.assert_array_equal(loaded.survival(times), posterior.survival(times))
    assert isinstance(pickle.loads(stored).prior.weights, jax.Array)


def test_arrays_rounded_to_float32_are_refused():
    with jax.enable_x64(False):
        rounded = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), CONDITIONED)
    with pytest.raises(rj.InputError, match="rounded to float32"):
        rounded.survival(5.0)


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_question_to_a_stack_is_refused_by_name(question):
    for process in (two_periods(), CONDITIONED):
        with pytest.raises(rj.InputError, match="under jax.vmap"):
            QUESTIONS[question](jax.tree.map(lambda leaf: np.stack([leaf] * 2), process))


def test_stacked_data_describe_each_of_their_sets():
    stack = jax.tree.map(lambda leaf: np.stack([leaf] * 3), load("aids"))
    assert stack.subjects.tolist() == [[237, 230]] * 3 and stack.events.tolist() == [[88, 100]] * 3
    assert stack.last_times.shape == (3, 2)
    for use in (rj.growing_splits, two_periods().condition, lambda data: rj.fit(two_periods(), data)):
        with pytest.raises(rj.InputError, match="stack|vmap"):
            use(stack)


def test_a_gradient_step_on_a_prior_is_named():
    prior, data = two_periods(), load("aids")
    slope = jax.grad(lambda prior: -prior.log_marginal_likelihood(data))
    updates, _ = optax.adam(0.01).update(slope(prior), optax.adam(0.01).init(prior))
    stepped = optax.apply_updates(prior, updates)
    uses = (slope, lambda prior: prior.log_marginal_likelihood(data), lambda prior: prior.condition(data))
    for use in (*uses, *QUESTIONS.values()):
        with pytest.raises(rj.InputError, match="left the simplex.*gradient step"):
            use(stepped)


def test_warnings_point_to_the_users_line_and_so_both_show():
    prior, data = rj.CompoundBetaStacy(rj.Weibull(2.0, 3.0), 1.0, [1.0]), rj.SurvivalData.from_arrays([0, 1], [1, 1])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        prior.log_marginal_likelihood(data)
        prior.log_marginal_likelihood(data)
    assert [one.filename for one in caught if one.category is rj.RmstWarning] == [__file__] * 2
