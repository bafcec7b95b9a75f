"""Back from a `SurvivalData` to the rows that it was built from."""

import numpy as np

from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import SurvivalData, table_of


def given_rows(data: SurvivalData) -> Subjects:
    """In the order given, for one concrete data set with spread ties. A row with a count of 0 has time and group 0."""
    assert data._subject_map is not None
    table, size = table_of(data), int(data._subject_map.rows_given)
    row, pool, count, event = map(np.asarray, data._subject_map[:4])
    change = table.at_risk - table.at_risk_after
    leaves, enters = change.sum(axis=0) > 0, change.sum(axis=0) < 0
    time, entry, group = np.zeros(size), np.zeros(size), np.zeros(size, dtype=int)
    time[row[leaves]], group[row[leaves]] = table.time[leaves], change[:, leaves].argmax(axis=0)
    entry[row[enters]] = table.time[enters]
    return Subjects(time[pool[:size]], event[:size], group[pool[:size]], data.groups, entry, count[:size])
