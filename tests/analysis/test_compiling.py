"""No size of data compiles anything, and a new process loads what an earlier one compiled."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import simulated

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")

COUNT = """
import jax, rmst_jax as rj
seen, before = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: seen.append(name))
rj.compare(rj.example_path("aids"))
assert all(jax.config.values[name] == value for name, value in before.items())
print(sum("/compile/" in name for name in seen))
"""


def test_new_data_compile_nothing(compilations):
    jax.jit(lambda x: x + 17)(1.0)
    assert compilations  # the count would notice
    for options in ({}, {"landmark": 1.0}):  # a stack, and the general engine
        rj.compare(rj.example_path("aids"), **options)
    rj.compare_trials([simulated(seed, (300, 300), (450, 650)) for seed in range(40)], 8.0, draws=1_000)
    compilations.clear()
    trials = [simulated(n, (n, n + 3)) for n in (6, 25, 700, 12_000)] + [simulated(0, (150, 150), (200.0, 300.0))]
    for time, event, group in trials:
        rj.compare({"time": time, "event": event, "group": group}, horizons=[2.0, 30.0], at=3.0, draws=1_000)
    rj.compare_trials(trials + [simulated(n, (n, 2 * n), rounding=0.5) for n in range(20, 220)], 8.0, draws=1_000)
    time, event, group = simulated(0, (90, 90))
    frame = {"time": time, "event": event, "group": group, "entry": time / 3, "site": np.arange(180) % 3}
    rj.compare(frame, entry="entry", stratify="site", landmark=1.0, window_start=2.0, horizons=6.0, sensitivity=True)
    assert compilations == []


def test_a_new_process_neither_traces_nor_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("RMST_JAX_CACHE_DIR", str(tmp_path / "kernels"))
    first, second = (int(subprocess.check_output([sys.executable, "-c", COUNT])) for _ in range(2))
    assert first > 0 == second


def test_disabling_jit_changes_no_answer():
    expected = rj.compare(rj.example_path("leukaemia"), draws=1_000).estimates
    with jax.disable_jit():
        assert rj.compare(rj.example_path("leukaemia"), draws=1_000).estimates == expected
