import pytest

from rmst_jax import limits


def coded(*codes):
    return {"time": range(len(codes)), "status": codes, "arm": ["a"] * len(codes)}


def test_causes_keep_the_order_given(load):
    records = load(coded(0, 1, 2, 2), cause=[2, 1.0])
    assert (records.cause.tolist(), records.causes, records.warnings) == ([-1, 1, 0, 0], ("2", "1"), ())
    assert records.event.tolist() == [False, True, True, True]
    assert records.source.event_coding == "the causes are 2, 1; status = 0 is censored"


def test_causes_in_words(load):
    records = load(coded("Relapse", "relapse", "Unknown", "alive"), cause=["Relapse", "unknown"])
    assert (records.cause.tolist(), records.causes, records.warnings) == ([0, 0, 1, -1], ("Relapse", "Unknown"), ())


def test_causes_take_their_value_labels(labelled, load, refusal):
    path = labelled(coded(1, 2, 3), status={1: "Censored", 2: "Relapse", 3: "Death"})
    records = load(path, cause=[3, "relapse"])
    assert (records.cause.tolist(), records.causes, records.warnings) == ([-1, 1, 0], ("Death", "Relapse"), ())
    assert "are the same" in refusal(path, cause=[2, "Relapse"])


@pytest.mark.parametrize(("codes", "unnamed"), [((0, 1, 2), "0, 2"), ((1, 2, 2), "2")])
def test_unnamed_values_are_listed(load, codes, unnamed):
    assert f"count as censored: {unnamed}." in load(coded(*codes), cause=1).warnings[0]


def test_doubtful_causes_are_pointed_out(load):
    assert "usually means censored" in load(coded(0, 1, 2), cause=[0, 1]).warnings[-1]
    records = load(coded(0, 1, 2), cause=[1, 2], where={"time": [0, 1]})
    assert (records.causes, records.warnings) == (("1", "2"), ("None of the rows analysed has the cause '2'.",))


def test_bad_causes(refusal):
    assert "--cause 3 (cause='3' in Python). Column 'status' holds '0', '1', '2'" in refusal(
        coded(0, 1, 2), cause=[1, 3]
    )
    assert "not both" in refusal(coded(0, 1, 2), cause=1, event_value=2)
    assert "not both" in refusal(coded(0, 1, 2), cause=1, censor="status")
    too_many = range(limits.MAX_CAUSES + 1)
    assert f"limit is {limits.MAX_CAUSES}" in refusal(coded(*too_many), cause=too_many)


@pytest.mark.parametrize(
    ("codes", "advice"),
    [((0, 1, 2), "--cause 1 --cause 2"), (("censor", "death", "progression"), "--cause death --cause progression")],
)
def test_several_codes_suggest_causes(refusal, codes, advice):
    assert advice in refusal(coded(*codes))
