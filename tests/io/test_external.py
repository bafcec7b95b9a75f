import dataclasses

import numpy as np
import pandas as pd
import pytest

TRIAL = {"months": [3, 5, 7, 9], "status": [1, 0, 1, 0], "arm": [10, 10, 9, 9]}
REGISTRY = {"months": [4, 8], "status": [1, 0]}


def stacked(flag, arms, name="ext"):
    rows = pd.concat([pd.DataFrame(TRIAL), pd.DataFrame(REGISTRY | {"arm": arms}).astype({"arm": object})])
    return rows.assign(**{name: flag}).to_csv(index=False)


@pytest.mark.parametrize("flag", [(0, 1), ("no", "Yes"), (False, True), ("", "Y"), ("NA", 1), ("RCT", "Historical")])
@pytest.mark.parametrize(("label", "arm"), [(9, "9"), ("", None), ("NA", None), ("registry", None)])
def test_flagged_rows_are_one_more_group(load, flag, label, arm):
    records = load(stacked([flag[0]] * 4 + [flag[1]] * 2, [label] * 2), external_flag="ext")
    assert (records.groups, records.group.tolist()) == (("9", "10", "external"), [1, 1, 0, 0, 2, 2])
    assert (records.external, records.external_arm, records.warnings) == ("external", arm, ())


@pytest.mark.parametrize(
    ("flag", "arms", "name", "cause"),
    [
        ([0, 0, 0, 0, 1, 1], [9, 10], "ext", "several of the trial's arms: '10', '9'"),
        ([0] * 6, [9, 9], "ext", "marks no row"),
        ([1] * 6, [9, 9], "ext", "marks every row"),
        ([1, 1, 1, 1, 2, 2], [9, 9], "ext", "not certain which rows are external"),
        ([1, 1, 1, 1, 0, 0], [9, 9], "in_trial", "not certain which rows are external"),
        ([0, 0, 0, "", 1, 1], [9, 9], "ext", "'ext' at line 5"),
    ],
)
def test_bad_flags(refusal, flag, arms, name, cause):
    assert cause in refusal(stacked(flag, arms, name), external_flag=name)


def test_the_label_is_not_an_arms_and_there_may_be_one_arm(load, refusal):
    assert load(TRIAL | {"arm": ["external"] * 4}, external_file=REGISTRY).groups == ("external", "external 2")
    assert load(TRIAL, one_group=True, external_file=REGISTRY).groups == ("all", "external")
    assert load(TRIAL, external_file=REGISTRY | {"arm": [9, 9]}).external_arm == "9"
    assert "not both" in refusal(TRIAL, external_flag="x", external_file=REGISTRY)


def test_codings_that_explain_themselves_are_reconciled_and_the_read_repeats(load, save):
    registry = save("time;dead;sex\n4,5;alive;m\n8;dead;m\n", "registry.csv")
    trial = TRIAL | {"sex": list("FMFM")}
    records = load(trial, external_file=registry, adjust="sex")
    assert (records.time[4:].tolist(), records.event[4:].tolist()) == ([4.5, 8], [False, True])
    assert (records.covariates[0].categories, records.covariates[0].values[4:].tolist()) == (("F", "M"), [1, 1])
    assert load(trial, **records.source.options.given()).source == records.source


@pytest.mark.parametrize(
    ("trial", "registry", "options", "cause"),
    [
        ({}, {"status": [1, 2]}, {}, "may code events differently"),
        ({}, {"status": [1, 2]}, {"event_value": 1}, "may code events differently"),
        ({"status": [2, 1, 2, 1]}, {}, {"event_value": 2}, "may code events differently"),
        ({"status": [2, 1, 0, 0]}, {}, {"event_value": 2}, "In the external file: No row has the value"),
        ({"status": ["ca", "heart", "alive", "ca"]}, {}, {"cause": ["ca", "heart"]}, "may code events differently"),
        ({}, {"months": None, "days": [4, 8]}, {}, "in months, and the external file's in days"),
        (
            {"months": None, "pfs_months": [1, 2, 3, 4]},
            {"months": None, "os_months": [4, 8]},
            {},
            "different endpoints",
        ),
        ({"PARAMCD": ["OS"] * 4}, {"PARAMCD": ["PFS"] * 2}, {}, "The trial's endpoint is"),
        ({"x": list("FMFM")}, {"x": [0, 1]}, {"adjust": "x"}, "code it differently"),
        ({"x": list("FMFM")}, {"x": ["W", "M"]}, {"stratify": "x"}, "code it differently"),
        ({"x": [0, 1, 0, 1]}, {"x": [1, 2]}, {"adjust": "x"}, "code it differently"),
        ({"x": [0, 1, 0, 1]}, {"x": ["F", "M"]}, {"adjust": "x"}, "numbers in the trial and categories"),
        ({"x": [0, 1, 0, 1]}, {}, {"adjust": "x"}, "In the external file: There is no column 'x'"),
    ],
)
def test_files_that_disagree(refusal, trial, registry, options, cause):
    first, second = ({k: v for k, v in one.items() if v is not None} for one in (TRIAL | trial, REGISTRY | registry))
    assert cause in refusal(first, external_file=second, **options)


@pytest.mark.parametrize(
    ("registry", "options", "doubt"),
    [
        ({"months": [120, 240]}, {}, "same unit"),
        ({"age": [20_000, 25_000]}, {"adjust": "age"}, "same unit and codes"),
        ({}, {"where": {"age": [60, 61, 62, 63]}}, "no column 'age'"),
    ],
)
def test_files_that_may_disagree(load, refusal, registry, options, doubt):
    trial = TRIAL | {"age": [60, 61, 62, 63]}
    assert doubt in refusal(trial, external_file=REGISTRY | registry, **options)
    assert len(load(trial, external_file=REGISTRY | registry, ignore=["age", "months"], **options).time) == 6


@pytest.mark.parametrize("adjust", [None, "x"])
def test_every_analysis_at_once_by_flag_and_by_file(load, adjust):
    rows = np.arange(24)
    columns = {"time": rows % 7 + 2.0, "status": np.where(rows < 16, rows % 3, rows % 2), "arm": rows % 2 * (rows < 16)}
    columns |= {
        "e": rows % 2,
        "k": rows % 3 + 1,
        "w": 1 + rows / 9,
        "x": rows % 5,
        "s": np.where(rows < 16, rows // 8, 1),
    }
    frame = pd.DataFrame(columns | {"ext": rows >= 16})
    options = {"entry": "e", "count": "k", "weight": "w", "stratify": "s", "cause": [1, 2], "adjust": adjust}
    by_flag = load(frame, external_flag="ext", **options)
    by_file = load(frame[:16], external_file=frame[16:], **options)
    flagged, filed = (
        dataclasses.asdict(dataclasses.replace(one, source={}, warnings=())) for one in (by_flag, by_file)
    )
    np.testing.assert_equal(filed, flagged)
    assert np.bincount(by_file.group).tolist() == [8, 8, 8]
