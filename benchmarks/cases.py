"""Each function prints one or more rows of the table."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import warnings

import jax
import numpy as np

import rmst_jax as rj
from benchmarks import baselines
from benchmarks.timing import against, measure, report, seconds
from tests.samples import GAIN, KEY, SPREAD, columns, load, simulated, two_periods


def posterior():
    prior, horizon = two_periods(), 21.4
    conditioned, table, rng = (
        prior.condition(load("aids")),
        baselines.risk_table(*columns("aids")),
        np.random.default_rng(0),
    )
    weights = np.asarray(prior.weights)
    _, numpy, draws = measure(lambda: baselines.numpy_draws(table, 0.1, weights, 8.0, horizon, 10_000, rng), 5)

    def interval(process):
        density = process.density(GAIN, horizon, order=6)
        return density.mean, density.sd, density.hpd(0.95)

    compiled, name = jax.jit(interval), "NumPy, 10,000 draws"
    first, warm, (mean, sd, _) = measure(lambda: compiled(conditioned), 200)
    assert abs(draws.mean() - mean) < 0.04 * sd and abs(draws.std() / sd - 1) < 0.03
    report(
        "AIDS: six moments, density and HPD, under `jit`", warm, first, "5 ms, ratio 100", against(name, numpy, warm)
    )
    first, warm, _ = measure(lambda: interval(conditioned), 200)
    report("the same, called directly", warm, first, "5 ms", against(name, numpy, warm))
    first, warm, _ = measure(lambda: conditioned.sample(KEY, GAIN, horizon, 10_000), 5)
    report("AIDS: 10,000 draws of the RMST difference", warm, first, "1 s", against(name, numpy, warm))
    first, warm, _ = measure(lambda: conditioned.moments(SPREAD, horizon, 6), 10)
    report("AIDS: six moments of the variance difference", warm, first, "0.5 s")


def fit():
    prior, data, arrays = two_periods(), load("aids"), columns("aids")
    first, warm, fitted = measure(lambda: rj.fit(prior, data), 20)
    _, scipy, (best, _) = measure(lambda: baselines.scipy_fit(*arrays, rate=0.1), 3)
    assert abs(fitted.log_marginal_likelihood - best) < 1e-4
    report("AIDS: `fit` over weights and split", warm, first, "ratio 10", against("SciPy, each split", scipy, warm))


def compare():
    first, warm, _ = measure(lambda: rj.compare(rj.example_path("aids")), 5)
    report("AIDS: default `compare`", warm, first, "1 s")


def command_line():
    def run(*arguments):
        command = [sys.executable, "-m", "rmst_jax", *arguments]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        return seconds(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))[0]

    cold, cached = [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(run("compare", "--example", "aids"))
            cached.append(run("compare", "--example", "aids"))
    bare = seconds(lambda: subprocess.run([sys.executable, "-c", "import jax; jax.devices()"], check=True))[0]
    cold, cached = statistics.median(cold), statistics.median(cached)
    report("`rmst-jax compare --example aids`, first run", cold, None, "10 s", against("starting JAX", bare, cold))
    report("the same, with the compilation cache", cached, None, "4 s", against("starting JAX", bare, cached))
    report("`rmst-jax --help`", statistics.median(run("--help") for _ in range(5)), None, "0.3 s")


def likelihood():
    arrays, prior = simulated(0, (500_000, 500_000)), two_periods()
    data, table = rj.SurvivalData.from_arrays(*arrays), baselines.risk_table(*arrays)
    both = jax.jit(jax.value_and_grad(rj.CompoundBetaStacy.log_marginal_likelihood))
    first, warm, (value, gradient) = measure(lambda: both(prior, data), 10)
    _, numpy, expected = measure(lambda: baselines.numpy_likelihood(table, 0.1, np.asarray(prior.weights), 8.0), 5)
    assert abs(value / expected[0] - 1) < 1e-10 and np.allclose(gradient.weights, expected[1], rtol=1e-6)
    baseline = against("NumPy, gradient in the weights only", numpy, warm)
    report("1,000,000 subjects: likelihood and gradient", warm, first, "0.2 s", baseline)


def large():
    warnings.simplefilter("ignore", rj.RmstWarning)
    times = []
    for size, target in ((100_000, ""), (1_000_000, "30 s, 3 GB, 12 times the above")):
        arrays = simulated(0, (size // 2, size // 2))
        frame = dict(zip(("time", "event", "group"), arrays, strict=True))
        first, warm, result = measure(lambda frame=frame: rj.compare(frame), 1)
        times.append(warm)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
        error = result.settings["approximation"]["error_in_sd"]
        note = f"peak memory {peak:.2f} GB, coarsening error {error:.1e} sd, {warm / times[0]:.2g} times 100,000"
        report(f"{size:,} subjects: default `compare`", warm, first, target, note)

    # The answer from the coarsened table, against draws from the full one.
    estimate, count = result.estimate(), 500
    full = rj.average(result.posterior.prior, rj.SurvivalData.from_arrays(*arrays))
    taken, draws = seconds(lambda: np.asarray(full.sample(KEY, -GAIN, estimate.horizon, count)))
    errors = (
        (draws.mean() - estimate.mean) / estimate.sd * count**0.5,
        (draws.std() / estimate.sd - 1) * (2 * count) ** 0.5,
    )
    assert max(map(abs, errors)) < 4
    note = "mean and sd differ from `compare`'s by {:.1f} and {:.1f} standard errors".format(*errors)
    report("1,000,000 subjects: 500 draws, not coarsened", taken, None, "agreement", note)


def trials():
    data = [simulated(seed, (300, 300)) for seed in range(1_000)]
    first, warm, batch = measure(lambda: rj.compare_trials(data, 8.0, progress=False), 1)
    assert batch.ok.all()
    frame = dict(zip(("time", "event", "group"), data[0], strict=True))
    loop = 1_000 * measure(lambda: rj.compare(frame, horizons=8.0), 3)[1]
    report("1,000 trials of 600 subjects", warm, first, "60 s", against("1,000 times one full `compare`", loop, warm))


CASES = {case.__name__: case for case in (posterior, fit, compare, command_line, likelihood, large, trials)}
