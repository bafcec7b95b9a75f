"""Values from Theorem 1 in 200-bit arithmetic."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import load

FILES = [Path(__file__).parents[1] / "data" / name for name in ("reference.json", "reference_extended.json")]
# The case with relative risks has tests of its own.
CASES = {case["name"]: case for file in FILES for case in json.loads(file.read_text()) if "coefficients" not in case}
FUNCTIONALS = {
    "rmst": rj.rmst,
    "rmst_difference": lambda a, b: rj.rmst(a) - rj.rmst(b),
    "variance_difference": lambda a, b: rj.restricted_variance(a) - rj.restricted_variance(b),
}


@functools.cache
def build(name):
    case = CASES[name]
    shape, scale = case["baseline"]["shape"], case["baseline"]["scale"]
    baseline = rj.Exponential(1 / scale) if shape == 1 else rj.Weibull(shape, scale)
    prior = rj.CompoundBetaStacy(baseline, **{key: case[key] for key in ("precision", "weights", "splits", "scores")})
    if not case["data"]:
        return prior
    data = load(Path(case["data"]).stem, case["ties"])
    assert list(data.groups) == case["groups"]
    return prior.condition(data)


def each(key):
    return [
        pytest.param(name, want, id=f"{name}-{n}") for name, case in CASES.items() for n, want in enumerate(case[key])
    ]


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["data"]])
def test_likelihood(name):
    posterior = build(name)
    value = posterior.prior.log_marginal_likelihood(posterior.data)
    assert float(value) == pytest.approx(CASES[name]["log_marginal_likelihood"], rel=1e-10)


@pytest.mark.parametrize(("name", "want"), each("laplace_exponent"))
def test_laplace_exponent(name, want):
    assert float(build(name).laplace_exponent(want["m"], want["t"])) == pytest.approx(want["value"], rel=1e-9)


@pytest.mark.parametrize(("name", "want"), each("moments"))
def test_moments(name, want):
    functional = FUNCTIONALS[want["quantity"]](*want["groups"])
    got = build(name).moments(functional, want["horizon"], order=len(want["standardized"]) + 2)
    assert got.converged
    assert float(got.mean) == pytest.approx(want["mean"], abs=1e-6 * want["sd"])
    assert float(got.sd) == pytest.approx(want["sd"], rel=1e-6)
    assert np.asarray(got.standardized) == pytest.approx(want["standardized"], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("name", "want"), each("correlations"))
def test_correlations(name, want):
    for key, of in (("rmst", rj.rmst), ("variance", rj.restricted_variance)):
        assert float(build(name).correlation(of(0), of(1), want["horizon"])) == pytest.approx(want[key], abs=1e-6)
