"""A risk table in which each subject counts by its relative risk."""

import dataclasses
from typing import NamedTuple

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.numerics.arrays import Array, append, namespace, segment_sum, sums_from_the_end
from rmst_jax.numerics.hybrid import hybrid


class SubjectMap(NamedTuple):
    """Which input rows are behind a table's. All have the table's padded length."""

    row: Array  # by table row: see `Origins`
    pool: Array  # by input row
    count: Array  # by input row; 0 in the padding
    event: Array  # by input row
    rows_given: Array  # a scalar


@hybrid
def with_relative_risks(table: RiskTable, subjects: SubjectMap, log_risk: Array) -> tuple[RiskTable, Array]:
    """The table, and what Efron's rule adds to ln L. Tied events of one group each take their mean risk."""
    xp, rows = namespace(log_risk), table.num_rows
    # Traced data cannot be asked for their length. Stacked ones may differ in it, and then take padded risks.
    fits = (len(log_risk) == subjects.rows_given) | (len(log_risk) == rows)
    log_risk = xp.concatenate([log_risk, xp.zeros(rows - len(log_risk))]) + xp.where(fits, 0.0, xp.nan)
    risk = xp.exp(log_risk)
    risks, sizes = segment_sum(xp.stack([subjects.count * risk, subjects.count]), subjects.pool, rows)
    mean_risk = xp.where(sizes > 0, risks, 1.0) / xp.maximum(sizes, 1.0)
    efron = (subjects.count * subjects.event * (log_risk - xp.log(mean_risk)[subjects.pool])).sum()

    has_jump = table.repeats > 0
    own = xp.where(has_jump, mean_risk[subjects.row], risk[subjects.row])
    before = table.at_risk
    # With delayed entry the sum is one of gains and losses, which must not leave a trace of an empty risk set.
    at_risk = xp.where(before > 0, xp.maximum(sums_from_the_end((before - table.at_risk_after) * own), 0.0), 0.0)
    survivors = append(at_risk[:, 1:], 0.0)
    if table.merged:
        survivors = table.survivors * (at_risk + survivors) / xp.maximum(before + table.at_risk_after, 1.0)
    return dataclasses.replace(table, at_risk=at_risk, survivors=survivors, event_risk=own, unit_steps=False), efron
