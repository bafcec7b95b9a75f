import csv
import io
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rmst_jax as rj
from rmst_jax import compare  # now, so that the lazy import never finds a test's stand-in
from rmst_jax.cli import main
from rmst_jax.cli.arguments import parse
from rmst_jax.options.declaration import COMPARE
from rmst_jax.options.request import options_of
from rmst_jax.report.repeat import repeat_of

LEUKAEMIA = ["--example", "leukaemia"]


@pytest.fixture
def run(capsys):
    def in_process(*arguments):
        return main(["compare", *map(str, arguments)]), *capsys.readouterr()

    return in_process


@pytest.fixture
def trial(tmp_path):
    return shutil.copy(rj.example_path("leukaemia"), tmp_path / "trial.csv")


@pytest.fixture
def python():
    """Starts a new Python, with the same package and the same cache."""

    def start(code, *arguments):
        own = {"PYTHONPATH": str(Path(rj.__file__).parents[1])}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", code, *arguments], env=os.environ | own, **pipes)

    return start


def test_an_example_knows_its_unit_and_credit(run):
    status, out, err = run(*LEUKAEMIA, "--details")
    assert (status, err) == (0, "") and len(run(*LEUKAEMIA)[1].splitlines()) < 24
    assert "Freireich" in out and "23 weeks, chosen as" in out
    assert "9.2 2.1 5.2, 13.3 <0.001" in " ".join(out.split())
    assert out.split("\n\n")[1].startswith("Up to 23 weeks, group 6-MP has on average")


@pytest.mark.parametrize(
    ("flags", "reference"),
    [([], "ddI"), (["--reference", "ddC"], "ddC"), (["--one-group"], None), (["--where", "group=ddC"], None)],
)
def test_the_reference_of_the_aids_example(run, monkeypatch, flags, reference):
    def refuse(source, **keywords):
        raise rj.InputError(f"{Path(source).name} against {keywords.get('reference')}")

    monkeypatch.setattr("rmst_jax.api.compare.compare", refuse)
    assert run("--example", "aids", *flags)[2] == f"rmst-jax: error: aids.csv against {reference}\n"


def test_json_from_standard_input_is_that_of_compare(run, trial, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO(trial.read_text()))
    status, out, _ = run("-", "--format", "json", "--horizon", 12, "--horizon", 23, "--margin", "-1e-1", "--seed", 2)
    expected = compare(trial, horizons=[12, 23], margin=-0.1, seed=2).to_dict()
    assert status == 0 and json.loads(out)["estimates"] == expected["estimates"]


def test_csv(run, trial):
    rows = list(csv.DictReader(io.StringIO(run(trial, "--format", "csv", "--reference", "6-MP")[1])))
    assert (rows[2]["group"], float(rows[2]["km_estimate"])) == ("control", pytest.approx(8.6666667 - 17.9092437))


@pytest.mark.filterwarnings("error")
def test_a_warning_goes_once_to_standard_error(run, trial):
    trial.write_text(trial.read_text() + ",1,control\n")
    status, out, err = run(trial, "--drop-missing")
    assert status == 0 and "1 row left out" in " ".join(out.split()) and "Warning" not in out
    assert err.startswith("rmst-jax: warning: ") and "missing" in err and err.count("\n") == 1


def test_progress_is_for_terminals(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    err = run(*LEUKAEMIA)[2]
    assert err.startswith("Comparing") and err.endswith(" \r")


def test_the_note_gives_way_to_the_bar(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    err = run(*LEUKAEMIA, *(f"--horizon={horizon}" for horizon in range(15, 21)))[2]
    note, blank, bar = err.split("\r", 2)
    assert note.startswith("Comparing. ") and blank == " " * len(note) and "Comparing" in bar and blank not in bar


def test_auto_is_the_default(run):
    spelled = run(*LEUKAEMIA, "--splits", "auto", "--baseline", "auto", "--weights-prior", "auto")
    assert spelled == run(*LEUKAEMIA) and spelled[0] == 0


@pytest.mark.parametrize(
    ("name", "quantity", "value"),
    [
        ("veteran_cells", "rmst_difference", -7.60403672),
        ("mgus", "time_lost", 15.8794027),
        ("myeloma", "rmst", 1035.67696),
        ("rotterdam_weighted", "rmst", 2800.53902),
    ],
)
def test_an_example_is_its_intended_analysis(run, name, quantity, value):
    estimates = json.loads(run("--example", name, "--format", "json", "--draws", 1000)[1])["estimates"]
    first = next(one for one in estimates if one["quantity"] == quantity)
    assert first["kaplan_meier"]["estimate"] == pytest.approx(value)  # that of R's survival


def test_flags_override_an_example_but_for_its_unit(run):
    settings = json.loads(run("--example=mgus", "--event-value=death", "--horizon=60", "--format=json")[1])["settings"]
    assert settings["horizons"] == [60] and "cause" not in settings["input"]["options"]
    assert "is in weeks" in run(*LEUKAEMIA, "--unit", "years")[2]


def test_an_output_that_cannot_encode_a_label(run, trial, monkeypatch):
    trial.write_text(trial.read_text().replace("6-MP", "薬"), "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    assert run(trial)[0] == 0
    assert rb"group \u85ac has" in written.getvalue()


def test_a_closed_pipe_is_quiet_and_keeps_the_report(run, tmp_path, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr("rmst_jax.report.page._embedded", lambda figure: "")
    monkeypatch.setattr(sys, "stdout", Closed())
    assert run(*LEUKAEMIA, "--report", tmp_path / "out.html") == (141, "", "")
    assert "rmst-jax compare --example leukaemia" in (tmp_path / "out.html").read_text("utf-8")


def test_every_keyword_has_a_flag():
    flags = """--time t --event e --group g --horizon 1 --horizon 2 --reference -1 --method plug-in --seed 3
        --precision fit --baseline weibull:1.5,10 --splits 1,2 --splits 3 --weights-prior 2,1,1 --level 0.9 --margin -.5
        --sensitivity --draws 2000 --censor c --event-value 1 --event-value 2 --where A=1 --where A=2 --where B=x=y
        --start s --end f --drop-missing --one-group --na label --decimal , --date-format %d
        --encoding cp1251 --sheet 2 --ties exact --entry e --count n --dead-count d --censored-count c --weight w
        --stratify a --stratify b --cause 1 --cause 2 --adjust x --landmark 1 --window-start 2 --at 3 --at 4 --median
        --borrowing none --unit days --external e --external-prior 0.3 --subject id --merge m --empty-censored
        --missing-code x=-9 --missing-code x=99 --external-flag f --external-file r --external-worth 40
        --standardize-to new --external-split 2 --covariate-scale x=0,1 --rule 0.9 --plan p --write-plan q
        --informative why=left --subgroups sex --unseen-events 1 --multiplicity none --look-number 1 --final
        --overwrite --cluster c --cutoff 2020-01-01 --all-events --ignore x --spending pocock --information 2
        --earlier-look a.json --elapsed 3 --extrapolate --life-table l --age 57 --sex F --registry r --waning 1,2
        --cure-from 5 --discount 0.03 --export-draws d --cycle 1 --effect-prior sceptical:1 --pool t --hazard-ratio"""
    keywords = parse(["compare", "file", *flags.split()]).keywords
    assert set(keywords) == options_of(COMPARE).keys() - {"cache", "progress"}
    assert [keywords[name] for name in ("stratify", "cause", "adjust", "at")] == [["a", "b"], ["1", "2"], ["x"], [3, 4]]
    assert (keywords["missing_code"], keywords["external_worth"]) == ({"x": ["-9", "99"]}, 40)
    assert keywords["where"] == {"A": ["1", "2"], "B": ["x=y"]}
    assert [keywords[name] for name in ("horizons", "splits", "event_value")] == [[1, 2], [1, 2, 3], ["1", "2"]]
    assert [keywords[name] for name in ("reference", "margin", "weights_prior")] == ["-1", -0.5, [2, 1, 1]]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--horizon 0", "greater than 0"),
        ("--horizon nan", "finite"),
        ("--horizon 12,5", "repeat the flag"),
        ("--level 95", "between 0 and 1"),
        ("--margin x", "not a number"),
        ("--precision -1", "greater than 0"),
        ("--splits 5,2", "sorted"),
        ("--weights-prior 1,2", "3 numbers"),
        ("--baseline gamma:1", "weibull:SHAPE,SCALE"),
        ("--reference placebo", "not a group"),
        ("--where arm", "COL=VALUE"),
        ("--time days", "'days'"),
        ("--splits auto --splits 3", "not both"),
        ("--event event --event time", "--event takes one value, and was given both 'event' and 'time'"),
        ("--margin 0 --margin 1", "--margin takes one value"),
        ("--baseline exponential:1 --baseline exponential:2", "--baseline: give one for all"),
        ("--at 1,5", "repeat the flag"),
        ("--landmark 30", "at or past"),
        ("--seed -1", "seed"),
        ("--format xml", "invalid choice"),
        ("--example aids", "not both"),
        ("--hor\x1b[2J", r"--hor\x1b[2J"),
    ],
)
def test_bad_input(run, trial, flags, cause):
    status, out, err = run(trial, *flags.split())
    assert (status, out) == (2, "")
    assert err.startswith("rmst-jax: error: ") and cause in err


@pytest.mark.parametrize("flag", ["--merge", "--external-file"])
def test_the_report_may_not_replace_a_second_input(run, trial, tmp_path, monkeypatch, flag):
    monkeypatch.setattr("rmst_jax.cli.run._compare", None)
    (second := tmp_path / "second.csv").write_text("kept")
    status, _, err = run(trial, flag, second, "--report", second)
    assert (status, second.read_text()) == (2, "kept") and "it is the input" in err


def test_sensitivity_without_borrowing_never_claims_to_borrow(run):
    flags = [*LEUKAEMIA, "--borrowing", "none", "--sensitivity", "--draws", "1000", "--format"]
    assert [one["borrowing"] for one in json.loads(run(*flags, "json")[1])["sensitivity"]] == [False, False]
    rows = list(csv.DictReader(io.StringIO(run(*flags, "csv")[1])))
    assert [(row["analysis"], row["precision"]) for row in rows[-2:]] == [("precision", "0.1"), ("precision", "10.0")]


def test_bad_report_paths_are_refused_before_the_analysis(run, trial, tmp_path, monkeypatch):
    monkeypatch.setattr("rmst_jax.cli.run._compare", None)
    monkeypatch.chdir(tmp_path)
    os.symlink(trial, "soft.html")
    os.link(trial, "hard.html")
    os.symlink("loop", "loop")
    causes = dict.fromkeys(["trial.csv", "soft.html", "hard.html", f"../{tmp_path.name}/trial.csv"], "is the input")
    causes |= {".": "a directory", "new/": "a directory", "no/out.html": "does not exist", "": "not a file's name"}
    for path, cause in (causes | {"x" * 300: "too long", "loop": "links"}).items():
        status, _, err = run(trial, "--report", path)
        assert status == 2 and cause in err
    with trial.open() as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert "is the input" in run("-", "--report", trial)[2]
    assert sorted(os.listdir()) == ["hard.html", "loop", "soft.html", "trial.csv"]
    assert trial.read_bytes() == rj.example_path("leukaemia").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [("compare --help", 0, "--horizon T"), ("--version", 0, rj.__version__), ("compare", 2, "Give a FILE")],
)
def test_help_and_usage_errors_import_nothing_heavy(python, arguments, status, said):
    code = """import atexit, runpy, sys
atexit.register(lambda: print("loaded", {"jax", "numpy", "rich"} & set(sys.modules)))
runpy.run_module("rmst_jax", run_name="__main__")"""
    out, err = (process := python(code, *arguments.split())).communicate()
    assert process.returncode == status and said in out + err and out.endswith("loaded set()\n")


def test_ctrl_c_is_quiet(python):
    code = """import signal, sys, rmst_jax.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
rmst_jax.cli.run._compare = lambda *_: (print(flush=True), sys.stdin.read())
rmst_jax.cli.main(["compare", "trial.csv"])"""
    process = python(code)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert process.communicate() == ("", "") and process.returncode == -signal.SIGINT


def test_a_cached_run_imports_little_and_its_report_compiles_nothing(python, tmp_path):
    # A report draws curves, and the kernel for that comes from a report on other data.
    warm_up = """import sys, rmst_jax.cli
assert rmst_jax.cli.main(sys.argv[1:4]) == 0
assert rmst_jax.cli.main(["compare", "--example", "aids", "--report", sys.argv[4]]) == 0"""
    first = python(warm_up, "compare", *LEUKAEMIA, str(tmp_path / "other.html"))
    first.communicate()
    assert first.returncode == 0
    code = """import sys, jax, rmst_jax.cli
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
rmst_jax.cli.main(sys.argv[1:4])
heavy = {"matplotlib", "jinja2", "pandas", "optax", "numpyro"} & set(sys.modules)
rmst_jax.cli.main(sys.argv[1:])
print(heavy, [name for name in events if "backend_compile" in name])"""
    out, _ = python(code, "compare", *LEUKAEMIA, "--report", str(tmp_path / "out.html")).communicate()
    assert out.endswith("\nset() []\n") and (tmp_path / "out.html").exists()


def test_no_cache_writes_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setenv("RMST_JAX_CACHE_DIR", str(tmp_path / "cache"))
    assert run(*LEUKAEMIA, "--no-cache")[0] == 0 and not (tmp_path / "cache").exists()
    assert run(*LEUKAEMIA)[0] == 0 and (tmp_path / "cache").is_dir()


def test_several_groups_and_ends_a_cutoff_and_ignore_outlast_a_plan_and_a_repeat(run, tmp_path):
    ends = [f"2020-02-{n + 1:02},2020-03-01,1" if n % 3 else ",2020-03-01,0" for n in range(24)]
    rows = [f"{'ab'[n % 2]},{'FM'[n // 2 % 2]},2020-01-01,{end},{n}" for n, end in enumerate(ends)]
    (file := tmp_path / "trial.csv").write_text("\n".join(["arm,sex,start,died,seen,event,ipw", *rows]))
    flags = "--group arm --group sex --start start --end died --end seen --cutoff 2020-02-20 --ignore ipw --draws 1000"
    status, out, _ = run(file, *flags.split(), "--format", "json", "--write-plan", tmp_path / "plan.toml")
    first = json.loads(out)
    assert (status, [group["events"] for group in first["groups"]]) == (0, [3, 3, 4, 3])
    planned = json.loads(run(file, "--plan", tmp_path / "plan.toml", *flags.split(), "--format", "json")[1])
    command = repeat_of(rj.compare(file, **parse(["compare", "file", *flags.split()]).keywords)).command
    repeated = json.loads(run(*shlex.split(command)[2:], "--format", "json")[1])
    assert first["estimates"] == planned["estimates"] == repeated["estimates"]
    assert planned["plan"]["departures"] == []
    assert json.loads(run(file, "--plan", tmp_path / "plan.toml", "--format", "json")[1])["groups"] == first["groups"]
