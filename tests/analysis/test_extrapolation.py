"""Estimates past the follow-up, against closed forms and known truths."""

import functools

import numpy as np
import pandas as pd
import pytest

import rmst_jax as rj
from examples import lifetime, tail_study
from tests.samples import KEY

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
RATES = {"control": 0.3, "new": 0.2}
ARMS = tuple(RATES.items())
BACKGROUND = 0.04
LEVEL_TABLE = pd.DataFrame({"age": np.arange(120), "mx": BACKGROUND})
LEVEL = {"life_table": LEVEL_TABLE, "age": 50}
US = {"life_table": "us-1999", "age": "age", "sex": "sex"}
# The ratio of the subjects' other mortality to the life table's, at Gauss and Hermite's nodes.
NODES, MASSES = np.polynomial.hermite_e.hermegauss(15)
RATIOS = np.exp(0.2 * NODES)
MASSES = MASSES / MASSES.sum()


@functools.cache
def trial(size=400, rates=ARMS):
    """Exponential arms that are followed for 2 to 4 years."""
    rng = np.random.default_rng(1)
    labels, hazards = zip(*rates, strict=True)
    rows = size * len(labels)
    time, followed = rng.exponential(1 / np.repeat(hazards, size)), rng.uniform(2, 4, rows)
    columns = {"time": np.minimum(time, followed), "event": time <= followed, "group": np.repeat(labels, size)}
    others = {"age": rng.choice([40, 80], rows), "sex": rng.choice(["M", "F"], rows), "site": np.arange(rows) % 2}
    return pd.DataFrame(columns | others)


def compared(data=None, horizons=10.0, **options):
    options = {"draws": 1_000, "unit": "years", "extrapolate": True} | options
    return rj.compare(trial() if data is None else data, horizons=horizons, **options)


@functools.cache
def plain():
    return compared(draws=4_000)


def area(rate, horizon):
    return -np.expm1(-rate * horizon) / rate


def cumulative_hazards(result, times, count=2_000):
    return -np.log(result.sample_survival(KEY, times, count))


def test_the_tail_finds_what_the_prior_leaves_open_and_the_prior_points_to_it():
    by_the_prior = compared(extrapolate=False)
    assert by_the_prior.extrapolation is None and any("--extrapolate" in note for note in by_the_prior.warnings)
    assert not plain().warnings and "prior" not in str(plain())
    assert plain().extrapolation.join == min(np.sort(arm.time)[-10] for _, arm in trial().groupby("group"))
    for label, rate in RATES.items():
        estimate = plain().estimate("rmst", label)
        assert estimate.lower < area(rate, 10) < estimate.upper and estimate.kaplan_meier is None
        assert estimate.sd < 0.5 * by_the_prior.estimate("rmst", label).sd


def test_a_large_effect_goes_on_past_the_join():
    """The loss of the frail halves the ratio of ten by then, but a prior that the hazards are alike would end it."""
    result = compared(trial(150, (("control", 0.5), ("new", 0.05))), 6.0)
    control, new = np.median(np.diff(cumulative_hazards(result, [4.0, 5.0]), axis=1)[:, 0], axis=0)
    assert new == pytest.approx(0.05, rel=0.5) and control > 3.5 * new


def test_a_group_keeps_its_own_follow_up_when_another_runs_out():
    """The new arm has a burst of events, long after the controls have all had theirs."""
    rng = np.random.default_rng(0)
    time = np.concatenate([rng.exponential(0.3, 100), rng.uniform(2.9, 3.0, 50), np.full(50, 6.0)])
    data = {"time": time, "event": time < 6, "group": np.repeat(["control", "new"], 100)}
    result = compared(data, 5.0, at=[2.8, 3.1])
    assert result.extrapolation.join < 1
    before, after = (result.estimate("survival", "new", when).mean for when in (2.8, 3.1))
    assert before > 0.98 and after == pytest.approx(0.5, abs=0.02)


def test_the_figure_draws_a_groups_hazard_only_where_its_tail_has_taken_over():
    data = trial().copy()
    is_cut = (data.group == "control") & (data.time > 1.5)
    data.loc[is_cut, ["time", "event"]] = 1.5, False
    lines = {line.get_label(): line.get_xydata() for line in rj.plots.hazards(compared(data)).lines}
    for label, rate in RATES.items():
        times, hazards = lines[label].T
        first = np.isfinite(hazards).argmax()
        half_step = np.sqrt(times[1] / times[0])
        start = data.time[data.group == label].nlargest(10).min()
        assert start <= times[first] / half_step + 1e-9 < start * half_step**2
        assert hazards[first] == pytest.approx(rate, rel=0.3)


def test_a_lifetimes_figure_ends_where_hardly_anybody_is_left():
    result = compared(horizons="lifetime", **LEVEL)
    ax = rj.plots.survival(result)
    last_heights = [line.get_ydata()[-1] for line in ax.lines if line.get_label() in RATES]
    assert 0.007 < max(last_heights) < 0.011 and ax.get_xlim()[1] < result.extrapolation.lifetime


def test_a_cure_or_a_waning_before_the_join_is_said_to_start_there():
    result = compared(cure_from=2.0, waning=[1, 2])
    assert sum("takes effect at the join" in note for note in result.warnings) == 2
    join = f"after {result.extrapolation.join:.5g} years"
    assert f"control {join}; no event at all {join}" in " ".join(str(result).split())


def test_a_horizon_before_the_join_has_the_estimates_that_it_always_had():
    result = compared(horizons=3.0, waning=[1, 2])
    assert result.estimates == compared(horizons=3.0, extrapolate=False).estimates
    assert "Nothing was extrapolated" in str(result)


def test_the_parts_before_and_past_the_join_add_up():
    extrapolation = plain().extrapolation
    for past, before in zip(extrapolation.past_the_join, extrapolation.check.observed, strict=True):
        whole = plain().estimate(past.quantity, past.group)
        assert before.mean + past.mean == pytest.approx(whole.mean, abs=0.03 * whole.sd)
        assert past.share == pytest.approx(past.mean / whole.mean) and past.lower < past.mean < past.upper


def test_the_check_uses_no_data_past_its_cut_and_fails_where_the_hazard_then_leaps():
    data = trial().copy()
    is_late = data.time > 2.5
    data.loc[is_late & (data.index % 8 > 0), ["time", "event"]] = 2.5, True
    check = compared(data).extrapolation.check
    early = data.assign(time=data.time.clip(upper=check.cut), event=data.event & (data.time <= check.cut))
    assert check.predicted[0].mean == compared(early, check.horizon).estimate("rmst", "control").mean
    assert (
        plain().extrapolation.check.holds and not check.holds and "missed what" in " ".join(str(compared(data)).split())
    )


def test_after_a_cure_the_curves_are_those_of_the_life_table():
    result = compared(horizons=[30.0], cure_from=1.0, discount=0.05, draws=4_000, **LEVEL)
    join = result.extrapolation.join
    at_the_join = result.sample_survival(KEY, join, 4_000).mean(axis=0)
    later = area(BACKGROUND * RATIOS, 30 - join) @ MASSES
    for past, height in zip(result.extrapolation.past_the_join[:2], at_the_join, strict=True):
        assert past.mean == pytest.approx(height * later, rel=0.01)
    rate = np.log(1.05)
    discounted_later = np.exp(-rate * join) * area(BACKGROUND * RATIOS + rate, 30 - join) @ MASSES
    before = compared(horizons=join, discount=0.05, extrapolate=False).estimate("discounted_rmst", "new").mean
    expected = before + at_the_join[1] * discounted_later
    assert result.estimate("discounted_rmst", "new").mean == pytest.approx(expected, rel=0.006)
    # The variance rests on the second moment, which the tail sums apart from the area.
    times = np.linspace(0, 30, 301)
    curves = result.sample_survival(KEY, times, 1_000)[..., 1]
    variances = np.trapezoid(2 * times * curves, times) - np.trapezoid(curves, times) ** 2
    assert result.estimate("variance", "new").mean == pytest.approx(variances.mean(), rel=0.01)


def test_a_mix_of_ages_and_sexes_dies_as_its_survivors_do():
    result = compared(horizons="lifetime", cure_from=1.0, **US)
    assert result.estimate(horizon="lifetime").horizon == result.extrapolation.lifetime == 70
    table = pd.read_csv(rj.example_path("aids").with_name("us_life_table_1999.csv")).set_index(["sex", "age"]).qx
    people = trial().replace({"M": "male", "F": "female"}).value_counts(["sex", "age"])

    def alive(years):
        return sum(count * (1 - table[sex].loc[age : age + years - 1]).prod() for (sex, age), count in people.items())

    drawn = np.median(np.diff(cumulative_hazards(result, [5.0, 15.0, 30.0]), axis=1), axis=0)
    expected = -np.diff(np.log([alive(5), alive(15), alive(30)]))
    assert drawn == pytest.approx(np.column_stack([expected, expected]), rel=0.02)
    assert not result.extrapolation.has_own_populations


def test_groups_of_different_ages_each_have_their_own_life_table():
    data = trial().assign(age=np.where(trial().group == "new", 40, 70))
    result = compared(data, 30.0, cure_from=1.0, **US)
    control, new = np.median(np.diff(cumulative_hazards(result, [5.0, 15.0]), axis=1)[:, 0], axis=0)
    assert result.extrapolation.has_own_populations and control > 10 * new


def test_waning_makes_the_hazards_equal_from_its_end_and_leaves_them_before_its_start():
    times = [4.0, 5.0, 7.0, 9.0]
    waned, lasting = (
        np.diff(cumulative_hazards(result, times), axis=1) for result in (compared(waning=[5, 7]), plain())
    )
    assert waned[:, 0] == pytest.approx(lasting[:, 0], rel=1e-9) and waned[:, 2, 1] == pytest.approx(waned[:, 2, 0])
    halfway = np.log(waned[:, 1, 1] / waned[:, 1, 0]).mean() / np.log(lasting[:, 1, 1] / lasting[:, 1, 0]).mean()
    assert halfway == pytest.approx(0.5, abs=0.06)


def test_a_large_registry_gives_the_reference_its_hazard():
    start = np.arange(4.0, 12.0, 0.5)
    registry = {"start": start, "stop": start + 0.5, "at_risk": 0 * start + 1e5, "survived": 0 * start + 1e5 * 0.95}
    result = compared(registry=registry, reference="new")
    control, new = np.diff(cumulative_hazards(result, [5.0, 10.0]), axis=1)[:, 0].T
    assert new.mean() == pytest.approx(-10 * np.log(0.95), rel=0.05) and new.std() < 0.3 * control.std()


def test_no_estimate_depends_on_the_unit():
    in_years = compared(horizons="lifetime", discount=0.035, waning=[5, 6], **US)
    options = {"discount": 0.035, "waning": [60, 72], "unit": "months"}
    in_months = compared(trial().assign(time=12 * trial().time), "lifetime", **options, **US)
    for quantity in ("rmst_difference", "discounted_rmst_difference"):
        assert in_months.estimate(quantity).mean == pytest.approx(12 * in_years.estimate(quantity).mean, rel=1e-3)


def test_events_found_at_yearly_visits_give_the_hazard_that_exact_times_do():
    rng = np.random.default_rng(0)
    exact = rng.exponential(5.0, 4_000)
    rises = []
    for time in (exact, np.ceil(exact)):
        result = compared({"time": time.clip(max=4), "event": time <= 4}, one_group=True, ignore="time")
        rises.append(np.diff(cumulative_hazards(result, [4.0, 6.0]), axis=1).mean())
    assert rises[1] == pytest.approx(rises[0], rel=0.15)


@pytest.mark.parametrize(
    "options", [{"stratify": "site"}, {"adjust": "site"}, {"weight": "site"}, {"subgroups": "site"}], ids=str
)
def test_a_column_that_means_nothing_leaves_the_answer(options):
    result = compared(trial().assign(site=1 + trial().site / 10), **options)
    for estimate in result.estimates[:3]:
        expected = plain().estimate(estimate.quantity, estimate.group)
        assert estimate.mean == pytest.approx(expected.mean, abs=0.35 * expected.sd)
        assert estimate.sd == pytest.approx(expected.sd, rel=0.2)
    for part in [*result.subgroups, *(level.estimates[0] for level in result.levels)]:
        assert part.horizon == 10 and plain().estimate().sd < part.sd < 2 * plain().estimate().sd


def test_weights_and_strata_continue_the_curve_of_their_population():
    """One arm has few of the frail, of whom the population has half."""
    mild, frail = (trial(400, (("control", rate), ("new", rate))) for rate in (0.1, 0.5))
    data = pd.concat([mild.assign(site=0), frail.assign(site=1)[:500]], ignore_index=True)
    data["weight"] = np.where((data.site == 1) & (data.group == "new"), 4.0, 1.0)
    assert compared(data, ignore="weight").estimate().lower > 0
    for options in ({"weight": "weight"}, {"stratify": "site", "ignore": "weight"}):
        gain = compared(data, **options).estimate()
        assert abs(gain.mean) < 1.5 * gain.sd


def test_external_controls_reach_the_tail_as_far_as_they_are_pooled():
    result = compared(trial(400, (*ARMS, ("outside", 0.6))), external="outside")
    for estimate, rates in ((result.estimate("rmst", "control"), [0.3]), (result.external.pooled[-1], [0.3, 0.6])):
        assert estimate.mean == pytest.approx(area(np.array(rates), 10).mean(), abs=1.5 * estimate.sd)


def test_causes_keep_their_recent_shares_and_add_up():
    data = trial().assign(event=np.where(trial().event, np.where(trial().time < 1, "early", "late"), "censored"))
    result = compared(data, cause=["early", "late"], at=[1.0])
    lost = sum(result.estimate("time_lost", "new", cause=cause).mean for cause in ("early", "late"))
    assert lost + result.estimate("rmst", "new").mean == pytest.approx(10)
    early, late = (result.estimate("incidence", "new", 10.0, cause).mean for cause in ("early", "late"))
    assert early == pytest.approx(result.estimate("incidence", "new", 1.0, "early").mean, abs=0.02) and late > 0.5


@pytest.mark.parametrize("options", [{}, {"stratify": "site"}, {"window_start": 1.0}], ids=str)
def test_the_discounted_rmst_within_the_follow_up_is_the_closed_form(options):
    options = options | {"extrapolate": False, "horizons": 3.0}
    result = compared(discount=0.3, **options)
    rate = np.log(1.3)
    for label, hazard in RATES.items():
        estimate = result.estimate("discounted_rmst", label)
        truth = area(hazard + rate, 3) - area(hazard + rate, options.get("window_start", 0.0))
        assert estimate.mean == pytest.approx(truth, abs=2.5 * estimate.sd)
        assert estimate.kaplan_meier.estimate == pytest.approx(estimate.mean, abs=0.2 * estimate.sd)
        assert estimate.kaplan_meier.se == pytest.approx(estimate.sd, rel=0.12)
    undiscounted = [estimate for estimate in result.estimates if "discounted" not in estimate.quantity]
    assert undiscounted == list(compared(**options).estimates)


def test_a_verdict_says_that_it_is_not_of_the_discounted_gain():
    assert "(undiscounted RMST at 10 years)" in " ".join(str(compared(discount=0.035, rule=0.975)).split())


def test_a_discount_of_nothing_changes_nothing():
    result = compared(discount=0)
    assert result.estimate("discounted_rmst_difference").mean == result.estimate().mean


def test_a_batch_gives_each_trial_its_own_lifetime_and_discounts():
    trials = [trial(), trial().assign(age=trial().age + 5)]
    options = {"discount": 0.035, "draws": 1_000, "unit": "years", **US}
    batch = rj.compare_trials(trials, "lifetime", **options)
    alone = [compared(data, "lifetime", **options).estimate("discounted_rmst_difference") for data in trials]
    assert batch.mean[:, 0].tolist() == [estimate.mean for estimate in alone] and np.isnan(batch.kaplan_meier).all()
    arrays = tuple(trial()[name].to_numpy() for name in ("time", "event", "group"))
    for options in ({"extrapolate": True}, {"cure_from": 5}, LEVEL):
        batch = rj.compare_trials([arrays], 10.0, draws=1_000, unit="years", **options)
        assert batch.mean[0, 0] == compared(**options).estimate().mean


def test_without_the_flag_the_drawn_curves_do_not_fall_off_a_cliff():
    """The last subject of one arm has the event, where the prior's curve falls to nearly 0."""
    data = trial().copy()
    data.loc[data[data.group == "new"].time.idxmax(), "event"] = True
    curves = compared(data, 2.0, extrapolate=False).sample_survival(KEY, [3.8, 4.2], 1_000)
    assert np.quantile(curves[:, 1] / curves[:, 0], 0.01) > 0.7


def few(size, events):
    return {"time": np.arange(1.0, 2 * size + 1), "event": np.arange(2 * size) < events, "group": ["a", "b"] * size}


TWO_CAUSES = trial().assign(event=trial().event * (1 + trial().site))
IN_MONTHS = {"start": [48, 60], "stop": [60, 72], "at_risk": [400, 300], "survived": [300, 220]}
IN_DECADES = {"start": [0.4, 0.5], "stop": [0.5, 0.6], "at_risk": [400, 300], "survived": [300, 220]}


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (None, {"horizons": "lifetime"}, "needs a life table"),
        (None, {"horizons": "forever"}, 'a number, or the word "lifetime"'),
        (None, {"unit": None, **LEVEL}, "life table goes by years, and the times' unit is not known"),
        (None, {"unit": "cycles", "discount": 0.03}, "length of the unit 'cycles' is not known"),
        (None, {"discount": 3.5}, "such as 0.035"),
        (None, {"discount": 0.035, "horizons": 3650}, "3,650 years, and a discount is for up to 200"),
        (TWO_CAUSES, {"cause": [1, 2], "cure_from": 5, **US}, "which cause"),
        (None, {"waning": [6, 5]}, "a start and an end"),
        (None, {"waning": [5, 6], "one_group": True}, "no effect that could wane"),
        (None, {"age": 60}, "looking up a life table"),
        (None, {"landmark": 3}, "needs the time to double"),
        (trial(400, (("control", 0.03), ("new", 0.02))), US | {"age": 90}, "does not describe them"),
        (None, {"registry": IN_MONTHS}, "another unit of time"),
        (None, {"registry": IN_DECADES}, "another unit of time"),
        (None, {"registry": IN_MONTHS, "subgroups": "site"}, "not like any subgroup"),
        (None, {"spending": "pocock", "information": 10}, "follows the information seen"),
        (few(9, 18), {}, "never has 10 subjects at risk"),
        (few(30, 6), {}, "No group has 5 events"),
        (few(30, 40), {"waning": [5, 6]}, "The waning depends on which"),
    ],
)
def test_what_cannot_be_extrapolated_is_refused(data, options, cause):
    with pytest.raises(rj.InputError, match=cause):
        compared(data, **options)


def test_the_study_and_the_manuals_figure_run(tmp_path):
    constant, _ = tail_study.results("constant hazard", 2)
    assert float(constant["control: true"]) == pytest.approx(area(0.25 + 0.016, 10), abs=0.02)  # at about 62
    lifetime.main(["--out", str(tmp_path)])
    assert (tmp_path / "lifetime.png").stat().st_size > 10_000
