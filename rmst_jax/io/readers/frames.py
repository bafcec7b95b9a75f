"""Data already in memory: frames, dicts of columns and structured arrays."""

import os
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from rmst_jax.data.validation import check_same_index
from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import TWO_WAY_NAMES, name_key
from rmst_jax.io.readers.arrow import column_from_arrow
from rmst_jax.io.readers.cells import column_from_array, column_from_cells
from rmst_jax.io.table import Column, Table, check_row_count
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, printable, quoted

_GROUP_ARRAY_NAME = "(array of labels)"


def read_frame(source: object) -> Table:
    columns = _named_columns(source)
    names = tuple(str(name) for name, _ in columns)
    lengths = [_length(name, values) for name, values in columns]
    if len(set(lengths)) > 1:
        counts = [f"{quoted(name)} has {length:,}" for name, length in zip(names, lengths, strict=True)]
        raise InputError(
            f"The columns have unequal lengths: {listed(counts, quote=False)}. Give one value per subject."
        )
    if isinstance(source, Mapping):
        check_same_index([(str(name), values) for name, values in columns])
    rows = max(lengths, default=0)
    check_row_count(rows)

    def read_column(position: int) -> Column:
        _, values = columns[position]
        return _as_column(names[position], values)

    return Table(names, read_column, np.arange(rows), row_word="position")


def with_group_labels(table: Table, source: object, labels: object) -> Table:
    """Return the table of this source with one more column, made from an array of labels."""
    length = _length("group", labels)
    if length != len(table):
        raise InputError(
            f"The data and the group labels have unequal lengths: {len(table):,} rows and {length:,} labels. "
            "Give one label per row, or the name of a column."
        )
    beside = [("data", source)]
    if isinstance(source, Mapping):
        beside = [(str(name), values) for name, values in source.items()]
    if isinstance(source, str | os.PathLike) and hasattr(labels, "sort_index"):
        # A series that was read from this file and then reordered still has the file's row numbers.
        in_order = labels
        if set(labels.index) == set(range(length)):  # type: ignore[attr-defined]
            in_order = labels.sort_index()
        beside = [("the file's rows", in_order)]
    check_same_index([*beside, ("group", labels)])
    return table.with_column(len(table.names), _as_column(_GROUP_ARRAY_NAME, labels))


def structured_array_roles(source: object, options: ReadOptions, warnings: list[str]) -> ReadOptions:
    """In scikit-survival's arrays the first field is the event and the second the time, whatever their names."""
    if not isinstance(source, np.ndarray):
        return options
    names = source.dtype.names
    if names is None or len(names) != 2:
        return options
    by_kind = {source.dtype[name].kind.replace("i", "f"): name for name in names}
    if set(by_kind) != {"b", "f"}:
        return options
    if options.time is None and options.start is None:
        options = replace(options, time=by_kind["f"])
    if options.event is None and options.censor is None and not options.all_events:
        options = replace(options, event=by_kind["b"])
        # Some of scikit-survival's own data sets call the event "cens" or "censor".
        if (
            options.event_value is None
            and options.cause is None
            and name_key(names[0]) in TWO_WAY_NAMES
            and names[0] == by_kind["b"]
        ):
            options = replace(options, event_value=["True"])
            warnings.append(
                f"True in {quoted(names[0])} is taken as an event, as in scikit-survival. "
                f"If it means censored, give censor={quoted(names[0])}."
            )
    return options


def _named_columns(source: object) -> list[tuple[object, object]]:
    if isinstance(source, Mapping):
        return list(source.items())
    if isinstance(source, np.ndarray) and source.dtype.names:
        return [(name, source[name]) for name in source.dtype.names]

    import narwhals as nw

    # Narwhals refuses repeated names, which do no harm in columns that are not used.
    if nw.dependencies.is_pandas_dataframe(source):
        return list(source.items())
    if hasattr(source, "column_names") and hasattr(source, "columns"):
        return list(zip(source.column_names, source.columns, strict=True))
    frame = nw.from_native(source, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"Data of type {printable(type(source).__name__)} cannot be read. Give a path, a pandas, polars or Arrow "
            "frame, a dict of columns, or a structured array."
        )
    return [(name, frame.get_column(name).to_native()) for name in frame.columns]


def _length(name: object, values: object) -> int:
    is_text_or_unordered = isinstance(values, str | bytes | Mapping | set | frozenset)
    if not isinstance(values, Sized) or is_text_or_unordered or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{quoted(name)} must be a list or a one-dimensional array, with one value per subject.")
    return len(values)


def _as_column(name: str, values: Any) -> Column:
    if isinstance(values, list | tuple | range):
        return column_from_cells(name, values)
    if isinstance(values, np.ndarray):
        return column_from_array(name, values)

    import narwhals as nw
    import pyarrow as pa

    if isinstance(values, pa.Array | pa.ChunkedArray):
        return column_from_arrow(name, values)
    categorical = values
    if nw.dependencies.is_pandas_series(values):
        categorical = values.array
    # Arrow would turn the intervals of pandas.cut into pairs of numbers.
    if hasattr(categorical, "categories"):
        # A missing value has the code -1.
        categories = column_from_cells(name, [*categorical.categories.tolist(), None])
        return replace(categories.take(np.asarray(categorical.codes)), is_categorical=True)
    series = nw.from_native(values, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return column_from_array(name, np.asarray(values))
    if series.dtype != nw.Object:
        try:
            return column_from_arrow(name, series.to_arrow())
        except (pa.ArrowException, TypeError):
            pass  # Arrow has no type for a column of mixed Python objects.
    return column_from_cells(name, series.to_list())
