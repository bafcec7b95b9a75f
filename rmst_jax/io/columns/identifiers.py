"""Subject identifiers: knowing one by its name, and choosing among several."""

import re
from collections.abc import Sequence

from rmst_jax.io.columns.names import name_key
from rmst_jax.io.table import Column, Table

_PERSON = "(subject|subj|patient|participant|person|individual|donor|case|animal|mouse|pat|pt)"
_NUMBER = "(id|identifier|uuid|barcode|number|num|no|nr|code)"
_LONG_PERSON = "(subject|patient|participant|case|submitter)"
# The surest first: SUBJID is unique only within a study, and a patient may give several samples.
_PERSON_NAMES = (
    re.compile("usubjid"),
    re.compile(rf"{_PERSON}{_NUMBER}|{_NUMBER}{_PERSON}|.*{_LONG_PERSON}(id|identifier|uuid|barcode)|pid|mrn|seqn|eid"),
    re.compile("subject|subj|patient|participant|person|individual"),
)
_ROW_NAMES = re.compile(rf"id|idno|idnum|identifier|uid|uuid|barcode|(record|sample){_NUMBER}")
# A column of such a name may as well hold a few categories, such as case or control.
_DOUBTFUL_NAMES = re.compile("case|sample|studyid|studyno|animal|mouse|donor")


def is_identifier(name: str) -> bool:
    return any(pattern.fullmatch(name_key(name)) for pattern in (*_PERSON_NAMES, _ROW_NAMES))


def identifier_columns(names: Sequence[str], of_persons: bool = False) -> list[int]:
    """The columns that are named as identifiers, the surest first."""
    patterns = _PERSON_NAMES if of_persons else (*_PERSON_NAMES, _ROW_NAMES, _DOUBTFUL_NAMES)
    keys = [name_key(name) for name in names]
    return [position for pattern in patterns for position, key in enumerate(keys) if pattern.fullmatch(key)]


def evident_identifier(table: Table, has_counts: bool) -> Column | None:
    """Where a row stands for several subjects, a plain "id" is that of a cage or a strain, and may well repeat."""
    for position in identifier_columns(table.names, of_persons=has_counts):
        column = table.read_column(position)
        if is_identifier(column.name) or len(column.levels) >= max(5, len(table) / 4):
            return column
    return None
