import pytest

HEADER = "id,arm,x,w,tstart,tstop,event\n"
OTHERS = "2,a,5,1,0,7,0\n3,b,6,1,0,3,1\n4,b,7,1,0,9,0\n"
OPTIONS = {"time": "tstop", "entry": "tstart", "weight": "w"}


def content(*rows):
    return HEADER + "".join(f"{row}\n" for row in rows) + OTHERS


def test_intervals_in_any_order_and_reused(load):
    rows = ["1,a,4,2,0.3,5,1", " 1,a,4,2,0.1,0.30000000000000004,0"]
    records = load(content(*rows, *rows), subject="id", adjust="x", **OPTIONS)
    found = [one.tolist() for one in (records.entry, records.time, records.event, records.weight)]
    assert found == [[0.1, 0, 0, 0], [5, 7, 3, 9], [True, False, True, False], [4, 1, 1, 1]]
    assert (records.covariates[0].values.tolist(), records.source.rows_joined) == ([4, 5, 6, 7], 3)


@pytest.mark.parametrize(
    ("first", "second", "options", "cause"),
    [
        ("1,a,4,1,0,2,0", "1,b,4,1,2,5,1", {}, "Column 'arm' changes for 'id' '1' (lines 2, 3)"),
        ("1,a,4,1,0,2,0", "1,a,3,1,2,5,1", {"adjust": "x"}, "Column 'x' changes"),
        ("1,a,4,1,0,2,0", "1,a,3,1,2,5,1", {"stratify": "x"}, "Column 'x' changes"),
        ("1,a,4,1,0,2,0", "1,a,4,1,3,5,1", {}, "gap between intervals"),
        ("1,a,4,1,0,2,0", "1,a,4,1,1,5,1", {}, "Intervals overlap"),
        ("1,a,4,1,0,2,1", "1,a,4,1,2,5,0", {}, "An event comes before the last row"),
        ("1,a,4,1,0,2,0", "1,a,4,3,2,5,1", {}, "The weight changes"),
        ("1,a,4,1,0,2,0", "1,a,4,0,2,5,1", {}, "weight of 0 in some rows only"),
        ("1,a,4,1,0,2,0", "1,a,4,1,0,2,1", {}, "different outcomes"),
        ("1,a,4,1,0,2,1", "1,a,4,1,2,5,0", {"entry": None}, "An event comes before the last row"),
        ("1,a,4,1,0,2,0", "1,a,3,1,2,5,1", {"cluster": "x"}, "Column 'x' changes"),
        ("1,a,4,1,0,2,0", "1,a,4,1,2,5,1", {"weight": None, "count": "w"}, "rows with counts"),
        ("1,a,4,1,0,2,0", "1,a,4,1,2,5,", {"drop_missing": True}, "a part of a subject"),
        ("1,a,4,1,0,2,0", "1,a,4,1,2,4,0", {"time": None, "entry": None, "start": "tstart", "end": "tstop"}, "start"),
    ],
)
def test_rows_that_are_not_one_subjects_follow_up(refusal, first, second, options, cause):
    assert cause in refusal(content(first, second), subject="id", **OPTIONS | options)


def test_copies_without_weights_count_once_and_are_reported(load):
    records = load(content("1,a,4,1,0,2,1", "1,a,4,1,0,2,1"), subject="id", time="tstop")
    assert (len(records.time), records.weight) == (4, None)
    assert "reused in matching" in records.warnings[0]


def test_a_wholly_incomplete_subject_may_be_dropped(load):
    records = load(content("1,a,,1,0,2,0", "1,a,,1,2,5,1"), subject="id", adjust="x", drop_missing=True, **OPTIONS)
    assert records.time.tolist() == [7, 3, 9]


VISITS = """id,arm,w,time,event
1,a,2,,
1,,,3,0
1,,,6,1
1,,,9,1
2,b,3,,
2,,,6,0
2,,,3,0
3,b,4,,
3,,,5,1
"""


def test_visits_end_at_the_first_event_and_forms_fill_each_others_gaps(load, rows):
    assert rows(VISITS, subject="id", weight="w") == [(6, True, "a"), (6, False, "b"), (5, True, "b")]
    records = load(VISITS, subject="id", weight="w")
    assert (records.weight.tolist(), records.source.rows_joined) == ([2, 3, 4], 6)


def test_forms_that_conflict_are_refused(refusal):
    assert "Column 'arm' changes for 'id' '3'" in refusal(VISITS + "3,a,,,\n", subject="id", weight="w")


def test_a_late_first_interval_is_a_delayed_entry(refusal):
    assert "--entry tstart" in refusal(content("1,a,4,1,1,2,0", "1,a,4,1,2,5,1"), subject="id", time="tstop")


def test_weights_are_not_summed_over_everyones_examinations(refusal):
    rows = ["1,a,4,2,0,2,1", "1,a,5,2,0,2,1", "3,b,6,1,0,3,1"]
    assert "If the rows are visits" in refusal(content(*rows), subject="id", **OPTIONS)


def test_a_selection_on_a_first_form_keeps_the_subjects_other_forms(rows):
    assert rows(VISITS, subject="id", where={"arm": "b"}, weight="w") == [(6, False, "b"), (5, True, "b")]
