import pytest

TRIAL = {"time": [1, 2, 3], "event": [1, 0, 0], "arm": ["a"] * 3}


@pytest.mark.parametrize(
    "marks",
    [
        [0, 1, 0],
        [False, True, False],
        ["no", "Yes", "N"],
        ["Died", "ongoing", "lost"],
        ["dead", "On study", "Withdrew"],
    ],
)
def test_who_is_still_followed(load, marks):
    assert load(TRIAL | {"state": marks}, followed="state").followed.tolist() == [False, True, False]


def test_an_event_is_not_still_followed(refusal):
    assert "still followed at position 0" in refusal(TRIAL | {"state": [1, 1, 0]}, followed="state")


def test_marks_that_do_not_explain_themselves(refusal):
    assert "holds '0', '1', '2'" in refusal(TRIAL | {"state": [0, 1, 2]}, followed="state")
    assert "marks those who have left" in refusal(TRIAL | {"dropout": [0, 1, 0]}, followed="dropout")
