import pytest

from rmst_jax import limits


def grouped(*labels, name="group"):
    return f"time,event,{name}\n" + "".join(f"{i},{i % 2},{label}\n" for i, label in enumerate(labels * 2))


def test_usual_names_are_found_and_reported_as_spelled(load):
    source = load("id,Time (months),Vital Status,ARM\n1,2,dead,A\n2,3,alive,A\n").source
    assert source.columns == {"time": "Time (months)", "event": "Vital Status", "group": "ARM"}
    assert source.time_unit == "months"


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ("time,futime,event,arm", {}, "could be the time: 'time', 'futime'"),
        ("time,status,death,arm", {}, "could be the event: 'status', 'death'"),
        ("time,event,arm,group", {}, "could be the group: 'arm', 'group'"),
        ("x,y,event,arm", {}, "--time COLUMN"),
        ("time,x,y,arm", {}, "--event COLUMN"),
        ("time,event,x,arm", {"time": "tme"}, "Did you mean 'time'?"),
        ("time,event,x,arm", {"event": "x", "group": "X"}, "both event and group"),
        ("time,event,x,arm", {"event": "event", "censor": "x"}, "not both"),
        ("time,event,x,arm", {"group": "arm", "one_group": True}, "not both"),
        ("time,event,x,arm", {"start": "x"}, "needs both"),
        ("time,event,x,arm", {"time": [1, 2]}, "name of a column"),
        ("time,event,x,arm", {"where": "x=1"}, "where={"),
        ("time,event,x,arm", {"sheet": 1}, "not a workbook"),
    ],
)
def test_unclear_columns_and_options(refusal, header, options, cause):
    assert cause in refusal(f"{header}\n1,1,1,1\n0,0,0,0\n", **options)


def test_a_file_without_a_usual_group_column(load, refusal):
    content = grouped("F", "M", name="sex")
    assert "--group sex" in refusal(content)
    assert "--one-group" in refusal(content)
    records = load(content, one_group=True)
    assert (records.groups, records.group.tolist(), records.warnings) == (("all",), [0, 0, 0, 0], ())


def test_a_file_with_nothing_like_a_group_is_one_group(load):
    records = load("id,time,event\n1,2,1\n2,3,0\n")
    assert records.groups == ("all",)
    assert "one group" in records.warnings[0]


@pytest.mark.parametrize(
    ("labels", "groups"),
    [
        (("10", "2", "-1", "0.5"), ("-1", "0.5", "2", "10")),
        (("1.0", "1", "2.00"), ("1", "2")),
        (("01", "02"), ("01", "02")),
        (("None", '"NA"', "-"), ("-", "NA", "None")),
        (("<script>", "=1+1", "[bold]", "$x_1$"), ("$x_1$", "<script>", "=1+1", "[bold]")),
        (("only",), ("only",)),
    ],
)
def test_labels(load, labels, groups):
    records = load(grouped(*labels))
    assert (records.groups, records.warnings) == (groups, ())


def test_labels_with_decimal_commas(load):
    assert load("time;event;group\n1;1;10\n1;0;2,5\n").groups == ("2.5", "10")


@pytest.mark.parametrize(
    "labels", [("Drug A", "drug a"), ("Drug A", "DrugA"), ("01", "1"), ("B", "\uff22"), ("Contr\xc3\xb4le", "Contrôle")]
)
def test_lookalike_labels_stop_the_run(load, refusal, labels):
    assert "spell them alike" in refusal(grouped(*labels))
    assert load(grouped(*labels), ignore="group").groups == tuple(sorted(labels))


@pytest.mark.parametrize("marked", ["<b>Drug</b>&nbsp;", "**Drug**", "\x1b[32mDrug\x1b[0m"])
def test_markup_left_in_a_label_makes_no_group_of_its_own(refusal, marked):
    assert "spell them alike" in refusal(grouped("Drug", marked))


@pytest.mark.parametrize("labels", [("A", "A*"), ("A", "A**"), ("dose <5>", "dose <6>")])
def test_signs_that_are_no_markup_tell_labels_apart(load, labels):
    assert load(grouped(*labels)).groups == labels


def test_outer_spaces_are_no_part_of_a_label(load):
    assert load(grouped("A", "A ")).groups == ("A",)


def test_a_label_cut_short_is_pointed_out(load):
    assert "Only one subject has the label 'dd'" in load(grouped("ddC", "ddI") + "5,1,dd").warnings[0]


def test_a_bare_na_is_ambiguous(load, refusal):
    content = grouped("EU", "NA")
    assert "'NA' at lines 3, 5" in refusal(content)
    assert "--na label" in refusal(content, drop_missing=True)
    assert load(content, na="label").groups == ("EU", "NA")
    assert "--drop-missing" in refusal(content, na="missing")
    assert load(content, na="missing", drop_missing=True).groups == ("EU",)


def test_a_quoted_na_stays_a_group_beside_a_bare_one(rows):
    assert rows(grouped("NA", '"NA"'), na="missing", drop_missing=True) == [(1, True, "NA"), (3, True, "NA")]


def test_missing_values_stop_the_read_or_are_counted(load, refusal):
    content = "time,event,group,age\n1,1,A,\n,1,A,50\n\n3,.,B,50\n4,0, ,50\nNA,NA,A,50\n6,0,A,NA\n"
    places = "4 rows of 6 ('time' at lines 3, 7; 'event' at lines 5, 7; 'group' at line 6)"
    assert places in refusal(content)
    records = load(content, drop_missing=True)
    assert (records.time.tolist(), records.groups, records.source.rows_dropped) == ([1, 6], ("A",), 4)
    assert places in records.warnings[0]
    assert "every row" in refusal("time,event,group\n1,,A\n", drop_missing=True)


def test_the_group_limit(load, refusal):
    assert len(load(grouped(*range(limits.MAX_GROUPS))).groups) == limits.MAX_GROUPS
    assert f"limit is {limits.MAX_GROUPS} groups" in refusal(grouped(*range(limits.MAX_GROUPS + 1)))
    assert "5,000 groups" in refusal(grouped(*range(5000)))


def test_an_identifier_is_not_a_group_even_in_a_small_file(refusal):
    assert "subject identifier" in refusal("time,event,no\n1,1,7\n2,0,8\n3,1,9\n", group="no")
    assert "subject identifier" in refusal(grouped(1, 2, 3, name="patient"), group="patient")


def test_a_group_lost_to_missing_values_is_named(load):
    records = load(grouped("A", "B") + ",1,C\n", drop_missing=True)
    assert records.groups == ("A", "B")
    assert "Every row of group 'C' was dropped" in records.warnings[1]
