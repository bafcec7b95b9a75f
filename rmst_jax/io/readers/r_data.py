"""R's own files: .rds holds one object, and .rda or .RData several by name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rmst_jax.data.labels import tidy_label
from rmst_jax.errors import InputError
from rmst_jax.io.readers.cells import DAY, column_from_array, column_from_cells, from_seconds
from rmst_jax.io.readers.failures import chosen_table, import_reader, reporting_damage
from rmst_jax.io.table import Column, Table, check_row_count
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import option, quoted

if TYPE_CHECKING:
    from rdata.parser import RObject

R_SIGNATURE = re.compile(rb"(RD[XAB][23]\r?\n)?([XB]\n[\x00-\x03]{4}|A\r?\n[23]\r?\n\d{6}\r?\n)")

_DIFFTIME_UNITS = {"secs": 1, "mins": 60, "hours": 3_600, "days": DAY, "weeks": 7 * DAY}
# These are the lengths that lubridate itself gives to the parts of a period.
_PERIOD_UNITS = {"minute": 60, "hour": 3_600, "day": DAY, "month": 365.25 / 12 * DAY, "year": 365.25 * DAY}
# Two bits of a string's flags may mark its encoding. R reads Latin-1 as cp1252.
_MARKED_ENCODINGS = {4: "cp1252", 8: "utf-8"}


@dataclass(frozen=True)
class _Object:
    """A node of rdata's parsed tree. Only what is asked for is converted, so a function or a fit does no harm."""

    node: "RObject"
    encoding: str

    def members(self) -> list[tuple[str, "_Object"]]:
        """Return the named members of a list, or of a chain of pairs such as a workspace."""
        if self.node.info.type.name == "VEC":
            members = [replace(self, node=member) for member in self.node.value]
            return list(zip(self.attribute("names"), members, strict=False))
        return list(self._pairs(self.node))

    def attributes(self) -> dict[str, "_Object"]:
        return dict(self._pairs(self.node.attributes))

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes().get(name)
        return [] if found is None else found.values().tolist()

    def values(self) -> np.ndarray:
        if self.node.info.type.name == "STR":
            return np.array([self._text(string) for string in self.node.value], dtype=object)
        if self.node.value is None:
            return np.array([])
        return self.node.value

    def _pairs(self, pair: Any) -> Iterator[tuple[str, "_Object"]]:
        while pair is not None and pair.info.type.name == "LIST":
            symbol = pair.tag.referenced_object or pair.tag
            member, pair = pair.value
            yield str(self._text(symbol.value)), replace(self, node=member)

    def _text(self, string: "RObject") -> str | None:
        encoding = _MARKED_ENCODINGS.get(string.info.gp & sum(_MARKED_ENCODINGS), self.encoding)
        try:
            return None if string.value is None else string.value.decode(encoding)
        except (UnicodeError, LookupError):
            raise InputError(
                f"The R file's text is not {quoted(encoding)}. Give its encoding, as in {option(encoding='cp1252')}."
            ) from None


def read_r(content: bytes, name: str, options: ReadOptions) -> Table:
    """Return the chosen data frame of an R file that is no longer compressed."""
    with reporting_damage(name, "R", " If it holds other objects too, save the data frame alone with saveRDS()."):
        root = _parsed(content, options.encoding)
        if "data.frame" in root.attribute("class"):
            objects = [("data", root)]
        else:
            objects = root.members()
        frames = {title: found for title, found in objects if "data.frame" in found.attribute("class")}
        frame = frames[chosen_table(list(frames), options.sheet, name, "data frame")]
        # R abbreviates the row names 1 to n as NA and -n.
        row_names = frame.attribute("row.names")
        rows = len(row_names)
        if row_names[:1] == [None]:
            rows = abs(row_names[1])
        columns = [column for title, vector in frame.members() for column in _parts(str(title), vector, rows)]
    check_row_count(rows)

    def read_column(position: int) -> Column:
        with reporting_damage(f"Column {quoted(columns[position][0])}", "R"):
            return _column(*columns[position])

    return Table(tuple(title for title, _, _ in columns), read_column, np.arange(1, rows + 1))


def _parsed(content: bytes, encoding: str | None) -> _Object:
    import_reader("rdata", "stats", "R")
    from rmst_jax.io.readers.r_parser import parse_r

    if not R_SIGNATURE.match(content):
        raise ValueError("it does not begin as R's files do")
    parsed = parse_r(content)
    # Version 2 of the format states no encoding, and in the C locale R states ASCII whatever the text is.
    stated = parsed.extra.encoding
    if stated == "ANSI_X3.4-1968":
        stated = None
    return _Object(parsed.object, encoding or stated or "utf-8")


def _parts(title: str, vector: _Object, rows: int) -> Iterator[tuple[str, _Object, slice]]:
    """A matrix, such as a Surv object, gives a column for each of its own, which it stores one after another."""
    shape = vector.attribute("dim")
    parts = [1]
    if len(shape) == 2:
        parts = list(range(1, shape[1] + 1))
    if len(parts) > 1:
        dimnames = vector.attributes().get("dimnames")
        if dimnames is not None:
            column_names = replace(dimnames, node=dimnames.node.value[1])
            parts = column_names.values().tolist() or parts
    for position, part in enumerate(parts):
        name = title if len(parts) == 1 else f"{title}.{part}"
        yield name, vector, slice(position * rows, (position + 1) * rows)


def _column(name: str, vector: _Object, part: slice) -> Column:
    classes = vector.attribute("class")
    censoring = None
    if "Surv" in classes:
        censoring = "".join(vector.attribute("type"))
    if censoring in ("left", "interval"):
        raise InputError(
            f"Column {quoted(name)} is part of a Surv object of type {quoted(censoring)}, and {censoring} censoring is "
            "not modelled. Give times that are right-censored."
        )
    if vector.node.info.type.name == "VEC" or len(vector.attribute("dim")) > 2:
        raise InputError(
            f"Column {quoted(name)} is a list or a table. Save it as a plain column, with unlist() or as.POSIXct()."
        )
    values = _without_declared_missing(vector.values()[part], vector)
    if len(values) < part.stop - part.start:
        raise ValueError("it is shorter than its data frame")
    if "factor" in classes:
        levels = column_from_cells(name, [None, *vector.attribute("levels")])
        column = replace(levels.take(np.ma.filled(values, 0).astype(np.int64)), is_categorical=True)
    else:
        column = column_from_array(name, _as_its_class(values, vector))
    # The first name is haven's, and the second foreign's. The labels often outlive the class that came with them.
    codes = vector.attributes().get("labels") or vector.attributes().get("value.labels")
    value_labels = {}
    if codes is not None:
        labels = zip(codes.values().tolist(), codes.attribute("names"), strict=False)
        value_labels = {tidy_label(code): tidy_label(label) for code, label in labels}
    return replace(column, value_labels=value_labels)


def _without_declared_missing(values: np.ndarray, vector: _Object) -> np.ndarray:
    """Mask the codes that haven keeps from SPSS as missing."""
    missing = np.isin(values, vector.attribute("na_values"))
    if bounds := vector.attribute("na_range"):
        missing |= np.ma.filled((bounds[0] <= values) & (values <= bounds[1]), False)
    return np.ma.masked_where(missing, values)


def _as_its_class(values: np.ndarray, vector: _Object) -> np.ndarray:
    """Return the dates, durations or long integers that R stores as plain numbers."""
    classes = set(vector.attribute("class"))
    if "integer64" in classes:
        return np.ma.masked_equal(np.asarray(values).view(np.int64), -(2**63))
    if classes.isdisjoint({"Date", "POSIXct", "difftime", "Duration", "Interval", "Period"}):
        return values
    unit = DAY if "Date" in classes else 1
    if "difftime" in classes:
        unit = _DIFFTIME_UNITS[vector.attribute("units")[0]]
    # R's NA is a kind of NaN whose arithmetic NumPy warns of.
    with np.errstate(invalid="ignore"):
        seconds = np.ma.filled(values.astype(np.float64), np.nan) * unit
        if "Period" in classes:
            seconds += sum(np.array(vector.attribute(part), float) * size for part, size in _PERIOD_UNITS.items())
        if not classes.isdisjoint({"Date", "POSIXct"}):
            return from_seconds(seconds, origin="1970-01-01")
        # NumPy has no infinite duration. As numbers of days, such times are refused as they are in any other file.
        if np.isinf(seconds).any():
            return seconds / DAY
        return from_seconds(seconds, origin=None)
