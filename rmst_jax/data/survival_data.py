"""Observations in the form the model reads."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.data.counting import Origins, exact_table, spread_table
from rmst_jax.data.relative_risks import SubjectMap, with_relative_risks
from rmst_jax.data.risk_table import RiskTable, padded_column, padded_size
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.traced import traced_table
from rmst_jax.data.validation import checked_subjects
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.pytree import Pytree

TIE_RULES = ("spread", "exact")
_COMMON_TIES = 0.1  # share of the events
_LARGEST_LOG_RISK = 100.0


class SurvivalData(Pytree):
    """An immutable pytree of right-censored observations. Build it with `SurvivalData.from_arrays`.

    Attributes:
        groups: the labels, in the order that weights, scores and results use.
    """

    _table: RiskTable
    _sizes: Float[jax.Array, " groups"]
    _subject_map: SubjectMap | None
    groups: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def from_arrays(
        cls,
        time: ArrayLike,
        event: ArrayLike,
        group: ArrayLike | None = None,
        groups: Sequence[object] | None = None,
        ties: str = "spread",
        *,
        pad_to: int | None = None,
        entry: ArrayLike | None = None,
        count: ArrayLike | None = None,
    ) -> "SurvivalData":
        """Check the observations and build their risk table.

        Under jit, grad and vmap, `time`, `event` and `group` may be traced. A traced group is a position in `groups`.
        Traced values cannot be refused, so invalid ones make every answer NaN.

        Args:
            time: follow-up time of each subject, 0 or more. Shape (rows,), as are the other columns.
            event: 1 or True for an event, 0 or False for censored.
            group: each subject's label. Leave it out for one group.
            groups: the labels in the order that weights, scores and results use. By default they are sorted.
            ties: "spread" treats tied events as rounded, and "exact" as truly simultaneous.
            pad_to: rows to pad to. Data sets padded alike share a compilation under `jit`, and can be stacked for
                `vmap`. By default the size is the next of 64, 128, 256, 512, 768, 1024, 1536 and so on.
                Traced data are not padded unless this is given.
            entry: for delayed entry, when each subject came under observation. It is at risk on (entry, time].
            count: how many subjects each row stands for: whole numbers, 0 or more.

        Returns:
            The data, which may be passed into `jit`, `grad` and `vmap`.

        Example:
            >>> small = rj.SurvivalData.from_arrays([2.0, 5.0, 3.0, 7.0], [1, 0, 1, 1], ["a", "a", "b", "b"])
            >>> small.groups, small.events.tolist()
            (('a', 'b'), [1, 2])
        """
        checks.require_float64()
        checks.one_of("ties", ties, TIE_RULES)
        if not checks.is_concrete(time, event, group, entry, count):
            if ties != "spread" or entry is not None or count is not None:
                raise InputError(
                    "Data with entry times, counts or exact ties cannot be built under jit, grad and vmap. Build them "
                    "outside, and pass them in: they are a pytree."
                )
            return _traced(time, event, group, groups, pad_to)
        subjects = checked_subjects(time, event, group, groups, entry, count)
        table, origins = tabulated(subjects, ties)
        return jax.device_put(from_table(table, subjects, origins, pad_to))

    @property
    def ties(self) -> str:
        """The tie rule, which is "spread" or "exact"."""
        return TIE_RULES[self._table.exact_ties]

    @property
    def subjects(self) -> Array:
        """The number of subjects in each group, with shape (groups,)."""
        return (np.asarray(self._sizes) if checks.is_concrete(self._sizes) else self._sizes).astype(int)

    @property
    def events(self) -> Array:
        """The number of events in each group, with shape (groups,)."""
        return table_of(self).event_counts.sum(axis=-1).round().astype(int)

    @property
    def last_times(self) -> Array:
        """Each group's last observed time, event or not, with shape (groups,)."""
        return table_of(self).last_times


def _traced(time: Any, event: Any, group: Any, groups: Sequence[Any] | None, pad_to: int | None) -> SurvivalData:
    """Make data of which some columns are traced. The others are checked as ever."""
    if not checks.is_concrete(group) and groups is None:
        raise InputError('Traced groups are positions, so give their labels too, as in groups=["control", "new"].')
    traced = {
        name: checks.as_floats(name, column)
        for name, column in (("time", time), ("event", event), ("group", group))
        if not checks.is_concrete(column)
    }
    # What is traced cannot be checked, so a valid stand-in of its shape takes its place.
    checked_time = np.ones(traced["time"].shape) if "time" in traced else time
    checked_event = np.ones(traced["event"].shape) if "event" in traced else event
    checked_group = group
    if "group" in traced:
        labels = np.array([*(groups or ())], dtype=object)
        checked_group = np.resize(labels, traced["group"].shape)
    subjects = checked_subjects(checked_time, checked_event, checked_group, groups)
    columns = [traced.get(name, 1.0 * getattr(subjects, name)) for name in ("time", "event", "group")]
    needed = len(subjects.time)
    if pad_to is None:
        rows = needed
    else:
        rows = checks.whole_number("pad_to", pad_to, needed, 3 * limits.MAX_ROWS)
    return SurvivalData(*traced_table(*map(jnp.asarray, columns), len(subjects.labels), rows), subjects.labels)  # type: ignore[call-arg, arg-type]


def tabulated(subjects: Subjects, ties: str) -> tuple[RiskTable, Origins | None]:
    if ties == "spread":
        return spread_table(subjects)
    table = exact_table(subjects)
    _warn_of_shared_ties(table.events)
    return table, None


def from_table(
    table: RiskTable, subjects: Subjects, origins: Origins | None = None, pad_to: int | None = None
) -> SurvivalData:
    """Make the data of a table with NumPy's arrays. Without `origins` the data take no relative risks."""
    if origins is None:
        needed = table.num_rows
    else:
        needed = max(table.num_rows, len(subjects.time))
    if pad_to is None:
        rows = padded_size(needed)
    else:
        rows = checks.whole_number("pad_to", pad_to, needed, 3 * limits.MAX_ROWS)
    subject_map = None
    if origins is not None:
        columns = (origins.row.astype(np.int32), origins.pool.astype(np.int32), subjects.counts, subjects.event)
        row, pool, count, event = (padded_column(column, rows) for column in columns)
        subject_map = SubjectMap(row, pool, count, event, np.asarray(len(subjects.time)))
    return SurvivalData(table.padded(rows), 1.0 * subjects.sizes, subject_map, subjects.labels)  # type: ignore[arg-type]


def subjects_of(data: SurvivalData) -> Subjects:
    """Return rows that would give the same table. For one concrete data set."""
    table = table_of(data).trimmed()
    events = table.event_counts
    change = table.at_risk - table.at_risk_after - events
    parts = []
    for group, (falls, ends) in enumerate(zip(change, events, strict=True)):
        # Any pairing of entries with exits gives the same risk sets, so they are paired in order.
        entries = np.append(0.0, table.time), np.cumsum(np.append(table.at_risk[group, 0], np.maximum(-falls, 0)))
        exits = np.cumsum(np.stack([ends, np.maximum(falls, 0)], axis=1))
        edges = np.unique(np.concatenate([[0.0], entries[1], exits]))
        row, is_censored = np.divmod(exits.searchsorted(edges[1:]), 2)
        entry = entries[0][entries[1].searchsorted(edges[1:])]
        parts.append((table.time[row], is_censored == 0, np.full(len(row), group), entry, np.diff(edges)))
    time, event, position, entry, count = map(np.concatenate, zip(*parts, strict=True))
    return Subjects(
        time, event, position, data.groups, entry if entry.any() else None, count if count.max() > 1 else None
    )


def table_of(data: SurvivalData) -> RiskTable:
    """Return the table as NumPy views, unless it is traced."""
    return data._table.readable()


def stack_shape(data: SurvivalData) -> tuple[int, ...]:
    """Return the leading axes of stacked data sets; () for one."""
    return data._sizes.shape[:-1]


def table_given(data: SurvivalData, log_risk: Array | None = None) -> tuple[RiskTable, Array]:
    """Return the table on its own device, under relative risks if there are any; and what those add to ln L."""
    if log_risk is None:
        return data._table, 0.0
    assert data._subject_map is not None
    table, of_ties = with_relative_risks(data._table, data._subject_map, log_risk)
    if checks.is_concrete(of_ties) and np.isnan(of_ties):
        raise InputError(
            f"The log risks span {np.ptp(log_risk):.3g}, which with delayed entry is too far apart for the risk sets "
            "to be summed. Look for outlying covariates or coefficients."
        )
    return table, of_ties


def checked_log_risk(data: SurvivalData, log_risk: ArrayLike | None, leading: tuple[int, ...] = ()) -> Array | None:
    if log_risk is None:
        return None
    if data._subject_map is None:
        raise InputError('log_risk cannot be used with exact ties. Build the data with ties="spread".')
    values = checks.as_floats("log_risk", log_risk)
    given = data._subject_map.rows_given
    is_known = checks.is_concrete(given)
    lengths: Sequence[int]
    if is_known:
        lengths = [int(given)]
    else:
        lengths = range(1, data._table.num_rows + 1)
    if values.ndim != len(leading) + 1 or values.shape[:-1] != leading or values.shape[-1] not in lengths:
        wanted = f", so shape {(*leading, int(given))}" if is_known else ""
        raise InputError(f"log_risk needs one value for each row of the data{wanted}; got shape {values.shape}.")
    return checked_risk_values(values)


def checked_risk_values(log_risk: ArrayLike) -> Array:
    values = checks.as_floats("log_risk", log_risk)
    if checks.is_concrete(values) and not np.all(abs(values) <= _LARGEST_LOG_RISK):
        raise InputError(
            f"log_risk must be finite and within ±{_LARGEST_LOG_RISK:g}; got {values.flat[abs(values).argmax()]:g}. "
            "Look for missing covariates, and centre and scale them."
        )
    return values


def _warn_of_shared_ties(events: np.ndarray) -> None:
    shared = events[:, (events > 0).sum(axis=0) > 1].sum()
    if shared > _COMMON_TIES * events.sum():
        checks.warn(
            f"{shared / events.sum():.0%} of the events tie with an event in another group. With exact ties each such "
            "time counts as one jump shared by the groups, which pulls their differences towards 0. "
            'If the times are rounded, use the default, ties="spread".'
        )


def given_rows(data: SurvivalData) -> Subjects:
    """Return the rows that the data were built from, in the order given.

    For one concrete data set with spread ties. A row with a count of 0 has time and group 0.
    """
    assert data._subject_map is not None
    table = table_of(data)
    size = int(data._subject_map.rows_given)
    row, pool, count, event = map(np.asarray, data._subject_map[:4])
    change = table.at_risk - table.at_risk_after
    leaves = change.sum(axis=0) > 0
    enters = change.sum(axis=0) < 0
    time = np.zeros(size)
    entry = np.zeros(size)
    group = np.zeros(size, dtype=int)
    time[row[leaves]] = table.time[leaves]
    group[row[leaves]] = change[:, leaves].argmax(axis=0)
    entry[row[enters]] = table.time[enters]
    return Subjects(time[pool[:size]], event[:size], group[pool[:size]], data.groups, entry, count[:size])
