"""A trial that spends is judged by the information that it saw, and one that does not only on its schedule."""

import base64
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.report.repeat import repeat_of
from tests.plans.test_verdicts import BY_EVENTS, CASES, DESIGN, prose, trial

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
QUESTION = {"horizons": 12, "reference": "SOC", "draws": 1_000}
SPENDING = """horizons = 12
rule = 0.975
margin = 0.5
draws = 1000
[design]
arms = {SOC = "median:12", Drug = "hr:0.6"}
sample_sizes = 200
accrual = 18
events = 220
[looks]
events = [80, 130]
spending = "obrien-fleming"
information = 7.5
stop_futility = 0.01
[interim]
followed = "ongoing"
completions = 2
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A plan, its trial at two looks and at its end, and the looks' stored results."""
    folder = tmp_path_factory.mktemp("trial")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("plan.toml").write_text(SPENDING)
        for name, events in (("1", 70), ("2", 135), ("end", 220)):
            trial(events=events).to_csv(f"{name}.csv", index=False)
        rj.predict_success("1.csv", plan="plan.toml").to_json("1.json")
        rj.compare("2.csv", plan="plan.toml", look_number=2, earlier_look="1.json").to_json("2.json")
    return folder


@pytest.fixture(autouse=True)
def within(folder, monkeypatch):
    monkeypatch.chdir(folder)


def stored(name):
    return json.loads(Path(name).read_text())


def by_integration(informations, spent):
    """Each bound, from SciPy's multivariate normal."""
    ratios = np.sqrt(np.minimum.outer(informations, informations) / np.maximum.outer(informations, informations))
    found = []
    for count, alpha in enumerate(spent, 1):
        law = stats.multivariate_normal(cov=ratios[:count, :count], seed=0)
        law.abseps = 1e-7  # the oldest SciPy takes no such keyword
        found.append(optimize.brentq(lambda z, law=law, alpha=alpha: 1 - law.cdf([*found, z]) - alpha, 1, 7, xtol=1e-5))
    return found


def test_each_threshold_follows_from_the_informations_seen():
    final = rj.compare("end.csv", plan="plan.toml", earlier_look=["2.json", "1.json"])
    outcomes = [stored("1.json")["decision"], stored("2.json")["verdict"], final.to_dict()["verdict"]]
    sds = [rj.compare(f"{name}.csv", margin=0.5, **QUESTION).estimate().sd for name in ("1", "2", "end")]
    informations = np.array(sds) ** -2
    spent = [*(2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(informations[:2] / 7.5))), 0.025]
    thresholds = [outcomes[0]["stop_success"], outcomes[1]["rule"], outcomes[2]["rule"]]
    np.testing.assert_allclose(stats.norm.ppf(thresholds), by_integration(informations, spent), atol=5e-4)
    np.testing.assert_allclose([outcome["alpha_spent"] for outcome in outcomes], spent)
    np.testing.assert_allclose([outcome["information_share"] for outcome in outcomes], informations / 7.5)
    assert final.verdict.final and not final.plan.departures and thresholds[2] > 0.977
    assert "spends what was left of an alpha of 0.025" in prose(final) and "look 2 135" in prose(final)


def test_interim_and_compare_give_a_look_the_same_threshold():
    decision = rj.predict_success("2.csv", plan="plan.toml", earlier_look="1.json").decision
    assert (decision.look_number, decision.stop_success) == (2, stored("2.json")["verdict"]["rule"])


def test_spending_needs_no_plan(tmp_path):
    options = {"reference": "SOC", "draws": 1_000, "margin": 0.5, "spending": "obrien-fleming"}
    information = 2 * stored("1.json")["decision"]["information"]
    look = rj.predict_success(
        "1.csv", followed="ongoing", horizon=12, completions=2, information=information, **options
    )
    assert round(stats.norm.ppf(look.decision.stop_success), 4) == 2.9626
    look.to_json(tmp_path / "look.json")
    final = rj.compare(
        "end.csv", horizons=12, earlier_look=tmp_path / "look.json", write_plan=tmp_path / "p", **options
    )
    assert 0.975 < final.verdict.rule < 0.977 and 'spending = "obrien-fleming"' in (tmp_path / "p").read_text()
    with pytest.raises(rj.InputError, match="spent alpha, but this analysis has no spending"):
        rj.compare("end.csv", rule=0.975, margin=0.5, earlier_look=tmp_path / "look.json", **QUESTION)
    with pytest.raises(rj.InputError, match="Look 1 is missing"):
        rj.compare("end.csv", horizons=12, information=information, **options)


def test_a_look_before_the_horizon_spends_nothing(tmp_path):
    early = rj.predict_success(trial(10), plan="plan.toml")
    assert (early.decision.stop_success, early.decision.alpha_spent) == (1, 0) and "spends nothing" in prose(early)
    early.to_json(tmp_path / "early.json")
    next_one = rj.predict_success("1.csv", plan="plan.toml", earlier_look=tmp_path / "early.json").decision
    assert (next_one.look_number, next_one.stop_success) == (2, stored("1.json")["decision"]["stop_success"])


def test_a_look_that_was_never_held_is_a_departure():
    final = rj.compare("end.csv", plan="plan.toml", earlier_look="1.json", final=True, look_number=2)
    assert final.verdict.final and final.verdict.rule < 0.976
    assert final.plan.departures == ("The number of interim looks was 1, where the plan has 2.",)


def changed(tmp_path, name, part, **changes):
    content = stored(name)
    content[part] |= changes
    (tmp_path / name).write_text(json.dumps(content))
    return tmp_path / name


def test_later_data_do_not_undo_a_success(tmp_path):
    crossed = changed(tmp_path, "2.json", "verdict", probability=0.99999)
    final = rj.compare("end.csv", plan="plan.toml", earlier_look=["1.json", crossed])
    assert final.verdict.probability < final.verdict.rule and "no success" not in prose(final) + final.to_csv()
    assert "met its threshold for success at look 2" in prose(final) and "has gone on" in final.plan.departures[0]


def test_a_look_that_spends_all_leaves_a_prediction_only_if_it_succeeds():
    options = {"plan": "plan.toml", "information": 1, "completions": 10}
    fails, succeeds = (rj.predict_success("1.csv", margin=margin, **options) for margin in (1.5, -2))
    assert fails.decision.stop_success == succeeds.decision.stop_success == pytest.approx(0.975)
    assert (fails.decision.action, fails.prob_success[0]) == ("stop for futility", 0) and "no later analysis" in prose(
        fails
    )
    assert (succeeds.decision.action, succeeds.prob_success[0]) == ("stop for success", 1)


@pytest.mark.parametrize(("kind", "departures"), [("binding", 1), ("non-binding", 0)])
def test_going_on_past_a_futility_departs_only_if_it_binds(tmp_path, kind, departures):
    plan = tmp_path / "plan.toml"
    plan.write_text(SPENDING.replace("stop_futility = 0.01", f'stop_futility = 0.999\nfutility = "{kind}"'))
    look = rj.predict_success("1.csv", plan=plan)
    assert look.decision.action == "stop for futility" and ("may go on" in prose(look)) == (not departures)
    look.to_json(tmp_path / "look.json")
    assert (
        len(rj.predict_success("2.csv", plan=plan, earlier_look=tmp_path / "look.json").plan.departures) == departures
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("compare end.csv", "Look 1 is missing"),
        ("compare end.csv --earlier-look 1.json", "Look 2 is missing"),
        ("compare end.csv --earlier-look 2.json", "Look 1 is missing"),
        ("compare end.csv --final --look-number 3 --earlier-look 1.json", "Look 2 is missing"),
        ("compare end.csv --earlier-look 1.json --earlier-look 1.json", "are both look 1"),
        ("interim 2.csv", "Look 1 is missing"),
        ("interim 2.csv --earlier-look 1.json --look-number 1", "is number 1"),
        ("interim 1.csv --earlier-look 1.json", "these very data"),
        ("interim 1.csv --earlier-look 2.json", "had 135 events, and these data have only 70"),
        ("interim end.csv --earlier-look 1.json --earlier-look 2.json", "no interim look"),
        ("interim 2.csv --earlier-look 1.json --horizon 10", "has the horizon 12, and this analysis has 10"),
        ("interim 2.csv --earlier-look 1.json --window-start 3", "has the window start 0, and this analysis has 3"),
        ("interim 2.csv --earlier-look 1.json --rule 0.9", "has the rule 0.975, and this analysis has 0.9"),
        ("interim 2.csv --earlier-look 1.json --spending pocock", "has the spending 'obrien-fleming'"),
        ("interim 2.csv --earlier-look 1.json --information 9", "has the planned information 7.5"),
        ("interim 2.csv --earlier-look 1.json --stop-success 0.99", "spent alpha"),
        ("interim 1.csv --spending pocock --stop-success 0.99", "one or the other"),
        ("interim 1.csv --information 4 --information 5", "the one information"),
        ("interim 2.csv --earlier-look absent.json", "Cannot read the earlier look 'absent.json'"),
        ("interim 2.csv --earlier-look 1.csv", "is not JSON"),
        ("interim 2.csv --earlier-look 1.json --report 1.json --overwrite", "Cannot write '1.json'"),
    ],
)
def test_refusals_name_their_cause(words, cause, capsys):
    assert main([*words.split(), "--plan", "plan.toml"]) == 2
    out, err = capsys.readouterr()
    assert not out and cause in err


def test_a_look_of_another_plan_or_another_history_is_refused(tmp_path):
    (tmp_path / "other.toml").write_text(f"# edited\n{SPENDING}")
    with pytest.raises(rj.InputError, match="is from another plan"):
        rj.predict_success("2.csv", plan=tmp_path / "other.toml", earlier_look="1.json")
    with pytest.raises(rj.InputError, match="from other earlier looks"):
        rj.compare(
            "end.csv", plan="plan.toml", earlier_look=[changed(tmp_path, "1.json", "decision", information=3), "2.json"]
        )
    (tmp_path / "draft.toml").write_text(SPENDING.replace("information = 7.5", ""))
    with pytest.raises(rj.InputError, match="that rmst-jax design has written"):
        rj.predict_success("1.csv", plan=tmp_path / "draft.toml")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda text: b"", "is empty"),
        (lambda text: text[:200].encode(), "is not JSON"),
        (lambda text: b"[1]", "not the whole result"),
        (lambda text: text.replace('"alpha_spent"', '"other"').encode(), "not the whole result"),
        (lambda text: re.sub(r'"information": [\d.]+', '"information": NaN', text).encode(), "not the whole result"),
        (lambda text: text.replace('"information"', '"other"').encode(), "before results held their information"),
        (lambda text: text.replace('"decision"', '"other"').encode(), "holds no decision"),
        (lambda text: text.replace('"schema": 1', '"schema": 2').encode(), "later release"),
    ],
)
def test_a_damaged_look_is_refused(tmp_path, content, cause):
    (tmp_path / "look.json").write_bytes(content(Path("1.json").read_text()))
    with pytest.raises(rj.InputError, match=cause):
        rj.predict_success("2.csv", plan="plan.toml", earlier_look=tmp_path / "look.json")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_look_is_read_as_a_shell_on_windows_stores_it(tmp_path, encoding):
    (tmp_path / "look.json").write_text(Path("1.json").read_text(), encoding=encoding, newline="\r\n")
    verdict = rj.compare("2.csv", plan="plan.toml", look_number=2, earlier_look=tmp_path / "look.json").verdict
    assert verdict.rule == stored("2.json")["verdict"]["rule"]


def test_the_reports_draw_the_path_and_repeat_the_run(tmp_path, capsys):
    look = rj.predict_success("2.csv", plan="plan.toml", earlier_look="1.json")
    look.to_html(tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    drawings = "".join(base64.b64decode(image).decode() for image in re.findall('base64,([^"]+)', page))
    assert all(text in drawings for text in ("Horizon", "Look 1", "Final", "Success above"))
    (line,) = (line for line in rj.plots.path(look).lines if line.get_label() == "The trial")
    expected = [stored("1.json")["decision"]["probability"], look.decision.probability]
    np.testing.assert_allclose(stats.norm.cdf(line.get_ydata()), expected)
    with pytest.raises(rj.InputError, match="Cannot write"):
        look.to_json("1.json")

    def repeated(result):
        assert main([*shlex.split(repeat_of(result).command)[1:], "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    again = repeated(look)
    assert all(again[key] == look.to_dict()[key] for key in ("decision", "later_analyses", "plan"))
    final = rj.compare("end.csv", plan="plan.toml", earlier_look=["1.json", "2.json"])
    assert repeated(final)["verdict"]["rule"] == final.verdict.rule and repeat_of(final).plan is None


@pytest.mark.parametrize(("events", "is_decided"), [(70, False), (115, True), (190, False)])
def test_fixed_thresholds_decide_nothing_far_from_their_schedule(tmp_path, events, is_decided):
    plan = tmp_path / "plan.toml"
    plan.write_text(BY_EVENTS.replace("0.99999", "0.6").replace("horizons = 24", "horizons = 12"))
    look = rj.predict_success(trial(events=events), plan=plan, followed="ongoing", completions=2)
    verdict = rj.compare(trial(events=events), plan=plan, look_number=1).verdict
    assert look.decision.probability > 0.6 and verdict.success == is_decided
    assert look.decision.action == ("stop for success" if is_decided else "no decision")
    assert f"look 1 at 140 events, but the trial is at {events} events" in prose(look)
    assert [later.look_number for later in look.later_analyses] == ([1, None] if events == 70 else [None])


def test_a_timed_look_is_placed_by_the_time_elapsed(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(f"{DESIGN}follow_up = 12\n[looks]\ntimes = 20\nstop_success = 0.6\n".replace("= 24", "= 12"))
    data = trial(20, longest=12)
    assert "--elapsed" in rj.compare(data, plan=plan, look_number=1).verdict.reason
    assert rj.compare(data, plan=plan, look_number=1, elapsed=20).verdict.success


def test_a_plan_of_version_1_keeps_its_thresholds():
    rng = np.random.default_rng(0)
    time = rng.exponential(5, 210)
    cut = np.sort(time)[99]
    data = {"time": time.clip(max=cut), "event": time <= cut, "group": ["control", "new"] * 105, "ongoing": time > cut}
    look = rj.predict_success(data, plan=CASES.parent / "plan_version_1.toml")
    assert (look.decision.stop_success, look.decision.stop_futility, look.decision.spending) == (0.995, 0.1, None)
    assert look.later_analyses[-1].stop_success == 0.98


def test_the_final_analysis_may_wait_for_both_the_events_and_the_duration(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(f'{DESIGN}events = 200\nduration = 42\nend_at = "later"\n')
    assert "where the plan has 42" in rj.compare(trial(events=200), plan=plan).verdict.reason
    assert "of the plan's 200 events" in rj.compare(trial(42, slower=2.4), plan=plan).verdict.reason
    assert rj.compare(trial(42), plan=plan).verdict.final
    look = rj.predict_success(trial(events=200), plan=plan, followed="ongoing", completions=2)
    assert look.mc_error > 0 and "or, if later" in prose(look)


@pytest.mark.parametrize("rule", ["stop_success = [0.9999, 0.9]", 'spending = "pocock"\ninformation = {information}'])
def test_a_prediction_allows_for_the_later_looks(tmp_path, rule):
    """All reach the horizon almost at once, so the scores are a Brownian motion at three even steps."""
    time = np.random.default_rng(1).exponential(np.repeat([0.01, 0.011], 100))
    data = {"time": time.clip(max=0.01), "event": time < 0.01, "group": np.repeat(["control", "new"], 100)}
    now = rj.compare(data, horizons=0.01, borrowing="none").estimate()
    margin = now.mean - 0.9 * now.sd
    plan = tmp_path / "plan.toml"
    plan.write_text(
        f'horizons = 0.01\nborrowing = "none"\nmargin = {margin}\nrule = 0.975\n'
        "[design]\nsample_sizes = 300\naccrual = 30\nfollow_up = 0.01\n"
        f"[looks]\ntimes = [10, 20]\nstop_futility = [0.1, 0.75]\n{rule.format(information=3 / now.sd**2)}"
    )
    options = {"followed": "ongoing", "elapsed": 10, "prediction_prior": "vague", "completions": 800}
    prediction = rj.predict_success(data | {"ongoing": np.zeros(200, bool)}, plan=plan, **options)
    rng = np.random.default_rng(0)
    steps = rng.normal(0.9, 1, (100_000, 1)) + rng.normal(size=(100_000, 2))
    look, final = ((0.9 + steps.cumsum(axis=1)) / np.sqrt([2, 3])).T
    bounds = [1.2816, 1.96]
    if "pocock" in rule:
        shares = np.arange(1, 4) / 3
        bounds = by_integration(shares, 0.025 * np.log1p((np.e - 1) * shares))[1:]
    goes_on = (look < bounds[0]) & (look > 0.6745)
    later, last = prediction.later_analyses
    found = [later.success[0], later.futility[0], last.success[0]]
    np.testing.assert_allclose(
        found, np.mean([look > bounds[0], look < 0.6745, goes_on & (final > bounds[1])], 1), atol=0.045
    )
    assert prediction.prob_success[0] == pytest.approx(later.success[0] + last.success[0])
    np.testing.assert_allclose(stats.norm.ppf([later.stop_success[0], last.stop_success[0]]), bounds, atol=0.03)


def test_a_blinded_look_predicts_when_the_events_will_come(capsys, tmp_path):
    path = CASES / "blinded_look.csv"
    words = [
        "interim",
        str(path),
        "--followed",
        "ongoing",
        "--time-to-events",
        "220",
        "--one-group",
        "--format",
        "json",
    ]
    data = pd.read_csv(path)
    rate = data["event"].sum() / data["time"].sum()
    wait = -np.log1p(-(220 - data["event"].sum()) / data["ongoing"].sum()) / rate
    for more in ([], ["--horizon", "365", "--report", str(tmp_path / "out.html")]):
        assert main([*words, *more]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["event_times"][0]["median"] == pytest.approx([wait], rel=0.1)
        assert (found["estimates"], found["prob_success"], found["decision"]) == ([], [], None)
    assert "Blinded look" in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_a_blinded_look_takes_the_plans_events_and_shows_nothing_of_the_arms(tmp_path, capsys):
    plan = tmp_path / "plan.toml"
    plan.write_text(f'group = "group"\nreference = "SOC"\nweights_prior = [0.3, 1, 1]\n{SPENDING}')
    look = rj.predict_success("1.csv", plan=plan, one_group=True)
    assert [forecast.events for forecast in look.event_times] == [80, 130, 220] and look.sample_sizes.tolist() == [
        [400]
    ]
    assert not look.plan.departures and "SOC" not in prose(look) + look.to_json() and len(look.plot().axes) == 2
    assert main([*shlex.split(repeat_of(look).command)[1:], "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["event_times"] == look.to_dict()["event_times"]
    for options, cause in (({}, "--time-to-events"), ({"stop_success": 0.9}, "decides nothing")):
        with pytest.raises(rj.InputError, match=cause):
            rj.predict_success("1.csv", followed="ongoing", one_group=True, **options)


def test_a_blinded_look_leaves_out_the_external_controls():
    data = pd.read_csv("1.csv").assign(outside=False)
    both = pd.concat([data.assign(outside=True, event=True, ongoing=False), data], ignore_index=True)
    options = {"followed": "ongoing", "one_group": True, "time_to_events": 100, "completions": 10}
    alone, marked = rj.predict_success(data, **options), rj.predict_success(both, external_flag="outside", **options)
    assert marked.groups == alone.groups and marked.event_times[0].median == alone.event_times[0].median


def test_an_extra_look_moves_no_threshold_for_futility(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text(SPENDING.replace("stop_futility = 0.01", "stop_futility = [0.02, 0.999]"))
    extra = rj.predict_success(trial(events=40), plan=plan)
    extra.to_json(tmp_path / "extra.json")
    planned = rj.predict_success("1.csv", plan=plan, earlier_look=tmp_path / "extra.json")
    assert extra.decision.stop_futility == 0 and [later.stop_futility for later in extra.later_analyses] == [
        0.02,
        0.999,
        0,
    ]
    assert (planned.decision.look_number, planned.decision.stop_futility) == (2, 0.02)
    assert [(later.look_number, later.stop_futility) for later in planned.later_analyses] == [(3, 0.999), (None, 0)]
