"""A risk table in which each subject counts by its relative risk."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.numerics.arrays import Array, append, namespace, segment_sum, sums_from_the_end
from rmst_jax.numerics.kernel import hybrid

_LARGEST_TRACED_LOG_RISK = 300.0  # beyond it a product of two risks leaves float64's range
_MOST_CANCELLED = 1e10  # times a risk set's sum, which then keeps six digits


class SubjectMap(NamedTuple):
    """Which input rows are behind a table's. All have the table's padded length."""

    row: Int[Array, " rows"]  # by table row: see `Origins`
    pool: Int[Array, " rows"]  # by input row, as are the next two
    count: Float[Array, " rows"]  # 0 in the padding
    event: Bool[Array, " rows"]
    rows_given: Int[Array, ""]


@hybrid
def with_relative_risks(
    table: RiskTable, subjects: SubjectMap, log_risk: Float[Array, " given"]
) -> tuple[RiskTable, Float[Array, ""]]:
    """Return the table, and what Efron's rule adds to ln L. Tied events of one group each take their mean risk.

    Both are NaN where the risks cannot be summed accurately, which NUTS rejects.
    """
    xp = namespace(log_risk)
    rows = table.num_rows
    # Traced data cannot be asked for their length. Stacked ones may differ in it, and then take padded risks.
    fits = (len(log_risk) == subjects.rows_given) | (len(log_risk) == rows)
    log_risk = xp.concatenate([log_risk, xp.zeros(rows - len(log_risk))])
    risk = xp.exp(log_risk)
    risks, sizes = segment_sum(xp.stack([subjects.count * risk, subjects.count]), subjects.pool, rows)
    mean_risk = xp.where(sizes > 0, risks, 1.0) / xp.maximum(sizes, 1.0)
    efron = (subjects.count * subjects.event * (log_risk - xp.log(mean_risk)[subjects.pool])).sum()
    event_risk = xp.where(table.repeats > 0, mean_risk[subjects.row], risk[subjects.row])
    at_risk, survivors = summed_risks(table, event_risk)
    # Before a group's last entry, the risks of those who enter have been added and taken off again.
    entering = xp.maximum(table.at_risk_after - table.at_risk, 0.0)
    positions = np.arange(rows)
    is_exposed = (positions <= xp.where(entering > 0, positions, -1).max(axis=1, keepdims=True)) & (table.at_risk > 0)
    is_accurate = xp.all(~is_exposed | ((entering @ event_risk)[:, None] <= _MOST_CANCELLED * at_risk))
    mark = xp.where(fits & is_accurate & (abs(log_risk).max() <= _LARGEST_TRACED_LOG_RISK), 0.0, xp.nan)
    under_risks = dataclasses.replace(
        table, at_risk=at_risk + mark, survivors=survivors + mark, event_risk=event_risk + mark, unit_steps=False
    )
    return under_risks, efron + mark


def summed_risks(
    table: RiskTable, event_risk: Float[Array, "*variants rows"]
) -> tuple[Float[Array, "_ rows"], Float[Array, "_ rows"]]:
    """Return the numbers at risk and the survivors, given each row's risk. A one-group table takes several variants."""
    xp = namespace(event_risk)
    before = table.at_risk
    # With delayed entry the sum is one of gains and losses, which must not leave a trace of an empty risk set.
    at_risk = xp.where(before > 0, xp.maximum(sums_from_the_end((before - table.at_risk_after) * event_risk), 0.0), 0.0)
    survivors = append(at_risk[:, 1:], 0.0)
    if table.merged:
        survivors = table.survivors * (at_risk + survivors) / xp.maximum(before + table.at_risk_after, 1.0)
    return at_risk, survivors
