import os
import threading

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.batch import processes
from tests.samples import simulated


@pytest.fixture(autouse=True)
def always_worth_starting(monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_STARTING", 0.0)


def test_other_processes_take_chunks_and_this_one_loads_them():
    loaded = []
    answers = dict(processes.on_cores(lambda n: (n * n, os.getpid()), lambda n: loaded.append(n) or n, range(12), 2))
    assert [answers[n][0] for n in range(12)] == [n * n for n in range(12)] and sorted(loaded) == list(range(12))
    assert {process for _, process in answers.values()} - {os.getpid()}


def test_work_that_cannot_be_sent_is_done_here():
    lock = threading.Lock()
    assert dict(processes.on_cores(lambda n: lock and -n, int, range(9), 2)) == {n: -n for n in range(9)}


def test_workers_give_the_same_trials(monkeypatch):
    trials = [simulated(seed, (60, 60)) for seed in range(8)]
    monkeypatch.setattr("rmst_jax.numerics.devices.cores", lambda: 2)
    shared, alone = (rj.compare_trials(trials, 8.0, chunk_size=size) for size in (1, 8))
    np.testing.assert_allclose([shared.mean, shared.upper], [alone.mean, alone.upper], rtol=1e-9)
