import hashlib

import pandas as pd
import pytest

ADTTE = "USUBJID,PARAMCD,AVAL,CNSR,TRTP\n" + "".join(
    f"S{i},{code},{10 * i + len(code)},{i % 2},{'AB'[i // 3]}\n" for code in ("OS", "PFS") for i in range(1, 5)
)
ADSL = "usubjid,AGE,ITTFL,TRTP\nS4,64,Y,B\nS2,62,Y,A\nS1,61,Y,A\nS3,63,Y,B\n"
OS = {"where": {"PARAMCD": "OS", "ITTFL": "Y"}, "adjust": "AGE"}


def test_rows_are_matched_by_key_and_both_files_recorded(load, save):
    records = load(ADTTE, merge=(path := save(ADSL, "adsl.csv")), **OS)
    assert (records.covariates[0].values.tolist(), records.warnings) == ([61, 62, 63, 64], ())
    digests = [hashlib.sha256(text.encode()).hexdigest() for text in (ADTTE, ADSL)]
    assert [(file.role, file.sha256) for file in records.source.files] == list(
        zip(["data", "merge"], digests, strict=True)
    )
    assert records.source.options.given()["merge"] == str(path)


def test_a_frame_and_a_named_key(load, refusal):
    trial = {"who": [2, 1], "time": [3, 4], "event": [1, 0]}
    second = pd.DataFrame({"who": [1.0, 2.0], "arm": ["a", "b"]})
    assert load(trial, merge=second, subject="who").group.tolist() == [1, 0]
    assert "--subject COLUMN" in refusal(trial, merge=second)


@pytest.mark.parametrize(
    ("adsl", "cause"),
    [
        (ADSL.replace("S2,62,Y,A\n", ""), "no row for 1 subject of the data: 'USUBJID' 'S2' at lines 3, 7"),
        (ADSL + "S2 ,70,Y,A\n", "'usubjid' repeats 'S2', 'S2' at lines 3, 6"),
        (ADSL + ",70,Y,A\n", "missing at line 6 of the file to merge"),
        (ADSL.replace("62,Y,A", "62,Y,B"), "a column 'TRTP', and the two differ at lines 3, 7"),
        (ADSL + "S5,1\n", "In the file to merge: "),
    ],
)
def test_bad_second_files(refusal, save, adsl, cause):
    assert cause in refusal(ADTTE, merge=save(adsl, "adsl.csv"), **OS)


def test_subjects_without_data_are_reported(load, save):
    (warning,) = load(ADTTE, merge=save(ADSL + "S9,70,N,\n", "adsl.csv"), **OS).warnings
    assert "1 subject with no row in the data" in warning and "'S9'" in warning
