"""Subject identifiers: knowing one by its name, and noticing that a subject has several rows."""

import re

import numpy as np

from rmst_jax.io.columns.names import name_key
from rmst_jax.io.table import Table
from rmst_jax.io.wording import counted, option, quoted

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


def warn_of_repeated_subjects(table: Table, has_counts: bool, warnings: list[str]) -> None:
    """Where a row stands for several subjects, a plain "id" is that of a cage or a strain, and may well repeat."""
    patterns = _PERSON_NAMES if has_counts else (*_PERSON_NAMES, _ROW_NAMES, _DOUBTFUL_NAMES)
    keys = [name_key(name) for name in table.names]
    for pattern, position in ((p, i) for p in patterns for i, key in enumerate(keys) if p.fullmatch(key)):
        column = table.read_column(position)
        if pattern is _DOUBTFUL_NAMES and len(column.levels) < max(5, len(table) / 4):
            continue
        repeated = np.bincount(column.codes, minlength=len(column.levels)) > 1
        if repeated.any() and (repeated := repeated & ~column.missing_levels()).any():
            warnings.append(
                f"Column {quoted(column.name)} repeats {counted(int(repeated.sum()), 'subject identifier')}: "
                f"{table.cite(column, repeated)}. Each row is counted as if no other held the same subject. Remove "
                f"the repeats or, if a column tells them apart, select with {option(where={'COLUMN': 'VALUE'})}."
            )
        return
