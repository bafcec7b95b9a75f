"""A short stand-in for a very long risk table."""

import numpy as np

from rmst_jax.data.risk_table import RiskTable, table_of


def coarsen(table: RiskTable, breaks: np.ndarray, step: float) -> RiskTable:
    """Merge each group's consecutive events into copies of one jump at their mean time.

    A block ends once the group's risk set, the whole risk set and the group's count of past events have
    together changed by the fraction `step`, and at every break. So the first and the last events, and all those
    of a small group, stay as they are, and the table's length grows only with the logarithm of the subjects.
    """
    subjects = int(np.asarray(table.at_risk)[:, 0].sum())
    time, at_risk, survivors, events = (
        np.asarray(column)[..., :subjects] for column in (table.time, table.at_risk, table.survivors, table.events)
    )
    period = np.searchsorted(np.sort(breaks), time)
    everyone = at_risk.sum(axis=0)
    # Rows without a jump let the risk sets follow the censoring.
    shrinkage = np.floor(np.log(at_risk + 0.5) / (step * table.num_groups))
    marks = np.flatnonzero((shrinkage[:, :-1] != shrinkage[:, 1:]).any(axis=0) | (period[:-1] != period[1:]))
    marks = np.append(marks, subjects - 1)
    nothing = np.zeros((table.num_groups, len(marks)))
    parts = [(marks.astype(float), time[marks], nothing, nothing, nothing[0])]

    for group in range(table.num_groups):
        rows = np.flatnonzero(events[group])
        clock = np.log(np.arange(1, len(rows) + 1) / (at_risk[group, rows] * everyone[rows]))
        block = np.floor(clock / step)
        starts = np.flatnonzero((np.diff(block, prepend=-np.inf) != 0) | (np.diff(period[rows], prepend=-1) != 0))
        if not len(starts):
            continue
        sizes = np.diff(starts, append=len(rows))
        left = np.add.reduceat(survivors[:, rows], starts, axis=1) / sizes
        # A jump's mean size is the reciprocal of its risk set, so this mean keeps the block's hazard.
        left[group] = sizes / np.add.reduceat(1 / at_risk[group, rows], starts) - 1
        when = np.add.reduceat(time[rows], starts) / sizes
        when = np.clip(when, time[rows[starts]], time[rows[starts + sizes - 1]])
        one_event = np.zeros_like(left)
        one_event[group] = 1
        parts.append((np.add.reduceat(rows, starts) / sizes, when, np.maximum(left, 0), one_event, sizes))

    position, when, left, one_event, sizes = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    order = np.lexsort((position, when))
    ends = when[order]
    middles = (np.append(0.0, ends[:-1]) + ends) / 2
    in_stretch = at_risk[:, np.minimum(np.searchsorted(time, middles), subjects - 1)]
    return table_of(ends, in_stretch, left[:, order], one_event[:, order], sizes[order], coarsened=True)
