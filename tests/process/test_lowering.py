"""The hot paths lower for CUDA, by the accelerator's branches and without calls back to the host.

Nothing here runs on a GPU.
"""

import functools
import math
import re

import jax
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.numerics import devices, lanes
from rmst_jax.numerics.arrays import is_tracing
from rmst_jax.stacks import draws, moments, posterior, trials
from tests.samples import GAIN, KEY, load, simulated, two_periods

LARGEST_ARRAY = 2**28  # bytes


def sampled_draws(prior, data):
    priors = jax.vmap(lambda precision: prior.replace(precision=precision))(np.linspace(0.5, 2, 1_000))
    return rj.SampledPosterior(priors, data).sample(KEY, GAIN, 20.0, 100_000)


PATHS = {
    "likelihood": lambda prior, data: prior.log_marginal_likelihood(data),
    "gradient": lambda prior, data: jax.grad(rj.CompoundBetaStacy.log_marginal_likelihood)(prior, data).weights,
    "max-ent of moments": lambda prior, data: prior.condition(data).density(GAIN, 20.0, order=6).hpd(0.95),
    "draws": lambda prior, data: prior.condition(data).sample(KEY, GAIN, 20.0, 100_000),
    "draws over samples": sampled_draws,
}


def lowered(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "callback" not in module and "lapack" not in module
    shapes = {tuple(map(int, shape.split("x"))) for shape in re.findall(r"tensor<([\dx]+)x[a-z]", module)}
    assert 8 * max(map(math.prod, shapes)) < LARGEST_ARRAY
    return {size for shape in shapes for size in shape}


@pytest.mark.parametrize("name", PATHS)
def test_it_lowers_for_cuda_in_bounded_memory(name):
    sizes = lowered(PATHS[name], two_periods(), load("aids"))
    assert name != "draws" or (devices.ACCELERATOR.draws in sizes and devices.CPU.draws not in sizes)


def test_every_kernel_of_a_batch_lowers_at_the_accelerators_width(monkeypatch):
    calls = {}
    for module in (trials, moments, draws, posterior):

        def recorded(kernel, width, *arguments, run=module.in_lanes, narrowest=1, **static):
            if not is_tracing():
                calls[kernel] = arguments, static
            return run(kernel, width, *arguments, narrowest=narrowest, **static)

        monkeypatch.setattr(module, "in_lanes", recorded)
    rj.compare(rj.example_path("aids"), draws=1_000)
    monkeypatch.setattr(lanes, "_LONG_BATCH", 50)
    rj.compare_trials([simulated(seed, (50, 50)) for seed in range(60)], 8.0)
    assert set(calls) == {trials.surveyed, moments.cross, moments.differences_described, draws.fall}
    for kernel, (arguments, static) in calls.items():
        width = devices.ACCELERATOR.drawn_lanes if kernel is draws.fall else devices.ACCELERATOR.lanes
        wide = jax.tree.map(lambda leaf, n=width: jax.ShapeDtypeStruct((n, *leaf.shape[1:]), leaf.dtype), arguments)
        assert width in lowered(functools.partial(kernel, **static), *wide)


def test_a_long_table_takes_the_accelerators_blocks():
    data = rj.SurvivalData.from_arrays(*simulated(0, (16_000, 16_000)))
    assert devices.CPU.rows not in lowered(PATHS["likelihood"], two_periods(), data)
    sizes = lowered(lambda averaged: averaged.moments(GAIN, 8.0).standardized, rj.average(two_periods(), data))
    assert 2_048 in sizes  # cells in one run, against 32 on a CPU
