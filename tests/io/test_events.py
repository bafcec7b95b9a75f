import pytest


def coded(*codes, name="status"):
    return f"time,{name}\n" + "".join(f"{time},{code}\n" for time, code in enumerate(codes))


def event_warnings(records):
    return [warning for warning in records.warnings if "one group" not in warning]


@pytest.mark.parametrize(
    "codes",
    [(1, 0), (1.0, 0.0), ("TRUE", "false"), ("Dead", " alive"), ("yes", "NO"), ("Y", "N"), ("event", "censored")],
)
def test_codings_that_explain_themselves(load, codes):
    records = load(coded(*codes))
    assert (records.event.tolist(), event_warnings(records)) == ([True, False], [])


@pytest.mark.parametrize("codes", [(1, 2), (0, 1, 2), (0, "alive"), ("dead", "event"), (0, 0.5), ("dead", "lost")])
def test_other_codings_are_never_guessed(refusal, codes):
    message = refusal(coded(*codes))
    assert "--event-value" in message
    assert all(f"'{code}'" in message for code in codes)


def test_a_subset_of_a_one_two_coding_is_not_taken_for_zero_one(refusal):
    content = "time,status,arm\n1,1,A\n2,1,A\n3,2,B\n"
    assert "--event status --event-value 2" in refusal(content, where={"arm": "A"})


@pytest.mark.parametrize("value", [2, 2.0, "2", [2]])
def test_event_value(load, value):
    records = load(coded(1, 2, 2.0), event_value=value)
    assert (records.event.tolist(), records.source.event_coding) == ([False, True, True], "status = 2 is an event")


def test_several_event_values_and_spellings(load):
    assert load(coded(0, 1, 2), event_value=[1, 2]).event.tolist() == [False, True, True]
    assert load(coded("Relapse", "relapse", "well"), event_value="relapse").event.tolist() == [True, True, False]


def test_competing_events_are_pointed_out(load):
    assert "count as censored: 0, 1" in event_warnings(load(coded(0, 1, 2), event_value=2))[0]


def test_an_event_value_must_occur(refusal):
    assert "--event-value 3" in refusal(coded(1, 2), event_value=[2, 3])
    assert "empty list" in refusal(coded(1, 2), event_value=[])


def test_a_missing_code_is_not_censored(refusal):
    assert "'status' at line 4" in refusal(coded(1, 2, "NA"), event_value=2)


@pytest.mark.parametrize("name", ["censor", "CENS", "censored"])
def test_names_that_are_used_both_ways_round(load, refusal, name):
    content = coded(1, 0, name=name)
    for message in (refusal(content), refusal(content, event=name)):
        assert f"--censor {name}" in message
        assert f"--event {name} --event-value 1" in message
    assert load(content, censor=name).event.tolist() == [False, True]
    assert load(content, event_value=1).event.tolist() == [True, False]
    assert load(coded("dead", "alive", name=name)).event.tolist() == [True, False]


@pytest.mark.parametrize("name", ["alive", "CNSR"])
def test_an_event_column_whose_name_says_the_opposite(refusal, name):
    assert f"--censor {name}" in refusal(coded(1, 0, name=name), event=name)


@pytest.mark.parametrize("codes", [(0, 1), (0, 3), ("no", "yes"), (False, True), ("event", "censored")])
def test_censoring_columns(load, codes):
    assert load(coded(*codes), censor="status").event.tolist() == [True, False]


@pytest.mark.parametrize("codes", [(1, 2), (0, -9), (0, 0.5), (0, "x")])
def test_censoring_columns_with_other_codes(refusal, codes):
    assert "--event-value" in refusal(coded(*codes), censor="status")


def test_one_outcome_throughout_is_pointed_out(load):
    assert "No subject has an event" in event_warnings(load(coded(0, 0)))[0]
    assert "No time is censored" in event_warnings(load(coded(1, 1)))[0]


def test_a_measurement_is_not_an_event_column(refusal):
    assert "2,000 different values" in refusal(coded(*range(2000)), censor="status")
