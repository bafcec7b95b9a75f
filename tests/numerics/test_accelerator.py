"""The branches that an accelerator takes, run on the CPU."""

import collections
import tracemalloc

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.numerics import devices
from rmst_jax.numerics.kernel import Kernel
from tests.samples import GAIN, KEY, simulated, two_periods

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


@pytest.fixture
def take_for_an_accelerator(monkeypatch):
    return lambda: monkeypatch.setattr(devices, "on_accelerator", lambda _: True)


@pytest.fixture
def launches(monkeypatch):
    counts, launch = collections.Counter(), Kernel.__call__

    def counted(kernel, *arguments, **static):
        counts[kernel.__name__] += 1
        return launch(kernel, *arguments, **static)

    monkeypatch.setattr(Kernel, "__call__", counted)
    return counts


def answers(subjects, draws):
    posterior = two_periods().condition(rj.SurvivalData.from_arrays(*simulated(0, (subjects, subjects))))
    return posterior.moments(GAIN, 8.0, 2).sd, posterior.sample(KEY, GAIN, 8.0, draws)


def test_a_key_gives_the_same_draws_and_new_sizes_compile_nothing(take_for_an_accelerator, compilations):
    sd, draws = answers(20, 700)
    take_for_an_accelerator()
    assert devices.block_sizes() == devices.ACCELERATOR
    found_sd, found_draws = answers(20, 700)
    np.testing.assert_allclose([found_sd, *found_draws], [sd, *draws], rtol=1e-6)
    compilations.clear()
    answers(70, 1_234)
    assert compilations == []


def test_an_adjusted_run_takes_its_draws_in_wide_launches(take_for_an_accelerator, launches):
    take_for_an_accelerator()
    frame = dict(zip(("time", "event", "group"), simulated(0, (100, 100)), strict=True))
    frame["age"] = np.random.default_rng(0).normal(size=200)
    assert rj.compare_trials([frame], 8.0, adjust="age", draws=2_000).ok.all()
    assert 0 < launches["walk"] < 30


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "trials", "rounding"), [(300, 7_000, None), (4_000, 600, 0.5)])
def test_the_host_holds_under_a_gigabyte(take_for_an_accelerator, launches, subjects, trials, rounding):
    take_for_an_accelerator()
    some = [simulated(seed, (subjects, subjects), rounding=rounding) for seed in range(10)]
    tracemalloc.start()
    try:
        assert rj.compare_trials(some * (trials // 10), 8.0).ok.all()
        assert tracemalloc.get_traced_memory()[1] < 2**30
    finally:
        tracemalloc.stop()
    assert launches["surveyed"] <= 8
