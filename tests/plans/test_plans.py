"""Plan files: following one, departing from it, writing one, and refusing a wrong one."""

import hashlib
import html
import json
import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.options.declaration import TOP
from rmst_jax.plans.file import as_toml, read_plan
from tests.analysis.test_combinations import trial
from tests.planning.test_predict import look

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
AIDS, STORED = rj.example_path("aids"), Path(__file__).parents[1] / "data" / "plan_version_1.toml"
PLAN = 'horizons = 18\nreference = "ddC"\nrule = 0.9\nmargin = -1.5\nbaseline = "exponential:0.030"\n'


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plan.toml").write_text(PLAN)
    pd.DataFrame(look()).to_csv("look.csv", index=False)
    frame = pd.DataFrame(trial(["x", "site"], 60))
    frame.to_csv("all.csv", index=False)
    frame[frame["group"] == "registry"].drop(columns="group").to_csv("registry.csv", index=False)
    return lambda words: (main(words.split()), *capsys.readouterr())


def figures(run, words):
    status, out, err = run(f"{words} --format json")
    assert status == 0, err
    return {key: value for key, value in json.loads(out).items() if key not in ("settings", "plan", "search")}


def test_a_plan_gives_what_its_keywords_would(run):
    planned = rj.compare(AIDS, plan="plan.toml").to_dict()
    direct = rj.compare(AIDS, horizons=18, reference="ddC", rule=0.9, margin=-1.5, baseline=rj.Exponential(0.03))
    record = {"file": "plan.toml", "sha256": hashlib.sha256(PLAN.encode()).hexdigest(), "departures": []}
    assert planned == direct.to_dict() | {"plan": record}
    assert json.loads(run("compare --example aids --plan plan.toml --format json")[1])["plan"] == record


@pytest.mark.parametrize(
    ("keywords", "departure"),
    [
        ({"horizons": [18.0], "baseline": "exponential:0.030", "seed": 0, "at": (), "unit": "months"}, None),
        ({"splits": "auto", "median": False, "adjust": None, "progress": False}, None),
        ({"horizons": 12}, "horizons is 12, where the plan has 18."),
        ({"seed": 3}, "seed is 3, where the plan leaves it at 0."),
        ({"margin": None}, "margin is none, where the plan has -1.5."),
        ({"margin": 0}, "margin is 0, where the plan has -1.5."),
        ({"splits": []}, "splits is [], where the plan has none."),
        ({"landmark": 0}, "landmark is 0, where the plan has none."),
        ({"where": {"event": [0, 1]}}, 'where is {"event": [0, 1]}, where the plan has none.'),
    ],
)
def test_what_overrides_a_plan_is_a_departure(run, keywords, departure):
    result = rj.compare(AIDS, plan="plan.toml", **keywords)
    assert result.plan.departures == ((departure,) if departure else ())


def test_a_departure_takes_effect_and_leads_every_output(run):
    assert rj.compare(AIDS, None, None, None, 12, plan="plan.toml").verdict.horizon == 12
    _, table, _ = run("compare --example aids --plan plan.toml --horizon 12 --unit months --report out.html")
    page, digest = Path("out.html").read_text(encoding="utf-8"), hashlib.sha256(PLAN.encode()).hexdigest()
    for text in (table, page):
        assert 0 < text.index("horizons is 12, where") < text.index("Verdict: ") < text.index(digest)
    assert f'{digest},"horizons is 12' in run("compare --example aids --plan plan.toml --horizon 12 --format csv")[1]
    Path("shown.toml").write_text(html.unescape(re.search('id="plan">(.*?)</pre>', page, re.DOTALL)[1]))
    assert figures(run, "compare --example aids --plan shown.toml") == figures(
        run, "compare --example aids --plan plan.toml --horizon 12"
    )


@pytest.mark.parametrize(
    ("first", "flags"),
    [
        ("compare --example aids", "--rule 0.9 --at 6"),
        ("compare --example leukaemia", "--one-group --window-start 2"),
        ("compare --example mgus", "--draws 1000"),
        (
            "compare all.csv",
            "--event event --ignore time --where group=new --where group=control --external-file registry.csv",
        ),
        ("interim look.csv", "--followed ongoing --horizon 5 --new-subjects 9 --events 90 --completions 8"),
        ("design", "--arm a=median:4 --arm b=hr:0.5,delay:1 --horizon 5 --margin -0.2 --sample-size 30,40 --trials 8"),
        (
            "design",
            "--pilot look.csv --horizon 5 --sample-size 50 --look-events 30 --stop-futility 0.3 --trials 4"
            " --draws 1000",
        ),
    ],
)
def test_a_written_plan_repeats_the_run_from_any_folder(run, first, flags):
    Path("plans").mkdir()
    expected = figures(run, f"{first} {flags} --write-plan plans/out.toml")
    shutil.copy("plans/out.toml", "plans/again.toml")  # a copy is no input
    assert figures(run, f"{first} --plan plans/out.toml --write-plan plans/again.toml") == expected
    written = tomllib.loads(Path("plans/out.toml").read_text(encoding="utf-8"))
    assert written == tomllib.loads(Path("plans/again.toml").read_text(encoding="utf-8"))
    assert {
        "version",
        "horizons",
        "method",
        "ties",
        "precision",
        "baseline",
        "level",
        "draws",
        "seed",
    } <= written.keys()


def test_a_stored_plan_serves_all_three_commands(run):
    shutil.copy(STORED, "stored.toml")
    design = rj.design(plan="stored.toml")
    assert design.settings["look_events"] == [60, 100] and design.sample_sizes.tolist() == [[100, 110]]
    assert design.settings["rule"] == 0.98 and design.null_accuracy.truth == pytest.approx(-0.1, abs=1e-5)

    prediction, data = rj.predict_success("look.csv", plan="stored.toml"), look()
    now = rj.compare("look.csv", plan="stored.toml", write_plan="again.toml")
    assert read_plan("again.toml").sections["looks"] == read_plan("stored.toml").sections["looks"]
    assert prediction.decision.probability == now.verdict.probability and prediction.estimates[0] == now.estimate(
        horizon=5
    )
    assert (data["event"].sum(), prediction.settings["look_number"], prediction.decision.stop_success) == (62, 1, 0.999)
    assert prediction.sample_sizes.tolist() == [[100, 110]] and [one.events for one in prediction.event_times] == [
        100,
        140,
    ]
    assert prediction.settings["accrual"]["rates"] == [20]  # the first rate's time is over

    departed = rj.predict_success(
        "look.csv", plan="stored.toml", new_subjects=5, events=140, look_number=2, elapsed=8, further_follow_up=9
    )
    assert [one.split()[0] for one in departed.plan.departures] == ["new_subjects", "further_follow_up"]
    assert (departed.decision.stop_success, departed.decision.action) == (0.995, "no decision")
    assert "look 2 at 100 events, but the trial is at 62" in departed.decision.reason
    departed = rj.design(plan="stored.toml", sample_sizes=[[100, 110]], stop_futility=[0.1, 0.1], duration=30, seed=1)
    assert [one.split()[0] for one in departed.plan.departures] == ["duration", "seed"]


def test_a_design_passes_on_what_only_the_comparison_runs(run):
    Path("plan.toml").write_text('horizons = 1\nsubgroups = "site"\ninformative = {why = 0}\n')
    words = "--arm control=median:1 --arm new=hr:0.7 --sample-size 60 --trials 20"
    assert run(f"design --plan plan.toml {words} --write-plan full.toml")[0] == 0
    found = figures(run, "compare all.csv --plan full.toml --ignore w --where group=control --where group=new")
    assert [one["level"] for one in found["subgroups"]] == ["0", "1"] and found["informative"]["horizon"] == 1


def test_an_analysis_that_is_not_the_designs_says_so(run):
    Path("plan.toml").write_text(f"{PLAN}[design]\nalpha = 0.025\nexternal = 50")
    err = run("compare --example aids --plan plan.toml")[2]
    assert "does not hold what was found" in err and "this analysis has none" in err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("horizon = 18", "no key 'horizon'. The nearest is 'horizons'."),
        ("Window-Start = 1", "The nearest is 'window_start'."),
        ("[desing]\ntrials = 5", "The nearest is the section [design]."),
        ("[design]\nrule = 0.9", "'rule' in [design]. It belongs at the top, before any section."),
        ("[looks]\nstop_sucess = 0.9", "The nearest is 'stop_success'."),
        ("trials = 5", "It belongs under [design]."),
        ("looks = [3]", "'looks' is a section"),
        ('rule = "0.9"', "The key 'rule' takes a number; got '0.9'."),
        ("seed = true", "'seed' takes a whole number"),
        ("horizons = 2026-01-01", "'horizons' takes a number"),
        ("[design]\narms = ['a']", "'arms' in [design] takes a table of laws"),
        ('"\\u001b[2J" = 1', r"'\x1b[2J'"),
        ("reference = ddI", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        pytest.param("a." * 30_000 + "a = 1", "over 16 dotted parts", id="a deep key"),
        pytest.param("[" + '"a,b" . ' * 9_000 + "a]", "over 16 dotted parts", id="a deep table"),
        ("version = 2\nnewer = 1", "version 2, and this release reads up to 1"),
        ("version = '1'", "The key 'version'"),
        ("# nothing", "no settings"),
        ("rule = 97.5", "between 0 and 1"),
        ("baseline = \"__import__('os').mkdir('ran')\"", "not understood"),
    ],
)
def test_a_wrong_plan_is_refused_by_name(run, content, cause):
    Path("wrong.toml").write_text(content)
    status, out, err = run("compare --example aids --plan wrong.toml")
    assert (status, out) == (2, "") and cause in err and not Path("ran").exists()


@pytest.mark.parametrize(
    "words",
    [
        "compare look.csv --plan plan.toml --write-plan plan.toml",
        "compare look.csv --plan plan.toml --report plan.toml",
        "compare look.csv --write-plan look.csv",
        "compare look.csv --write-plan out --report out",
        "design --plan piloted.toml --report look.csv",
    ],
)
def test_no_output_replaces_an_input(run, words):
    Path("piloted.toml").write_text('[design]\npilot = "look.csv"')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = run(words)
    assert status == 2 and "path" in err and before == {path: path.read_bytes() for path in Path().iterdir()}


def test_objects_are_refused_before_the_run(run):
    with pytest.raises(rj.InputError, match="cannot hold the object given as arms"):
        rj.design({"a": lambda *_: 1 / 0, "b": rj.Exponential(1.0)}, [5], 1.0, write_plan="out.toml")
    with pytest.raises(rj.InputError, match="Cannot read the plan 'absent.toml'"):
        rj.compare(AIDS, plan="absent.toml")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.text() | st.sampled_from([",\n  ", "[\n  x,\n]", "'''"]), max_size=3), st.text(), st.floats(0, 1e300)
)
def test_any_text_survives_writing(names, label, number):
    sections = {TOP: {"adjust": names, "where": {label: names}, "weights_prior": [[number] * 2] * 2}}
    assert tomllib.loads(as_toml(sections)) == {"version": 1} | sections[TOP]


@pytest.mark.parametrize("words", ["--write-plan plan.toml", "--write-plan all.csv", "--report plan.toml"])
def test_another_plan_or_another_kind_of_file_is_replaced_only_on_request(run, words):
    target = Path(words.split()[1])
    before = target.read_bytes()
    status, _, err = run(f"compare look.csv --draws 1000 {words}")
    assert status == 2 and "--overwrite" in err and target.read_bytes() == before
    assert run(f"compare look.csv --draws 1000 {words} --overwrite")[0] == 0 and target.read_bytes() != before
    assert run(f"compare look.csv --draws 1000 {words}")[0] == 0  # it is now the same plan, or a report


def test_a_plan_that_cannot_be_written_loses_no_results(run, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    expected = run("compare look.csv")[1]
    monkeypatch.setattr("os.fsync", full)
    status, out, err = run("compare look.csv --write-plan out.toml")
    assert (status, out) == (2, expected) and "No space left" in err and not Path("out.toml").exists()
    with pytest.raises(rj.InputError) as caught:
        rj.compare("look.csv", write_plan="out.toml")
    assert repr(caught.value.result) == expected.rstrip()


def test_a_found_design_keeps_its_aims_and_its_report_has_the_plans_digest(run, monkeypatch):
    monkeypatch.setattr("rmst_jax.planning.design.rules.RATE_ERROR", 0.02)  # what it finds is not judged here
    words = "--arm control=median:2 --arm new=hr:0.6 --horizon 3 --power 0.8 --alpha 0.1 --trials 100"
    status, out, _ = run(f"design {words} --write-plan found.toml --report out.html")
    digest = hashlib.sha256(Path("found.toml").read_bytes()).hexdigest()
    assert status == 0 and digest in out and digest in Path("out.html").read_text(encoding="utf-8")
    assert "100 fresh ones, so chance alone can move their false-positive rate by 6.0 points" in " ".join(out.split())
    assert read_plan("found.toml").sections["design"].items() >= {"power": 0.8, "alpha": 0.1}.items()
    again = rj.design(plan="found.toml", write_plan="again.toml")
    assert again.search is None and Path("again.toml").read_bytes() == Path("found.toml").read_bytes()
    rj.design(plan="found.toml", sample_sizes=[20], write_plan="other.toml")
    assert "alpha" not in read_plan("other.toml").sections["design"]
    assert "what was found" not in run("compare look.csv --plan found.toml")[2]


def test_a_plans_paths_count_from_the_file_that_a_link_leads_to(run):
    Path("plans").mkdir()
    words = "--horizon 5 --sample-size 20 --trials 2"
    expected = figures(run, f"design --pilot look.csv {words} --write-plan plans/real.toml")
    Path("link.toml").symlink_to("plans/real.toml")
    assert figures(run, "design --plan link.toml") == expected


def test_a_path_on_another_drive_is_written_whole(tmp_path, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patched:
        patched.setattr("os.path.relpath", across_drives)
        text = as_toml({TOP: {"merge": "adsl.csv"}}, Path("elsewhere"))
    assert tomllib.loads(text)["merge"] == (tmp_path.resolve() / "adsl.csv").as_posix()
