import pytest


def twice_each(name):
    return {name: list(range(6)) * 2, "time": range(12), "event": [1, 0] * 6, "arm": ["a"] * 6 + ["b"] * 6}


@pytest.mark.parametrize(
    "name",
    ["case_id", "cases.submitter_id", "bcr_patient_barcode", "Patient ID", "_PATIENT", "record_id", "MRN", "Case"],
)
def test_repeats_are_found_under_any_usual_name(load, name):
    assert f"'{name}' repeats 6 subject identifiers" in load(twice_each(name)).warnings[0]


def test_a_patient_counts_before_a_sample_or_a_row(load):
    records = load({"id": range(12), "sample_id": range(12)} | twice_each("patient_id"))
    assert "'patient_id' repeats" in records.warnings[0]


@pytest.mark.parametrize("other", [{"case": [0, 1] * 6}, {"STUDYID": ["x"] * 12}, {"site_id": [1, 2, 3] * 4}])
def test_categories_are_not_identifiers(load, other):
    assert load(twice_each("age") | other).warnings == ()
