"""The modeller's tail."""

import functools

import jax
import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import GAIN, KEY, columns, load

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
POPULATION = {"life_table": "us-1999", "age": 37, "sex": "male", "unit": "months"}
PRIOR = rj.CompoundBetaStacy(rj.Exponential(0.03))


@functools.cache
def lifelong():
    return rj.extrapolate(PRIOR.condition(load("aids")), **POPULATION)


def test_it_agrees_with_compare_and_so_does_that_results_own_posterior():
    table = dict(zip(("time", "event", "group"), columns("aids"), strict=True))
    result = rj.compare(table, horizons="lifetime", reference="ddI", borrowing="none", draws=4_000, **POPULATION)
    expected = result.estimate()
    for posterior in (lifelong(), result.posterior):
        assert (posterior.lifetime, posterior.join) == (expected.horizon, result.extrapolation.join)
        density = posterior.density(GAIN, posterior.lifetime, num_samples=4_000)
        assert density.computed_by == "draws" and density.mean == pytest.approx(expected.mean, abs=0.1 * expected.sd)
        assert density.sd == pytest.approx(expected.sd, rel=0.15)


def test_the_readings_are_those_of_the_drawn_curves_at_times_in_any_order():
    times = np.linspace(0, 120, 241)
    curves = np.asarray(lifelong().sample_survival(KEY, times[::-1], 1_000))[:, ::-1, 0]
    readings = [rj.rmst(0), rj.restricted_moment(0, 3), rj.median_survival(0), rj.survival_at(0, 40.0)]
    area, cube, median, height = np.asarray(lifelong().sample(KEY, readings, 120.0, 1_000)).T
    assert area.mean() == pytest.approx(np.trapezoid(curves, times).mean(), rel=0.02)
    assert cube.mean() == pytest.approx(np.trapezoid(3 * times**2 * curves, times).mean(), rel=0.06)
    assert np.median(median) == pytest.approx(np.median(times[(curves > 0.5).sum(axis=1)]), abs=0.6)
    assert height.mean() == pytest.approx(curves[:, 80].mean(), abs=0.01)
    assert lifelong().survival(40.0)[0] == pytest.approx(height.mean(), abs=0.01)


@pytest.mark.slow
def test_jit_and_vmap_from_raw_arrays_give_what_plain_values_do():
    time, event, group = columns("aids")

    def gain(time, event, waning):
        posterior = PRIOR.condition(rj.SurvivalData.from_arrays(time, event, group))
        return rj.extrapolate(posterior, waning=waning, reference="ddI", **POPULATION).sample(KEY, GAIN, 200.0, 2_000)

    wanings = np.array([[20.0, 24.0], [100.0, 150.0], [20.0, 24.0], [24.0, 20.0]])
    events = np.array([event, event, event * (time < 0.6), event])
    traced = jax.jit(jax.vmap(gain, (None, 0, 0)))(time, events, wanings)
    for draws, waning in zip(traced[:2], wanings, strict=False):
        plain = gain(time, event, waning)
        assert draws.mean() == pytest.approx(float(plain.mean()), abs=0.1 * float(plain.std()))
        assert draws.std() == pytest.approx(float(plain.std()), rel=0.1)
    assert traced[0].std() < 0.8 * traced[1].std() and np.isnan(traced[2:]).all()


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        (lambda: lifelong().moments(GAIN, 50.0), "no exact moments"),
        (lambda: lifelong().mixed_moment([1, 0], horizon=50.0), "no exact moments"),
        (lambda: lifelong().sample(KEY, GAIN, np.inf), "finite horizon"),
        (lambda: lifelong().sample(KEY, GAIN, 50.0, log_risk=1.0), "no log_risk"),
        (lambda: lifelong().standardized_rmst(KEY, [0.0], 50.0), "no log_risk"),
        (lambda: lifelong().survival(50.0, log_risk=1.0), "no log_risk"),
        (lambda: jax.grad(lambda time: lifelong().survival(time)[0])(50.0), "cannot be differentiated"),
        (lambda: rj.extrapolate(PRIOR), "needs a posterior"),
        (lambda: rj.extrapolate(lifelong().posterior, waning=[20, 30]), "The waning depends"),
        (lambda: rj.extrapolate(lifelong().posterior, **POPULATION | {"age": [30, 40], "sex": list("mfm")}), "as many"),
        (lambda: rj.extrapolate(lifelong().posterior, **POPULATION | {"age": 130}), "outside the life table"),
    ],
)
def test_what_it_cannot_answer_is_refused(question, cause):
    with pytest.raises(rj.InputError, match=cause):
        question()
