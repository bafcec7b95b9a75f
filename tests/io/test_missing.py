import pytest

START = "time,status,arm\n1,1,A\n2,0,A\n3,1,B\n4,0,B\n"
MARKERS = ["[Not Available]", "[Not Applicable]", "[Discrepancy]", "--", "'--", "Blank(s)", "#REF!", "#DIV/0!", "#N/A"]
PHRASES = ["Unknown", "not reported", "Missing", "NOT_AVAILABLE", "?"]


@pytest.mark.parametrize(
    "row",
    [f"{word},1,A" for word in [*MARKERS, *PHRASES, "-", "None", ".a"]]
    + [f"5,{word},A" for word in [*MARKERS, *PHRASES]]
    + [f"5,1,{word}" for word in MARKERS],
)
def test_words_for_missing_stop_the_read_or_are_dropped(load, refusal, row):
    assert "at line 6" in refusal(START + row)
    assert "--drop-missing" in refusal(START + row)
    records = load(START + row, drop_missing=True)
    assert (records.time.tolist(), records.source.rows_dropped) == ([1, 2, 3, 4], 1)


@pytest.mark.parametrize("word", PHRASES)
def test_an_unknown_group_is_kept_with_a_warning_unless_rows_are_dropped(load, word):
    content = START + f"5,1,{word}\n6,0,{word}\n"
    assert word in load(content).groups
    assert "--drop-missing" in load(content).warnings[0]
    assert load(content, drop_missing=True).groups == ("A", "B")
    assert "--na label" in load(content, drop_missing=True).warnings[0]
    assert word in load(content, drop_missing=True, na="label").groups


def test_signs_are_labels(load):
    content = START.replace("A", "++").replace("B", "--")
    assert load(content, drop_missing=True).groups == ("++", "--")


def test_an_unknown_status_is_censored_only_on_request(load, refusal):
    content = START + "5,Unknown,A\n"
    assert "--na label" in refusal(content, event_value=1)
    assert load(content, event_value=1, na="label").event.tolist() == [True, False, True, False, False]
    assert load(content, event_value=[1, "unknown"]).event.tolist() == [True, False, True, False, True]


def test_a_code_labelled_unknown_is_missing(labelled, load):
    columns = {"time": [1, 2, 999, 4], "status": [1, 0, 1, 9]}
    path = labelled(columns, time={999: "Unknown"}, status={0: "Alive", 1: "Dead", 9: "Not known"})
    assert load(path, drop_missing=True).time.tolist() == [1, 2]


def test_dropping_is_not_advised_where_it_would_remove_the_survivors(refusal):
    content = "days_to_death,vital_status\n5,Dead\n7,Dead\n" + "'--,Alive\n" * 3
    message = refusal(content, time="days_to_death")
    assert "3 of the 3 rows where 'vital_status' is 'Alive'" in message
    assert "--drop-missing" not in message
    assert "biases the result" in refusal(content, time="days_to_death", drop_missing=True)


def test_an_empty_status_may_mean_censored(refusal):
    assert "do not drop its row" in refusal("time,dead\n1,1\n2,\n3,1\n")
