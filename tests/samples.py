"""Data and models that many tests share. Reusing their shapes saves compilations."""

import csv
import functools
import warnings
from pathlib import Path

import jax
import numpy as np

import rmst_jax as rj

GAIN = rj.rmst(0) - rj.rmst(1)
SPREAD = rj.restricted_variance(0) - rj.restricted_variance(1)
KEY = jax.random.key(0)


def read(name):
    """Every column, as text."""
    path = Path(__file__).parent / "data" / f"{name}.csv"
    with open(path if path.exists() else rj.example_path(name)) as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def columns(name):
    frame = read(name)
    return frame["time"].astype(float), frame["event"].astype(int), frame["group"]


@functools.cache
def load(name, ties="spread", pad_to=None):
    with warnings.catch_warnings(), jax.ensure_compile_time_eval():  # what is cached must not be a tracer
        warnings.simplefilter("ignore", rj.RmstWarning)
        entry = read(name).get("entry")
        return rj.SurvivalData.from_arrays(*columns(name), ties=ties, pad_to=pad_to, entry=entry)


def two_periods(**changes):
    prior = rj.CompoundBetaStacy(rj.Exponential(0.1), 1.0, [[0.5, 0.25, 0.25], [0.1, 0.6, 0.3]], [8.0])
    return prior.replace(**changes)


def simulated(seed, sizes, means=(5.0, 7.0), rounding=None):
    """Exponential arms "a", "b", ... under exponential censoring."""
    rng = np.random.default_rng(seed)
    time, censoring = rng.exponential(np.repeat(means, sizes)), rng.exponential(20.0, sum(sizes))
    observed = np.minimum(time, censoring)
    if rounding:
        observed = np.ceil(observed / rounding) * rounding
    return observed, time <= censoring, np.repeat(list("abcdefgh"[: len(sizes)]), sizes)


def assert_draws_match(draws, moments, sigmas=4.0):
    """Each standardized moment of the draws is within its own Monte Carlo error of the recursion's."""
    scaled = (np.asarray(draws) - float(moments.mean)) / float(moments.sd)
    for order, expected in enumerate([0.0, 1.0, *np.asarray(moments.standardized)[:2]], start=1):
        powers = scaled**order
        assert abs(powers.mean() - expected) < sigmas * powers.std() / np.sqrt(len(powers)), order


def cdf_distance(density, draws):
    ordered = np.sort(np.asarray(draws))[49::100]
    return abs(np.asarray(density.cdf(ordered)) - (np.arange(len(ordered)) + 0.5) / len(ordered)).max()
