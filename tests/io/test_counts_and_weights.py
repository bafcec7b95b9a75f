import numpy as np
import pytest

TRIAL = {"time": [1, 2, 3, 4], "event": [1, 0, 1, 0], "arm": ["a", "a", "b", "b"]}
LIFESPAN = "day,strain,n_dead,n_censored\n10,wt,3,0\n12,wt,0,0\n14,wt,7,2\n10,mut,0,1\n14,mut,5,4\n"
NAMED = {"time": "day", "group": "strain"}


def test_rows_with_a_count_of_zero_are_removed(load):
    records = load(TRIAL | {"n": [3, 0, 2, 5]}, count="n")
    assert (records.time.tolist(), records.count.tolist(), records.warnings) == ([1, 3, 4], [3, 2, 5], ())
    assert records.count.dtype == np.float64
    assert (records.source.rows_dropped, records.source.rows_without_subjects) == (0, 1)


def test_rows_with_a_weight_of_zero_are_counted(load):
    records = load(TRIAL | {"w": [0.5, 0, 2, 0]}, weight="w")
    assert (records.time.tolist(), records.weight.tolist()) == ([1, 3], [0.5, 2])
    assert "2 rows of 4 (positions 1, 3)" in records.warnings[0]


@pytest.mark.parametrize(
    ("role", "value", "cause"),
    [("count", 1.5, "fractional"), ("count", 1e17, "so large")]
    + [
        (role, value, cause)
        for role in ("count", "weight")
        for value, cause in ((-1, "negative"), (np.inf, "infinite"), (None, "missing"), ("many", "must hold numbers"))
    ],
)
def test_bad_amounts_are_located(refusal, role, value, cause):
    message = refusal(TRIAL | {"x": [1, 2, value, 1]}, **{role: "x"})
    assert cause in message
    assert "position 2" in message


@pytest.mark.parametrize("role", ["count", "weight"])
def test_a_group_left_with_nobody(refusal, role):
    assert "Group 'b' has nobody" in refusal(TRIAL | {"x": [1, 2, 0, 0]}, **{role: "x"})
    assert "nobody to analyse" in refusal(TRIAL | {"x": [0] * 4}, **{role: "x"})


def test_groups_and_identifiers_are_judged_by_their_counts(load, refusal):
    table = TRIAL | {"arm": ["a", "b", "c", "d"], "n": [9, 8, 7, 6], "id": [1, 1, 2, 2]}
    assert load(table, count="n").warnings == ()
    assert "'patient_id' repeats" in refusal(table | {"patient_id": [1, 1, 2, 3], "arm": list("aabb")}, count="n")


def test_a_lifespan_table_becomes_events_and_counts(load, rows):
    options = NAMED | {"dead_count": "n_dead", "censored_count": "n_censored"}
    assert rows(LIFESPAN, **options) == [
        *[(10, True, "wt"), (14, True, "wt"), (14, False, "wt")],
        *[(10, False, "mut"), (14, True, "mut"), (14, False, "mut")],
    ]
    records = load(LIFESPAN, **options)
    assert (records.count.tolist(), records.warnings) == ([3, 7, 2, 1, 5, 4], ())


def test_other_columns_follow_a_lifespan_tables_rows(load):
    table = {"time": [5, 9], "dead": [2, 1], "lost": [1, 0], "dose": [0.5, 2], "left": [1, 3]}
    records = load(table, dead_count="dead", censored_count="lost", adjust="dose", entry="left", one_group=True)
    assert (records.covariates[0].values.tolist(), records.entry.tolist()) == ([0.5, 0.5, 2], [1, 1, 3])


def test_a_row_of_totals(refusal):
    message = refusal(LIFESPAN + "60,Total,15,7\n", **NAMED, dead_count="n_dead", censored_count="n_censored")
    assert "'Total' (line 7) what seems to be the total" in message


def test_counts_of_the_dead_alone(load, refusal):
    assert "--censored-count n_censored" in refusal(LIFESPAN, **NAMED, dead_count="n_dead")
    records = load(LIFESPAN, **NAMED, dead_count="n_dead", ignore="n_censored")
    assert (records.count.tolist(), records.event.all()) == ([3, 7, 5], True)
    assert "--dead-count" in refusal(LIFESPAN, **NAMED, censored_count="n_censored")
    assert "not both" in refusal(LIFESPAN, **NAMED, dead_count="n_dead", event="n_censored")


@pytest.mark.parametrize("options", [{}, {"censor": "n_censored"}, {"event": "n_dead"}])
def test_counts_are_not_read_as_codes(refusal, options):
    assert "--dead-count" in refusal(LIFESPAN, **NAMED, **options)


def test_small_counts_that_could_be_codes(refusal):
    assert "--dead-count dead" in refusal(TRIAL | {"dead": [2, 0, 1, 2], "censored": [0, 1, 0, 0]}, censor="censored")


@pytest.mark.parametrize("codes", [[1, 0, 1, 0], [2, 1, 2, 1], [2, 0, 1, 0]])
def test_a_subjects_two_flags_are_not_counts(load, codes):
    assert load(TRIAL | {"event": codes, "censored": [0, 1, 0, 1]}, censor="censored").warnings == ()
