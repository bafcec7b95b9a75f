"""The result for other programs: JSON, CSV and data frames, at full precision."""

import csv
import importlib
import importlib.util
import io
import json
from typing import Any

from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.document import Cells, Result, cells_of
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.sections import COMPARISON
from rmst_jax.results.plain import Json, with_nulls
from rmst_jax.wording import inert

_LIBRARIES = ("pandas", "polars")
_KAPLAN_MEIER = ("estimate", "se", "lower", "upper", "p_value")
_COLUMNS: dict[str, type] = {
    "quantity": str,
    "group": str,
    "reference": str,
    **dict.fromkeys(("horizon", "mean", "sd", "median", "lower", "upper"), float),
    "intervals": str,
    **dict.fromkeys(("prob_positive", "prob_above_one", "prob_above_margin"), float),
    "computed_by": str,
    "mc_error": float,
    **{f"km_{name}": float for name in _KAPLAN_MEIER},
    "subjects": int,
    "events": int,
    "level": float,
    "margin": float,
    "method": str,
    "precision": float,
    "analysis": str,
}
# Each is appended only if some row has a value for it.
_FURTHER_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("cause", "stratum", "covariate", "category", "against"), str),
    **dict.fromkeys(("effective_subjects", "prob_reached", "landmark", "window_start"), float),
    "external": str,
    **dict.fromkeys(("external_prior", "prob_same", "external_effective_subjects", "external_worth"), float),
    "standardize_to": str,
    "rule": float,
    **dict.fromkeys(("verdict", "plan_sha256", "departures"), str),
    **dict.fromkeys(("reference_factor", "group_factor", "threshold"), float),
    **dict.fromkeys(("conclusion", "towards", "varied", "reason", "factor", "subgroup", "note", "third"), str),
    "p_value": float,
    "clusters": int,
    **dict.fromkeys(("discount", "join", "cut", "share_past_join"), float),
    "effect_prior": str,
    **dict.fromkeys(("prior_weight", "posterior_weight"), float),
}


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"


def as_csv(result: Drawable) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns, rows = _table(result)
    writer.writerow(columns)
    for row in rows:
        writer.writerow([inert(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def as_frame(result: Drawable, library: str | None) -> Any:
    if library not in (None, *_LIBRARIES):
        raise InputError(f"library must be 'pandas' or 'polars'; got {library!r}.")
    wanted = _LIBRARIES if library is None else (library,)
    found = next((name for name in wanted if importlib.util.find_spec(name)), None)
    if found is None:
        raise ImportError(f"to_frame needs {' or '.join(wanted)}: pip install {wanted[0]}. to_csv needs neither.")
    module = importlib.import_module(found)
    columns, rows = _table(result)
    if found == "polars":
        return module.DataFrame(rows, schema=columns, orient="row")
    floats = {name: float for name, kind in columns.items() if kind is float}  # even if they are all null
    return module.DataFrame(rows, columns=list(columns)).astype(floats)


def _table(result: Drawable) -> tuple[dict[str, type], list[list[object]]]:
    """Return the columns, with their types, and the rows of all the sections."""
    settings = result.used
    shared: Cells = {
        "level": settings.level,
        "margin": settings.margin,
        "method": settings.method,
        "landmark": settings.landmark,
        "window_start": settings.window_start,
        "external_worth": settings.external_worth,
        "standardize_to": settings.standardize_to,
        "discount": settings.discount,
    }
    for section in COMPARISON.sections:
        shared |= section.shared_cells(result)
    groups = {group.name: cells_of(group) for group in result.groups}
    rows = []
    for section in COMPARISON.sections:
        for cells in map(with_nulls, section.rows(result)):
            precision = estimand.precision_at(result, cells.get("horizon"), cells.get("cause"))
            of_the_group = groups.get(cells.get("group"), {})
            rows.append(shared | {"precision": precision} | of_the_group | _flattened(cells))
    further = {name: kind for name, kind in _FURTHER_COLUMNS.items() if any(row.get(name) is not None for row in rows)}
    columns = _COLUMNS | further
    return columns, [[row.get(name) for name in columns] for row in rows]


def _flattened(cells: Json) -> Cells:
    """Return the cells with a column for each of Kaplan-Meier's figures, and with the intervals as text."""
    classical = cells.get("kaplan_meier") or {}
    flat = cells | {f"km_{name}": classical.get(name) for name in _KAPLAN_MEIER}
    if "intervals" in cells:
        flat["intervals"] = json.dumps(cells["intervals"])
    return flat
