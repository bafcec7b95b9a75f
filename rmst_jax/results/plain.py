"""Records as JSON's types."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from rmst_jax.options.laws import LawTerms

SCHEMA = 1
Json: TypeAlias = dict[str, Any]


def not_stored() -> Any:
    """Return a record's field that only the report reads, and that its JSON leaves out."""
    return dataclasses.field(repr=False, compare=False, metadata={"is_stored": False})


def stored_fields(record: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(record) if field.metadata.get("is_stored", True)]


def as_plain(value: object, absent: Collection[str] = ()) -> Any:
    """Return lists, dicts, numbers and text. A field that is named in `absent` is left out where it is None."""
    if isinstance(value, LawTerms):
        return value.as_json()
    if dataclasses.is_dataclass(value):
        fields = {name: getattr(value, name) for name in stored_fields(value)}
        return {name: as_plain(item, absent) for name, item in fields.items() if item is not None or name not in absent}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_plain(item, absent) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item, absent) for item in value]
    return value


def with_nulls(value: object) -> Any:
    """Return plain data with None for each number that is not finite, as JSON needs."""
    if isinstance(value, dict):
        return {key: with_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(with_nulls, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
