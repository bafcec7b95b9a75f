"""Arrow tables, and Parquet and CSV files through them."""

import importlib
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Int, Shaped

from rmst_jax.io.readers.cells import column_from_array, column_from_cells
from rmst_jax.io.readers.failures import import_reader, reporting_damage
from rmst_jax.io.table import TEXT, Column, Table, check_row_count

if TYPE_CHECKING:
    import pyarrow as pa

_Values: TypeAlias = "pa.Array | pa.ChunkedArray"

_PERIOD = "pandas.period"
_SAMPLE = 20_000
# No grouping of thousands looks like this, so one such value settles that the point is the decimal mark.
_SURELY_DECIMAL = re.compile(r"-?\d*\.(\d{1,2}|\d{4,})|-?0\.\d+")


def read_parquet(content: bytes, name: str) -> Table:
    import pyarrow as pa
    import pyarrow.parquet

    with reporting_damage(name, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        check_row_count(file.metadata.num_rows)
        # Until pandas has told Arrow of its periods, they would be read as the integers that store them.
        if any(_PERIOD.encode() in (field.metadata or {}).values() for field in file.schema_arrow):
            import_reader("pandas", "stats", "pandas' Parquet")
            importlib.import_module("pandas.core.arrays.arrow.extension_types")
            file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        table = file.read()
    names = tuple(table.column_names)

    def read_column(position: int) -> Column:
        return column_from_arrow(names[position], table.column(position))

    return Table(names, read_column, np.arange(1, len(table) + 1))


def parse_csv(text: bytes, delimiter: str, width: int, on_wrong_width: Callable[..., str] | None = None) -> "pa.Table":
    """Return every cell as text. Null marks a bare NA, and nothing else, which tells it from a quoted one."""
    import pyarrow as pa
    from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

    types = {str(position): pa.string() for position in range(width)}
    return read_csv(
        pa.BufferReader(text),
        # Rows are numbered only when one thread reads them, and no row may be longer than a block.
        ReadOptions(column_names=list(types), use_threads=False, block_size=min(len(text) + 1, 1 << 30)),
        ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=on_wrong_width
        ),
        ConvertOptions(
            column_types=types, null_values=["NA"], strings_can_be_null=True, quoted_strings_can_be_null=False
        ),
    )


def column_from_arrow(name: str, values: _Values) -> Column:
    import pyarrow as pa

    if getattr(values.type, "extension_name", None) == _PERIOD:
        return column_from_cells(name, list(values.type.to_pandas_dtype().__from_arrow__(values)))
    if pa.types.is_dictionary(values.type):
        # Decoding drops the categories that no row has. Views cannot be decoded directly.
        kind = values.type.value_type
        if _is_text(kind):
            kind = pa.large_string()
        decoded = values.cast(pa.dictionary(values.type.index_type, kind)).cast(kind)
        return replace(column_from_arrow(name, decoded), is_categorical=True)
    if _is_text(values.type):
        levels, codes = encode_text(values.cast(pa.large_string()))
        return Column(name, np.array([level or "" for level in levels], dtype=TEXT), codes)
    keeps_its_values = (
        pa.types.is_floating(values.type)
        or pa.types.is_temporal(values.type)
        or (values.null_count == 0 and pa.types.is_primitive(values.type))
    )
    if keeps_its_values:
        return column_from_array(name, values.to_numpy(zero_copy_only=False))
    return column_from_cells(name, values.to_pylist())


def encode_text(values: _Values) -> tuple[list[str | None], Int[np.ndarray, " rows"]]:
    """Return the distinct strings of an Arrow array, None among them, and each row's position in that list."""
    encoded = _in_one_piece(values).dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), as_numpy(encoded.indices, "int64", null=-1)


def bulk_numbers(cells: "pa.ChunkedArray") -> Shaped[np.ndarray, " rows"] | None:
    """Return very many different numbers by a short cut, with NaN for gaps.

    The answer is None unless the text adds nothing to them.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    sample = {text for text in cells.slice(0, _SAMPLE).unique().to_pylist() if text}
    if len(sample) < _SAMPLE // 2 or any(text[0].isalpha() for text in sample - {"nan"}):
        return None
    cells = cells.combine_chunks()
    try:
        if any(map(_SURELY_DECIMAL.fullmatch, sample)):
            has_gaps = pc.min(pc.binary_length(cells)).as_py() == 0
            if has_gaps:
                cells = pc.replace_substring_regex(cells, "^$", "nan")
            return as_numpy(cells, "float64", np.nan)
        # An identifier such as 007 is not the number 7.
        integers = cells.cast(pa.int64())
        if not cells.null_count and integers.cast(pa.string()) == cells:
            return as_numpy(integers, "int64", -1)
        return None
    except pa.ArrowInvalid:
        return None


def as_numpy(values: _Values, dtype: str, null: float) -> Shaped[np.ndarray, " rows"]:
    """Return Arrow numbers in NumPy. Arrow's own `to_numpy` would spend half a second importing pandas."""
    values = _in_one_piece(values).cast(dtype)
    validity, content = values.buffers()
    rows = slice(values.offset, values.offset + len(values))
    numbers = np.frombuffer(content, dtype=dtype, count=rows.stop)[rows]
    if not values.null_count:
        return numbers
    is_valid = np.unpackbits(np.frombuffer(validity, dtype=np.uint8), bitorder="little")[rows]
    return np.where(is_valid, numbers, null)


def _in_one_piece(values: _Values) -> "pa.Array":
    if hasattr(values, "combine_chunks"):
        return values.combine_chunks()
    return values


def _is_text(kind: "pa.DataType") -> bool:
    return str(kind) in ("string", "large_string", "string_view")
