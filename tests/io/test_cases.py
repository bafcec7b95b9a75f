"""Files in real layouts give the right Kaplan-Meier RMST, as lifelines computes it from the records."""

from pathlib import Path

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

CASES = Path(__file__).parents[1] / "data" / "cases"
SEER = {"group": "Sex", "event": "Vital status recode (study cutoff used)", "drop_missing": True}
COUNTS = {"dead_count": "dead", "censored_count": "censored"}


def rmst_and_variance(records, group, horizon):
    rows = np.flatnonzero(records.group == records.groups.index(group))
    one = records.take(rows if records.count is None else np.repeat(rows, records.count[rows].astype(int)))
    fit = KaplanMeierFitter().fit(one.time, one.event, entry=one.entry)
    steps = fit.event_table[fit.event_table.index < horizon]
    areas = np.diff([*steps.index, horizon]) * fit.survival_function_at_times(steps.index).to_numpy()
    remaining, dead, at_risk = np.cumsum(areas[::-1])[::-1], steps["observed"], steps["at_risk"]
    return areas.sum(), (remaining**2 * dead / (at_risk * (at_risk - dead)))[dead < at_risk].sum()


def difference(records, horizon):
    (drug, drug_variance), (control, variance) = (rmst_and_variance(records, g, horizon) for g in ("drug", "control"))
    return drug - control, np.sqrt(drug_variance + variance)


@pytest.mark.parametrize(
    ("file", "options", "horizon", "expected"),
    [
        ("count_column.csv", {"count": "count"}, 22, {"mutant": 20.16, "control": 12.48}),
        ("dead_censored_counts.csv", COUNTS, 22, {"mutant": 20.1993, "control": 12.4229}),
        ("delayed_entry.csv", {"entry": "entry"}, 12, {"exposed": 5.5667, "control": 8.25}),
        ("cbioportal.txt", {"drop_missing": True}, 12, {"A": 7.6667, "B": 10.125}),
        ("cbioportal_header.txt", {}, 12, {"A": 7.6667, "B": 10.125}),
        ("seer.csv", SEER, 24, {"Male": 10.3333, "Female": 17}),
        ("libreoffice_row_range.xlsx", {}, 12, {"control": 8.25, "exposed": 9}),
    ],
)
def test_each_groups_rmst(load, file, options, horizon, expected):
    records = load(CASES / file, **options)
    found = {group: rmst_and_variance(records, group, horizon)[0] for group in records.groups}
    assert found == pytest.approx(expected, abs=5e-5)
    assert len(records.warnings) == ("drop_missing" in options)


@pytest.mark.parametrize("options", [{"time": "PFI.time"}, {"event": "PFI"}])
def test_an_endpoint_keeps_its_own_columns(load, options):
    records = load(CASES / "endpoint_mismatch.tsv", **options)
    assert difference(records, 1000) == pytest.approx((318.75, 140.25), abs=5e-3)


def test_patients_listed_twice(load):
    assert "'case_id' repeats 12" in load(CASES / "repeated_case_id.tsv").warnings[0]
    records = load(CASES / "repeated_case_id.tsv", where={"treatment_type": "drugs"})
    assert (difference(records, 400)[1], records.warnings) == (pytest.approx(64.0, abs=0.05), ())


@pytest.mark.parametrize(
    ("file", "advice"), [("count_column.csv", "--count count"), ("delayed_entry.csv", "--entry entry")]
)
def test_an_ignored_column_is_pointed_out(load, file, advice):
    assert advice in load(CASES / file).warnings[0]


@pytest.mark.parametrize(
    ("file", "options", "advice"),
    [
        ("dead_censored_counts.csv", {"censor": "censored"}, "--dead-count dead --censored-count censored"),
        ("cnsr_as_event.csv", {"event": "CNSR"}, "--censor CNSR"),
    ],
)
def test_refusals_name_the_right_fix(refusal, file, options, advice):
    assert advice in refusal(CASES / file, **options)
