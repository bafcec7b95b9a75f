import json

import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.analysis.reading import read, subjects_in
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.summaries import Differences
from rmst_jax.data.validation import checked_subjects
from rmst_jax.options.effect_priors import Normal
from rmst_jax.options.settings import Settings
from rmst_jax.planning.belief import Belief
from rmst_jax.planning.interim.completion import Remainder
from rmst_jax.planning.predictive import Curves, Predictive, World
from tests.planning.test_designs import pilot

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
HORIZON = 5.0


def look(seed=0, size=80, mean=7.0, now=8.0):
    rng = np.random.default_rng(seed)
    time, lost = rng.exponential(np.repeat([5.0, mean], size)), rng.exponential(25, 2 * size)
    on_study = rng.uniform(0, now, 2 * size)
    until, group = np.minimum(lost, on_study), np.repeat(["control", "new"], size)
    ongoing = on_study < np.minimum(time, lost)
    return {"time": np.minimum(time, until), "event": time <= until, "group": group, "ongoing": ongoing}


def predicted(data, **options):
    return rj.predict_success(data, **({"followed": "ongoing", "horizon": HORIZON, "completions": 10} | options))


@pytest.fixture
def completed(monkeypatch):
    """Every trial that a prediction completes."""
    trials, inner = [], Remainder.completed
    monkeypatch.setattr(Remainder, "completed", lambda *given: trials.append(inner(*given)) or trials[-1])
    return trials


def test_an_effect_that_has_only_just_begun_is_mostly_carried_on():
    """The hazard ratio is 1 until 1.5, and then 0.3. Nobody is followed past 2.5."""
    ratios = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        time, followed, group = rng.exponential(5.0, 1_600), rng.uniform(1.5, 2.5, 1_600), np.repeat(["a", "b"], 800)
        time = np.where((group == "b") & (time > 1.5), 1.5 + (time - 1.5) / 0.3, time)
        subjects = checked_subjects(np.minimum(time, followed), time <= followed, group)
        with analysing(cache=True):
            curves = Predictive(subjects, Settings(horizons=[HORIZON]), 1, False).sample(250)
        control, new = np.diff(curves.by_draw(np.zeros(1, int), np.array([3.0, 4.0])))[:, :, 0, 0].T
        ratios.append(np.median(new / control))
    assert 0.25 < np.median(ratios) < 0.5


def test_with_nothing_left_it_is_the_present_verdict():
    data = look()
    now = rj.compare(data, horizons=HORIZON).estimate().prob_positive
    for rule, expected in ((now - 1e-4, 1), (now + 1e-4, 0)):
        ended = predicted(data, further_follow_up=0, rule=rule)
        all_lost = predicted(data | {"ongoing": np.zeros(160, bool)}, rule=rule)
        for one in (ended, all_lost):
            assert (one.prob_success[0], one.mc_error[0]) == (expected, 0) and "Nothing is left" in one.warnings[-1]
    assert predicted(data, further_follow_up=1e-6, rule=now - 1e-3).prob_success == 1
    assert predicted(data, further_follow_up=1e-6, rule=now + 1e-3).prob_success == 0


def test_with_endless_new_subjects_it_is_the_posterior_probability():
    data = look(size=40)
    now = rj.compare(data, horizons=HORIZON).estimate()
    # A rule of one half leaves no gap to close, so a thousand subjects in each arm are as good as endless.
    options = {"margin": now.mean - 0.6 * now.sd, "rule": 0.5, "prediction_prior": "vague"}
    prediction = predicted(data, new_subjects=1_000, completions=600, **options)
    assert prediction.prob_success[0] == pytest.approx(
        prediction.estimates[0].prob_above_margin, abs=3 * prediction.mc_error[0]
    )


def test_it_agrees_with_the_normal_approximation():
    data = look(size=150, now=1e3) | {"ongoing": np.zeros(300, bool)}
    now = rj.compare(data, horizons=HORIZON, borrowing="none").estimate()
    prediction = predicted(
        data,
        new_subjects=150,
        margin=now.mean - 2.2 * now.sd,
        borrowing="none",
        completions=600,
        prediction_prior="vague",
    )
    # With half of the information in hand, the final z is normal about sqrt(2) z, with variance 1.
    # Half of that variance is the doubt about the curves, which shows most about one sd from the threshold.
    expected = stats.norm.sf(1.96 - np.sqrt(2) * 2.2)
    assert prediction.prob_success[0] == pytest.approx(expected, abs=3 * prediction.mc_error[0])


@pytest.mark.parametrize("columns", [{}, {"stratify": "site"}], ids=str)
def test_by_default_it_agrees_with_a_normal_prior_of_two_and_a_half_final_sds(columns):
    data = look(size=150, now=1e3) | {"ongoing": np.zeros(300, bool), "site": np.arange(300) % 2}
    now = rj.compare(data, horizons=HORIZON, borrowing="none", **columns).estimate()
    options = {"margin": now.mean - 2 * now.sd, "borrowing": "none", "draws": 1_000} | columns
    prediction = predicted(data, new_subjects=[0, 450], completions=400, **options)
    # In final sds, with a quarter of the information: the estimate is 4 with variance 4, and the prior's is 6.25.
    kept = 6.25 / (6.25 + 4)
    final = stats.norm(0.25 * 4 + 0.75 * 4 * kept, np.sqrt(0.75**2 * 4 * kept + 0.75))
    assert prediction.prior_sds[0] == pytest.approx(2.5 * now.sd / 2, rel=0.05)
    assert prediction.prob_success[1] == pytest.approx(final.sf(1.96), abs=3 * prediction.mc_error[1])
    assert stats.norm(4, np.sqrt(3)).sf(1.96) > prediction.prob_success[1] + 4 * prediction.mc_error[1]  # the vague one


@pytest.mark.parametrize("columns", [{}, {"adjust": "x"}], ids=str)
def test_the_prior_moves_every_arms_draws_as_a_normal_update_would(columns):
    rng = np.random.default_rng(0)
    group, x = np.repeat(["a", "b", "c"], 200), rng.normal(size=600)
    time = rng.exponential(np.repeat([4.0, 7.0, 5.0], 200) * np.exp(0.6 * x))
    settings = Settings(horizons=[HORIZON], reference="a", borrowing="none", draws=2_000)
    with analysing(cache=True):
        subjects, _ = subjects_in(
            read({"time": time, "event": time > 0, "group": group, "x": x}, None, columns), settings
        )
        source = Predictive(subjects, settings, 1_000, False)
        times, rows = np.linspace(0, HORIZON, 101)[1::2], np.arange(600 if columns else 1)

        def gains():
            curves = (source.world(draw).early for draw in range(1_000))
            areas = [[np.exp(-one.of_all_causes(rows, arm, times)).mean() for arm in range(3)] for one in curves]
            return HORIZON * (np.array(areas)[:, 1:] - np.array(areas)[:, :1])

        before = gains()
        belief = Belief(source, settings, reference=0)
        belief.add(1, lambda _: (Normal(0.0, 0.2),))
        belief.add(2, lambda _: (Normal(0.0, 0.25),))
        source.move(belief)
        after = gains()
    precision = np.linalg.inv(np.cov(before.T))
    covariance = np.linalg.inv(precision + np.diag(np.array([0.2, 0.25]) ** -2))
    sds = np.sqrt(np.diag(covariance))
    assert after.mean(axis=0) / sds == pytest.approx(covariance @ precision @ before.mean(axis=0) / sds, abs=0.2)
    assert after.std(axis=0) == pytest.approx(sds, rel=0.07) and (before - after).mean(axis=0)[0] > 2 * sds[0]


def test_overwhelming_evidence_is_not_overruled_by_the_prior_of_a_huge_trial():
    prediction = predicted(look(size=100, mean=30.0, now=1e3), new_subjects=5_000, completions=40)
    assert prediction.prob_success[0] == 1


def test_completed_subjects_follow_their_curve_and_the_lost_stay_censored():
    times, size = np.linspace(0, HORIZON, 1001)[1:], 20_000
    kept, zeros = np.arange(-1, 1000, 10), np.zeros(4, int)
    hazards = (np.append(0.0, times[kept[1:]]) / [[4.0], [8.0]]) ** 2
    tail_times = np.array([0.0, HORIZON, 1e9])
    drawn = hazards[None, None], np.tile([0.0, 0.0, 1e9], (1, 1, 2, 1)), np.zeros((1, 2, 0))
    curves = Curves(times, kept, tail_times, zeros, np.zeros((4, 0)), *drawn)
    subjects = checked_subjects([2.0, 1.0, 1.5, 6.0], [0, 0, 1, 0], list("abbb"), count=[size, 3, 1, 1])
    source = Predictive(subjects, Settings(horizons=[HORIZON]), 1, False)
    source.world = lambda _: World(curves, None, HORIZON)

    def completed(further, accrual, dropout):
        timing = HORIZON, np.inf, further, None, lambda uniform: accrual * uniform, dropout
        rest = Remainder(subjects, np.array([True, False, False, True]), *timing, 0)
        trial = rest.completed(rest.future(source, 0, np.array([0, size])))
        return trial.selected(np.r_[0, 1, size + 2, 2 : size + 2, size + 3 : 2 * size + 3])  # the unchanged first

    whole = completed(np.inf, 0.0, 0.0)
    assert (whole.time[:3].tolist(), whole.event[:3].tolist()) == ([1.0, 1.5, 6.0], [False, True, False])
    assert whole.sizes.tolist() == [size, size + 5]
    old, new = whole.time[3:].reshape(2, size)
    assert old.min() > 2 and (old > 4).mean() == pytest.approx(np.exp(-1 + 0.25), abs=0.012)
    assert (new > 4).mean() == pytest.approx(np.exp(-0.25), abs=0.012)

    cut = completed(2.0, 1.0, 0.2)
    old, new = cut.time[3:].reshape(2, size)
    assert old.max() == 4 and (old == 4).mean() == pytest.approx(np.exp(-0.75 - 0.4), abs=0.012)
    assert new.max() <= 2 and (new > 1.5).mean() == pytest.approx(0.5 * np.exp(-0.3 - (1.5 / 8) ** 2), abs=0.012)


def test_every_completed_trial_gets_the_verdict_of_its_own_analysis(completed):
    """The prior is so strong that Kaplan-Meier's z would give other verdicts."""
    options = {"precision": 300.0, "margin": 0.0, "baseline": "exponential:0.05", "borrowing": "none"}
    prediction = predicted(look(mean=10.0), new_subjects=40, completions=60, prediction_prior="vague", **options)
    batch = rj.compare_trials([(one.time, one.event, one.group) for one in completed], HORIZON, **options)
    assert 0 < prediction.prob_success[0] < 1
    assert prediction.prob_success[0] == round((batch.prob_above_margin > 0.975).mean(), 12)
    assert abs(prediction.prob_success[0] - (batch.kaplan_meier > 1.96 * batch.kaplan_meier_se).mean()) > 0.1


def test_past_the_follow_up_a_curve_goes_on_at_its_recent_hazard(completed):
    """The hazard is 0.6 until time 1 and then 0.1. The prior's curves would fall at the pooled 0.35, at once."""
    rng, size = np.random.default_rng(0), 2_000
    spent = rng.exponential(size=size)
    time = np.where(spent < 0.6, spent / 0.6, 1 + (spent - 0.6) / 0.1)
    data = {"time": time.clip(max=2.0), "event": time <= 2, "group": np.arange(size) % 2, "ongoing": time > 2}
    assert predicted(data, reference=0, completions=40).prob_in_the_limit is None
    kept = np.array([(one.time == HORIZON).sum() / (time > 2).sum() for one in completed])
    assert kept.mean() == pytest.approx(np.exp(-0.3), abs=0.05) and 0.02 < kept.std() < 0.12


def test_the_result_describes_the_trial():
    data = look(now=4.0)
    prediction = predicted(data, new_subjects=[0, {"new": 20, "control": 10}], completions=4)
    assert prediction.sample_sizes.tolist() == [[80, 80], [90, 100]]
    lost = ~data["ongoing"] & ~data["event"]
    assert [group.lost for group in prediction.groups] == lost.reshape(2, 80).sum(axis=1).tolist()
    assert prediction.settings["dropout"] == pytest.approx(lost.sum() / data["time"].sum())
    assert sum("hazard is extrapolated" in note for note in prediction.warnings) == 2
    assert json.loads(json.dumps(prediction.to_dict(), allow_nan=False))["completions"] == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"followed": "event_too"}, "marks an event as still followed"),
        ({"followed": None}, "Name the column"),
        ({"new_subjects": {"control": 5, "old": 5}}, "the arms are 'control', 'new'"),
        ({"new_subjects": -1}, "whole number"),
        ({"new_subjects": 5, "further_follow_up": 0}, "never be observed"),
        ({"accrual": 3.0, "further_follow_up": 2.0}, "outlasts"),
        ({"dropout": -0.1}, "not negative"),
        ({"rule": 97.5}, "between 0 and 1"),
        ({"where": {"group": "new"}}, "one group"),
        ({"weight": "w"}, "cannot be combined with --weight"),
        ({"accrual": "weibull:1,2"}, "accrual is a time, or rates"),
        ({"events": 2.5}, "events must be a whole number"),
        ({"stop_success": 0.3, "stop_futility": 0.5}, "must be below"),
        ({"look_number": 1}, "no plan with looks"),
        ({"horizon": None}, "Give the horizon"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    data = look()
    more = {"event_too": data["ongoing"] | data["event"], "w": np.linspace(1, 2, 160)}
    with pytest.raises(rj.InputError, match=cause):
        predicted(data | more, **options)


@pytest.mark.parametrize("options", [{"adjust": "x"}, {"stratify": "old"}])
def test_a_completed_trial_is_like_the_one_that_was_cut_short(completed, options, monkeypatch):
    """Half of the subjects are seen in full, and a quarter for one unit of time."""
    whole, part = pilot(2_000), np.arange(4_000) % 4
    is_cut = (part == 2) & (whole["time"] > 1)
    seen = whole | {"time": np.where(is_cut, 1.0, whole["time"]), "why": whole["why"] * ~is_cut, "ongoing": is_cut}
    seen = {name: column[part < 3] for name, column in seen.items()}
    # No verdict is read here, so the trials are analysed only once: for the sd of the prediction's prior.
    unanalysed = Differences(("control", "new"), problem="-")
    monkeypatch.setattr("rmst_jax.planning.trials.differences_of", lambda trials: [unanalysed] * len(trials))
    prediction = predicted(seen, event="why", cause=[1, 2], new_subjects=500, completions=8, draws=1_000, **options)
    assert prediction.prior_sds[0] > 0

    def shares(time, cause, is_new, old):
        return np.bincount((is_new * 2 + old) * 3 + cause * (time < HORIZON), minlength=12) / len(time)

    each = [
        shares(*(column[-(1_000 + is_cut.sum()) :] for column in (one.time, one.cause + 1, one.group, old)))
        for one in completed
        for old in [one.level == 1 if one.covariates is None else one.covariates[:, 0] > 55]
    ]
    later = is_cut | (part == 3)
    is_new, x, old = whole["group"][later] == "new", whole["x"][later], whole["old"][later]
    rates = np.array([np.exp(x / 10 - 5) / (5 + 5 * is_new), np.full(len(x), 0.05)])
    outlives = np.exp(-rates.sum(axis=0) * (HORIZON - is_cut[later]))
    chances = [outlives, *(rates / rates.sum(axis=0) * (1 - outlives))]
    expected = np.transpose([np.bincount(is_new * 2 + old, one) for one in chances]).ravel() / len(x)
    np.testing.assert_allclose(np.mean(each, axis=0), expected, atol=0.025)


def test_external_controls_stay_as_they_are_and_inform_the_prediction(completed):
    data, time = look(size=25), np.random.default_rng(1).exponential(3.0, 400)
    registry = {"time": time, "event": time > 0}
    options = {
        "external_file": registry,
        "new_subjects": 25,
        "further_follow_up": 9.0,
        "completions": 40,
        "draws": 1_000,
    }
    apart, pooled = (predicted(data, external_prior=prior, **options) for prior in (0, 1))
    assert pooled.prob_success > apart.prob_success + 0.25 and (pooled.prob_same, pooled.sample_sizes.sum()) == (1, 100)
    assert all(np.array_equal(one.time[one.is_external], time) for one in completed)
    new_controls = [np.minimum(one.time[-50:-25], HORIZON).mean() for one in completed]
    assert np.mean(new_controls[40:]) == pytest.approx(np.minimum(time, HORIZON).mean(), abs=0.2)
    assert np.mean(new_controls[:40]) > np.mean(new_controls[40:]) + 0.3


def test_the_time_to_more_events_is_that_of_exponential_subjects(completed):
    """The hazard is 0.2 until time 3, which is the horizon, and then 0.05."""
    rng, size = np.random.default_rng(0), 6_000

    def times(spent):
        return np.where(spent < 0.6, spent / 0.2, 3 + (spent - 0.6) / 0.05)

    time, on_study = times(rng.exponential(size=size)), rng.uniform(0, 12, size)
    data = {"time": np.minimum(time, on_study), "event": time <= on_study, "group": np.arange(size) % 2}
    total = int(data["event"].sum()) + 700
    options = {"horizon": 3.0, "new_subjects": 500, "accrual": "rates:100", "dropout": 0.0, "completions": 40}
    prediction = predicted(
        data | {"ongoing": time > on_study}, reference=0, events=total, time_to_events=[1, 7_001], **options
    )
    future = np.append(
        (time - on_study)[time > on_study], rng.uniform(0, 10, 1_000) + times(rng.exponential(size=1_000))
    )
    already, final, never = prediction.event_times
    assert final.lower < np.sort(future)[699] < final.upper < 1.25 * final.lower
    assert (already.upper, never.median, never.prob_reached) == (0, np.inf, 0) and "never have 7,001" in " ".join(
        repr(prediction).split()
    )
    assert np.mean([len(one.time) for one in completed]) == pytest.approx(size + 100 * final.median[0], abs=25)


@pytest.mark.parametrize(
    ("gaps", "action"),
    [((-0.01, -0.5), "stop for success"), ((0.05, 0.01), "stop for futility"), ((0.01, -0.01), "continue")],
)
def test_the_decision_at_a_look(gaps, action):
    now = rj.compare(look(), horizons=HORIZON).estimate().prob_positive
    assert predicted(look(), stop_success=now + gaps[0], stop_futility=now + gaps[1]).decision.action == action
