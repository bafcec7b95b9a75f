"""The commands for external controls, interim looks and designs, and their outputs."""

import base64
import csv
import html
import io
import json
import re
import shlex

import pandas as pd
import pytest

import rmst_jax as rj
from examples import external_controls, external_study, interim_look, interim_study
from rmst_jax.cli import main
from rmst_jax.cli.arguments import parse
from rmst_jax.report.repeat import repeat_of
from tests.analysis.test_external import trial
from tests.planning.test_predict import look

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
ODD = "<b>$x_$\x1b[31m"
ARMS = ["--arm", "control=exponential:0.2", "--arm", f"{ODD}=weibull:1.2,9"]
DESIGN = ["design", *ARMS, "--horizon", "4", "--sample-size", "30,40", "--trials", "2"]


@pytest.fixture
def run(capsys):
    return lambda *words: (main(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def commands(tmp_path):
    def written(name, data, renamed, label):
        data["group"] = [label if one == renamed else one for one in data["group"]]
        with (tmp_path / name).open("w", newline="") as stream:
            csv.writer(stream).writerows([data, *zip(*data.values(), strict=True)])
        return tmp_path / name

    external, interim = written("e.csv", trial(2, 1.3), "earlier", f"={ODD}"), written("i.csv", look(), "new", ODD)
    looks = "--accrual 8 --duration 12 --look 6 --stop-success 0.99 --stop-futility 0.2 --censoring exponential:0.05"
    return {
        "compare": ["compare", external, "--external", f"={ODD}", "--external-prior", "0.3", "--margin", "0.1"],
        "interim": ["interim", interim, "--followed", "ongoing", "--horizon", "5", "--completions", "3"]
        + [
            "--new-subjects",
            "0",
            "--new-subjects",
            f"control=5,{ODD}=10",
            "--further-follow-up",
            "6",
            "--draws",
            "1200",
        ],
        "design": [
            *DESIGN,
            *looks.split(),
            "--external",
            "50",
            "--drift",
            "2",
            "--external-worth",
            "20",
            "--draws",
            "1100",
        ],
    }


@pytest.mark.parametrize(
    ("name", "said", "figures"),
    [
        ("compare", ["have one curve is"], 6),
        ("interim", ["will succeed is", "1,200 draws"], 2),
        ("design", ["false positives reach", "count for at most 20", "1,100 draws"], 4),
    ],
)
def test_the_table_and_the_report_and_repeating_them(run, commands, tmp_path, name, said, figures):
    status, table, err = run(*commands[name], "--report", tmp_path / "out.html")
    assert status == 0 and max(map(len, table.splitlines())) <= 80
    assert "drift" not in err
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    images = [base64.b64decode(image).decode() for image in re.findall('base64,([^"]+)', page)]
    assert len(images) == figures and all(one in page and one in " ".join(table.split()) for one in said)
    assert "\x1b" not in "".join([table, err, page, *images]) and "<b>" not in "".join([page, *images])

    def figures_of(plain):
        return {key: value for key, value in plain.items() if key not in ("settings", "warnings")}

    call = html.unescape(re.search('id="python-call">(.*?)</pre>', page, re.DOTALL)[1])
    first = json.loads(run(*commands[name], "--format", "json")[1])
    again = eval(call, {"rj": rj})
    assert figures_of(again.to_dict()) == figures_of(first) and again.plot().axes


@pytest.mark.parametrize("name", ["compare", "interim", "design"])
def test_the_command_in_the_report_repeats_the_run(run, commands, name):
    words = [str(word).replace("\x1b", "") for word in commands[name]]  # shlex cannot read a shell's $'...'
    if name != "design":
        commands[name][1].write_text(commands[name][1].read_text().replace("\x1b", ""))
    function = {"compare": rj.compare, "interim": rj.predict_success, "design": rj.design}[name]
    arguments = parse(words)
    result = function(*filter(None, [arguments.file]), **arguments.keywords)
    command = repeat_of(result).command
    again = json.loads(run(*shlex.split(command)[1:], "--format", "json")[1])
    for plain in (again, first := result.to_dict()):
        plain["settings"].pop("chosen", None)
    assert again == first and "--weights-prior" in command


def test_the_csv_has_all_three_answers(run, commands):
    rows = list(csv.DictReader(io.StringIO(run(*commands["compare"], "--format", "csv")[1])))
    means = {row["analysis"]: float(row["mean"]) for row in rows if row["quantity"] == "rmst_difference"}
    assert means.keys() == {"main", "without", "pooled"} and len(set(means.values())) == 3
    assert rows[0]["external"].startswith("'=") and 0 < float(rows[0]["prob_same"]) < 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([*DESIGN, "--look", "9", "--look", "6", "--stop-success", "0.99"], "out of order"),
        ([*DESIGN, "--arm", "control=exponential:1"], "label of its own"),
        ([*DESIGN, "--arm", "third"], "LABEL=LAW"),
        ([*DESIGN, "--censoring", "gamma:1"], "not understood"),
        ([*DESIGN, "--sample-size", "1,000"], "number of subjects"),
        ([*DESIGN, "--format", "csv"], "rmst-jax design --help"),
        (["design", "--horizon", "4"], "--arm, --sample-size"),
        (["interim", "look.csv", "--horizon", "4"], "--followed"),
        (["interim", "--followed", "on", "--horizon", "4"], "Give a FILE"),
        (["interim", "look.csv", "--new-subjects", "5,6"], "placebo=50"),
    ],
)
def test_bad_flags_name_their_cause(run, words, cause):
    status, out, err = run(*words)
    assert (status, out) == (2, "") and cause in err


def test_progress_bars(capsys):
    rj.design({"a": "exponential:0.2", "b": "exponential:0.1"}, [20], 4.0, trials=2, progress=True)
    assert "4/4" in capsys.readouterr().err
    rj.predict_success(look(), followed="ongoing", horizon=5.0, completions=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_the_stored_look_is_the_final_data_wound_back():
    stored = pd.read_csv(interim_look.DATA.with_name("udca_1990.csv"))
    assert (stored == pd.DataFrame(interim_look.as_known_on(interim_look.LOOK))).all(axis=None)


def test_the_examples(tmp_path, capsys):
    external_controls.main(["--out", str(tmp_path)])
    interim_look.main(["--completions", "3", "--out", str(tmp_path)])
    external_study.main(["sizes", "--trials", "1", "--step", "0.1", "--rows", "0", "6", "--columns", "0"])
    interim_study.main(["--trials", "1", "--completions", "3", "--cells", "3", "6"])
    out = capsys.readouterr().out
    assert all(
        text in out for text in ("106 subjects", "With 143 subjects", "| 2 times |", "| 1 | 2.5 | 1.5 | -2 to 0 |")
    )
    assert len(list(tmp_path.glob("*.png"))) == 2
