"""Simulated trials, and an adjusted comparison whose warnings are left in its result."""

import warnings

import numpy as np

import rmst_jax as rj

HORIZON = 6.0


def simulated(seed=0, size=240, rounding=None, delayed=False, imbalance=0.0):
    """Arm "b" halves the hazard. The column x is prognostic, and z and site are not.

    In "b" the mean of x is higher by `imbalance`.
    """
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=size), np.resize(["a", "b"], size)
    x += imbalance * (group == "b")
    entry = rng.uniform(0, 2, size) * (rng.random(size) < 0.5) * delayed
    time, censoring = rng.exponential(4 * np.exp(-0.8 * x) * (1 + (group == "b"))), rng.uniform(4, 16, size)
    end = entry + np.minimum(time, censoring)
    if rounding:
        end = np.ceil(end / rounding) * rounding
    columns = {"time": end, "event": time <= censoring, "group": group, "x": x, "z": rng.normal(size=size)}
    return columns | {"site": rng.choice(["n", "s", "w"], size)} | ({"entry": entry} if delayed else {})


def adjusted(columns, adjust=("x",), **options):
    options = (
        {"horizons": HORIZON, "draws": 1_000} | {name: name for name in ("entry", "count") if name in columns} | options
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", rj.RmstWarning)
        return rj.compare(columns, adjust=list(adjust), **options)


def rows_of(columns, rows):
    return {name: column[rows] for name, column in columns.items()}
