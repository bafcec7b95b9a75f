import json
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rmst_jax import limits

TRIAL = {"time": range(1, 9), "event": [1, 1, 0, 1] * 2, "arm": ["a", "b"] * 4}
SEX, STAGE = list("MMFFMMFF"), [10, 10, 2, 2, 2, 2, 2, 2]


def as_csv(columns):
    return pd.DataFrame(columns).to_csv(index=False)


def test_one_column_of_levels(load):
    records = load(TRIAL | {"stage": STAGE}, stratify="stage")
    assert (records.level.tolist(), records.levels) == ([1, 1, 0, 0, 0, 0, 0, 0], ("2", "10"))


def test_several_columns_give_the_combinations_that_occur(load):
    records = load(TRIAL | {"sex": SEX, "stage": STAGE}, stratify=["sex", "stage"])
    assert records.levels == ("sex=F, stage=2", "sex=M, stage=2", "sex=M, stage=10")
    assert records.level.tolist() == [2, 2, 0, 0, 1, 1, 0, 0]


def test_beside_covariates_each_stratum_is_one_more(load):
    columns = TRIAL | {"x": range(50, 58), "sex": SEX, "stage": STAGE}
    records = load(columns, adjust="x", stratify=["stage", "sex"])
    adjusted = load(columns | {"stage": pd.Categorical(STAGE)}, adjust=["x", "stage", "sex"])
    found, expected = ([(c.name, c.values.tolist(), c.categories) for c in r.covariates] for r in (records, adjusted))
    assert (found, records.level, records.levels) == (expected, None, ())
    assert records.source.columns["stratify"] == ["stage", "sex"]


def test_a_column_named_in_both_is_used_once(load):
    records = load(TRIAL | {"stage": STAGE}, adjust="stage", stratify="STAGE")
    assert [(one.name, one.categories) for one in records.covariates] == [("stage", ("2", "10"))]
    assert load(TRIAL | {"stage": STAGE}, **records.source.options.given()).level is None


def test_beside_covariates_the_combinations_may_be_many(load, refusal):
    rows = np.arange(400)
    columns = {"time": rows + 1, "event": rows % 2, "arm": rows % 2, "a": rows % 20, "b": rows // 20, "x": rows % 7}
    assert "400 levels" in refusal(columns, stratify=["a", "b"])
    assert [len(one.categories) for one in load(columns, stratify=["a", "b"], adjust="x").covariates[1:]] == [20, 20]


def test_the_limit_on_levels(load, refusal):
    def sites(count):
        return {"time": range(2 * count), "event": [1, 0] * count, "site": np.arange(2 * count) // 2}

    assert len(load(sites(limits.MAX_LEVELS), stratify="site").levels) == limits.MAX_LEVELS
    assert f"limit is {limits.MAX_LEVELS}" in refusal(sites(limits.MAX_LEVELS + 1), stratify="site")


@pytest.mark.parametrize("form", [dict, pd.DataFrame, as_csv])
def test_numbers_and_categories(load, form):
    columns = TRIAL | {"age": [-1.5, 2] * 4, "sex": SEX, "smoker": [True, False] * 4}
    sex, age, smoker = load(form(columns), adjust=["sex", "age", "smoker"]).covariates
    assert (sex.name, sex.values.tolist(), sex.categories) == ("sex", [1, 1, 0, 0] * 2, ("F", "M"))
    assert (age.values.tolist(), age.values.dtype, age.categories) == ([-1.5, 2] * 4, np.float64, None)
    assert (smoker.values.tolist(), smoker.categories) == ([1, 0] * 4, ("False", "True"))


@pytest.mark.parametrize(
    "stage", [pd.Series(STAGE, dtype="category"), pa.array(STAGE).dictionary_encode(), list(map(str, STAGE))]
)
def test_numbers_declared_as_categories(load, stage):
    assert load(TRIAL | {"stage": stage}, adjust="stage").covariates[0].categories == ("2", "10")


def test_codes_with_letters_are_categories(load):
    content = as_csv(TRIAL | {"stage": [1, 1, 2, 2, 2, "3a", "3b", "3a"]})
    assert load(content, adjust="stage").covariates[0].categories == ("1", "2", "3a", "3b")


def test_value_labels_make_categories_unless_few_values_have_one(labelled, load):
    path = labelled(TRIAL | {"stage": STAGE, "age": range(83, 91)}, stage={2: "early", 10: "late"}, age={90: "90+"})
    stage, age = load(path, adjust=["stage", "age"]).covariates
    assert (stage.categories, age.categories) == (("early", "late"), None)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("patient_id", range(8), "looks like a subject identifier"),
        ("code", list("stuvwxyz"), "'code' has 8 different labels"),
        ("age", [50, 60, np.inf, 70] * 2, "'inf' at positions 2, 6"),
        ("age", [50, 60, ">89", 70, 55, 62, "NA", 48], "'age' must hold numbers, but holds '>89' at position 2"),
        ("born", [date(1960, 1, 1)] * 8, "'born' holds dates"),
    ],
)
def test_bad_covariates(refusal, name, values, cause):
    assert cause in refusal(TRIAL | {name: values}, adjust=name, drop_missing=True)


def test_a_column_has_one_role(load, refusal):
    assert "both group and adjust" in refusal(TRIAL, group="arm", adjust="arm")
    assert "both weight and stratify" in refusal(TRIAL | {"w": STAGE}, stratify="w", weight="w")
    for name in TRIAL:
        assert "No free column" in refusal(TRIAL, adjust=name)
    assert load(TRIAL | {"treatment": SEX}, stratify="treatment").source.columns["group"] == "arm"
    assert "not the values" in refusal(TRIAL, adjust=np.ones(8))


ROLES = {"entry": "e0", "count": "k", "weight": "w", "stratify": ["s"], "adjust": ["x", "y"], "followed": "open"}
COLUMNS = {"e0": 0.5, "k": 2, "w": 1.5, "s": 1, "x": 3.5, "y": "u", "open": 0}
EVERY_ROLE = TRIAL | {name: [value] * 8 for name, value in COLUMNS.items()}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("gap", ["", "[Not Available]"])
def test_missing_values_in_any_role(load, refusal, name, gap):
    content = as_csv(EVERY_ROLE | {name: [*EVERY_ROLE[name][:7], gap]})
    assert f"'{name}' at line 9" in refusal(content, **ROLES)
    records = load(content, drop_missing=True, **ROLES)
    arrays = [records.entry, records.count, records.weight, records.followed]
    assert {len(array) for array in [*arrays, *(covariate.values for covariate in records.covariates)]} == {7}
    assert records.source.rows_dropped == 1


def test_na_is_missing_among_numbers_and_in_doubt_among_labels(load, refusal):
    content = as_csv(TRIAL | {"stage": [*STAGE[:7], "NA"], "region": ["EU", "EU", "NA", "NA"] * 2})
    assert len(load(content, stratify="stage", drop_missing=True).time) == 7
    assert "--na label" in refusal(content, adjust="region", drop_missing=True)
    assert load(content, stratify="region", na="label").levels == ("EU", "NA")


def test_the_recorded_options_repeat_the_read(load):
    source = load(EVERY_ROLE, **ROLES | {"stratify": "S", "cause": 1}).source
    options = json.loads(json.dumps(source.options.given()))
    assert options == {"time": "time", "event": "event", "group": "arm", "cause": ["1"]} | ROLES
    assert load(EVERY_ROLE, **options).source == source


@pytest.mark.parametrize("role", ["adjust", "stratify", "subgroups", "cluster"])
def test_labels_that_differ_in_a_final_point(refusal, role):
    assert "'North', 'North.'" in refusal(TRIAL | {"region": ["North", "North."] * 4}, **{role: "region"})
