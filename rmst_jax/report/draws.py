"""Draws of a comparison's curves, as the table that a cost model reads."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis.fitted import Fitted
from rmst_jax.destination import FilePath, Input, check_destination, check_holds_only
from rmst_jax.errors import InputError
from rmst_jax.numerics.variates import stream_of_seed
from rmst_jax.report.digits import setting
from rmst_jax.sampling.paths import Wanted
from rmst_jax.wording import inert, quoted

_HEADER = "draw,group,time,survival\n"
_ROWS_IN_A_SHEET = 2**20 - 1  # a spreadsheet drops any more
_FEWEST_DRAWS = 100
_USUAL_DRAWS = 1_000  # of a probabilistic sensitivity analysis
_MOST_USUAL_CYCLES = 100
_FOR_EXPORTS = 103  # a stream of random numbers past those of the estimates and the figures


def check_for_draws(path: FilePath, inputs: Iterable[Input], overwrite: bool) -> Path:
    """Return the file to write. Unless it may be overwritten, it must be new or hold earlier draws."""
    target = check_destination(path, inputs)
    if target.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(
            f"The draws are written as plain CSV, so end the name in .csv and not {quoted(target.suffix)}."
        )
    if not overwrite:
        check_holds_only(path, target, _HEADER.encode(), "table of draws")
    return target


def cycles_of(horizon: float, cycle: float | None, groups: int) -> Float[np.ndarray, " times"]:
    """Return the times from 0 up to the horizon. The default step is 1, 2 or 5 times a power of ten."""
    if cycle is None:
        steps = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(horizon / _MOST_USUAL_CYCLES))
        cycle = float(steps[steps * _MOST_USUAL_CYCLES >= horizon][0])
    cycle = float(checks.positive_scalar("cycle", cycle))
    cycles = horizon / cycle * (1 + 1e-9)
    most = _ROWS_IN_A_SHEET // (_FEWEST_DRAWS * groups) - 1
    if not 1 <= cycles < most + 1:
        raise InputError(
            f"The horizon {horizon:g} holds {cycles:.4g} cycles of {cycle:g}, and there must be from 1 to {most:,}. "
            "The cycle is in the unit of the times."
        )
    return np.minimum(cycle * np.arange(int(cycles) + 1), horizon)


def draws_as_csv(fitted: Fitted, cycle: float | None) -> str:
    """Return as many draws as the analysis took, or else as fit in one sheet of a spreadsheet."""
    settings = fitted.study.settings
    labels = fitted.study.trial.labels
    times = cycles_of(max(settings.horizons or ()), cycle, len(labels))
    count = min(settings.draws, _ROWS_IN_A_SHEET // (len(times) * len(labels)))
    if count < _USUAL_DRAWS:
        checks.warn(
            f"With {len(times) - 1:,} cycles, only {count} draws fit in one sheet of a spreadsheet, so only those were "
            "exported. For more, use a longer cycle, or in Python the result's sample_survival."
        )
    with fitted.at_work():
        curves = fitted.model.paths(stream_of_seed(settings.seed, _FOR_EXPORTS), times, Wanted(), count).survival
    # A mixture's draws come in the order of its parts, and users may take only the first.
    order = np.random.default_rng([settings.seed, _FOR_EXPORTS]).permutation(count)
    cells = [f"{_as_cell(label)},{setting(time)}," for label in labels for time in times.tolist()]
    lines = [_HEADER]
    for number, draw in enumerate(order.tolist(), 1):
        heights = curves[:, :, draw].T.ravel().tolist()
        lines.append("".join(f"{number},{cell}{height:.7g}\n" for cell, height in zip(cells, heights, strict=True)))
    return "".join(lines)


def _as_cell(label: str) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow([inert(label)])
    return text.getvalue()
