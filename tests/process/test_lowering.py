"""The hot paths lower for CUDA without calls back to the host. Nothing here runs on a GPU."""

import jax
import pytest

import rmst_jax as rj
from rmst_jax.inference.averaging import average, cubature
from tests.samples import GAIN, KEY, load, two_periods


def mixture(prior, data):
    rows = average.period_rows(load("aids")._table, [8.0])
    layout = average.make_layout(rows, average.checked_weights_prior(1.0, (2, 3)), seed=0)
    return average.weight_mixture(prior._given(data._table), layout, cubature.default_effort(2)).masses


PATHS = {
    "likelihood": lambda prior, data: prior.log_marginal_likelihood(data),
    "gradient": lambda prior, data: jax.grad(rj.CompoundBetaStacy.log_marginal_likelihood)(prior, data).weights,
    "moments": lambda prior, data: prior.condition(data).moments(GAIN, 20.0).standardized,
    "max-ent": lambda prior, data: prior.condition(data).density(GAIN, 20.0, order=6).hpd(0.95),
    "draws": lambda prior, data: prior.condition(data).sample(KEY, GAIN, 20.0, 1000),
    "averaging": mixture,
}


@pytest.mark.parametrize("name", PATHS)
def test_it_lowers_for_cuda(name):
    exported = jax.export.export(jax.jit(PATHS[name]), platforms=["cuda"])(two_periods(), load("aids"))
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "callback" not in module and "lapack" not in module
