"""New subjects from posteriors, against the mean curves."""

import jax
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.report.plots.predictive import posterior_predictive
from tests.samples import KEY, simulated, two_periods

TIME, EVENT, GROUP = simulated(0, (20, 20), means=(3.0, 9.0))
LOGS, PRIOR = np.random.default_rng(1).normal(size=40), two_periods()
DATA = rj.SurvivalData.from_arrays(TIME, EVENT, GROUP)
PLAIN = PRIOR.condition(DATA, log_risk=LOGS)
TIMES = np.array([2.0, 6.0])


def sampled():
    priors = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), PRIOR)
    return rj.SampledPosterior(priors, DATA, log_risk=np.array([LOGS, LOGS + 2]))


@pytest.fixture
def coarse_grid(monkeypatch):
    """The plot's grid, and so its compilation. A finer one only spares ties between the observed events."""
    monkeypatch.setattr("rmst_jax.process.simulation.FINE_STEPS", 256)


@pytest.mark.parametrize("kind", ["plain", "averaged", "sampled"])
def test_new_subjects_survive_as_the_mean_curves_say(kind, request):
    # One kind checks the full grid. The others differ from it only in the law that they draw first.
    request.getfixturevalue("optimized_code" if kind == "plain" else "coarse_grid")
    posterior = PLAIN if kind == "plain" else sampled() if kind == "sampled" else rj.average(PRIOR, DATA, log_risk=LOGS)
    parts = [PLAIN, PRIOR.condition(DATA, log_risk=LOGS + 2)] if kind == "sampled" else [posterior]
    expected = np.mean([part.survival(TIMES, log_risk=0.5) for part in parts], axis=0)
    times = np.array(
        [posterior.sample_data(key, 20, censoring=8.0, log_risk=0.5)[0] for key in jax.random.split(KEY, 100)]
    )
    alive = (times.reshape(100, 1, 2, 20) > TIMES[:, None, None]).mean(axis=-1)
    assert np.all(abs(alive.mean(axis=0) - expected) < 4 * alive.std(axis=0) / 10)
    assert np.isin(times[times < 8], TIME[EVENT]).mean() > 0.7  # the data outweigh the prior


@pytest.mark.usefixtures("coarse_grid")
def test_a_subject_known_to_be_alive_is_drawn_from_then_on():
    times = np.array([PLAIN.sample_data(key, 20, censoring=8.0, entry=2.0)[0] for key in jax.random.split(KEY, 100)])
    alive, (early, late) = (times.reshape(100, 2, 20) > 6).mean(axis=-1), np.asarray(PLAIN.survival(TIMES))
    assert times.min() > 2
    assert np.all(abs(alive.mean(axis=0) - late / early) < 4 * alive.std(axis=0) / 10)


@pytest.mark.parametrize("shift", [0.0, 2.0])  # off centre, replicates that lost their risks would live far longer
def test_the_plot_shows_each_observed_curve_among_its_replicates(shift):
    lines = posterior_predictive(PRIOR.condition(DATA, log_risk=LOGS + shift), num_replicates=30).get_lines()
    for group, label in enumerate("ab"):
        own = lines[31 * group : 31 * (group + 1)]
        *replicated, observed = (line.get_ydata()[line.get_xdata().searchsorted(3.0) - 1] for line in own)
        assert own[-1].get_label() == label
        assert abs(np.mean(replicated) - observed) < np.std(replicated)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"log_risk": LOGS[:3]}, "each of 40"), ({"entry": 9.0, "censoring": 8.0}, "before"), ({"entry": 1.0}, "finite")],
)
def test_bad_subjects_are_refused(options, message):
    with pytest.raises(rj.InputError, match=message):
        PLAIN.sample_data(KEY, 20, **options)
