"""A verdict is given only to the plan's own trial, in its unit, at its final analysis or a named look."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.data.validation import checked_subjects
from rmst_jax.decisions.thresholds import Allocation, threshold_for
from rmst_jax.options.settings import Settings
from rmst_jax.planning.protocol.conformity import check_data, standing
from rmst_jax.plans.file import NO_PLAN, read_plan

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
CASES = Path(__file__).parents[1] / "data" / "cases"
DESIGN = """horizons = 24
unit = "months"
rule = 0.975
draws = 1000
[design]
arms = {SOC = "median:12", Drug = "hr:0.6"}
sample_sizes = 200
accrual = 18
censoring = "exponential:0.005"
trials = 4
"""
BY_EVENTS = f"{DESIGN}events = 280\n[looks]\nevents = [140]\nstop_success = 0.99999\nstop_futility = 0.2\n"
BY_TIME = f"{DESIGN}duration = 42\n"
BY_FOLLOW_UP = f"{DESIGN}follow_up = 24\n"


def trial(now=np.inf, events=None, size=200, seed=0, longest=np.inf, slower=1.0, dropout=0.005):
    """The design's trial as it stands at a time, or at a number of events."""
    rng, group = np.random.default_rng(seed), np.repeat(["SOC", "Drug"], size)
    time = rng.exponential(slower * 12 / np.log(2) / np.repeat([1, 0.6], size))
    entry, lost = rng.uniform(0, 18, 2 * size), np.minimum(rng.exponential(1 / dropout, 2 * size), longest)
    now = now if events is None else np.sort((entry + time)[time < lost])[events - 1] + 1e-9
    until = np.minimum(lost, now - entry)
    columns = {"time": np.minimum(time, until), "event": time <= until, "group": group}
    return pd.DataFrame(columns | {"ongoing": now - entry < np.minimum(time, lost)})[entry < now]


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(text):
        Path("plan.toml").write_text(text)
        return "plan.toml"

    return written


def prose(result):
    return " ".join(repr(result).split())


def subjects(frame):
    return checked_subjects(frame["time"], frame["event"], frame["group"])


@pytest.mark.parametrize(
    ("text", "data", "reason"),
    [
        (BY_EVENTS, trial(events=140), "140 of the plan's 280 events"),
        (BY_TIME, trial(42, size=120), "240 of the plan's 400 subjects"),
        (BY_TIME, trial(30), "where the plan has 42"),
        (BY_FOLLOW_UP, trial(24, longest=24), "of the follow-up up to the horizon"),
    ],
    ids=["events", "subjects", "duration", "follow-up"],
)
def test_data_that_fall_short_get_estimates_and_no_verdict(plan, text, data, reason):
    result = rj.compare(data, plan=plan(text))
    verdict = result.to_dict()["verdict"]
    assert verdict["probability"] > 0.975 and reason in verdict["reason"]
    assert not (verdict["success"] or verdict["final"] or verdict["arms"][0]["success"])
    assert "No verdict." in prose(result) and "Verdict" not in prose(result) and "no verdict" in result.to_csv()
    declared = rj.compare(data, plan="plan.toml", final=True)
    assert declared.verdict.success and declared.verdict.final and declared.estimates == result.estimates
    assert ["declared final" in one and reason in one for one in declared.plan.departures] == [True]


@pytest.mark.parametrize("seed", range(8))
def test_a_trial_that_ran_its_course_is_final_whatever_the_design_misjudged(plan, seed):
    rng = np.random.default_rng(seed)
    truth = {"seed": seed, "slower": np.exp(rng.uniform(-0.7, 0.7)), "dropout": rng.uniform(0.001, 0.012)}
    ends = {BY_TIME: trial(42, **truth), BY_FOLLOW_UP: trial(longest=24, **truth), DESIGN: trial(longest=24, **truth)}
    ends[BY_EVENTS.replace("280", "220")] = trial(events=220, **truth)
    ends[BY_TIME + "events = 390\n"] = trial(42, **truth)
    for text, data in ends.items():
        followed = read_plan(plan(text))
        assert standing(followed, subjects(data), 24.0) == (None, ())
        check_data(followed, subjects(data), Settings(horizons=[24.0], reference="SOC"), is_judged=True)


@pytest.mark.parametrize("seed", range(10))
def test_a_timed_look_is_told_from_the_end_where_few_live_long(plan, seed):
    """Hardly anyone lasts from the look to the end, and by the look nearly all have reached the horizon."""
    followed = read_plan(plan(f"{DESIGN}duration = 30\n[looks]\ntimes = 21\nstop_success = 0.998\n"))
    look, end = (subjects(trial(now, seed=seed, slower=0.35)) for now in (21, 30))
    assert standing(followed, look, 8.0).shortfall and standing(followed, end, 8.0).shortfall is None
    capped = read_plan(plan(f"{DESIGN}duration = 42\nfollow_up = 24\n[looks]\ntimes = 33\nstop_success = 0.998\n"))
    look, end = (subjects(trial(now, seed=seed, longest=24, dropout=0.015)) for now in (33, 42))
    assert standing(capped, look, 24.0).shortfall and standing(capped, end, 24.0).shortfall is None


def test_a_look_is_judged_by_its_own_threshold(plan):
    data = trial(events=140)
    result = rj.compare(data, plan=plan(BY_EVENTS), look_number=1)
    verdict = result.verdict
    assert (verdict.rule, verdict.success, verdict.final, verdict.reason) == (0.99999, False, False, None)
    assert "Verdict at look 1: no success" in prose(result) and not result.plan.departures
    assert rj.compare(data, plan=plan(BY_EVENTS.replace("0.99999", "0.98")), look_number=1).verdict.success
    assert not rj.compare(data, plan=plan(BY_EVENTS.replace("0.99999", "1")), look_number=1).verdict.success
    for options, cause in (({"look_number": 2}, "from 1 to 1"), ({"look_number": 1, "final": True}, "cannot go with")):
        with pytest.raises(rj.InputError, match=cause):
            rj.compare(data, plan="plan.toml", **options)
    with pytest.raises(rj.InputError, match="no plan with looks"):
        rj.compare(data, reference="SOC", look_number=1)


def test_the_reports_command_gives_no_verdict_where_the_run_gave_none(plan):
    trial(events=140).to_csv("look.csv", index=False)
    for flags, rule in (([], None), (["--look-number", "1"], "--rule 0.99999")):
        assert main(["compare", "look.csv", "--plan", plan(BY_EVENTS), "--report", "out.html", *flags]) == 0
        page = Path("out.html").read_text(encoding="utf-8")
        assert rule in page if rule else "--rule" not in page


def test_a_size_well_over_the_plans_is_a_departure(plan):
    result = rj.compare(trial(42, size=300), plan=plan(BY_TIME))
    assert result.verdict.final and result.plan.departures == ("There are 600 subjects, where the plan has 400.",)


def test_all_three_commands_take_the_plans_first_arm_as_the_reference(plan):
    look = rj.predict_success(trial(events=140), plan=plan(BY_EVENTS), followed="ongoing", completions=2)
    assert look.settings["reference"] == "SOC" and look.decision.action == "continue"
    assert not any("look" in warning for warning in look.warnings)
    final = rj.compare(trial(events=280), plan="plan.toml")
    assert final.settings["reference"] == "SOC" and final.verdict.success and not final.plan.departures
    assert rj.design(plan="plan.toml").accuracy.truth > 0


def test_interim_says_when_it_is_given_final_data(plan):
    result = rj.predict_success(trial(events=280), plan=plan(BY_EVENTS), followed="ongoing", completions=2)
    assert result.decision is None and any("no interim look" in note for note in result.warnings)


@pytest.mark.parametrize(
    "run",
    [
        lambda data: rj.compare(data, rule=0.975),
        lambda data: rj.compare(data, margin=-1),
        lambda data: rj.compare(data.assign(group=data["group"].mask(data.index < 50, "old")), external="old"),
        lambda data: rj.compare_trials([data], 24, margin=1),
        lambda data: rj.predict_success(data, followed="ongoing", horizon=24),
        lambda data: rj.design(pilot=data, sample_sizes=[50], horizon=24),
        lambda _: rj.design({"drug": "median:18", "placebo": "median:12"}, [50], 24),
    ],
    ids=["rule", "margin", "external", "batch", "interim", "pilot", "design"],
)
def test_nothing_with_a_direction_rests_on_a_guessed_reference(run):
    with pytest.raises(rj.InputError, match="--reference"):
        run(trial(30))


def test_a_group_that_is_not_one_of_the_plans_arms_is_named(plan):
    data = trial(42)
    for run in (rj.compare, lambda *given, **options: rj.predict_success(*given, followed="ongoing", **options)):
        with pytest.raises(rj.InputError, match=r"also have the group 'Drg' \(3 subjects\)"):
            run(data.assign(group=data["group"].mask(data.index >= 397, "Drg")), plan=plan(BY_TIME))
    with pytest.raises(rj.InputError, match="has the arm 'Low', and the data do not"):
        rj.compare(data, plan=plan(BY_TIME.replace("}", ', Low = "hr:0.8"}')))


def test_without_planned_arms_a_few_stray_rows_cannot_be_an_arm_that_is_judged(plan):
    data = trial(42)
    data = data.assign(group=data["group"].mask(data.index >= 397, "Drg"))
    with pytest.raises(rj.InputError, match=r"'Drg' \(3 subjects\) may be a mislabelling"):
        rj.compare(data, horizons=24, reference="SOC", rule=0.975)
    with pytest.raises(rj.InputError, match="may be a mislabelling"):
        rj.predict_success(data, followed="ongoing", horizon=24, reference="SOC")
    subjects = checked_subjects(data["time"], data["event"], data["group"])
    check_data(NO_PLAN, subjects, Settings(reference="SOC"), is_judged=False)
    named = read_plan(plan(BY_TIME.replace("}", ', Drg = "hr:0.8"}')))
    check_data(named, subjects, Settings(reference="SOC", rule=0.975), is_judged=True)
    only_a_look = plan('version = 1\nhorizons = 24\nreference = "SOC"\n[looks]\nevents = [90]\nstop_success = 0.99\n')
    with pytest.raises(rj.InputError, match="may be a mislabelling"):
        rj.compare(data, plan=only_a_look, look_number=1)


@pytest.mark.parametrize("factor", [30.44, 4.35, 1 / 12], ids=["days", "weeks", "years"])
@pytest.mark.parametrize(("text", "data"), [(BY_EVENTS, trial(events=140)), (BY_TIME, trial(42))], ids=["look", "end"])
def test_times_in_another_unit_than_the_designs_are_refused(plan, text, data, factor):
    data = data.assign(time=factor * data["time"])
    with pytest.raises(rj.InputError, match="plan's unit, 'months'"):
        rj.compare(data, plan=plan(text))
    with pytest.raises(rj.InputError, match="plan's unit, 'months'"):
        rj.predict_success(data, plan="plan.toml", followed="ongoing")


def test_without_a_design_the_horizon_or_the_unit_shows_it(plan, capsys):
    path, text = CASES / "days_for_a_plan_in_months.csv", 'horizons = 24\nunit = "months"\nrule = 0.975\n'
    assert main(["compare", str(path), "--plan", plan(text)]) == 2 and "days" in capsys.readouterr().err
    days = pd.read_csv(path)
    for factor in (7, 365.25):
        with pytest.raises(rj.InputError, match="plan's unit"):
            rj.compare(days.assign(time=days["time"] / factor), plan="plan.toml")
    months = rj.compare(days.assign(time=days["time"] / 30.4375), plan="plan.toml")
    assert months.estimate().kaplan_meier.estimate == pytest.approx(3.34, abs=0.01)
    with pytest.raises(rj.InputError, match="said to be in 'days', but the plan is in 'months'"):
        rj.compare(path, plan="plan.toml", unit="days")
    with pytest.raises(rj.InputError, match="times are in days"):
        rj.compare(days.rename(columns={"time": "os_days"}), time="os_days", plan="plan.toml")
    assert rj.compare(path, plan="plan.toml", unit="month").verdict.final  # the caller has vouched for them


@pytest.mark.parametrize("sizes", [(100, 100, 100, 100), (300, 50, 100), (20, 200, 200)])
def test_the_threshold_is_dunnetts(sizes):
    score = stats.norm.ppf(threshold_for(0.975, Settings(), Allocation(sizes[0], sizes[1:])))
    means = np.random.default_rng(0).normal(size=(400_000, len(sizes))) / np.sqrt(sizes)
    scores = (means[:, 1:] - means[:, :1]) / np.sqrt(1 / sizes[0] + 1 / np.array(sizes[1:]))
    assert (scores > score).any(axis=1).mean() == pytest.approx(0.025, abs=0.0008)
    if len(set(sizes)) == 1:
        assert score == pytest.approx(2.349, abs=0.001)  # Dunnett's table, for three arms


def four_arms():
    rng = np.random.default_rng(0)
    time = rng.exponential(np.repeat([10, 10, 15, 25], 100))
    return {"time": time, "event": time > 0, "group": np.repeat(["control", "a", "b", "c"], 100)}


def test_each_arm_has_its_verdict_at_the_raised_threshold(plan):
    data = four_arms()
    rule = rj.compare(data, horizons=24).estimate(group="b").prob_positive - 1e-4
    raised, plain = (rj.compare(data, horizons=24, rule=rule, multiplicity=word) for word in (None, "none"))
    assert [arm.success for arm in raised.verdict.arms] == [False, False, True] and raised.verdict.rule > rule
    assert [arm.success for arm in plain.verdict.arms] == [False, True, True] and plain.verdict.rule == rule
    assert "Dunnett" in prose(raised) and "Dunnett" not in prose(plain)
    assert json.loads(raised.to_json())["settings"]["multiplicity"] == "dunnett"

    arms = 'control = "median:7", a = "hr:1", b = "hr:0.7", c = "hr:0.5"'
    designed = plan(f"horizons = 24\nrule = 0.98\n[design]\narms = {{{arms}}}\nsample_sizes = 100")
    assert rj.compare(data, plan=designed).verdict.rule == rj.design(plan=designed, trials=2).settings["rule"] == 0.98
    assert rj.compare(data, plan=designed, rule=0.975).verdict.rule > 0.99
    assert rj.compare(data, plan=plan("horizons = 24\nrule = 0.98")).verdict.rule > 0.99


def test_a_look_and_a_design_raise_their_thresholds_too(plan):
    data = four_arms() | {"ongoing": np.zeros(400, bool)}
    look = rj.predict_success(data, followed="ongoing", horizon=24, stop_success=0.975, completions=2)
    arms = dict.fromkeys(["control", "a", "b", "c"], "median:7")
    design = rj.design(arms, [100], 24, trials=2, write_plan="out.toml")
    applied = rj.compare(data, plan="out.toml").verdict.rule
    assert look.decision.stop_success == design.settings["rule"] == applied == pytest.approx(0.9906, abs=1e-4)
    assert rj.design(arms, [100], 24, trials=2, multiplicity="none").settings["rule"] == 0.975


def test_a_negative_margin_is_called_non_inferiority():
    for margin, verdict in ((1, "success"), (0.1, "no success")):
        result = rj.compare(rj.example_path("aids"), horizons=18, reference="ddI", margin=-margin, rule=0.975)
        claim = f"The posterior probability that ddC is non-inferior to ddI (RMST at time 18, margin {margin}) is"
        assert f"Verdict: {verdict}. {claim}" in prose(result) and "The rule requires more than 0.975." in prose(result)


def test_where_the_interval_seems_to_disagree_the_one_sided_bound_is_given():
    agrees, seems_not = (
        rj.compare(rj.example_path("aids"), horizons=18, reference="ddI", rule=p) for p in (0.975, 0.9)
    )
    gain, (arm,) = seems_not.estimate(), seems_not.verdict.arms
    assert seems_not.verdict.success and gain.lower < 0
    assert arm.lower_bound == pytest.approx(gain.mean - 1.2816 * gain.sd, abs=0.01)
    assert f"one-sided 90% lower bound, {arm.lower_bound:.2f}" in prose(seems_not) and "one-sided" not in prose(agrees)


def test_an_added_milestone_is_no_departure(plan):
    data = trial(42)
    planned, added = (rj.compare(data, plan=plan(f"at = 6\n{BY_TIME}"), **more) for more in ({}, {"at": [6, 12, 24]}))
    assert added.verdict == planned.verdict and not added.plan.departures
    assert "Survival at 12 and 24 months was added; it is not in the plan." in prose(added)
    assert rj.compare(data, plan="plan.toml", at=12).plan.departures  # it leaves the plan's own out
