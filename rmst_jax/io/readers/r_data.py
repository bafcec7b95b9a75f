"""R's own files: .rds holds one object, and .rda or .RData several by name."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.options import Options
from rmst_jax.io.readers.cells import column_from_array, column_from_cells
from rmst_jax.io.readers.failures import chosen_table, import_reader, reporting_damage
from rmst_jax.io.table import Column, Table, check_row_count, tidy_label
from rmst_jax.io.wording import quoted

R_SIGNATURE = re.compile(rb"(RD[XAB][23]\r?\n)?([XB]\n[\x00-\x03]{4}|A\r?\n[23]\r?\n\d{6}\r?\n)")
R_SUFFIXES = (".rds", ".rda", ".rdata")

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
_CLASSES = ("data.frame", "factor", "Date", "POSIXct", "difftime", "integer64", "haven_labelled", "labelled")


class _Classed(NamedTuple):
    """An R object as it is stored. The library would read a date as a number, and a factor's NA as a level."""

    kind: str
    values: Any
    attributes: Mapping[str, Any]


def read_r(content: bytes, name: str, options: Options) -> Table:
    """The content is no longer compressed."""
    frames = _data_frames(content, name, options.encoding)
    frame = frames[chosen_table(list(frames), options.sheet, name, "data frame")]
    with reporting_damage(name, "R"):
        if len(frame.values) < len(frame.attributes["names"]):
            raise InputError(f"{name} has two columns of one name. Rename one, and save it again.")
        columns = [column for title, values in frame.values.items() for column in _vectors(str(title), values)]
        lengths = {len(values.values if isinstance(values, _Classed) else values) for _, values in columns}
    if len(lengths) > 1:
        raise InputError(f"{name} has columns that are tables or lists. Save only the plain columns.")
    check_row_count(rows := max(lengths, default=0))

    def read_column(position: int) -> Column:
        with reporting_damage(f"Column {quoted(columns[position][0])}", "R"):
            return _column(*columns[position])

    return Table(tuple(title for title, _ in columns), read_column, np.arange(1, rows + 1))


def _data_frames(content: bytes, name: str, encoding: str | None) -> dict[str, _Classed]:
    rdata = import_reader("rdata", "stats", "R")
    with reporting_damage(name, "R"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each class that it has no constructor for
        if not R_SIGNATURE.match(content):
            raise ValueError("it does not begin as R's files do")
        expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
        for sequence in (b"compact_intseq", b"compact_realseq"):
            expanders[sequence] = partial(_expanded_sequence, expanders[sequence])
        found = rdata.conversion.convert(
            rdata.parser.parse_data(content, altrep_constructor_dict=expanders),
            {kind: partial(_Classed, kind) for kind in _CLASSES},
            default_encoding=encoding,
        )
    objects = found if isinstance(found, Mapping) else {"data": found}
    return {str(title): one for title, one in objects.items() if isinstance(one, _Classed) and one.kind == "data.frame"}


def _expanded_sequence(expand: Callable[[Any], object], state: Any) -> object:
    """R stores 1:n in a few bytes, whatever n is."""
    check_row_count(int(state.value[0]))
    return expand(state)


def _vectors(title: str, values: Any) -> Iterator[tuple[str, Any]]:
    """A matrix, such as a Surv object, gives a column for each of its own."""
    if getattr(values, "ndim", 1) != 2:
        yield title, values
        return
    parts = values[values.dims[1]].values if hasattr(values, "dims") else range(1, values.shape[1] + 1)
    for position, part in enumerate(parts):
        yield title if len(parts) == 1 else f"{title}.{part}", getattr(values, "values", values)[:, position]


def _column(name: str, stored: Any) -> Column:
    kind, values, attributes = stored if isinstance(stored, _Classed) else ("plain", stored, {})
    if hasattr(values, "dims"):  # a vector with names
        values = np.ma.masked_invalid(values.values)
    if kind == "plain":
        return column_from_array(name, values) if isinstance(values, np.ndarray) else column_from_cells(name, values)
    if kind == "factor":
        labels = column_from_cells(name, [None, *attributes["levels"].tolist()])
        return replace(labels.take(np.ma.filled(values, 0).astype(np.int64)), is_categorical=True)
    if kind == "integer64":
        return column_from_array(name, np.ma.masked_equal(values.astype(np.float64).view(np.int64), -(2**63)))
    if kind in ("Date", "POSIXct", "difftime"):
        unit = _SECONDS[attributes["units"][0] if kind == "difftime" else "days" if kind == "Date" else "secs"]
        seconds = np.clip(np.ma.filled(values.astype(np.float64), np.nan) * unit, -1e12, 1e12)
        spans = np.round(seconds * 1e6).astype("timedelta64[us]")
        return column_from_array(name, spans if kind == "difftime" else np.datetime64(0, "us") + spans)
    codes: Any = attributes.get("labels")
    if not hasattr(codes, "dims"):
        return _column(name, values)
    words = zip(codes.values.tolist(), codes[codes.dims[0]].values.tolist(), strict=True)
    return replace(_column(name, values), value_labels={tidy_label(code): tidy_label(word) for code, word in words})
