"""The labels of groups, strata and categorical covariates: tidied, sorted and checked."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from rmst_jax.io.table import Column
from rmst_jax.io.wording import listed, option, quoted

_MISSING_TURNED_TO_TEXT = ("nan", "NaN", "<NA>", ".")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d{1,2})?")


def read_categories(column: Column, warnings: list[str], noun: str = "category") -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's position among the sorted labels, and those labels."""
    labels = level_labels(column)
    distinct = in_order(labels)
    position_of = {label: position for position, label in enumerate(distinct)}
    _warn_of_lookalikes(column, distinct, noun, warnings)
    if not column.untyped and (stand_ins := [label for label in distinct if label in _MISSING_TURNED_TO_TEXT]):
        warnings.append(
            f"The label {listed(stand_ins)} is analysed as a {noun}. If it is missing, give {option(na='missing')}."
        )
    return np.array([position_of[label] for label in labels], dtype=np.int64)[column.codes], tuple(distinct)


def in_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels, by value if all are numbers."""
    distinct = sorted(set(labels))
    return sorted(distinct, key=float) if all(map(_PLAIN_NUMBER.fullmatch, distinct)) else distinct


def level_labels(column: Column) -> list[str]:
    """Each level as the results name it."""
    codes = column.labels()
    if column.usual_decimal == "," and all(map(_DECIMAL_COMMA.fullmatch, codes)):
        return [code.replace(",", ".") for code in codes]
    words = {code: column.value_labels.get(code) or code for code in codes}
    # Two codes stay two groups even if they were given the same value label.
    uses = Counter(words.values())
    return [words[code] if uses[words[code]] == 1 else f"{words[code]} ({code})" for code in codes]


def _warn_of_lookalikes(column: Column, distinct: list[str], noun: str, warnings: list[str]) -> None:
    plural = "groups" if noun == "group" else f"values of {quoted(column.name)}"
    alike = defaultdict(list)
    for label in distinct:
        visible = "".join(c for c in unicodedata.normalize("NFKC", label) if c.isprintable() and not c.isspace())
        alike[float(label) if _PLAIN_NUMBER.fullmatch(label) else visible.casefold().rstrip(".")].append(label)
    for key, labels in alike.items():
        if len(labels) > 1:
            likeness = "are the same number" if isinstance(key, float) else "differ only in case or spaces"
            if isinstance(key, str) and any(label.endswith(".") for label in labels):
                likeness = "differ only in case, spaces or a final point"
            warnings.append(
                f"The labels {listed(labels)} {likeness}, and are analysed as separate "
                f"{plural}. If they are one {noun}, spell them alike."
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
