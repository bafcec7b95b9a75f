"""Group labels: tidied, sorted and checked."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns.identifiers import is_identifier
from rmst_jax.io.table import Column
from rmst_jax.io.wording import listed, option, quoted

ONLY_GROUP = "all"

_MISSING_TURNED_TO_TEXT = ("nan", "NaN", "<NA>", ".")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d{1,2})?")


def read_groups(column: Column, warnings: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's position among the sorted labels, and those labels."""
    # Tidying merges few levels, so a column this far over the limit is refused before each level is looked at.
    if len(column.levels) > 100 * limits.MAX_GROUPS:
        raise _too_many(column, len(column.levels))
    labels = _level_labels(column)
    groups = sorted(set(labels))
    if len(groups) > limits.MAX_GROUPS:
        raise _too_many(column, len(groups))
    if all(map(_PLAIN_NUMBER.fullmatch, groups)):
        groups.sort(key=float)
    positions = np.array([groups.index(label) for label in labels], dtype=np.int64)[column.codes]
    sizes = np.bincount(positions)
    _refuse_identifiers(column, sizes)
    _warn_of_lookalikes(column, groups, warnings)
    if not column.untyped and (stand_ins := [label for label in groups if label in _MISSING_TURNED_TO_TEXT]):
        warnings.append(
            f"The label {listed(stand_ins)} is analysed as a group. If it is missing, give {option(na='missing')}."
        )
    if len(groups) > 1 and (alone := [label for label, size in zip(groups, sizes, strict=True) if size == 1]):
        warnings.append(f"Only one subject has the label {listed(alone)}. Check for a typing error or a cut-off file.")
    return positions, tuple(groups)


def _level_labels(column: Column) -> list[str]:
    codes = column.labels()
    if column.usual_decimal == "," and all(map(_DECIMAL_COMMA.fullmatch, codes)):
        return [code.replace(",", ".") for code in codes]
    words = {code: column.value_labels.get(code) or code for code in codes}
    # Two codes stay two groups even if they were given the same value label.
    uses = Counter(words.values())
    return [words[code] if uses[words[code]] == 1 else f"{words[code]} ({code})" for code in codes]


def _too_many(column: Column, count: int) -> InputError:
    return InputError(
        f"Column {quoted(column.name)} has {count:,} different values, and the limit is {limits.MAX_GROUPS} groups. "
        f"It may be a subject identifier or a measurement. Name the column of groups with {option(group='COLUMN')}, "
        f"or select some groups with {option(where={column.name: 'VALUE'})}."
    )


def _refuse_identifiers(column: Column, sizes: np.ndarray) -> None:
    named_so = is_identifier(column.name) and len(sizes) > 1 and np.median(sizes) < 5
    nearly_all_different = len(sizes) > 2 and (sizes == 1).sum() >= 0.75 * sizes.sum()
    if named_so or nearly_all_different:
        raise InputError(
            f"Column {quoted(column.name)} has {len(sizes)} different values in {sizes.sum()} rows, so it looks like a "
            f"subject identifier. Name the column of groups with {option(group='COLUMN')}, "
            f"or analyse all subjects together with {option(one_group=True)}."
        )


def _warn_of_lookalikes(column: Column, groups: list[str], warnings: list[str]) -> None:
    alike = defaultdict(list)
    for label in groups:
        visible = "".join(c for c in unicodedata.normalize("NFKC", label) if c.isprintable() and not c.isspace())
        alike[float(label) if _PLAIN_NUMBER.fullmatch(label) else visible.casefold()].append(label)
    for key, labels in alike.items():
        if len(labels) > 1:
            likeness = "are the same number" if isinstance(key, float) else "differ only in case or spaces"
            warnings.append(
                f"The labels {listed(labels)} {likeness}, and are analysed as separate groups. "
                "If they are one group, spell them alike."
            )
    if column.is_text:
        spellings = defaultdict(set)
        for spelling in column.levels.tolist():
            spellings[spelling.strip()].add(spelling)
        for label, found in spellings.items():
            if len(found) > 1:
                warnings.append(
                    f"The labels {listed(sorted(found))} differ only in outer spaces, and are read as {quoted(label)}."
                )
