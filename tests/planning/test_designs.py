"""Laws, numbers of events, searches and pilots, each against closed forms or a simulation of its own."""

import importlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import rmst_jax as rj
from rmst_jax.decisions.thresholds import Boundaries
from rmst_jax.options.law_text import law_terms
from rmst_jax.planning.protocol.calendar import entry_sampler
from rmst_jax.planning.protocol.laws import as_law

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
ARMS = {"control": "exponential:0.2", "new": "hr:0.6"}
TIMES = np.array([0.5, 2.0, 4.0, 9.0])


def area(rate, horizon):
    return -np.expm1(-rate * horizon) / rate


def variance(rate, horizon):
    return 2 * (area(rate, horizon) - horizon * np.exp(-rate * horizon)) / rate - area(rate, horizon) ** 2


@pytest.mark.parametrize(
    ("text", "survival"),
    [
        ("median:4", 0.5 ** (TIMES / 4)),
        ("median:4,shape:2", 0.5 ** (TIMES / 4) ** 2),
        ("hr:0.5", np.exp(-0.5 * (TIMES / 5) ** 2)),
        ("hr:0.25,delay:2", np.exp(-np.array([0.01, 0.16, 0.16 + 0.48 / 4, 0.16 + 3.08 / 4]))),
        ("piecewise:0.4,0,0.1,changes:1,3", np.exp(-np.array([0.2, 0.4, 0.5, 1.0]))),
        ("piecewise:0.4,0,changes:1", np.exp(-np.array([0.2, 0.4, 0.4, 0.4]))),
        ("exponential:0.5,cured:0.3", 0.3 + 0.7 * np.exp(-TIMES / 2)),
        ("hr:2,cured:0.4", 0.4 + 0.6 * np.exp(-2 * (TIMES / 5) ** 2)),
    ],
)
def test_laws_as_people_state_them(text, survival):
    law = as_law(law_terms(text), as_law(law_terms(rj.Weibull(2.0, 5.0))))
    np.testing.assert_allclose(np.exp(-law.hazard(TIMES)), survival, rtol=1e-6)
    np.testing.assert_allclose((law(np.random.default_rng(0), 40_000)[:, None] > TIMES).mean(0), survival, atol=0.01)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.1, 10), st.floats(0, 5), st.floats(0, 0.9), st.floats(0.01, 6))
def test_a_law_inverts_its_hazard(ratio, delay, cured, time):
    law = as_law(law_terms(f"hr:{ratio},delay:{delay},cured:{cured}"), as_law(law_terms("piecewise:0.1,0.3,changes:2")))
    assert law.time_at(law.hazard(np.array([time]))) == pytest.approx(time, rel=1e-5)


def test_accrual_follows_its_rates_until_all_have_entered():
    entry = entry_sampler(law_terms("rates:1000,0,4000,changes:2,3"), np.inf)(np.random.default_rng(0), 10_000)
    np.testing.assert_allclose(np.histogram(entry, [0, 2, 3, 4, 5, 99])[0], [2000, 0, 4000, 4000, 0], rtol=0.06)


def test_the_null_of_a_margin_is_that_of_ssrmst():
    """In that package's example the arm that is 18 days worse has the scale 5933."""
    arms = dict.fromkeys(("control", "new"), "weibull:1.05,8573")
    design = rj.design(arms, [300], 900, margin=-18, duration=908, accrual=70, trials=2)
    ratio = design.settings["null"]["new"]["hazard_ratio"]
    assert 8573 / ratio ** (1 / 1.05) == pytest.approx(5933, abs=1) and design.accuracy.truth == 0


@pytest.mark.parametrize("control", [stats.expon(scale=5), lambda rng, count: rng.exponential(5, count)])
def test_the_truth_is_for_the_plans_window_and_landmark(control):
    design = rj.design(
        {"control": control, "new": "hr:0.5"}, [30], 6.0, landmark=1, window_start=2, margin=0.3, trials=2
    )
    within = [np.exp(-rate) * area(rate, 4) for rate in (0.2, 0.1)]
    assert design.accuracy.truth == pytest.approx(within[1] - within[0], abs=0.01)
    ratio = design.settings["null"]["new"]["hazard_ratio"]
    assert np.exp(-0.2 * ratio) * area(0.2 * ratio, 4) - within[0] == pytest.approx(0.3, abs=0.01)


def kaplan_meier(time, event, horizon):
    order = np.argsort(time)
    time, event, at_risk = time[order].clip(max=horizon), event[order], np.arange(len(time), 0, -1)
    pieces = np.cumprod(1 - event / at_risk) * np.diff(time, append=horizon)
    later = np.cumsum(pieces[::-1])[::-1]
    return time[0] + later[0], (later**2 * event / (at_risk * np.maximum(at_risk - 1, 1))).sum()


def test_a_design_by_events_agrees_with_a_simulation_of_its_own(analysed, in_numpy):
    rng, ends = np.random.default_rng(1), []
    for _ in range(3_000):
        time, place = rng.exponential(np.repeat([5.0, 5 / 0.6], 150)), 300 * rng.random(300)
        entry, lost = np.where(place < 40, place / 10, 4 + (place - 40) / 25), rng.exponential(25, 300)
        for look, now in enumerate(np.sort((entry + time)[time < lost])[[69, 149]] + 1e-9):
            until = np.minimum(lost, now - entry)
            columns = (
                np.minimum(time, until).reshape(2, -1),
                (time <= until).reshape(2, -1),
                (entry < now).reshape(2, -1),
            )
            means, variances = np.transpose(
                [kaplan_meier(t[on], e[on], 4.0) for t, e, on in zip(*columns, strict=True)]
            )
            z = np.diff(means)[0] / np.sqrt(variances.sum())
            if look or z > stats.norm.ppf(0.99) or z < 0:
                ends.append((not look and z > 0, z > (1.96 if look else 0), now, (entry < now).sum()))
                break
    timing = {"accrual": "rates:10,25,changes:4", "censoring": "exponential:0.04", "events": 150, "look_events": [70]}
    design = rj.design(ARMS, [150], 4.0, stop_success=0.99, stop_futility=0.5, borrowing="none", trials=1_000, **timing)
    found = (
        design.stopping.success[0, 0],
        design.power[0],
        design.stopping.expected_duration[0],
        design.stopping.expected_size[0],
    )
    errors = np.std(ends, axis=0) * np.sqrt(1 / 3_000 + 1 / 1_000)
    assert (abs(found - np.mean(ends, axis=0)) < 3 * errors).all()
    assert {one.event.sum() for one in analysed} == {70, 150}


def test_events_that_never_come_end_the_trial_with_a_warning():
    design = rj.design({"control": "median:2,cured:0.6", "new": "hr:0.8"}, [30], 4.0, events=55, trials=4)
    assert not design.failed.any() and "8 of 8 trials did not reach 55 events" in design.warnings[0]
    capped = rj.design(ARMS, [30], 4.0, events=55, duration=5, look_events=[54], stop_futility=0.99, trials=4)
    assert capped.stopping.expected_duration == 5 and capped.stopping.futility[0, 0] == 0


def test_the_search_finds_the_size_of_the_normal_approximation(in_numpy):
    design = rj.design(ARMS, [[20, 40]], 6.0, power=0.9, trials=500)
    gain, spread = area(0.12, 6) - area(0.2, 6), variance(0.2, 6) + variance(0.12, 6) / 2
    controls = spread * ((1.96 + 1.2816) / gain) ** 2
    np.testing.assert_allclose(design.sample_sizes[0], [controls, 2 * controls], rtol=0.12)
    assert design.power[0] == pytest.approx(0.9, abs=0.05) and not design.warnings
    assert design.accuracy.width == pytest.approx(2 * 1.96 * np.sqrt(spread / design.sample_sizes[0, 0]), rel=0.03)
    assert design.accuracy.truth == pytest.approx(gain) and abs(design.accuracy.coverage - 0.95) < 0.03
    assert design.power == rj.design(ARMS, design.sample_sizes, 6.0, trials=500).power  # so the trials were fresh


def test_the_thresholds_are_obrien_and_flemings(rough_search):
    """At the look half of the subjects have entered, and nearly all of them have reached the horizon."""
    design = rj.design(
        {"control": "median:1", "new": "hr:0.8"}, [100], 1.0, accrual=200, looks=[100.5], alpha=0.1, trials=700
    )
    half = np.sqrt(0.5)
    final = optimize.brentq(
        lambda z: stats.multivariate_normal.cdf([z / half, z], cov=[[1, half], [half, 1]]) - 0.9, 1, 2
    )
    scores = stats.norm.ppf([design.settings["rule"], *design.settings["stop_success"]])
    assert scores[0] == pytest.approx(final, abs=0.1) and scores[1] / scores[0] == pytest.approx(1 / half, abs=0.05)
    assert design.false_positive_rate[0] == pytest.approx(0.1, abs=0.035)


def test_the_rule_is_found_for_the_null_that_is_stated(rough_search):
    options = {"null": ARMS | {"new": "hr:0.8"}, "trials": 300}
    usual, found = (rj.design(ARMS, [100], 6.0, **options, **more) for more in ({}, {"alpha": 0.025}))
    assert usual.false_positive_rate > 0.15 and found.false_positive_rate == pytest.approx(0.025, abs=0.025)
    usual_score = (area(0.16, 6) - area(0.2, 6)) / np.sqrt((variance(0.16, 6) + variance(0.2, 6)) / 100)
    assert stats.norm.ppf(found.search.rule) == pytest.approx(1.96 + usual_score, abs=0.25)


def test_the_size_is_found_for_the_weakest_arm_that_has_an_effect():
    arms = ARMS | {"weak": "hr:0.6", "new": "hr:0.4", "idle": "hr:1"}
    design = rj.design(arms, horizon=6.0, power=0.8, trials=300, borrowing="none")
    gain, spread = area(0.12, 6) - area(0.2, 6), variance(0.2, 6) + variance(0.12, 6)
    assert design.sample_sizes[0, 0] == pytest.approx(spread * ((2.349 + 0.8416) / gain) ** 2, rel=0.12)
    strong, weak, idle = design.power_by_arm[0]
    assert strong > 0.98 and weak == pytest.approx(0.8, abs=0.07) and idle < 0.03 and design.power[0] > 0.98
    assert f"{weak:.1%} for weak" in " ".join(repr(design).split())


def test_a_design_that_fresh_trials_contradict_is_searched_for_again_or_refused(monkeypatch, tmp_path, rough_search):
    module = importlib.import_module("rmst_jax.planning.design.simulation")
    inner = module.searched
    attempts = []
    searches = {}

    def misled(*given):
        attempt = given[-1]
        if attempt not in searches:  # the second design would repeat those of the first
            searches[attempt] = inner(*given)
        (simulator,), search = searches[attempt]
        attempts.append(simulator.boundaries.rule)
        boundaries = simulator.boundaries if len(attempts) == 2 else Boundaries((), 0.5)
        return [simulator.with_boundaries(boundaries)], search

    monkeypatch.setattr(module, "searched", misled)
    assert rj.design(ARMS, [40], 6.0, alpha=0.025, trials=100).settings["rule"] == attempts[1] != attempts[0]
    with pytest.raises(rj.InputError, match="false positives, over the 0.025"):
        rj.design(ARMS, [40], 6.0, alpha=0.025, trials=100, write_plan=tmp_path / "plan.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_rule_gives_its_false_positive_rate_to_a_tenth_of_a_point():
    found = rj.design(ARMS, [60], 4.0, alpha=0.025, trials=100)
    fresh = rj.design({"control": ARMS["control"], "new": "hr:1"}, [60], 4.0, rule=found.search.rule, trials=25_000)
    assert found.search.trials >= 0.025 * 0.975 / 0.001**2
    assert (fresh.power + fresh.false_positive_rate) / 2 == pytest.approx(0.025, abs=3 * np.hypot(0.001, 0.0007))


def test_laws_may_be_any_of_numpyros_and_scipys_newer_kind(analysed):
    import numpyro.distributions as dist

    newer = stats.Uniform(a=0.0, b=4.0) if hasattr(stats, "Uniform") else stats.uniform(0, 4)
    for law in (dist.Uniform(0.0, 4.0), newer):
        entering = rj.design(ARMS, [500], 1.0, accrual=law, duration=3.0, trials=2)
        assert entering.stopping.expected_size[0] == pytest.approx(750, rel=0.05)
        assert "enrol on average" in " ".join(repr(entering).split())
        rj.design({"control": law, "new": "hr:0.5"}, [2_000], 3.0, censoring=law, trials=2)
        assert np.mean(analysed[-1].time > 2) == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("never", [np.inf, "never"])
def test_an_arm_may_never_have_the_event(never, tmp_path):
    design = rj.design(ARMS | {"new": never}, [30], 4.0, trials=2, write_plan=tmp_path / "plan.toml")
    assert design.accuracy.truth == pytest.approx(4 - area(0.2, 4), rel=1e-4)
    design.to_html(tmp_path / "out.html")
    assert "--arm new=never" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert rj.design(plan=tmp_path / "plan.toml").accuracy.bias == design.accuracy.bias


def pilot(size, seed=0):
    """A strong covariate raises the hazard of the first cause, which the new arm halves."""
    rng, group = np.random.default_rng(seed), np.repeat(["control", "new"], size)
    x = rng.normal(50, 10, 2 * size)
    times = rng.exponential([5 * np.exp(5 - x / 10) * (1 + (group == "new")), np.full(2 * size, 20.0)])
    why = np.where(times.min(axis=0) < 12, 1 + times.argmin(axis=0), 0)
    return {"time": times.min(axis=0).clip(max=12), "event": why > 0, "why": why, "group": group, "x": x, "old": x > 55}


def test_assurance_is_the_power_averaged_over_the_pilots_posterior(in_numpy):
    data = pilot(60)
    known = rj.compare(data, horizons=6).estimate()
    design = rj.design(pilot=data, sample_sizes=[400], horizon=6.0, trials=500)
    assert design.accuracy.truth == pytest.approx(known.mean, abs=0.06 * known.sd)
    error = design.accuracy.width[0, 0] / 3.92
    power, assurance = stats.norm.cdf((known.mean - 1.96 * error) / np.array([error, np.hypot(error, known.sd)]))
    assert power - assurance > 0.1 and design.false_positive_rate < 0.05
    assert design.power == pytest.approx(power, abs=0.04) and design.assurance == pytest.approx(assurance, abs=0.05)


@pytest.mark.parametrize("options", [{"adjust": "x"}, {"stratify": "old"}])
def test_trials_have_the_pilots_covariates_and_causes(analysed, options):
    data, options = pilot(1_500), options | {"event": "why", "cause": [1, 2], "draws": 1_000}
    design = rj.design(pilot=data, sample_sizes=[1_500], horizon=6.0, follow_up=12.0, trials=2, **options)
    known, trial = rj.compare(data, horizons=6, **options).estimate(), analysed[0]
    assert design.accuracy.truth == pytest.approx(known.mean, abs=0.15 * known.sd)
    assert design.accuracy.width == pytest.approx(known.upper - known.lower, rel=0.1)
    old = trial.level == 1 if trial.covariates is None else trial.covariates[:, 0] > 55
    for until in (3, 12):
        cells = (trial.group * 2 + old) * 3 + (trial.cause + 1) * (trial.time < until)
        expected = ((data["group"] == "new") * 2 + data["old"]) * 3 + data["why"] * (data["time"] < until)
        np.testing.assert_allclose(np.bincount(cells) / 3_000, np.bincount(expected) / 3_000, atol=0.025)


def test_a_stated_effect_applies_to_a_pilot_of_controls(analysed):
    time = np.random.default_rng(0).exponential(5, 4_000)
    data, arms = {"time": time, "event": time > 0}, {"old": "pilot", "new": "hr:0.4,delay:2"}
    design = rj.design(arms, [4_000], 6.0, pilot=data, margin=-0.2, trials=2)
    expected = np.exp(-0.4) * (area(0.08, 4) - area(0.2, 4))
    assert design.accuracy.truth == pytest.approx(expected, abs=0.03) and abs(design.accuracy.bias) < 0.1
    assert design.null_accuracy.truth == pytest.approx(-0.2, abs=1e-5) and abs(design.null_accuracy.bias) < 0.1


@pytest.mark.parametrize(("example", "horizon"), [("myeloma", 2000), ("rotterdam_weighted", 2000)])
def test_delayed_entry_and_weights_come_from_the_pilot(example, horizon):
    options = {"entry": "entry"} if example == "myeloma" else {"weight": "weight"}
    known = rj.compare(path := rj.example_path(example), horizons=horizon, **options)
    sizes = sorted((one.name != known.settings["reference"], one.subjects) for one in known.groups)
    options["reference"] = known.settings["reference"]
    design = rj.design(pilot=path, sample_sizes=[[size for _, size in sizes]], horizon=horizon, trials=8, **options)
    known = known.estimate()
    assert (
        design.accuracy.truth == pytest.approx(known.mean, abs=0.1 * known.sd) and abs(design.accuracy.bias) < known.sd
    )
    assert design.accuracy.width == pytest.approx(known.upper - known.lower, rel=0.3)


def test_the_number_borrowed_is_the_external_controls_when_they_are_pooled():
    pooled, mixed = (rj.design(ARMS, [100], 6.0, external=200, drifts=5, external_prior=p, trials=8) for p in (1, 0.5))
    assert pooled.drifts.mean_borrowed[0, 0] == pytest.approx(200, rel=0.15) and pooled.drifts.coverage[0, 1] == 0
    assert (
        30 < mixed.drifts.mean_borrowed[0, 0] < mixed.drifts.most_borrowed[0, 0]
        and mixed.drifts.most_borrowed[0, 1] < 5
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arms": {"a": "hr:0.5", "b": "median:3"}}, "only another arm can have it"),
        ({"arms": {"a": "median:3,delay:1", "b": "hr:1"}}, "not understood"),
        ({"arms": {"a": "median:3,cured:30", "b": "hr:1"}}, "cured share must be from 0"),
        ({"arms": {"a": "piecewise:0.1,0.2", "b": "hr:1"}}, "one fewer than the rates"),
        ({"arms": {"a": "median:-3", "b": "hr:1"}}, "the median must be"),
        ({"arms": {"a": "pilot", "b": "hr:1"}}, "that has a pilot"),
        ({"accrual": "rates:5,0,changes:3"}, "must be above 0"),
        ({"reference": "placebo"}, "is not an arm"),
        ({"events": 61}, "60 subjects cannot have 61 events"),
        ({"events": 30, "look_events": [30], "stop_success": 0.99}, "before the final analysis, at 30 events"),
        ({"looks": [3], "look_events": [20], "stop_success": 0.99}, "one or the other"),
        ({"power": 80}, "between 0 and 1"),
        (
            {"power": 0.8, "reference": "new", "arms": {"old": "median:4", "new": "median:5"}},
            "does not beat the margin",
        ),
        ({"alpha": 2.5}, "one-sided false-positive rate"),
        ({"alpha": 0.1, "looks": [5], "stop_success": 0.6}, "Raise the looks' thresholds"),
        ({"accrual": "rates:2", "duration": 29}, "enrols about 58 of the 60 subjects"),
        ({"accrual": "exponential:0.01", "duration": 20}, "of the 60 subjects"),
        ({"accrual": "rates:2", "duration": 20, "power": 0.9}, "No sample size was found"),
        ({"accrual": 5, "follow_up": 4, "looks": [6, 9.5], "stop_success": 0.99}, "the look at 9.5 would come after"),
        ({"looks": [500], "stop_success": 0.99}, "All follow-up is over"),
        ({"margin": 3.9}, "differs from it by the margin 3.9"),
        ({"trials": 10**9}, "from 2 to 1000000"),
        ({"trials": 600_000, "sample_sizes": [30, 40]}, "over all the sizes, drifts and scenarios"),
        ({"sample_sizes": [150_000]}, "up to 200,000 subjects"),
        ({"external": 10**7}, "up to 200,000 subjects"),
        ({"adjust": "age"}, "Give earlier data that have it"),
        ({"external_flag": "outside"}, "Say how many"),
        ({"pilot": pilot(20)}, 'must have the law "pilot"'),
        ({"pilot": pilot(20), "arms": {"placebo": "pilot", "new": "hr:0.5"}}, "be one of its groups"),
        ({"pilot": pilot(20), "arms": None, "one_group": True}, "The pilot has one group"),
        ({"pilot": pilot(20), "arms": None, "adjust": "age"}, "In the pilot: .*'age'"),
    ],
)
def test_refusals_name_their_cause(options, cause, monkeypatch):
    monkeypatch.setattr("rmst_jax.planning.design.rules.RATE_ERROR", 0.02)  # enough to tell a rate of 0.4 from 0.1
    with pytest.raises(rj.InputError, match=cause):
        rj.design(**{"arms": ARMS, "sample_sizes": [30], "horizon": 4.0, "trials": 2} | options)


@pytest.mark.slow
def test_the_example_of_ssrmst():
    arms = dict.fromkeys(("control", "new"), "weibull:1.05,8573")
    timing = {"horizon": 900, "margin": -18, "duration": 908, "accrual": 70, "trials": 2_000}
    design = rj.design(arms, [1_050], **timing)
    assert design.power == pytest.approx(0.801, abs=3 * np.sqrt(2) * 0.009) and design.false_positive_rate < 0.04
    assert rj.design(arms, power=0.8, **timing).sample_sizes[0, 0] == pytest.approx(1_050, rel=0.06)
