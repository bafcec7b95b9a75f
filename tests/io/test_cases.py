"""Files in real layouts give the right Kaplan-Meier RMST, as lifelines computes it from the records."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter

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


def test_patients_listed_twice(load, refusal):
    assert "--subject case_id" in refusal(CASES / "repeated_case_id.tsv")
    records = load(CASES / "repeated_case_id.tsv", where={"treatment_type": "drugs"})
    assert (difference(records, 400)[1], records.warnings) == (pytest.approx(64.0, abs=0.05), ())


VISITS = {"time": "TIMEDTH", "event": "DEATH"}
SURGERY = {"start": "surgery_date", "end": "last_visit_date"}


@pytest.mark.parametrize(
    ("file", "options", "advice"),
    [
        ("count_column.csv", {}, "--count count"),
        ("delayed_entry.csv", {}, "--entry entry"),
        ("dead_censored_counts.csv", {}, "--dead-count dead --censored-count censored"),
        ("dead_censored_counts.csv", {"censor": "censored"}, "--dead-count dead"),
        ("dead_censored_counts.csv", {"dead_count": "dead"}, "--censored-count censored"),
        ("cnsr_as_event.csv", {"event": "CNSR"}, "--censor CNSR"),
        ("person_period.csv", {"time": "visit"}, "--subject child"),
        ("exam_rows.csv", VISITS, "--subject RANDID"),
        ("exam_rows.csv", {"event": "DEATH", "where": {"PERIOD": 2}}, "also has 'TIMEDTH'"),
        ("exam_rows.csv", {"event": "DEATH", "where": {"PERIOD": 1}}, "also has 'TIMEDTH'"),
        ("exam_rows.csv", VISITS | {"time": "TIME", "subject": "RANDID"}, "seems to be the visit's"),
        ("cluster_randomised.csv", {}, "--cluster clinic"),
        ("cumulative_counts.csv", {"dead_count": "cum_germinated", "censored_count": "ungerminated"}, "cumulative"),
        ("event_rows_with_at_risk.csv", {"dead_count": "n.event"}, "--ignore n.risk"),
        ("event_rows_with_at_risk.csv", {"dead_count": "n.event", "censored_count": "n.risk"}, "the survivors"),
        ("person_period.csv", {"time": "visit", "cluster": "child"}, "--subject child"),
        ("survivors_per_day.csv", {"all_events": True, "count": "n_alive"}, "the survivors"),
        ("survivors_per_day.csv", {}, "From counts of survivors"),
        ("survivors_per_day.csv", {"all_events": True}, "--dead-count n_alive"),
        ("stset_other_endpoint.csv", {"event": "osi"}, "--time COLUMN"),
        ("run_together_endpoints.csv", {"time": "TIMEFRAC"}, "--event COLUMN"),
        ("death_after_last_visit.csv", SURGERY, "--end death_date --end last_visit_date"),
        ("death_after_last_visit.csv", SURGERY | {"end": ["last_visit_date", "death_date"]}, "--end death_date --end"),
        ("open_end_dates.csv", {}, "--cutoff DATE"),
        ("end_date_2099.csv", {}, "2099-12-31"),
        ("end_date_9999.csv", {}, "--cutoff DATE"),
        ("immortal_time.csv", {"group": "transplant"}, "--ignore wait_time"),
        ("interval_censored.csv", {"time": "lower"}, "interval censoring"),
        ("all_died.csv", {}, "--all-events"),
    ],
)
def test_refusals_name_the_right_fix(refusal, file, options, advice):
    assert advice in refusal(CASES / file, **options)


CUT = {"cutoff": "2024-06-30"}
FORMS = {"subject": "record_id", "start": "rand_date", "end": "outcome_date", "event": "outcome", "group": "arm"}


@pytest.mark.parametrize(
    ("file", "options", "horizon", "expected"),
    [
        ("person_period.csv", {"time": "visit", "subject": "child"}, 12, "4.06"),
        ("exam_rows.csv", VISITS | {"subject": "RANDID"}, 2500, "445.2"),
        ("exam_rows.csv", VISITS | {"where": {"PERIOD": 2}}, 2500, "323.2"),
        ("redcap_longitudinal.csv", FORMS, 365, "101.9"),
        ("stset_other_endpoint.csv", {"time": "os", "event": "osi"}, 36, "2.65"),
        ("stset_other_endpoint.csv", {}, 36, "15.04"),
        ("run_together_endpoints.csv", {"time": "TIMEFRAC", "event": "FRACTURE"}, 2500, "455.1"),
        ("death_after_last_visit.csv", SURGERY | {"end": ["death_date", "last_visit_date"]}, 1000, "257.9"),
        ("open_end_dates.csv", CUT, 730, "132.6"),
        ("end_date_2099.csv", CUT, 730, "79.4"),
        ("end_date_9999.csv", CUT, 730, "74.7"),
        ("all_died.csv", {"all_events": True}, 50, "9.6"),
        ("plus_for_censored.csv", {}, 30, "4.493"),
        ("age_differences.csv", {}, 6, "1.1638"),
    ],
)
def test_the_way_on_gives_the_right_difference(load, file, options, horizon, expected):
    records = load(CASES / file, **options)
    areas = rmsts(records, horizon)
    control = areas.pop("control")
    assert f"{areas.popitem()[1] - control:.{len(expected.partition('.')[2])}f}" == expected
    assert records.warnings == ()
    assert load(CASES / file, **records.source.options.given()).source == records.source


def test_two_columns_of_groups(load):
    records = load(CASES / "two_group_columns.csv", group=["genotype", "sex"])
    sizes = pd.read_csv(CASES / "two_group_columns.csv").groupby(["genotype", "sex"])["time"].sum()
    assert records.groups == tuple(f"genotype={genotype}, sex={sex}" for genotype, sex in sizes.index)
    assert np.bincount(records.group, records.time).tolist() == sizes.tolist()


def rmsts(records, horizon):
    """Weighted Kaplan-Meier areas, for each group."""
    weight = np.ones(len(records.time)) if records.weight is None else records.weight
    entry = np.zeros(len(records.time)) if records.entry is None else records.entry
    areas = {}
    for position, label in enumerate(records.groups):
        own = weight * (records.group == position)
        times = np.unique(records.time[(own > 0) & records.event & (records.time < horizon)])[:, None]
        hazards = ((records.time == times) & records.event) @ own / (((entry < times) & (records.time >= times)) @ own)
        areas[label] = np.diff([0, *times[:, 0], horizon]) @ np.cumprod([1, *(1 - hazards)])
    return areas


def stratified_difference(records, horizon, group, reference):
    levels = [rmsts(records.take(np.flatnonzero(records.level == i)), horizon) for i in range(len(records.levels))]
    return np.average([one[group] - one[reference] for one in levels], weights=np.bincount(records.level))


def test_ages_coded_999(load, refusal):
    message = refusal(CASES / "age_999.csv", adjust="age")
    assert "999 in 12 rows" in message and "--missing-code age=999 --drop-missing" in message
    known = load(CASES / "age_999.csv", adjust="age", missing_code={"age": 999}, drop_missing=True)
    assert (len(known.time), known.covariates[0].values.max()) == (288, 91)
    frame = pd.DataFrame({"time": known.time, "event": known.event, "age": known.covariates[0].values})
    fits = [CoxPHFitter().fit(frame[known.group == group], "time", "event") for group in (0, 1)]
    grid = np.arange(0.05, 24, 0.1)
    steps = [fit.predict_survival_function(frame).mean(axis=1).reindex(grid, method="ffill").fillna(1) for fit in fits]
    assert 0.1 * (steps[1] - steps[0]).sum() == pytest.approx(-1.09, abs=0.05)


def test_split_rows_count_each_subject_once(load, refusal):
    options = {"time": "tstop", "entry": "tstart"}
    assert "give --subject id" in refusal(CASES / "split_rows.csv", stratify="risk", **options)
    records = load(CASES / "split_rows.csv", stratify="risk", subject="id", **options)
    assert (stratified_difference(records, 10, "new", "control"), records.warnings) == (
        pytest.approx(1.69, abs=5e-3),
        (),
    )
    adjusted = load(CASES / "split_rows.csv", adjust="risk", subject="id", **options)
    assert adjusted.covariates[0].values.tolist() == records.level.tolist()


def test_reused_controls_have_their_weights_summed(load, refusal):
    assert "give --subject id" in refusal(CASES / "reused_controls.csv", weight="weights")
    records = load(CASES / "reused_controls.csv", weight="weights", subject="id")
    found = rmsts(records, 24)
    assert found["treated"] - found["control"] == pytest.approx(2.64, abs=5e-3)
    assert (np.bincount(records.group).tolist(), np.bincount(records.group, records.weight).tolist()) == (
        [20, 100],
        [100, 100],
    )


def test_an_empty_cause_for_the_living(load, refusal):
    options = {"event": "cause_of_death", "cause": ["cancer", "heart"]}
    message = refusal(CASES / "cause_blank_for_living.csv", **options)
    assert "--empty-censored" in message and "--drop-missing" not in message
    records = load(CASES / "cause_blank_for_living.csv", empty_censored=True, **options)
    assert rmsts(records, 24) == pytest.approx({"new": 19.946, "control": 16.771}, abs=5e-4)


def test_adams_event_left_out_of_the_causes(load):
    assert (
        "'CNSR' = 0 is the event, but here it counts as censored"
        in load(CASES / "cnsr_as_causes.csv", cause=[1, 2]).warnings[0]
    )
    records = load(CASES / "cnsr_as_causes.csv", cause=[0, 2])
    assert rmsts(records, 365) == pytest.approx({"Active": 187.03, "Placebo": 148.82}, abs=5e-3)


@pytest.mark.parametrize("name", ["agein", "age_in", "time1", "age_entry", "V2"])
@pytest.mark.parametrize("time", ["ageout", "time"])
def test_an_entry_under_any_name(load, refusal, name, time):
    frame = pd.read_csv(CASES / "entry_called_agein.csv").rename(columns={"agein": name, "ageout": time})
    assert f"--entry {name}" in refusal(frame, time=time)
    assert rmsts(load(frame, time=time, entry=name), 85) == pytest.approx(
        {"exposed": 69.013, "control": 70.476}, abs=5e-4
    )


def test_a_duration_beside_an_entry_and_an_exit(load, refusal):
    message = refusal(CASES / "entry_exit_time.csv", entry="entry")
    assert "--time COLUMN" in message and "emove" not in message
    records = load(CASES / "entry_exit_time.csv", entry="entry", time="exit")
    assert rmsts(records, 80) == pytest.approx({"control": 72.46, "smoker": 68.28}, abs=5e-3)


def test_external_rows_by_a_flag_or_in_a_file(load, refusal):
    assert "--external-flag ext" in refusal(CASES / "external_flag.csv")
    flagged = load(CASES / "external_flag.csv", external_flag="ext")
    found = rmsts(flagged, 24)
    assert (found["1"], found["0"]) == pytest.approx((13.458, 14.243), abs=5e-4)
    assert (flagged.groups, flagged.external, flagged.external_arm) == (("0", "1", "external"), "external", "0")
    two_files = load(CASES / "trial_only.csv", external_file=CASES / "registry.csv")
    np.testing.assert_equal(vars(replace(two_files, source=flagged.source, external_arm="0")), vars(flagged))


def test_strata_from_adsl(load):
    records = load(CASES / "cnsr_as_causes.csv", stratify="REGION", merge=CASES / "adsl.csv")
    assert stratified_difference(records, 250, "Active", "Placebo") == pytest.approx(27.2, abs=0.05)
