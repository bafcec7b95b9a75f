"""The result for other programs: JSON, CSV and data frames, at full precision."""

import csv
import importlib
import importlib.util
import io
import json
import re
import unicodedata
from typing import Any

from rmst_jax.analysis.result import Comparison
from rmst_jax.errors import InputError
from rmst_jax.io.wording import printable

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


def as_json(result: Comparison) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"


def as_csv(result: Comparison) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in _rows(result))
    return text.getvalue()


def as_frame(result: Comparison, library: str | None) -> Any:
    if library not in (None, *_LIBRARIES):
        raise InputError(f"library must be 'pandas' or 'polars'; got {library!r}.")
    wanted = _LIBRARIES if library is None else (library,)
    found = next((name for name in wanted if importlib.util.find_spec(name)), None)
    if found is None:
        raise ImportError(f"to_frame needs {' or '.join(wanted)}: pip install {wanted[0]}. to_csv needs neither.")
    module = importlib.import_module(found)
    if found == "polars":
        return module.DataFrame(_rows(result), schema=_COLUMNS, orient="row")
    floats = {name: float for name, kind in _COLUMNS.items() if kind is float}  # even if they are all null
    return module.DataFrame(_rows(result), columns=list(_COLUMNS)).astype(floats)


def _rows(result: Comparison) -> list[list[Any]]:
    plain = result.to_dict()
    groups = {group["name"]: group for group in plain["groups"]}
    variants = [
        one["estimate"]
        | {"precision": one["precision"], "analysis": "precision" if one["borrowing"] else "no_borrowing"}
        for one in plain["sensitivity"]
    ]
    rows = []
    for one in [*plain["estimates"], *variants]:
        km = {f"km_{name}": (one["kaplan_meier"] or {}).get(name) for name in _KAPLAN_MEIER}
        cells = plain["settings"] | {"analysis": "main"} | groups[one["group"]] | one | km
        cells["intervals"] = json.dumps(one["intervals"])
        rows.append([cells[name] for name in _COLUMNS])
    return rows


def _inert(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would run as a formula."""
    text = printable(text)
    is_formula = unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula and not re.fullmatch(r"-\d+(\.\d+)?(e[-+]?\d+)?", text) else text
