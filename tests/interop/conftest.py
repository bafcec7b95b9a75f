"""Compiling is most of these tests' time, so they share a few shapes with each other and with the examples."""

import numpy as np
import pytest

import rmst_jax as rj


@pytest.fixture(scope="session")
def aids():
    trial = np.genfromtxt(rj.example_path("aids"), delimiter=",", names=True, dtype=None, encoding="utf-8")
    return rj.SurvivalData.from_arrays(trial["time"], trial["event"], trial["group"])


@pytest.fixture(scope="session")
def trial():
    """Two arms of 25, with rounded and so tied times."""

    def make(seed=0, groups=("a", "b"), ties="spread"):
        rng, size = np.random.default_rng(seed), 50 // len(groups) * len(groups)
        time, event = np.ceil(10 * rng.exponential(5, size)) / 10, rng.random(size) < 0.8
        return rj.SurvivalData.from_arrays(time, event, np.resize(groups, size), ties=ties)

    return make
