"""Life tables, registries, and the ages and sexes that look them up."""

import numpy as np
import pandas as pd
import pytest

from rmst_jax.errors import InputError
from rmst_jax.io.example_sets import US_LIFE_TABLE_PATH
from rmst_jax.io.load import load_life_table, load_records, load_registry
from rmst_jax.options.reading import ReadOptions

LONG = pd.read_csv(US_LIFE_TABLE_PATH)
WIDE = LONG.pivot(index="age", columns="sex", values="qx").reset_index()[["age", "male", "female"]]
RATES = -np.log1p(-LONG.qx)
STARTS = np.r_[0, 1, 5:100:5]
BANDS = ["<1", "1-4", *(f"{start}–{start + 4}" for start in STARTS[2:-1]), "95+"]
TRIAL = pd.DataFrame({"time": [1.0, 2, 3, 4], "event": [1, 0, 1, 0], "group": list("abab"), "age": [50, 60.5, 70, 80]})


def read(table):
    notes = []
    return load_life_table(table, ReadOptions(), notes)[0], notes


def years_left(table, sex="male"):
    life_table, _ = read(table)
    return life_table.years_left(np.array([0.0, 40, 65]), np.full(3, life_table.sexes.index(sex)))


def banded(name):
    """Return the men's table by bands, with the probability of dying within each or with its mean rate."""
    rates = np.add.reduceat(-np.log1p(-WIDE.male.to_numpy()), STARTS) / np.diff(np.r_[STARTS, 110])
    rates[-1] = 0.35
    values = {"mx": rates, "annual_probability": -np.expm1(-rates), "rate per 100,000": 1e5 * rates}
    within = np.append(-np.expm1(-rates[:-1] * np.diff(STARTS)), 1.0)
    return pd.DataFrame({"Age group": BANDS, "sex": "Males", name: values.get(name, within)})


def test_the_shipped_table_has_the_published_life_expectancies():
    """The National Center for Health Statistics gives 73.9 and 79.4 years at birth, and 16.1 and 19.1 at 65."""
    found = [years_left("us-1999", sex)[[0, 2]] for sex in ("male", "female")]
    assert np.array(found) == pytest.approx(np.array([[73.9, 16.1], [79.4, 19.1]]), abs=0.15)


@pytest.mark.parametrize(
    "table",
    [
        LONG.sample(frac=1, random_state=0).replace({"male": "M", "female": "F"}),
        LONG.rename(columns={"age": "Age (years)", "sex": "Gender", "qx": "q(x)"}).assign(Year=1999),
        LONG.assign(qx=0.5, mx=RATES),
        LONG[["age", "sex"]].assign(**{"Death rate per 1000": 1000 * RATES}),
        LONG[["age", "sex"]].assign(lx=1e5 * np.exp(RATES - RATES.groupby(LONG.sex).cumsum())),
        LONG.assign(age=[f"{age}-{age + 1}" for age in LONG.age]),
        LONG.assign(monthly_rate=RATES / 12),
        LONG.assign(age_to=LONG.age + 1)[["age_to", "age", "sex", "qx"]],
        LONG[["age", "sex"]].assign(**{"Deaths per 100,000 population": 1e5 * RATES}),
        WIDE,
        WIDE.rename(columns={"age": "x", "male": "M", "female": "F"}),
        WIDE.rename(columns={"male": "qx_male", "female": "qx_female"}),
        pd.DataFrame({"age": WIDE.age, "Men (mx)": -np.log1p(-WIDE.male), "Women (mx)": -np.log1p(-WIDE.female)}),
    ],
)
def test_single_years_are_read_alike_however_they_are_laid_out(table):
    for sex in ("male", "female"):
        assert years_left(table, sex) == pytest.approx(years_left(LONG, sex), abs=0.002)


@pytest.mark.parametrize("name", ["mx", "nqx", "annual_probability", "rate per 100,000"])
def test_bands_give_nearly_what_single_years_do(name):
    assert years_left(banded(name)) == pytest.approx(years_left(LONG), abs=0.2)


def test_a_table_that_ends_at_100_goes_on_rising_and_unnamed_values_are_pointed_out():
    life_table, notes = read(WIDE[:100])
    assert life_table.hazards[0, 105] == pytest.approx(-np.log1p(-WIDE.male[105]), rel=0.25)
    assert len(notes) == 1 and "read as probabilities" in notes[0] and not read(LONG)[1]


def test_a_file_with_semicolons_and_decimal_commas(tmp_path):
    LONG.to_csv(tmp_path / "table.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert years_left(tmp_path / "table.csv") == pytest.approx(years_left(LONG))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (LONG.rename(columns={"age": "when"}), "No column is named for the age"),
        (LONG.rename(columns={"qx": "ex"}), "No column is named for the mortality"),
        (pd.concat([LONG, LONG]), "several rows for the age 0"),
        (LONG.assign(sex=LONG.sex.mask(LONG.index == 7, "mael")), "'sex' holds 'mael' at position 7"),
        (LONG[LONG.age != 50], "lacks some ages between 49 and 51"),
        (banded("mx").drop(index=5), "lacks some ages between 15 and 25"),
        (LONG.assign(qx=1000 * LONG.qx), "qx_per_1000"),
        (LONG.assign(qx=LONG.qx.mask(LONG.age == 7)), "lacks a number at position"),
        (LONG.assign(qx=-LONG.qx), "cannot hold"),
        (LONG.assign(nqx=LONG.qx), "Several columns could give"),
        (LONG.assign(age=LONG.age.astype(str).replace("10", "Oct-14")), "may have made dates"),
        (LONG[["age", "sex"]].assign(lx=LONG.age), "rise with age"),
        (banded("annual_probability").rename(columns={"annual_probability": "qx"}), "call it annual_probability"),
        (banded("nqx").rename(columns={"nqx": "mortality_rate"}), "call it nqx"),
        (LONG[["age", "sex"]].assign(hazard=RATES / 365), "far below any population's"),
        (LONG.assign(qx=LONG.qx / 12), "far below any population's"),
        ({"age": ["0-44", "45-64", "≥65"], "rate": [0.002, 0.008, 0.055]}, "all ages from 65"),
        (banded("mx").drop(columns="sex").rename(columns={"mx": "male"}), "per year or per band"),
    ],
)
def test_a_faulty_life_table_is_refused(table, cause):
    with pytest.raises(InputError, match=f"In the life table: .*{cause}"):
        read(table)


@pytest.mark.parametrize(
    ("column", "values"), [("sex", ["M", "f", "Female", "male"]), ("female", [0, 1, 1, 0]), ("is_male", [1, 0, 0, 1])]
)
def test_sexes_are_read_as_people_write_them(column, values):
    records = load_records(TRIAL.assign(**{column: values}), life_table=LONG, age="age", sex=column)
    assert [records.life_table.sexes[sex] for sex in records.sex] == ["male", "female", "female", "male"]
    assert records.age.tolist() == TRIAL.age.tolist()


def test_a_table_without_sexes_serves_them_all_and_a_centenarians_rate_may_be_wild():
    rates = -np.log1p(-WIDE.male).mask(WIDE.age == 108, -6.0)
    table = pd.DataFrame({"age": WIDE.age, "Central death rate m(x,n)": rates})
    records = load_records(TRIAL.assign(sex=list("MFFM")), life_table=table, age="age", sex="sex")
    assert records.life_table.sexes == ("both",) and not records.sex.any()
    assert years_left(table, "both") == pytest.approx(years_left(LONG), abs=0.002)


def test_a_subject_has_its_first_age_and_external_rows_need_none():
    visits = pd.concat([TRIAL.assign(time=TRIAL.time + 5, age=TRIAL.age + 5), TRIAL.assign(event=0)]).assign(
        id=[1, 2, 3, 4] * 2
    )
    options = {"life_table": LONG, "age": "age", "sex": "male"}
    assert load_records(visits, subject="id", **options).age.tolist() == TRIAL.age.tolist()
    outside = TRIAL[["time", "event"]]
    flagged = pd.concat([TRIAL.assign(outside=0), outside.assign(outside=1)])
    for records in (
        load_records(flagged, external_flag="outside", **options),
        load_records(TRIAL, external_file=outside, **options),
    ):
        assert records.age[:4].tolist() == TRIAL.age.tolist() and np.isnan(records.age[4:]).all()


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({}, {"age": None}, "needs the subjects' ages"),
        ({}, {"age": 110}, "The age is 110, which is outside the life table: that runs from 0 to 110"),
        ({"age": 365 * TRIAL.age}, {}, "'age' has the age 18250, which is outside"),
        ({}, {"life_table": LONG[LONG.age >= 55]}, "age 50, which is outside the life table: that runs from 55"),
        ({}, {"life_table": LONG[LONG.age < 82]}, "ends at the age of 82"),
        ({"age": [50, None, 60, 70]}, {}, "'age' lacks a number at position"),
        ({"age": [0, 1, 1, 0]}, {}, "holds only 0 and 1"),
        ({}, {"sex": None}, "needs the subjects' sex"),
        ({}, {"sex": "gender"}, "neither a column nor in the life table"),
        ({"sex": [1, 2, 1, 2]}, {"sex": "sex"}, "not guessed at"),
        ({"sex": ["M", "", "F", "F"]}, {"sex": "sex"}, "lacks a sex"),
    ],
)
def test_an_age_or_a_sex_that_cannot_be_looked_up_is_refused(changes, options, cause):
    with pytest.raises(InputError, match=cause):
        load_records(TRIAL.assign(**changes), **{"life_table": LONG, "age": "age", "sex": "male"} | options)


COUNTS = {"start": [5, 6], "stop": [6, 8], "at_risk": [100, 80], "survived": [80, 50]}


@pytest.mark.parametrize(
    "table",
    [
        {"start": [6, 5], "stop": [8, 6], "n": [80, 100], "r": [50, 80]},
        {"From (years)": [5, 6], "To (years)": [6, 8], "At risk": [100, 80], "Deaths": [20, 30]},
        {"year": [5, 6, 8], "survivors": [100, 80, 50]},
    ],
)
def test_registries_are_read_alike(table):
    registry, _ = load_registry(table, "years", ReadOptions(), [])
    assert np.array(registry).tolist() == list(COUNTS.values())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (COUNTS | {"survived": [80, 81]}, "from 6 to 8 has more survivors .* cannot rise"),
        ({"time": [5, 6, 8], "alive": [100, 80, 90]}, "cannot rise"),
        ({"time": [5, 6, 8], "alive": [100, 60, 30], "censored": [0, 20, 5]}, "lost or censored"),
        (COUNTS | {"start": [5, 10], "stop": [9, 14]}, "stops at 9 and the next starts at 10"),
        (COUNTS | {"stop": [7, 8]}, "overlaps"),
        (COUNTS | {"stop": [5, 8]}, "does not stop after"),
        ({"time": [5, 6], "survivors": [1.0, 0.8]}, "seems to hold shares"),
        ({"months": [5, 6], "survivors": [100, 80]}, "not in years"),
        ({"time": [5, 6], "event": [1, 0]}, "Give the columns start"),
    ],
)
def test_a_faulty_registry_is_refused(table, cause):
    with pytest.raises(InputError, match=f"In the registry: .*{cause}"):
        load_registry(table, "years", ReadOptions(), [])
