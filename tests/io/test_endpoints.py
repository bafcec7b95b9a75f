"""Files with several endpoints, or with several groups, side by side."""

import pytest

TIMES, CODES, OTHER_CODES = [3, 5, 8, 13], [1, 0, 1, 0], [1, 1, 0, 0]


def frame(times, events):
    """The first event column differs from the others, so that none is derived from it."""
    first, *others = events.split(",")
    columns = dict.fromkeys(times.split(","), TIMES) | {first: CODES} | dict.fromkeys(others, OTHER_CODES)
    return columns | {"arm": ["a", "a", "b", "b"]}


TCGA = frame("OS.time,DSS.time,PFI.time,PFI.time.1,death_days_to", "vital_status,OS,DSS,PFI,PFI.1,cause_of_death")
CBIOPORTAL = frame("OS_MONTHS,DFS_MONTHS,PFS_MONTHS", "OS_STATUS,DFS_STATUS,PFS_STATUS")
PORTAL_DOWNLOAD = frame(
    "Overall Survival (Months),Disease Free (Months)", "Overall Survival Status,Disease Free Status"
)


@pytest.mark.parametrize(
    ("source", "time", "event"),
    [
        (TCGA, "OS.time", "OS"),
        (TCGA, "DSS.time", "DSS"),
        (TCGA, "PFI.time", "PFI"),
        (TCGA, "PFI.time.1", "PFI.1"),
        (CBIOPORTAL, "OS_MONTHS", "OS_STATUS"),
        (CBIOPORTAL, "DFS_MONTHS", "DFS_STATUS"),
        (PORTAL_DOWNLOAD, "Disease Free (Months)", "Disease Free Status"),
        (
            frame("OS_MONTHS,Months of disease-specific survival", "OS,DSS"),
            "Months of disease-specific survival",
            "DSS",
        ),
        (frame("futime,ptime", "death,pstat"), "ptime", "pstat"),
        (frame("futime,ptime", "death,pstat"), "futime", "death"),
        (frame("time,timeToRelapse", "status,relapsed"), "timeToRelapse", "relapsed"),
        (frame("time,time2", "status,status2"), "time2", "status2"),
        (frame("OS,PFS", "death,PFS_event"), "PFS", "PFS_event"),
        (frame("os_months,pfs_months", "dead,pfs_event"), "os_months", "dead"),
    ],
)
def test_either_column_finds_the_other(load, source, time, event):
    for given in ({"time": time}, {"event": event}):
        records = load(source, **given)
        assert (records.source.columns, records.warnings) == ({"time": time, "event": event, "group": "arm"}, ())


@pytest.mark.parametrize(
    ("source", "given", "role"),
    [
        (frame("OS_MONTHS,DFS_MONTHS", "OS_STATUS"), {"time": "DFS_MONTHS"}, "event"),
        (frame("OS_MONTHS", "OS_STATUS,DFS_STATUS"), {"event": "DFS_STATUS"}, "time"),
        (frame("pfs_months", "vital_status"), {}, "event"),
        (frame("time_to_first_recurrence", "death"), {"time": "time_to_first_recurrence"}, "event"),
        (frame("time", "status") | {"pfs_time": [3, 2, 8, 1]}, {"time": "pfs_time"}, "event"),
        (frame("time", "status,relapse"), {"event": "relapse"}, "time"),
        (frame("time,mi_time", "death,mi_event,stroke_event"), {"event": "stroke_event"}, "time"),
        (frame("rtime,dtime", "recur,death"), {"time": "rtime"}, "event"),
        (frame("time", "death,relapse"), {"time": "time"}, "event"),
        (frame("TIMEFRAC", "DEATH,FRACTURE"), {"time": "TIMEFRAC"}, "event"),
        (frame("time,dialysis_days", "status,dialysis"), {"time": "dialysis_days"}, "event"),
    ],
)
def test_a_column_that_may_be_another_endpoints_is_not_guessed(refusal, source, given, role):
    assert f"--{role} COLUMN" in refusal(source, **given)


@pytest.mark.parametrize(
    ("source", "given"),
    [
        (frame("pfs_months", "status"), {}),
        (frame("pfs_months", "progression"), {"event": "progression"}),
        (frame("DFS_MONTHS", "DFS_STATUS"), {}),
        (frame("time,diagtime", "status,er_status"), {}),
        (frame("time,years_since_surgery", "status"), {"time": "years_since_surgery"}),
        (frame("time", "death,relapse"), {"event": "death"}),
        (frame("time", "relapse") | {"status": [2, 0, 2, 1]}, {"event": "relapse"}),
    ],
)
def test_files_with_one_endpoint_are_not_questioned(load, source, given):
    records = load(source, **given)
    assert (records.event.tolist(), records.warnings) == ([True, False, True, False], ())


@pytest.mark.parametrize("given", [{}, {"event": "vital_status"}])
def test_a_time_that_only_the_dead_have_is_no_endpoints_time(load, given):
    source = frame("time", "vital_status") | {"days_to_death": [3, None, 8, None]}
    assert load(source, **given).source.columns["time"] == "time"


def test_an_endpoints_censoring_column(load):
    source = frame("OS_AVAL,PFS_AVAL", "PFS_CNSR,OS_CNSR")
    assert load(source, time="PFS_AVAL").event.tolist() == [False, True, False, True]


def test_the_endpoint_taken_by_default_is_named(load):
    assert "'OS.time' is analysed and not 'DSS.time', 'PFI.time'" in load(TCGA).warnings[0]


def test_a_mismatch_that_is_asked_for_stops_the_run(refusal):
    assert "another endpoint" in refusal(TCGA, time="PFI.time", event="vital_status")


@pytest.mark.parametrize(
    "content",
    [
        "control,drug\n5,9\n7,12\n8,\n",
        "Days,Control,Treated\n5,1,\n7,0,\n9,,1\n",
        "control_time,control_event,drug_time,drug_event\n5,1,9,1\n7,0,12,0\n",
        "Control,,Drug,\ntime,event,time,event\n5,1,9,1\n7,0,12,0\n",
    ],
)
def test_columns_for_each_group_get_advice_on_reshaping(refusal, content):
    assert "stack the groups" in refusal(content)
