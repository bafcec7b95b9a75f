import functools
import operator
import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.planning import processes, workers
from tests.samples import simulated

PREAMBLE = """if True:
        import functools, multiprocessing, operator, os, signal, time
        from rmst_jax.planning import workers
        workers._WORTH_PROCESSES = 0
        workers.usable_cores = lambda: 2
        def process_ids():
            work = functools.partial(workers.each, operator.call)
            return set(workers.run_batch(work, 12, prepare=lambda _: os.getpid, chunk_size=1))
"""


@pytest.fixture(autouse=True)
def always_worth_starting(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers, "usable_cores", lambda: 2)


def batch(run, load, count):
    return workers.run_batch(functools.partial(workers.each, run), count, prepare=load, chunk_size=1)


def test_other_processes_take_the_chunks_and_this_thread_loads_them():
    loaded = []
    answers = batch(operator.call, lambda at: loaded.append((at, threading.get_ident())) or os.getpid, 12)
    assert loaded == [(at, threading.get_ident()) for at in range(12)]
    assert len(answers) == 12 and os.getpid() not in answers


def test_a_short_batch_starts_no_process_and_its_threads_work_at_once(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 13)
    assert set(batch(operator.call, lambda _: os.getpid, 12)) == {os.getpid()}
    meeting = threading.Barrier(2, timeout=60)
    assert sorted(batch(operator.call, lambda _: meeting.wait, 2)) == [0, 1]


def test_a_users_code_keeps_the_work_here():
    assert set(batch(lambda function: function(), lambda _: os.getpid, 12)) == {os.getpid()}


def test_workers_take_this_processs_settings_of_jax():
    def offset_in_worker(_):
        return functools.partial(eval, "__import__('jax').config.jax_random_seed_offset")

    jax.config.update("jax_random_seed_offset", 7)
    try:
        assert batch(operator.call, offset_in_worker, 2) == [7, 7]
    finally:
        jax.config.update("jax_random_seed_offset", 0)


def test_a_scripts_own_baseline_keeps_its_parameters():
    script = """
        import jax, jax.numpy as jnp, numpy as np, rmst_jax as rj
        jax.config.update("jax_enable_x64", True)
        class Lomax(rj.Baseline):
            shape: float = 2.0
            scale: float = 10.0
            def log_survival(self, time):
                return -self.shape * jnp.log1p(time / self.scale)
        prior = rj.CompoundBetaStacy(Lomax(3.0, 5.0), 20.0, [1.0])
        batch = rj.evaluate_batch(rj.rmst(0), [prior] * 12, None, 5.0, chunk_size=1)
        print(batch.mean.min(), batch.mean.max())
    """
    means = subprocess.check_output([sys.executable, "-c", PREAMBLE + script], text=True).split()
    assert list(map(float, means)) == pytest.approx([5 / 2 * (1 - 2**-2)] * 2, rel=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="process groups")
def test_ctrl_c_while_workers_start_prints_nothing():
    script = """
        def load(position):
            if position == 2:  # the workers have been sent their first chunks, and are starting
                time.sleep(0.06)
                os.killpg(0, signal.SIGINT)
            return 0.01
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            workers.run_batch(functools.partial(workers.each, time.sleep), 50, prepare=load, chunk_size=1)
        except KeyboardInterrupt:
            print("stopped")
    """
    command = [sys.executable, "-c", PREAMBLE + script]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert (done.stdout, done.stderr) == ("stopped\n", "")


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_worker_of_a_pool_does_the_work_itself():
    script = """
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply(process_ids) == {pool.apply(os.getpid)})
    """
    assert subprocess.check_output([sys.executable, "-c", PREAMBLE + script], text=True) == "True\n"


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_workers_leave_when_their_parent_is_terminated():
    script = """
        print(os.getpid() not in process_ids(), flush=True)
        time.sleep(100)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PREAMBLE + script], text=True, **pipes) as parent:
        assert parent.stdout.readline() == "True\n"
        parent.send_signal(signal.SIGTERM)
        parent.communicate(timeout=processes._IDLE_SECONDS / 2)  # the pipe ends once every worker has let go of it


def test_a_containers_quota_bounds_the_workers(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert processes.usable_cores() == 1


def test_work_that_cannot_be_sent_is_done_here():
    lock = threading.Lock()
    assert batch(len, lambda n: [lock] * n, 12) == list(range(12))


@pytest.mark.filterwarnings("error::rmst_jax.RmstWarning")  # a landmark that was given is no news
def test_workers_give_the_same_trials(monkeypatch):
    trials = [simulated(seed, (60, 60)) for seed in range(4)]
    options = {"landmark": 1.0, "chunk_size": 1}  # which no stack serves
    with monkeypatch.context() as patched:
        patched.setattr("rmst_jax.analysis.study.Study", None)  # so this process cannot do the work
        shared = rj.compare_trials(trials, 8.0, **options)
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 5)
    alone = rj.compare_trials(trials, 8.0, **options)
    np.testing.assert_allclose([shared.mean, shared.upper], [alone.mean, alone.upper], rtol=1e-9)
