"""Columns of very many different numbers take a short cut, which must change nothing."""

import numpy as np
import pytest

TIMES = np.random.default_rng(0).exponential(size=30_000).tolist()


def trial(times, delimiter=","):
    rows = [["id", "time", "event", "arm"], *([f"{i:06}", str(t), str(i % 2), "a"] for i, t in enumerate(times))]
    return "\n".join(map(delimiter.join, rows))


def test_every_digit_is_kept(load):
    assert load(trial(TIMES)).time.tolist() == TIMES
    assert load(trial(range(40_000))).time.tolist() == list(range(40_000))
    assert load(trial(TIMES), where={"id": "000007"}).time.tolist() == [TIMES[7]]


@pytest.mark.parametrize("gap", ["", "NA", "nan", "[Not Available]"])
def test_gaps_are_missing(load, refusal, gap):
    assert "'time' at line 30002" in refusal(trial([*TIMES, gap]))
    assert load(trial([*TIMES, gap]), drop_missing=True).time.tolist() == TIMES


@pytest.mark.parametrize("time", ["-1.5", "inf", "12+"])
def test_bad_times_are_located(refusal, time):
    assert f"'{time}' at line 30002" in refusal(trial([*TIMES, time]))


def test_a_point_that_may_group_thousands_is_still_not_guessed(refusal):
    assert "--decimal" in refusal(trial([f"{days:,}".replace(",", ".") for days in range(40_000)], ";"))
