"""The labels of groups, strata and categorical covariates: tidied, sorted and checked."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Int

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import is_identifier
from rmst_jax.io.columns.numerals import mostly_numbers
from rmst_jax.io.records import Covariate
from rmst_jax.io.table import Column
from rmst_jax.wording import listed, option, quoted

ONLY_GROUP = "all"
_MOST_DIGIT_CODES = 10
_TOO_MANY = {
    "group": (
        limits.MAX_GROUPS,
        "It may be a subject identifier or a measurement. Name the column of groups with "
        f"{option(group='COLUMN')}, or select some groups with {option(where={'COLUMN': 'VALUE'})}.",
    ),
    "level": (
        limits.MAX_LEVELS,
        f"Merge levels or use fewer columns; for a measurement, use {option(adjust='COLUMN')}.",
    ),
}
_MISSING_TURNED_TO_TEXT = ("nan", "NaN", "<NA>", ".")
PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d{1,2})?")


def is_numeric(column: Column) -> bool:
    """Return whether a column without missing values holds quantities, perhaps with some stray text among them."""
    if column.is_categorical or column.levels.dtype.kind in "bM":
        return False
    if column.value_labels and len(column.levels) <= 2 * len(column.value_labels):
        return 2 * sum(code in column.value_labels for code in column.labels()) <= len(column.levels)
    if not column.is_text:
        return True
    # In a frame, a few codes stored as text were made text on purpose.
    is_pure_text = not column.untyped and column.usual_decimal is None
    if is_pure_text and len(column.levels) <= _MOST_DIGIT_CODES and np.strings.isdecimal(column.levels).all():
        return False
    return mostly_numbers(column)


def read_categories(column: Column, warnings: list[str], noun: str = "level") -> Covariate:
    """Return the column as categories, whatever it holds. The noun is "group" or "level"."""
    # Tidying merges few levels, so a column this far over the limit is refused before each level is looked at.
    _check_number([column.name], len(column.levels), noun, slack=100)
    labels = level_labels(column)
    distinct = in_order(labels)
    _check_number([column.name], len(distinct), noun)
    position_of = {label: position for position, label in enumerate(distinct)}
    stand_ins = [label for label in distinct if label in _MISSING_TURNED_TO_TEXT]
    if not column.untyped and stand_ins:
        warnings.append(
            f"The label {listed(stand_ins)} is analysed as a {noun}. If it is missing, give {option(na='missing')}."
        )
    positions = np.array([position_of[label] for label in labels], dtype=np.int64)
    return Covariate(column.name, positions[column.codes], tuple(distinct))


def read_groups(
    columns: list[Column], count: np.ndarray | None, warnings: list[str]
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Return each row's position among the groups, and their labels. Several columns give their combinations."""
    positions, labels = crossed([read_categories(column, warnings, "group") for column in columns], "group")
    sizes = np.bincount(positions, count)
    is_named_so = is_identifier(columns[0].name) and len(sizes) > 1 and np.median(sizes) < 5
    if is_named_so or (len(sizes) > 2 and (sizes == 1).sum() >= 0.75 * sizes.sum()):
        raise InputError(
            f"Column {quoted(columns[0].name)} has {len(sizes)} different values in {len(positions)} rows, so it "
            f"looks like a subject identifier. Name the column of groups with {option(group='COLUMN')}, "
            f"or analyse all subjects together with {option(one_group=True)}."
        )
    alone = [label for label, size in zip(labels, sizes, strict=True) if size == 1]
    if len(labels) > 1 and alone:
        warnings.append(f"Only one subject has the label {listed(alone)}. Check for a typing error or a cut-off file.")
    return positions, labels


def _check_number(names: list[str], count: int, noun: str, slack: int = 1) -> None:
    limit, mend = _TOO_MANY[noun]
    if count > slack * limit:
        raise InputError(f"There are {count:,} {noun}s in {listed(names)}, and the limit is {limit} {noun}s. {mend}")


def in_order(labels: Iterable[str]) -> list[str]:
    """Return the distinct labels, by value if all are numbers."""
    distinct = sorted(set(labels))
    if all(map(PLAIN_NUMBER.fullmatch, distinct)):
        return sorted(distinct, key=float)
    return distinct


def level_labels(column: Column) -> list[str]:
    """Return each level as the results name it."""
    codes = column.labels()
    if column.usual_decimal == "," and all(map(_DECIMAL_COMMA.fullmatch, codes)):
        return [code.replace(",", ".") for code in codes]
    words = {code: column.value_labels.get(code) or code for code in codes}
    # Two codes stay two groups even if they were given the same value label.
    uses = Counter(words.values())
    for code, word in words.items():
        if uses[word] > 1:
            words[code] = f"{word} ({code})"
    return [words[code] for code in codes]


def crossed(factors: Sequence[Covariate], noun: str = "level") -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Return each row's position among the combinations that occur, and their labels.

    They are sorted by one column after another.
    """
    level = np.zeros(len(factors[0].values), dtype=np.int64)
    parts: list[tuple[str, ...]] = [()]
    for factor in factors:
        prefix = f"{factor.name}=" if len(factors) > 1 else ""
        labels = [prefix + label for label in factor.categories or ()]
        pairs = level * len(labels) + factor.values
        occurs = np.bincount(pairs) > 0
        level = (np.cumsum(occurs) - 1)[pairs]
        parts = [(*parts[code // len(labels)], labels[code % len(labels)]) for code in np.flatnonzero(occurs)]
    _check_number([factor.name for factor in factors], len(parts), noun)
    return level, tuple(map(", ".join, parts))
