"""Checks of rows that are not one independent subject each."""

import re

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.io.columns.categories import in_order
from rmst_jax.io.columns.names import identifier_columns, is_identifier, name_key
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.doubts.evidence import SURPRISE, Evidence, is_numbering
from rmst_jax.io.records import Records
from rmst_jax.io.table import Column, Numbers
from rmst_jax.wording import quoted

COUNT_NAMES = re.compile(r"counts?|freq(uency)?|n?(dead|deaths|events)|(n|no|num|number)(of)?(subjects|patients)")
WEIGHT_NAMES = re.compile(r"s?ip[tc]?w.*|.*weights|(ps?|propensity|at[eto]|overlap|match(ing)?|sampl.+|survey)weight")
# These are as often a body weight or another covariate.
_MAY_BE_WEIGHTS = re.compile(r"weight|wg?t|[sp]w|wat[eto]")
_SMALL_TABLE = 100_000
_FEW_LEVELS = 12
_MOST_VISITS = 400

Codes = Int[np.ndarray, " rows"]


def repeated_subjects(seen: Evidence, column: Column) -> str | None:
    """An identifier repeats: the surest by name, or any column whose rows read as copies or as visits."""
    records = seen.records
    if not min(5, len(seen.table) / 2) <= len(column.levels) < len(seen.table):
        return None
    is_named = _is_the_identifier(seen, column)
    is_nested = not is_named and _arms(seen, column) is not None
    has_enough = len(column.levels) >= max(_FEW_LEVELS, len(seen.table) / _MOST_VISITS) and records.count is None
    if not is_named and not (has_enough and (is_nested or len(seen.table) < _SMALL_TABLE)):
        return None
    known = np.flatnonzero(~column.missing_levels()[column.codes])
    order = known[np.lexsort((records.time[known], records.group[known], column.codes[known]))]
    repeats = np.flatnonzero(np.diff(column.codes[order]) == 0)
    first = order[repeats]
    second = order[repeats + 1]
    is_within = records.group[first] == records.group[second]
    if not len(repeats) or not (is_named or _are_one_subject(records, first[is_within], second[is_within], is_nested)):
        return None
    where = seen.table.cite(column, np.isin(np.arange(len(column.levels)), column.codes[first]))
    if not is_within.any():
        seen.warnings.append(
            f"Column {quoted(column.name)} repeats across the groups, and never within one: {where}. If they are the "
            "same subjects, as in a paired design, the intervals take no account of the pairing."
        )
        return None
    # Each site may number its own subjects, who are then in the arms at random.
    is_mixed = is_named and (~is_within).sum() > 0.2 * len(np.unique(column.codes[first]))
    sites = [other for other in seen.unused if is_mixed and 2 * len(other.levels) < len(seen.table)]
    if any(_distinct(column.codes, site.codes) == len(seen.table) for site in sites):
        return None
    return where


def _is_the_identifier(seen: Evidence, column: Column) -> bool:
    """Where a row stands for several subjects a plain "id" is a cage's, and beside a unique one a "case" is a set."""
    if not is_identifier(column.name) or "cluster" in seen.uses:
        return False
    named = identifier_columns(seen.table.names, of_persons=seen.records.count is not None)
    if "case" in name_key(column.name):
        identifiers = map(seen.table.read_column, named)
        if any(len(identifier.levels) == len(seen.table) for identifier in identifiers):
            return False
    return bool(named) and seen.table.names[named[0]] == column.name


def _are_one_subject(records: Records, first: Codes, second: Codes, is_nested: bool) -> bool:
    """Return whether these successive rows of a value have one outcome, or an event that is never undone."""
    event = records.event
    of_groups = 0.0
    if is_nested:
        of_groups = -len(first) * np.log(_chance_of_a_tie(records.group))
    is_same_time = records.time[first] == records.time[second]
    if is_nested and (is_same_time & (event[first] == event[second])).sum() > 0.95 * len(first):
        return bool(of_groups - event[first].sum() * np.log(max(event.mean(), 1e-9)) > 2 * SURPRISE)
    undone = (event[first] & ~event[second]).sum()
    by_chance = len(first) * event.mean() * (1 - event.mean())
    is_telling = of_groups > SURPRISE or (event[second] & ~event[first]).sum() > SURPRISE
    return bool(is_same_time.sum() < 0.05 * len(first) and by_chance > SURPRISE + 20 * undone and is_telling)


def copies(seen: Evidence, time: Column) -> int | None:
    """Every row stands two or more times over. A table with no other column may be one of counts, written out."""
    columns = [time, *seen.unused, *seen.uses.columns(seen.table).values()]
    if not seen.unused or any(np.gcd.reduce(np.bincount(column.codes)) == 1 for column in columns):
        return None
    sizes = np.bincount(_combined(*(column.codes for column in columns)))
    repeats = int(np.gcd.reduce(sizes))
    if len(sizes) > 2 * _FEW_LEVELS and repeats > 1:
        return repeats
    return None


def running_totals(seen: Evidence, column: Column) -> str | None:
    """The counts never fall from one time to the next; or they never rise, from a start that the groups share."""
    by_group = _by_time(seen.records, seen.numbers(column))
    steps = np.concatenate(list(map(np.diff, by_group)))
    rises = (steps > 0).sum()
    falls = (steps < 0).sum()
    fewest_rises = 2 if name_key(column.name).startswith("cum") else 6
    if rises >= fewest_rises + 8 * falls:
        return "cumulative counts"
    starts_full = (seen.records.time == 0).any() or len({totals[0] for totals in by_group}) < len(by_group)
    is_unlike_deaths = starts_full or (steps == 0).any() or column.name in seen.uses.names("censored_count")
    if falls >= 5 and not rises and is_unlike_deaths:
        return "the survivors"
    return None


def censored_or_at_risk(seen: Evidence, column: Column) -> bool:
    """Beside the counts of the dead, a column of counts varies as no label would, or dwindles from more than die."""
    if "dead_count" not in seen.uses or seen.records.count is None:
        return False
    in_every_row = seen.complete.read_column(seen.table.names.index(column.name))
    numbers = numbers_if_any(seen.complete, in_every_row, seen.options.decimal)
    if numbers is None:
        return False
    numbers = np.nan_to_num(numbers)
    if not _are_counts(numbers):
        return False
    at_risk = _by_time(seen.records, seen.numbers(column))
    steps = np.concatenate(list(map(np.diff, at_risk)))
    has_more = (np.array(list(map(max, at_risk))) > np.bincount(seen.records.group, seen.records.count)).any()
    is_dwindling = has_more and (steps < 0).sum() > 2 + 3 * (steps > 0).sum()
    # A dose or a replicate's number has each value about as often, and is needed to tell the rows of a time apart.
    sizes = np.bincount(in_every_row.codes)
    is_unneeded = sum(map(len, at_risk)) == len(seen.table) and {-1, 1} <= set(np.sign(steps))
    is_uneven = "cens" in name_key(column.name) or ((numbers == 0).any() and sizes.max() > 2 * sizes.min())
    return bool(is_dwindling or is_uneven or (is_unneeded and numbers.min() < numbers.max() / 2))


def counts(seen: Evidence, column: Column) -> bool:
    """A column of whole numbers is named as a count, or no two rows are alike where subjects often would be."""
    key = name_key(column.name)
    if COUNT_NAMES.fullmatch(key):
        is_named = len(seen.unused) < 5
    else:
        is_named = len(seen.unused) == 1 and key in ("n", "number")
    is_named = is_named and not any(map(is_identifier, seen.table.names))
    if not is_named and (len(seen.table) > _SMALL_TABLE or len(column.levels) < 3 or is_identifier(key)):
        return False
    numbers = seen.numbers(column)
    if not _are_counts(numbers) or numbers.max() == 1 or is_numbering(numbers):
        return False
    factors = [other.codes for other in seen.unused if other is not column and len(other.levels) <= _FEW_LEVELS]
    return is_named or _is_tabulated(seen.records, []) or _is_tabulated(seen.records, factors)


def _is_tabulated(records: Records, factors: list[Codes]) -> bool:
    _, time, sizes = np.unique(records.time, return_inverse=True, return_counts=True)
    others = [records.group, records.event.astype(np.int64), *factors]
    chance = np.prod([_chance_of_a_tie(codes) for codes in others])
    by_chance = -sizes @ (sizes - 1) / 2 * np.log1p(-min(float(chance), 0.5))
    return bool(by_chance > SURPRISE and _distinct(time, *others) == len(time))


def weights(seen: Evidence, column: Column) -> bool:
    """A column is named as weights, or has the sums and bounds of propensity weights under any name."""
    key = name_key(column.name)
    numbers = seen.numbers(column)
    if not (numbers >= 0).any() or not 0 <= np.nanmin(numbers) < np.nanmax(numbers) < np.inf:
        return False
    may_be = _MAY_BE_WEIGHTS.fullmatch(key) is not None
    if WEIGHT_NAMES.fullmatch(key) or (may_be and not _is_body_weight(numbers)):
        return True
    decimals = 0 if may_be else 1
    return len(seen.unused) < 50 and _are_propensity_weights(numbers, seen.records.group, decimals)


def _is_body_weight(weights: Numbers) -> bool:
    """Bodies in any unit vary less than weights do, or are skewed the other way; in kilograms they may vary more."""
    low, middle, high = np.nanquantile(weights, [0.05, 0.5, 0.95])
    if len(np.unique(weights)) <= min(4, len(weights) / 10):  # a few strata's weights, unless they are classes
        return bool(np.isin(weights, range(5)).all())
    return bool(high < 5 * low or high - middle < middle - low or 2 < low < high < min(350, 25 * low))


def _are_propensity_weights(weights: Numbers, group: Codes, decimals: int) -> bool:
    """They are all 1 in a group. Or each group's add up to everyone, or to itself, and none is a chance above 1.

    They must have more than these decimals, and the last kind more still, as a laboratory's values near 1 have few.
    """
    sizes = np.bincount(group)
    sample = weights[:: 1 + len(weights) // _SMALL_TABLE]
    if len(sizes) < 2 or sizes.min() < _FEW_LEVELS or np.allclose(sample, sample.round(decimals), equal_nan=True):
        return False
    if (np.bincount(group, weights != 1) == 0).any():
        return True
    possible_totals = [np.full(len(sizes), len(group))]
    if not np.allclose(sample, sample.round(2 * decimals)):
        possible_totals.append(sizes)
    for totals in possible_totals:
        inverses = weights * (len(group) / totals)[group]
        is_whole = np.abs(np.bincount(group, inverses) - len(group)) < 2.5 * np.sqrt(np.bincount(group, inverses**2))
        if is_whole.all() and 0.99 < inverses.min() < 1.5 and inverses.max() > 2.2 * inverses.mean():
            return True
    return False


def clusters(seen: Evidence, column: Column) -> str | None:
    """Each of a column's values lies in one group, and their outcomes differ by more than chance and any trend."""
    records = seen.records
    if not 8 <= 4 * len(records.groups) <= len(column.levels) <= len(seen.table) / 2 or is_identifier(column.name):
        return None
    arm = _arms(seen, column)
    if arm is None or np.bincount(arm, minlength=len(records.groups)).min() < 2:
        return None
    factor = _design_effect(records, column, arm)
    return f"{factor:.1f}" if factor > 1.5 else None


def _design_effect(records: Records, column: Column, arm: Int[np.ndarray, " levels"]) -> float:
    """Return how many times the clusters enlarge the variance of the groups' event rates, or 1 if it may be chance."""
    counts = np.ones(len(records.time)) if records.count is None else records.count
    entry = 0.0 if records.entry is None else records.entry
    exposure = counts * (records.time - entry)
    rates = np.bincount(records.group, counts * records.event) / (np.bincount(records.group, exposure) + 1e-300)
    residuals = counts * records.event - rates[records.group] * exposure
    totals = np.bincount(column.codes, residuals)
    variances = np.bincount(column.codes, residuals**2 / counts) + 1e-12
    # Groups that were cut from an ordered column, such as age or stage, show a trend within them.
    rank_of = {label: float(rank) for rank, label in enumerate(in_order(column.labels()))}
    ranks = np.array([rank_of[label] for label in column.labels()])
    ranks -= (np.bincount(arm, ranks * variances) / np.bincount(arm, variances))[arm]
    scatter = totals - ranks * variances * (ranks @ totals) / (ranks**2 @ variances)
    freedom = max(variances.sum() ** 2 / (variances @ variances) - len(records.groups) - 1, 1.0)
    factor = (scatter @ scatter) / (variances @ variances / variances.sum() * freedom)
    is_shown = factor > 1 + 2.5 * np.sqrt(2 / freedom) and scatter @ scatter > 0.25 * totals @ totals
    return float(factor) if is_shown else 1.0


def _arms(seen: Evidence, column: Column) -> Int[np.ndarray, " levels"] | None:
    """Return the group of each value, if nearly every row is in it and the values could number subjects or clusters."""
    group = seen.records.group.astype(np.int16)
    arm = np.zeros(len(column.levels), dtype=np.int16)
    arm[column.codes] = group
    is_nested = np.count_nonzero(arm.take(column.codes) != group) < 0.01 * len(group)
    if not is_nested:
        return None
    has_fractions = (np.nan_to_num(seen.numbers(column)) % 1).any()
    return None if has_fractions else arm


def _by_time(records: Records, counts: Numbers) -> list[Float[np.ndarray, " times"]]:
    """Return each group's totals at its times, in order."""
    groups = [records.group == position for position in range(len(records.groups))]
    return [np.bincount(np.unique(records.time[rows], return_inverse=True)[1], counts[rows]) for rows in groups]


def _are_counts(numbers: Numbers) -> bool:
    return bool(numbers.any() and (numbers >= 0).all() and (numbers == np.floor(numbers)).all())


def _chance_of_a_tie(codes: Codes) -> float:
    shares = np.bincount(codes) / len(codes)
    return float(shares @ shares)


def _combined(*columns: Codes) -> Codes:
    """Return a code for each combination of these codes."""
    combined = columns[0]
    for codes in columns[1:]:
        combined = np.unique(combined * (codes.max() + 1) + codes, return_inverse=True)[1]
    return combined


def _distinct(*columns: Codes) -> int:
    return int(_combined(*columns).max()) + 1
