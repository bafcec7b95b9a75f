"""Run one batch and save it: python -m tests.planning.worker OUT DEVICES [PORT PROCESS]"""

import sys

import jax
import numpy as np
import pytest

import rmst_jax as rj


def run(**options):
    from tests.samples import simulated  # it starts JAX, which must wait until the devices are set

    # The last chunk is part empty. One trial must be drawn, and one is left to the general engine.
    trials = [simulated(seed, (50 + seed, 60)) for seed in range(17)]
    trials += [simulated(0, (300, 300), (450, 650)), simulated(0, (10_001, 10_001))]
    batch = rj.compare_trials(trials, 8.0, chunk_size=7, **options)
    return np.array([batch.mean, batch.sd, batch.lower, batch.upper])


def check_that_nobody_is_left_waiting():
    from rmst_jax.planning.workers import run_batch

    assert run_batch(list, 4, prepare=int, devices=jax.devices()[:1]) == [0, 1, 2, 3]
    with pytest.raises((ZeroDivisionError, RuntimeError), match="division by zero"):
        run_batch(list, 4, prepare=lambda _: 1 / jax.process_index(), chunk_size=1)


if __name__ == "__main__":
    out, devices, *job = sys.argv[1:]
    jax.config.update("jax_num_cpu_devices", int(devices))
    if job:
        address = f"127.0.0.1:{job[0]}"
        jax.distributed.initialize(
            address, 2, int(job[1]), coordinator_bind_address=address, cluster_detection_method="deactivate"
        )
    from rmst_jax.numerics import lanes

    shards, sharded = [1], lanes._sharded

    def counting(*given):
        def run(*arguments):
            found = sharded(*given)(*arguments)
            shards.append(len({shard.device for shard in jax.tree.leaves(found)[0].addressable_shards}))
            return found

        return run

    lanes._sharded = counting
    if job:
        check_that_nobody_is_left_waiting()
    np.savez(out, results=run(), devices=jax.device_count(), shards=max(shards))
