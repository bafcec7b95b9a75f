"""Sharded results equal those of one device. JAX fixes its devices at start-up, hence the subprocesses."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from tests.planning import worker


@pytest.fixture(scope="module")
def expected():
    return worker.run(devices=jax.devices()[:1])


def run_workers(folder, *argument_lists):
    environment = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    outputs = [folder / f"{number}.npz" for number in range(len(argument_lists))]
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.planning.worker", *map(str, (output, *arguments))],
            cwd=Path(__file__).parents[2],
            env=environment | {"JAX_PLATFORMS": "cpu"},
        )
        for output, arguments in zip(outputs, argument_lists, strict=True)
    ]
    try:
        assert [process.wait(timeout=400) for process in workers] == [0] * len(workers)
    finally:
        for process in workers:
            process.kill()
    return [np.load(output) for output in outputs]


def test_several_devices(tmp_path, expected):
    (saved,) = run_workers(tmp_path, [4])
    assert saved["devices"] == saved["shards"] == 4
    np.testing.assert_allclose(saved["results"], expected, rtol=1e-9)


def test_two_processes_on_loopback(tmp_path, expected):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for saved in run_workers(tmp_path, [1, port, 0], [1, port, 1]):
        assert saved["devices"] == 2
        np.testing.assert_allclose(saved["results"], expected, rtol=1e-9)
