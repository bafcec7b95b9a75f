import functools
import operator
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis.settings import DEFAULTS
from rmst_jax.batch import processes
from rmst_jax.batch.analyses import analysed
from rmst_jax.data.validation import checked_subjects
from tests.samples import simulated


@pytest.fixture(autouse=True)
def always_worth_starting(monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_STARTING", 0.0)


def on_cores(run, load, count):
    chunks = (([at], load(at)) for at in range(count))
    return {at: result for (at,), result in processes.on_cores(run, run, chunks, count, threads=2, processes=2)}


def test_other_processes_take_chunks_and_this_thread_loads_them():
    loaded = []
    answers = on_cores(operator.call, lambda at: loaded.append((at, threading.get_ident())) or os.getpid, 12)
    assert loaded == [(at, threading.get_ident()) for at in sorted(answers)] and len(answers) == 12
    assert set(answers.values()) - {os.getpid()}


def test_a_short_batch_starts_no_process_and_its_threads_work_at_once(monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_STARTING", 1e9)
    assert set(on_cores(operator.call, lambda _: os.getpid, 12).values()) == {os.getpid()}
    meeting = threading.Barrier(2, timeout=60)
    assert sorted(on_cores(operator.call, lambda _: meeting.wait, 2).values()) == [0, 1]


def test_a_users_code_and_other_settings_of_jax_keep_the_work_here(monkeypatch):
    assert set(on_cores(lambda function: function(), lambda _: os.getpid, 12).values()) == {os.getpid()}
    monkeypatch.setattr(processes, "_settings_of_jax", lambda: ["other"])
    assert list(on_cores(operator.call, lambda _: os.getpid, 12).values()) == [os.getpid()] * 12


def test_a_scripts_own_baseline_keeps_its_parameters():
    script = """if True:
        import jax, jax.numpy as jnp, numpy as np, rmst_jax as rj
        from rmst_jax.batch import processes
        jax.config.update("jax_enable_x64", True)
        processes._WORTH_STARTING = 0.0
        class Lomax(rj.Baseline):
            shape: float = 2.0
            scale: float = 10.0
            def log_survival(self, time):
                return -self.shape * jnp.log1p(time / self.scale)
        prior = rj.CompoundBetaStacy(Lomax(3.0, 5.0), 20.0, [1.0])
        batch = rj.evaluate_batch(rj.rmst(0), [prior] * 12, None, 5.0, chunk_size=1)
        print(batch.mean.min(), batch.mean.max())
    """
    means = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert list(map(float, means)) == pytest.approx([5 / 2 * (1 - 2**-2)] * 2, rel=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="process groups")
def test_ctrl_c_while_workers_start_prints_nothing():
    script = """if True:
        import os, signal, time
        from rmst_jax.batch import processes
        processes._WORTH_STARTING = 0.0
        def load(chunk):
            if chunk == 10:  # the workers have been sent their first chunks, and are starting
                time.sleep(0.06)
                os.killpg(0, signal.SIGINT)
            return [chunk], 0.01
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            list(processes.on_cores(time.sleep, time.sleep, map(load, range(50)), 50, threads=2, processes=2))
        except KeyboardInterrupt:
            print("stopped")
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True)
    assert (done.stdout, done.stderr) == ("stopped\n", "")


def test_a_containers_quota_bounds_the_workers(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert processes.usable_cores() == 1


def test_work_that_cannot_be_sent_is_done_here():
    lock = threading.Lock()
    assert on_cores(len, lambda n: [lock] * n, 12) == {n: n for n in range(12)}


def test_workers_give_the_same_trials(monkeypatch):
    trials = [simulated(seed, (60, 60)) for seed in range(12)]
    monkeypatch.setattr("rmst_jax.batch.workers.usable_cores", lambda: 2)
    shared, alone = (rj.compare_trials(trials, 8.0, chunk_size=size) for size in (1, 8))
    np.testing.assert_allclose([shared.mean, shared.upper], [alone.mean, alone.upper], rtol=1e-9)
    assert processes._packed((functools.partial(analysed, settings=DEFAULTS), checked_subjects(*trials[0])))
