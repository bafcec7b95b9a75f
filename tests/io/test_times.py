from datetime import date, datetime, timedelta

import numpy as np
import pytest


def with_times(times, delimiter=";"):
    return "\n".join([f"time{delimiter}event", *(f'"{time}"{delimiter}{i % 2}' for i, time in enumerate(times))])


def with_dates(*pairs):
    return "start_date;end_date;event\n" + "".join(f"{start};{end};1\n" for start, end in pairs)


@pytest.mark.parametrize(
    ("times", "delimiter", "expected"),
    [
        (["1.022", "455"], ",", [1.022, 455]),
        (["1.022", "4.500"], "\t", [1.022, 4.5]),
        (["1.022", "0.455"], ";", [1.022, 0.455]),
        (["1,022", "4,5"], ";", [1.022, 4.5]),
        (["1,022.5", "1,022"], ",", [1022.5, 1022]),
        (["1 022,500", "1'022"], ";", [1022.5, 1022]),
        (["1e3", "0", "+2", ".5"], ",", [1000, 0, 2, 0.5]),
    ],
)
def test_numbers_that_read_one_way(load, times, delimiter, expected):
    assert load(with_times(times, delimiter)).time.tolist() == expected


@pytest.mark.parametrize(("mark", "delimiter"), [(",", ","), (",", ";"), (".", ";"), (".", "\t")])
def test_a_mark_that_may_group_thousands_is_not_guessed(load, refusal, mark, delimiter):
    content = with_times([f"1{mark}022", "455"], delimiter)
    assert f"'1{mark}022' at line 2" in refusal(content)
    assert "--decimal , (decimal=',' in Python)" in refusal(content)
    assert load(content, decimal=mark).time.tolist() == [1.022, 455]
    assert load(content, decimal=",."[mark == ","]).time.tolist() == [1022, 455]


@pytest.mark.parametrize(
    ("time", "cause"),
    [("-1", "negative"), ("inf", "infinite"), ("1e999", "infinite"), ("1,5", "mixes decimal points")]
    + [(text, "must hold numbers") for text in ("12+", "1_000", "1 2", "-nan", "2020-01-01")],
)
def test_bad_times_are_located(refusal, time, cause):
    message = refusal(with_times(["2.5", time]))
    assert cause in message
    assert f"'{time}' at line 3" in message


def test_the_decimal_option_is_checked(refusal):
    assert "not a number with a decimal comma" in refusal(with_times(["2.5"]), decimal=",")
    assert "decimal must be '.' or ','" in refusal(with_times(["2.5"]), decimal="comma")


@pytest.mark.parametrize("times", [[timedelta(hours=36), timedelta(2)], np.array([36, 48], dtype="timedelta64[h]")])
def test_durations_are_in_days(load, times):
    records = load({"time": times, "event": [1, 0]})
    assert (records.time.tolist(), records.source.time_unit) == ([1.5, 2], "days")


def test_columns_of_the_wrong_type(refusal):
    assert "--start" in refusal({"time": [date(2020, 1, 1)], "event": [1]})
    assert "true and false" in refusal({"time": np.array([True]), "event": [1]})


@pytest.mark.parametrize(
    "pair",
    [
        ("2020-02-03", "2020-03-14"),
        ("2020-02-03T12:00:00Z", "2020-03-14T14:00:00+02:00"),
        ("03/02/2020", "14/03/2020"),
        ("2/3/2020", "3/14/2020"),
        ("03.02.2020 08:00", "14.03.2020 08:00"),
        ("03FEB2020", "14MAR2020"),
        ("20200203", "20200314"),
    ],
)
def test_dates(load, pair):
    records = load(with_dates(pair))
    assert (records.time.tolist(), records.source.time_unit) == ([40], "days")
    assert records.source.columns == {"start": "start_date", "end": "end_date", "event": "event"}


def test_typed_dates_mix_with_written_ones(load):
    frame = {"a": [datetime(2020, 2, 3, 12)], "b": ["2020-03-14"], "event": [1]}
    assert load(frame, start="a", end="b").time.tolist() == [39.5]


def test_day_and_month_are_not_guessed(load, refusal):
    content = with_dates(("01/02/2020", "01/03/2020"))
    assert "--date-format %d/%m/%Y" in refusal(content)
    assert load(content, date_format="%d/%m/%Y").time.tolist() == [29]
    assert load(content, date_format="%m/%d/%Y").time.tolist() == [1]


def test_dates_stored_as_numbers_are_not_subtracted(load, refusal):
    frame = {"start": [3022020], "end": [14032020], "event": [1]}
    assert "--date-format" in refusal(frame)
    assert load(frame, date_format="%d%m%Y").time.tolist() == [40]


def test_plain_numbers_are_subtracted_with_a_warning(load):
    records = load(with_dates((0.1, 0.3), (0, 0.2)))
    assert (records.time.tolist(), records.source.time_unit) == ([0.2, 0.2], None)
    assert any("delayed entry" in warning for warning in records.warnings)


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (("2020-03-14", "2020-02-03"), "is before the start, 'start_date', at line 3"),
        (("2020-01-01", "2020-03"), "'2020-03' at line 3"),
        (("2020-01-01", "2020-02-30"), "'2020-02-30' at line 3"),
        (("2020-01-01", "9999-12-31"), "9999-12-31 at line 3"),
        (("2020-01-01", "13/04/2020"), "swapped day and month"),
        (("2020-01-01", ""), "'end_date' at line 3"),
    ],
)
def test_bad_dates(refusal, pair, cause):
    assert cause in refusal(with_dates(("2020-01-01", "2020-01-02"), pair))


def test_a_typed_code_for_an_unknown_date(refusal):
    assert "far from any real date" in refusal({"start": [date(2020, 1, 1)], "end": [date(5999, 12, 31)], "event": [0]})
