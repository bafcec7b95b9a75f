"""Run one batch and save it: python -m tests.batch.worker OUT DEVICES [PORT PROCESS]"""

import sys

import jax
import numpy as np

import rmst_jax as rj


def run(**options):
    from tests.samples import simulated  # it starts JAX, which must wait until the devices are set

    # Eleven trials leave the last chunk part empty.
    batch = rj.compare_trials([simulated(seed, (50 + seed, 60)) for seed in range(11)], 8.0, chunk_size=2, **options)
    return np.array([batch.mean, batch.sd, batch.lower, batch.upper])


if __name__ == "__main__":
    out, devices, *job = sys.argv[1:]
    jax.config.update("jax_num_cpu_devices", int(devices))
    if job:
        address = f"127.0.0.1:{job[0]}"
        jax.distributed.initialize(
            address, 2, int(job[1]), coordinator_bind_address=address, cluster_detection_method="deactivate"
        )
    np.savez(out, results=run(), devices=jax.device_count())
