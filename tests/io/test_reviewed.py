"""Reading the reasons for censoring, and the columns of subgroups."""

import numpy as np
import pandas as pd
import pytest

TRIAL = """time,event,arm,why,region,grade
1,1,a,,EU,1
2,0,a,Withdrew,NA,10
3,0,b,withdrew,,2
4,0,b,Study end,Unknown,NA
5,1,b,Death,EU,2
6,0,a,,"NA",99
"""


def levels(column):
    return [None if code < 0 else column.categories[code] for code in column.values]


@pytest.mark.parametrize("marks", [{"why": "Withdrew"}, "why=Withdrew", ["WHY=Withdrew"]])
def test_marks_and_reasons(load, marks):
    records = load(TRIAL, informative=marks, ignore="why")
    assert records.marked.tolist() == [False, True, False, False, False, False]
    assert [records.reasons[code] for code in records.reason[~records.event]] == [
        *("Withdrew", "withdrew", "Study end", "(no reason given)")
    ]


@pytest.mark.parametrize("spelling", ["Withdrew.", "With\tdrew", "withdrew"])
def test_another_spelling_of_a_marked_reason_stops_the_run(load, refusal, spelling):
    assert "was not asked for" in refusal(TRIAL.replace("withdrew", spelling), informative="why=Withdrew")
    assert not load(TRIAL.replace("withdrew", "Moved"), informative="why=Withdrew").warnings


def test_marks_add_up_over_values_and_columns_and_may_be_codes_of_censoring(load):
    records = load(TRIAL, informative=["why=Withdrew", "why=withdrew", "grade=99"])
    assert np.flatnonzero(records.marked).tolist() == [1, 2, 5]
    assert records.reasons[records.reason[1]] == "why=Withdrew, grade=10"
    adam = load("AVAL,CNSR,TRTP\n1,0,a\n2,1,a\n3,2,b\n4,0,b\n", informative={"CNSR": 2})
    assert adam.marked.tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"informative": "why=Death"}, "marks 1 row with an event (line 6)"),
        (
            {"informative": "why=Moved"},
            "marks nobody. Among the censored rows analysed, column 'why' holds 'Study end'",
        ),
        ({"informative": "why=Study end", "where": {"arm": "a"}}, "marks nobody"),
        ({"informative": "reason=Moved"}, "There is no column 'reason'"),
        ({"informative": "why"}, "takes each column with its value"),
        ({"subgroups": "arm"}, "holds the groups"),
        ({"subgroups": "event"}, "part of the outcome"),
    ],
)
def test_refusals(refusal, options, cause):
    assert cause in refusal(TRIAL, **options)


def test_missing_values_are_a_level_and_cost_no_row(load):
    records = load(TRIAL, subgroups=["region", "grade"], drop_missing=True, missing_code={"grade": 99})
    region, grade = records.factors
    assert levels(region) == ["EU", None, None, "Unknown", "EU", "NA"]
    assert levels(grade) == ["1", "10", "2", None, "2", None] and grade.categories == ("1", "2", "10")
    assert ["of 'region', 'NA' counts as missing" in warning for warning in records.warnings] == [True]
    assert levels(load(TRIAL, subgroups="region", na="label").factors[0])[1:3] == ["NA", None]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.arange(200) % 40 + 30, "is a measurement, and subgroups need categories. Group it in a new column"),
        (np.arange(200) % 13 / 10, "is a measurement"),
        (pd.date_range("2020", periods=200), "is a measurement"),
        ([f"note {number}" for number in range(200)], "free text"),
    ],
)
def test_a_measurement_is_refused(refusal, values, cause):
    frame = pd.DataFrame({"time": np.arange(1, 201), "event": 1, "arm": ["a", "b"] * 100, "x": values})
    assert cause in refusal(frame, subgroups="x")


def test_a_subjects_rows_give_its_last_reason_and_one_level(load, refusal):
    rows = "id,start,time,event,arm,why,sex\n1,0,1,0,a,visit,F\n1,1,2,0,a,left,F\n2,0,3,1,b,,M\n"
    options = {"subject": "id", "entry": "start", "informative": "why=left", "subgroups": "sex"}
    records = load(rows, **options)
    assert records.marked.tolist() == [True, False] and levels(records.factors[0]) == ["F", "M"]
    assert "Column 'sex' changes" in refusal(rows.replace("left,F", "left,M"), **options)


def test_an_external_file_needs_the_subgroups_but_no_reasons(load, refusal, save):
    registry = save("time,event,region\n1,1,eu\n2,0,\n", "registry.csv")
    records = load(TRIAL, external_file=registry, informative="why=Withdrew", subgroups="region", ignore="why")
    assert levels(records.factors[0])[-2:] == ["EU", None] and records.marked.sum() == 1
    assert records.reasons[records.reason[-1]] == "(no reason given)"
    assert "In the external file: There is no column 'grade'" in refusal(
        TRIAL, external_file=registry, subgroups="grade"
    )
