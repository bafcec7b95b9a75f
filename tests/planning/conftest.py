import numpy as np
import pytest

from rmst_jax.analysis.solver.solve import differences_of


@pytest.fixture
def analysed(monkeypatch):
    """Every trial that a design analyses."""
    seen = []

    def recording(trials):
        seen.extend(trial.rows for trial in trials)
        return differences_of(trials)

    monkeypatch.setattr("rmst_jax.planning.trials.differences_of", recording)
    return seen


@pytest.fixture
def in_numpy(monkeypatch):
    """A long batch compiles a program for each size of trial, which takes longer than a few thousand trials do.

    It gives the same answers: see test_stacking.py.
    """
    monkeypatch.setattr("rmst_jax.numerics.lanes._LONG_BATCH", np.inf)
