"""Right-censored data in the form the model reads."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from rmst_jax import checks, limits
from rmst_jax.data.arrays import checked_arrays
from rmst_jax.data.risk_table import RiskTable, build_table, padded_size
from rmst_jax.errors import InputError

TIE_RULES = ("spread", "exact")
_COMMON_TIES = 0.1  # share of the events


class SurvivalData(eqx.Module):
    """An immutable pytree of right-censored observations. Build it with `SurvivalData.from_arrays`."""

    _table: RiskTable
    groups: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def from_arrays(
        cls,
        time: Any,
        event: Any,
        group: Any = None,
        groups: Sequence[Any] | None = None,
        ties: str = "spread",
        *,
        pad_to: int | None = None,
    ) -> "SurvivalData":
        """Check the observations and build their risk table.

        Args:
            time: follow-up time of each subject, 0 or more.
            event: 1 or True for an event, 0 or False for censored.
            group: each subject's label. Leave it out for one group.
            groups: the labels in the order that weights, scores and results use. By default they are sorted.
            ties: "spread" treats tied events as rounded, and "exact" as truly simultaneous.
            pad_to: rows to pad to. Data sets padded alike share a compilation and can be stacked for `vmap`;
                by default the size is the next of 64, 128, 256, 512, 768, 1024, 1536, ...
        """
        checks.require_float64()
        checks.one_of("ties", ties, TIE_RULES)
        if not checks.is_concrete(*(column for column in (time, event, group) if isinstance(column, jax.Array))):
            raise InputError("Build SurvivalData outside jit, grad and vmap, and pass it in: it is a pytree.")
        return from_checked(*checked_arrays(time, event, group, groups), ties, pad_to)

    @property
    def ties(self) -> str:
        """The tie rule: "spread" or "exact"."""
        return TIE_RULES[self._table.exact_ties]

    @property
    def subjects(self) -> Any:
        """The number of subjects in each group."""
        return self._table.readable().at_risk[..., 0].astype(int)

    @property
    def events(self) -> Any:
        """The number of events in each group."""
        table = self._table.readable()
        return (table.events * table.repeats[..., None, :]).sum(axis=-1).astype(int)

    @property
    def last_times(self) -> Any:
        """Each group's last observed time, event or not."""
        return self._table.readable().last_times


def from_checked(
    time: np.ndarray,
    event: np.ndarray,
    codes: np.ndarray,
    labels: tuple[str, ...],
    ties: str,
    pad_to: int | None = None,
) -> SurvivalData:
    table = build_table(time, event, codes, len(labels), ties == "exact")
    if table.exact_ties:
        _warn_of_shared_ties(np.asarray(table.events))
    rows = padded_size(table.num_rows) if pad_to is None else pad_to
    rows = checks.whole_number("pad_to", rows, table.num_rows, 2 * limits.MAX_ROWS)
    return SurvivalData(jax.device_put(table.padded(rows)), labels)


def _warn_of_shared_ties(events: np.ndarray) -> None:
    shared = events[:, (events > 0).sum(axis=0) > 1].sum()
    if shared > _COMMON_TIES * events.sum():
        checks.warn(
            f"{shared / events.sum():.0%} of the events tie with an event in another group. With exact ties each such "
            "time counts as one jump shared by the groups, which pulls their differences towards 0. "
            'If the times are rounded, use the default, ties="spread".'
        )
