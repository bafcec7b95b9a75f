"""How coarsely an analysis merges events. The tests hold the error that this leaves below a hundredth of an sd."""

import dataclasses

import numpy as np

from rmst_jax.data.merging import merged
from rmst_jax.model.law import Law

_WIDEST_STEP, _AT_EVENTS = 0.35, 300
_FINEST_FOR_FEW = 0.12
# A median is read within one block, and competing causes take turns block by block.
FOR_MEDIANS, FOR_CAUSES = 1 / 20, 1 / 8


def block_step(law: Law) -> float:
    """The error goes as the step squared and the sd as events ** -0.5. With few events there is little to save."""
    events = (law.table.events.sum(axis=0) * law.table.repeats).sum() / _AT_EVENTS
    return _WIDEST_STEP * events**-0.25 if events > 1 else max(_WIDEST_STEP * events, _FINEST_FOR_FEW)


def in_blocks(law: Law, horizons: np.ndarray, breaks: np.ndarray, step: float) -> Law:
    """Good up to the last of the horizons and breaks."""
    table = law.table.trimmed(np.concatenate([horizons, breaks]).max())
    all_breaks = np.concatenate([law.splits, breaks, [] if law.landmark is None else [law.landmark]])
    return dataclasses.replace(law, table=merged(table, all_breaks, horizons, step))
