"""What a protocol asks of a design: spending, covariates, scenarios and its table, against normal theory."""

import base64
import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy import stats

import rmst_jax as rj
from examples import spending_study
from rmst_jax.cli import main
from tests.decisions.test_spending import bounds
from tests.planning.test_designs import ARMS, area, pilot, variance

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
# Entry is so slow that nearly all who have entered have reached the horizon, and the information grows evenly.
SLOW = {"horizon": 1.0, "accrual": 100, "looks": [50.5, 75.5]}


def crossing(scores, informations, difference):
    """The chance of having crossed by each analysis."""
    correlation = np.sqrt(np.minimum.outer(informations, informations) / np.maximum.outer(informations, informations))
    below = scores - difference * np.sqrt(informations)
    looks = range(1, len(scores) + 1)
    return [1 - stats.multivariate_normal.cdf(below[:last], cov=correlation[:last, :last]) for last in looks]


def test_the_table_of_boundaries_is_that_of_normal_theory():
    arms = {"control": "exponential:1", "new": "hr:0.6"}
    design = rj.design(arms, [200], spending="obrien-fleming", borrowing="none", trials=2_000, **SLOW)
    table, gain = design.boundaries, area(0.6, 1) - area(1, 1)
    subjects = np.array([100, 150, 200]) + 3  # a Dirichlet posterior's variance is about that of three more
    information = subjects / (variance(1, 1) + variance(0.6, 1))
    np.testing.assert_allclose(table.information[0], information, rtol=0.025)
    assert design.settings["information"] == pytest.approx([information[-1]], rel=0.025)
    np.testing.assert_allclose(table.bound[0], [2.9626, 2.3590, 2.0141], atol=0.03)
    np.testing.assert_allclose(table.bound[0], bounds("obrien-fleming", table.information_share[0]), atol=1e-8)
    np.testing.assert_allclose(table.difference[0], table.bound[0] / np.sqrt(information), rtol=0.02)
    np.testing.assert_allclose(table.alpha_spent[0], [0.00153, 0.00965, 0.025], rtol=0.1)
    np.testing.assert_allclose(table.cumulative_power[0], crossing(table.bound[0], information, gain), atol=0.035)
    np.testing.assert_allclose(table.cumulative_alpha[0], table.alpha_spent[0], atol=0.008)
    np.testing.assert_allclose(table.subjects[0], [202, 302, 400], atol=1)
    assert table.cumulative_alpha[0, -1] == pytest.approx(design.false_positive_rate[0])
    assert design.stopping.full_duration == table.time[0, -1] > 100 > design.stopping.expected_duration


def test_each_trial_spends_by_its_own_information():
    """Half way through, this larger trial has nine tenths of the planned information, and may spend nearly all."""
    planned = 200 / (variance(0.2, 1) + variance(0.12, 1))
    timing = {"accrual": 100, "looks": [50.5], "rule": 0.8, "spending": "obrien-fleming", "trials": 2_000}
    late = rj.design(
        ARMS, [360], 1.0, null=ARMS | {"control": "exponential:0.16", "new": "hr:1"}, information=planned, **timing
    )
    assert late.boundaries.information_share[0, 0] == pytest.approx(0.9, abs=0.04)
    assert late.null_stopping.success[0, 0] == pytest.approx(2 * stats.norm.sf(1.2816 / 0.9**0.5), abs=0.025)
    assert late.false_positive_rate == pytest.approx(0.2, abs=0.025)


def test_a_futility_that_does_not_bind_counts_for_the_power_and_not_for_false_positives():
    options = SLOW | {"arms": ARMS, "sample_sizes": [300], "stop_success": 0.99, "rule": 0.8, "trials": 500}
    without = rj.design(**options)
    binding, free = (rj.design(**options, stop_futility=0.8, futility=kind) for kind in ("binding", "non-binding"))
    assert free.false_positive_rate == pytest.approx(without.false_positive_rate, abs=0.01)
    assert binding.false_positive_rate < without.false_positive_rate - 0.05
    assert free.power == pytest.approx(binding.power) and free.power < without.power - 0.1
    assert free.null_stopping.expected_size == pytest.approx(binding.null_stopping.expected_size)


def test_only_a_binding_futility_lets_the_search_spend_more(rough_search):
    options = {"accrual": 100, "looks": [30], "spending": "hsd:-4", "stop_futility": 0.75, "alpha": 0.1, "trials": 100}
    arms = {"control": "median:1", "new": "hr:0.6"}
    binding, free = (rj.design(arms, [100], 1.0, futility=kind, **options) for kind in ("binding", "non-binding"))
    assert free.search.rule == pytest.approx(0.9, abs=0.012) and binding.search.rule < 0.83
    assert free.search.stop_success is None and free.settings["stop_success"] is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, course in spending_study.COURSES.items() if course.is_searched])
def test_spending_holds_the_false_positives_whatever_happens(name):
    assert 2.2 <= float(spending_study.result(name, 40_000)["false positives, in %"]) <= 2.8


@pytest.mark.parametrize(("events", "duration"), [(40, 12.0), (170, 8.0)])
def test_a_trial_may_wait_for_both_its_events_and_its_duration(events, duration):
    def ended(**ends):
        return rj.design(ARMS, [100], 4.0, accrual=6, trials=20, **ends).stopping.expected_duration[0]

    each = ended(events=events), ended(duration=duration)
    assert abs(each[0] - each[1]) > 5
    assert ended(events=events, duration=duration) == min(each)
    assert ended(events=events, duration=duration, end_at="later") == max(each)


def test_dropout_may_differ_by_arm(analysed):
    rj.design(
        {"old": "never", "new": "median:50"}, [2_000], 4.0, censoring={"new": "median:1", "old": "median:3"}, trials=2
    )
    trial = analysed[0]
    medians = [np.median(trial.time[trial.group == trial.labels.index(label)]) for label in ("old", "new")]
    assert medians == pytest.approx([3, 1], rel=0.1)


@pytest.mark.parametrize("start", [[1, 2], [2, 3], [40, 120]], ids=str)
def test_the_search_keeps_the_ratio_exactly(start):
    controls, treated = rj.design(ARMS, [start], 6.0, power=0.8, trials=300, borrowing="none").sample_sizes[0]
    spread = variance(0.2, 6) + variance(0.12, 6) * start[0] / start[1]
    assert controls * start[1] == treated * start[0]
    assert controls == pytest.approx(spread * (2.8016 / (area(0.12, 6) - area(0.2, 6))) ** 2, rel=0.12)


@pytest.mark.parametrize("events", [10, 5_000])
def test_a_search_by_events_needs_no_size_to_start_from(events):
    looks = {"events": events, "look_events": [events * 7 // 10], "spending": "obrien-fleming"}
    design = rj.design(ARMS, horizon=4.0, accrual=10, power=0.8, trials=300, **looks)
    assert design.power == pytest.approx(0.8, abs=0.06) and not design.warnings
    assert design.settings["look_events"][0] / design.settings["events"] == pytest.approx(0.7, abs=0.01)
    assert design.stopping.full_duration == pytest.approx(10 + 4 / 2, rel=0.03)


def test_factors_have_their_ratios_and_leave_each_arm_its_law(analysed):
    factors = {"age": "normal,hr:2", "stage": "binary:0.3,hr:0.25", "unused": "normal,hr:1"}
    arms = {"control": "median:3,shape:2,cured:0.2", "new": "hr:0.6"}
    rj.design(arms, [4_000], 4.0, covariate=factors, adjust="age", stratify="stage", follow_up=6, trials=2, draws=1_000)
    trial = analysed[0]
    survival = 0.2 + 0.8 * 0.5 ** (np.array([1, 3, 5]) / 3) ** 2
    for group, ratio in enumerate([1, 0.6]):
        rows = trial.selected(trial.group == group)
        np.testing.assert_allclose((rows.time[:, None] > [1, 3, 5]).mean(axis=0), survival**ratio, atol=0.025)
        table = pd.DataFrame(rows.covariates).assign(time=rows.time, event=rows.event)
        np.testing.assert_allclose(CoxPHFitter().fit(table, "time", "event").params_, np.log([2, 0.25]), atol=0.12)
    assert trial.covariates[:, 1].mean() == pytest.approx(0.3, abs=0.02)


def test_stratifying_gains_what_the_levels_explain():
    """The variance within the levels is that of two exponential laws, up to a change of the clock."""
    options = {"covariate": ["old=binary:0.5,hr:12"], "trials": 60}
    plain, stratified = (rj.design(ARMS, [300], 4.0, stratify=name, **options) for name in (None, "old"))
    assert plain.accuracy.truth == stratified.accuracy.truth == pytest.approx(area(0.12, 4) - area(0.2, 4), rel=1e-4)
    baseline = np.geomspace(1e-7, 40, 20_001)
    curves = np.exp(-np.outer([1, 12], baseline))
    spread = 0
    for rate in (0.2, 0.12):
        steps = np.diff((-np.log(curves.mean(axis=0)) / rate).clip(max=4), prepend=0)
        spread += variance(rate, 4) - (curves @ steps).var()
    assert stratified.accuracy.width == pytest.approx(3.92 * np.sqrt(spread / 300), rel=0.025)
    assert stratified.accuracy.width < 0.9 * plain.accuracy.width


def test_a_scenario_is_the_same_design_under_another_law():
    arms = ARMS | {"other": "hr:1"}
    texts = ["new=hr:0.5", "late=HR:0.5, delay:2", "control=exponential:0.4"]
    options = {"sample_sizes": [60, 90], "horizon": 4.0, "trials": 30, "borrowing": "none"}
    design = rj.design(arms, scenario=texts, **options)
    changes = [{"new": "hr:0.5"}, dict.fromkeys(["new", "other"], "hr:0.5,delay:2"), {"control": "exponential:0.4"}]
    for scenario, change in zip(design.to_dict()["scenarios"], changes, strict=True):
        alone = rj.design(arms | change, **options)
        assert scenario["power"] == alone.power.tolist() and scenario["truth"] == alone.accuracy.truth.tolist()
        assert dict.fromkeys(scenario["arms"], scenario["law"]) == change


PROTOCOL = """design --arm <b>$old$=median:12 --arm new=hr:0.6 --horizon 18 --unit months --sample-size 80,160
--accrual 20 --events 150 --duration 30 --end-at later --look-events 100 --spending hsd:-4 --stop-futility 0.3
--futility non-binding --censoring <b>$old$=never --censoring new=exponential:0.01 --covariate stage=binary:0.4,hr:2
--scenario new=hr:0.8 --scenario late=hr:0.5,delay:3 --trials 50"""


def test_a_protocol_is_written_drawn_and_repeated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*PROTOCOL.split(), "--write-plan", "plan.toml", "--report", "out.html", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    call = html.unescape(re.search('id="python-call">(.*?)</pre>', page, re.DOTALL)[1])
    for again in (rj.design(plan="plan.toml"), eval(call, {"rj": rj})):
        stored = again.to_dict()
        assert all(stored[key] == found[key] for key in ("power", "boundaries", "scenarios", "false_positive_rate"))
    drawings = "".join(base64.b64decode(image).decode() for image in re.findall('base64,([^"]+)', page))
    assert all(text in drawings for text in ("&lt;b&gt;$old$", "Futility below", "late=hr:0.5,delay:3"))
    methods = html.unescape(re.search("The trial will randomize.*?</p>", page, re.DOTALL)[0])
    for phrase in (
        "up to 240 subjects: 80 to <b>$old$ and 160 to new",
        "after 150 events or 30 months after enrolment opens, whichever is later",
        "alpha of 0.025 by the function of Hwang, Shih and DeCani with gamma -4",
        "below 0.3 at interim analysis 1, and that rule is not binding",
        "stage is present in 40% with a hazard ratio of 2",
        f"the power was {found['power'][0]:.1%}",
        f"false-positive rate was {found['false_positive_rate'][0]:.1%}",
    ):
        assert phrase in methods
    assert ";" not in methods and "<b>" not in page


def test_another_size_or_question_gives_up_the_plans_information(tmp_path):
    options = {"accrual": 10, "looks": [8], "spending": "pocock", "trials": 2}
    first = rj.design(ARMS, [50], 4.0, write_plan=tmp_path / "plan.toml", **options).settings["information"]
    assert rj.design(plan=tmp_path / "plan.toml", looks=[9]).settings["information"] == first
    larger = rj.design(plan=tmp_path / "plan.toml", sample_sizes=[200])
    assert larger.settings["information"][0] == pytest.approx(4 * first[0], rel=0.06)
    assert rj.design(plan=tmp_path / "plan.toml", horizon=2.0).settings["information"][0] > 4 * first[0]
    assert "of the planned information" in rj.design(ARMS, [200], 4.0, information=first, **options).warnings[0]


def test_a_look_with_all_the_planned_information_ends_the_trial():
    design = rj.design(ARMS, [60], 4.0, accrual=10, looks=[12], spending="pocock", information=1, trials=50)
    assert design.stopping.expected_duration == 12 and 0 < design.power < 1
    assert design.stopping.futility[0, 0] == pytest.approx(1 - design.power[0])


def test_a_look_that_is_early_only_under_the_null_is_said_to_be_so():
    arms = {"control": "median:1", "new": "hr:0.2"}
    design = rj.design(arms, [100], 1.9, accrual=1, events=150, look_events=[110], spending="pocock", trials=50)
    assert design.stopping.success[0, 0] > 0.9 and "in most trials under the null" in design.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spending": "pocock"}, "no looks to spend at"),
        ({"spending": "linear", "looks": [3]}, "not understood"),
        ({"spending": "pocock", "looks": [3], "stop_success": 0.99}, "one or the other"),
        ({"spending": "pocock", "looks": [3], "rule": lambda batch: batch.ok}, "must be a number"),
        ({"spending": "pocock", "looks": [3], "information": [1, 2]}, "for each of 1 sample size"),
        ({"spending": "pocock", "looks": [3], "information": 1, "power": 0.8}, "finds the information"),
        ({"information": 3}, "only for spending"),
        ({"futility": "soft"}, "non-binding"),
        ({"end_at": "later", "events": 20}, "Give both"),
        ({"censoring": {"new": "median:9"}}, "the arms are 'control', 'new'"),
        ({"covariate": "age=normal"}, "Write normal,hr:1.5"),
        ({"covariate": "normal,hr:2"}, "no name before an equals sign"),
        ({"covariate": "a=binary:30,hr:2"}, "between 0 and 1"),
        ({"covariate": "a=normal,hr:0"}, "from 0.05 to 20"),
        ({"covariate": ["a=normal,hr:2", "a=normal,hr:3"]}, "a name of its own"),
        ({"covariate": dict.fromkeys("abcdefghijk", "normal,hr:2")}, "up to 10 covariates"),
        ({"covariate": "a=normal,hr:2", "adjust": "b"}, "the design's covariates are 'a'"),
        ({"covariate": "a=normal,hr:2", "stratify": "a"}, "no levels to stratify by"),
        ({"covariate": "a=normal,hr:2", "adjust": "a", "method": "plug-in"}, "cannot be combined"),
        ({"covariate": "a=normal,hr:2", "weight": "a"}, "Give earlier data"),
        ({"covariate": "a=normal,hr:2", "pilot": pilot(20), "arms": None}, "pilot's rows give the covariates"),
        ({"stratify": "a"}, "or state it"),
        ({"scenario": "hr:0.8"}, "no name before an equals sign"),
        ({"scenario": "Control=median:3"}, "in its case"),
        ({"scenario": "control=hr:0.8"}, "only another arm"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.design(**{"arms": ARMS, "sample_sizes": [30], "horizon": 4.0, "trials": 2} | options)
