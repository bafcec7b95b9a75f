import json

ADTTE = """USUBJID,PARAMCD,PARAM,AVAL,AVALU,CNSR,STARTDT,ADT,TRTP,TRTA,ARM,ITTFL
01,OS,Overall survival,10,DAYS,0,2020-01-01,2020-01-10,Drug,Drug,Drug,Y
02,OS,Overall survival,20,DAYS,1,2020-01-01,2020-01-20,Drug,Placebo,Drug,Y
03,OS,Overall survival,30,DAYS,2,2020-01-01,2020-01-30,Placebo,Placebo,Placebo,Y
04,OS,Overall survival,31,day,0,2020-01-01,2020-01-31,Placebo,Placebo,Placebo,
01,PFS,Progression-free survival,5,DAYS,0,2020-01-01,2020-01-05,Drug,Drug,Drug,Y
02,PFS,Progression-free survival,,DAYS,1,2020-01-01,,Drug,Placebo,Drug,Y
"""
OS = {"PARAMCD": "OS"}


def test_one_endpoint_is_read_as_it_is(load, rows):
    assert rows(ADTTE, where=OS) == [
        (10, True, "Drug"),
        (20, False, "Drug"),
        (30, False, "Placebo"),
        (31, True, "Placebo"),
    ]
    records = load(ADTTE, where={"paramcd": "os"})
    source = records.source
    assert source.columns == {"time": "AVAL", "censor": "CNSR", "group": "TRTP"}
    assert (source.rows_read, source.rows_selected, source.rows_dropped) == (6, 4, 0)
    assert (source.event_coding, source.time_unit) == ("CNSR = 0 is an event", "days")
    assert len(records.warnings) == 1
    assert "differs in 1 row; to use it, give --group TRTA" in records.warnings[0]


def test_actual_treatment_serves_without_the_planned_one(load):
    assert load(ADTTE.replace("TRTP", "X"), where=OS).group.tolist() == [0, 1, 1, 1]


def test_endpoints_are_never_pooled(refusal):
    assert "'OS', 'PFS'" in refusal(ADTTE)
    assert "--where PARAMCD=OS" in refusal(ADTTE, time="AVAL", censor="CNSR", group="TRTP")
    assert "cannot be pooled" in refusal(ADTTE, where={"PARAMCD": ["OS", "PFS"]})


def test_selections_that_match_nothing(refusal):
    assert "holds 'OS', 'PFS'" in refusal(ADTTE, where={"PARAMCD": "DFS"})
    assert "together" in refusal(ADTTE, where={"PARAMCD": "PFS", "TRTP": "Placebo"})


def test_rows_that_a_selection_may_miss_by_accident_are_pointed_out(load, refusal):
    assert "also holds 'os', which was not asked for" in refusal(ADTTE.replace("03,OS", "03,os"), where=OS)
    assert "1 row with no value for 'ITTFL'" in load(ADTTE, where=OS | {"ITTFL": "Y"}).warnings[0]


def test_repeated_subjects(refusal):
    assert "'USUBJID' repeats '01' at lines 2, 3" in refusal(ADTTE.replace("02,OS", "01,OS"), where=OS)


def test_mixed_units(refusal):
    assert "mixes units: 'days', 'months'" in refusal(ADTTE.replace("day,", "MONTHS,"), where=OS)


def test_cnsr_read_against_the_standard_is_pointed_out(load):
    assert "'CNSR' = 0 is the event" in load(ADTTE, where=OS, event_value=[1, 2]).warnings[-1]


def test_the_recorded_options_repeat_the_read(load, rows):
    options = {"where": {"PARAMCD": "PFS"}, "start": "startdt", "end": "adt", "drop_missing": True}
    recorded = json.loads(json.dumps(load(ADTTE, **options).source.options.given()))
    assert rows(ADTTE, **recorded) == rows(ADTTE, **options) == [(4, True, "Drug")]
