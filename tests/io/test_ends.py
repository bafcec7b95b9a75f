"""Several ends, a cut-off, and the columns that a standard gives their roles."""

from datetime import date

import pandas as pd
import pytest

DATES = """arm,start,died,seen,why,ongoing
a,13/01/2020,23/01/2020,20/01/2020,1,0
a,13/01/2020,,02/02/2020,0,0
b,13/01/2020,13/03/2020,,2,0
b,13/01/2020,,,0,1
b,13/03/2020,,,0,1
"""
ENDS = {"start": "start", "end": ["died", "seen"], "event": "why"}


@pytest.mark.parametrize("cutoff", ["2020-02-22", "22/02/2020", "22FEB2020", date(2020, 2, 22)])
def test_a_cutoff_censors_later_and_empty_ends_and_leaves_out_later_starts(load, cutoff):
    records = load(DATES, cutoff=cutoff, cause=[1, 2], followed="ongoing", **ENDS)
    assert (records.time.tolist(), records.cause.tolist()) == ([10, 20, 40, 40], [0, -1, -1, -1])
    assert records.followed.tolist() == [False, False, True, True]
    assert records.source.rows_after_cutoff == 1 and "line 6" in records.warnings[0]


def test_an_end_at_any_hour_of_the_last_day_counts(rows):
    frame = {"start": ["2020-01-01"] * 2, "end": ["2020-01-11 18:00", "2020-01-12 00:00"], "event": [1, 1]}
    assert rows(frame, cutoff="2020-01-11") == [(10.75, True, "all"), (10, False, "all")]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (DATES, ENDS | {"event_value": 1}, "--cutoff DATE"),
        (DATES, ENDS | {"event_value": 1, "cutoff": "03/04/2020"}, "read one way"),
        (DATES, ENDS | {"event_value": 1, "cutoff": "2019-01-01"}, "No follow-up begins"),
        (DATES, ENDS | {"event_value": 0, "cutoff": "2020-06-01"}, "An event needs its date"),
        (DATES, {"start": "start", "end": ["died", "seen"], "cutoff": "2020-06-01"}, "usual name for the event"),
        (DATES.replace(",,,", ",,unknown,"), ENDS | {"event_value": 1, "cutoff": "2020-06-01"}, "are missing"),
        ("start,end\n2020-01-01,2020-02-01\n", {"cutoff": "2020-01-15"}, "--all-events"),
        ("start,end,event\n1,2,1\n", {"cutoff": "2020-01-15"}, "needs dates"),
        ("time,event\n1,1\n", {"cutoff": "2020-01-15"}, "needs dates"),
    ],
)
def test_what_a_cutoff_cannot_settle(refusal, content, options, cause):
    assert cause in refusal(content, **options)


@pytest.mark.parametrize("written", ["2020-03-14", "14/03/2020", "14MAR2020", "2020-03-14 09:30", date(2020, 3, 14)])
@pytest.mark.parametrize("wanted", ["2020-03-14", "14/03/2020", "14 March 2020", date(2020, 3, 14)])
def test_a_selection_matches_a_date_however_either_is_written(load, written, wanted):
    frame = {"time": [1, 2], "event": [1, 0], "day": [written, None]}
    assert load(frame, where={"day": wanted}).time.tolist() == [1]


def test_plus_signs_must_agree_with_an_event_column(rows, refusal):
    assert rows("time;event\n1,5+;0\n2;1\n") == rows("time;arm\n1,5 +;all\n2;all\n")
    assert "'2+' at line 3" in refusal("time,event\n1,0\n2+,1\n")
    assert "must hold numbers" in refusal("time,arm\n1+,a\n2,a\n", all_events=True)


def test_stset_brings_its_entry_and_its_rows(load):
    content = "time,died,arm,_st,_d,_t,_t0\n9,1,a,1,0,5,2\n9,1,a,1,1,7,0\n9,1,a,0,,,\n"
    records = load(content)
    assert (records.entry.tolist(), records.time.tolist(), records.event.tolist()) == ([2, 0], [5, 7], [False, True])
    assert load(content, **records.source.options.given()).source == records.source


def test_the_parts_of_a_counting_surv(load):
    records = load({"y.start": [1, 0], "y.stop": [4, 6], "y.status": [1, 0]})
    assert (records.entry.tolist(), records.time.tolist()) == ([1, 0], [4, 6])


CROSSOVER = pd.DataFrame(
    {"USUBJID": [1, 1, 2, 2], "APERIOD": [1, 2, 1, 2], "AVAL": [3, 4, 5, 6], "CNSR": [0, 1, 0, 0]}
    | {"TRT01P": list("AABB"), "TRT02P": list("BBAA")}
)


def test_adam_rows_take_the_treatment_of_their_period(load, rows, refusal):
    assert [label for *_, label in rows(CROSSOVER)] == list("ABBA")
    second = load(CROSSOVER, where={"APERIOD": 2})
    assert [label for *_, label in rows(CROSSOVER, **second.source.options.given())] == list("BA")
    assert "--group TRTxxP" in refusal(CROSSOVER, where={"APERIOD": 2}, group="TRT01P")
    assert "Values are missing" in refusal(CROSSOVER.drop(columns="TRT02P"))
    adsl = CROSSOVER[["USUBJID", "TRT01P", "TRT02P"]].drop_duplicates()
    assert rows(CROSSOVER.iloc[:, :4], merge=adsl) == rows(CROSSOVER)


def test_a_placeholder_gives_way_to_a_later_column_of_ends(rows):
    frame = {"start": ["2020-01-01"] * 2, "died": ["2999-12-31"] * 2, "seen": ["2020-01-05", None], "event": [0, 0]}
    assert [time for time, *_ in rows(frame, start="start", end=["died", "seen"], cutoff="2020-01-11")] == [4, 10]
