"""A prior on the effect, against the normal approximation and against reweighted draws."""

import json

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.options.effect_priors import prior_of

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
AIDS = {"source": rj.example_path("aids"), "horizons": 18.0, "reference": "ddI"}


def trial(size=300, seed=0, gain=0.35):
    rng, group = np.random.default_rng(seed), np.resize(["control", "new"], size)
    x, site = rng.normal(size=size), rng.integers(2, size=size)
    time = rng.exponential(6 * np.exp(gain * (group == "new") - 0.5 * x - 0.5 * site))
    leaving = rng.exponential(20.0, size)
    event = time <= leaving
    columns = {"time": np.minimum(time, leaving), "event": event, "group": group, "x": x, "site": site}
    return columns | {"why": event * (1 + rng.integers(2, size=size)), "left": ~event}


def normal_update(estimate, mean, sd):
    variance = 1 / (1 / estimate.sd**2 + 1 / sd**2)
    return stats.norm(variance * (estimate.mean / estimate.sd**2 + mean / sd**2), np.sqrt(variance))


@pytest.fixture(scope="module")
def plain():
    return rj.compare(**AIDS, at=6.0)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("width", [0.3, 1.0])
def test_a_conflict_of_five_sds_agrees_with_the_normal_approximation(plain, side, width):
    alone = plain.estimate()
    sd = width * alone.sd
    mean = alone.mean + side * 5 * np.hypot(sd, alone.sd)
    result = rj.compare(**AIDS, effect_prior=f"normal:{mean},{sd}")
    found, expected = result.estimate(), normal_update(alone, mean, sd)
    assert found.mean == pytest.approx(expected.mean(), abs=0.05 * expected.std())
    assert found.sd == pytest.approx(expected.std(), rel=0.02)
    assert [found.lower, found.upper] == pytest.approx(expected.interval(0.95), abs=0.06 * expected.std())
    arms = [result.estimate("rmst", group).mean for group in ("ddC", "ddI")]
    assert arms[0] - arms[1] == pytest.approx(found.mean, abs=0.01 * found.sd)
    assert result.effect_prior.conflict_p == pytest.approx(2 * stats.norm.sf(5), rel=0.01)
    assert any("conflicts with the data" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"stratify": "site"},
        {"adjust": "x"},
        {"event": "why", "cause": [1, 2]},
        {"landmark": 1.0, "window_start": 2.0},
        {"horizons": 25.0, "extrapolate": True},
    ],
    ids=str,
)
def test_every_kind_of_analysis_takes_it(options):
    given = {"source": trial(800), "event": "event", "horizons": 8.0, "ignore": ["why", "left", "event"]} | options
    alone = rj.compare(**given).estimate()
    mean = alone.mean - 3 * alone.sd
    result = rj.compare(**given, effect_prior=f"normal:{mean},{alone.sd}")
    found, expected = result.estimate(), normal_update(alone, mean, alone.sd)
    assert result.effect_prior.without[0] == alone
    assert found.mean == pytest.approx(expected.mean(), abs=0.15 * expected.std())
    assert found.sd == pytest.approx(expected.std(), rel=0.06)
    arms = [result.estimate("rmst", group).mean for group in ("new", "control")]
    assert arms[0] - arms[1] == pytest.approx(found.mean, abs=0.02 * found.sd)
    if "cause" in options:
        lost = sum(result.estimate("time_lost", "new", cause=cause).mean for cause in (1, 2))
        assert lost + arms[0] == pytest.approx(8.0)


@pytest.mark.parametrize(("name", "horizon"), [("aids", 18.0), ("leukaemia", 23.0)])
def test_the_other_quantities_and_the_curves_are_those_of_reweighted_draws(name, horizon):
    given = {"source": rj.example_path(name), "horizons": horizon, "borrowing": "none"}
    given |= {"precision": 1.0, "baseline": "exponential:0.05"}  # so that an earlier time's own model is the same
    plain = rj.compare(**given)
    alone, labels = plain.estimate(), [group.name for group in plain.groups]
    gain = rj.rmst(alone.group) - rj.rmst(alone.reference)
    prior = stats.norm(alone.mean - 3 * alone.sd, alone.sd)
    early = horizon / 3 + 0.01
    text = f"normal:{prior.mean()},{prior.std()}"
    result = rj.compare(**given, reference=alone.reference, at=early, effect_prior=text)
    curves = result.sample_survival(jax.random.key(1), [early], 12_000)[:, 0]

    functionals = [gain, *map(rj.rmst, labels), *(rj.survival_at(label, early) for label in labels)]
    draws = np.asarray(plain.posterior.sample(jax.random.key(0), functionals, horizon, 150_000)).T
    weights = prior.pdf(draws[0])
    found = [result.estimate(), *(result.estimate(kind, label) for kind in ("rmst", "survival") for label in labels)]
    means = np.average(draws, axis=1, weights=weights)
    sds = np.sqrt(np.average((draws - means[:, None]) ** 2, axis=1, weights=weights))
    assert np.array([estimate.mean for estimate in found]) / sds == pytest.approx(means / sds, abs=0.1)
    assert [estimate.sd for estimate in found] == pytest.approx(sds, rel=0.1)
    assert curves.mean(axis=0) / sds[3:] == pytest.approx(means[3:] / sds[3:], abs=0.1)
    assert (abs(draws.mean(axis=1) - means) > 0.4 * sds).all()  # without the prior, each would be clearly off


def test_hazards_after_the_horizon_stay_as_the_data_have_them():
    given = {"source": trial(2_000), "event": "event", "horizons": 4.0, "at": [4.0, 12.0], "borrowing": "none"}
    plain, moved = (rj.compare(**given, effect_prior=prior) for prior in (None, "normal:-0.2,0.04"))
    heights = np.array([[one.estimate("survival", "new", time).mean for time in (4, 12)] for one in (plain, moved)])
    assert heights[1, 0] < 0.9 * heights[0, 0]
    assert heights[1, 1] / heights[1, 0] == pytest.approx(heights[0, 1] / heights[0, 0], rel=0.02)


def test_a_flat_prior_changes_nothing(plain):
    result = rj.compare(**AIDS, at=6.0, effect_prior="normal:0,1e6")
    for found, alone in zip(result.estimates, plain.estimates, strict=True):
        assert [found.mean, found.lower, found.upper] == pytest.approx(
            [alone.mean, alone.lower, alone.upper], abs=0.12 * alone.sd
        )
    assert result.estimate("survival_difference").mean == pytest.approx(plain.estimates[-1].mean, abs=1e-3)
    assert result.estimate().prob_positive == pytest.approx(plain.estimate().prob_positive, abs=1e-4)
    assert result.posterior is None  # that is of the data alone


def test_a_mixture_yields_to_the_data_by_its_parts_predictions(plain):
    alone = plain.estimate()
    result = rj.compare(**AIDS, effect_prior=["normal:2.4,0.3,weight:0.9", "normal:0,5"])
    chances = np.array([0.9, 0.1]) * stats.norm([2.4, 0], np.hypot([0.3, 5], alone.sd)).pdf(alone.mean)
    weights = chances / chances.sum()
    parts = [normal_update(alone, 2.4, 0.3), normal_update(alone, 0, 5)]
    found = result.estimate()
    assert result.effect_prior.weights == pytest.approx(weights, abs=0.02) and 0.3 < weights[0] < 0.7
    assert found.mean == pytest.approx(weights @ [part.mean() for part in parts], abs=0.03)
    assert sum(weights @ [part.cdf(b) - part.cdf(a) for part in parts] for a, b in found.intervals) == pytest.approx(
        0.95, abs=0.005
    )

    def curvature(x):
        pdfs = np.array([0.9, 0.1]) * stats.norm([2.4, 0], [0.3, 5]).pdf(x)
        return (pdfs @ ((x - np.array([2.4, 0])) / np.array([0.3, 5]) ** 2)) ** 2 / pdfs.sum()

    information = integrate.quad(curvature, -30, 30, points=[1.5, 2.4, 3.3])[0]
    assert result.effect_prior.effective_subjects == pytest.approx(467 * alone.sd**2 * information, rel=1e-3)


def test_a_sceptic_gives_the_gain_one_chance_in_twenty():
    found = rj.compare(**AIDS, effect_prior="Sceptical: 1.5").effect_prior
    assert stats.norm(found.means[0], found.sds[0]).sf(1.5) == pytest.approx(0.05)
    assert found.effective_subjects == pytest.approx(467 * (found.without[0].sd / found.sds[0]) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("stated", "at", "options"),
    [
        ("normal:1.5,2", lambda sd: f"normal:1.5,{sd}", {}),
        ("sceptical:3", lambda sd: f"normal:0,{sd}", {"rule": 0.9}),
        (["normal:0,5", "normal:1.5,0.4"], lambda w: ["normal:0,5", f"normal:1.5,0.4,weight:{w}"], {"margin": 0.1}),
    ],
)
def test_at_the_tipping_point_the_probability_is_the_threshold(stated, at, options):
    tipping = rj.compare(**AIDS, effect_prior=stated, **options).effect_prior.tipping
    there = rj.compare(**AIDS, effect_prior=at(tipping.value), **options).estimate()
    assert tipping.threshold == options.get("rule", 0.975)
    assert (there.prob_above_margin or there.prob_positive) == pytest.approx(tipping.threshold, abs=1e-4)


def test_no_sceptic_tips_an_inconclusive_trial():
    result = rj.compare(**AIDS, effect_prior="sceptical:1")
    assert result.effect_prior.tipping.value is None and "is the same whatever its sd" in " ".join(str(result).split())


def test_the_verdict_and_the_further_analyses_have_it():
    given = {"source": trial(400, gain=0.5), "event": "event", "horizons": 8.0, "rule": 0.975, "sensitivity": True}
    given |= {"informative": {"left": True}, "subgroups": "site"}
    plain, result = (rj.compare(**given, effect_prior=prior) for prior in (None, "sceptical:0.2"))
    found, sd = result.estimate(), 0.2 / stats.norm.isf(0.05)
    assert plain.verdict.success and not result.verdict.success
    assert [row.estimate.mean for row in result.sensitivity] == pytest.approx([found.mean] * 3, abs=0.2 * found.sd)
    assert result.subgroups == plain.subgroups  # it is about the whole trial's difference
    for row, alone in zip(result.informative.grid[::7], plain.informative.grid[::7], strict=True):
        assert row.mean == pytest.approx(normal_update(alone, 0, sd).mean(), abs=0.6 * found.sd)


def test_a_batch_gives_what_compare_does():
    trials = [trial(size, seed) for seed, size in enumerate([200, 300, 16])]
    tuples = [(one["time"], one["event"], one["group"]) for one in trials]
    prior = ["normal:2,0.5", "sceptical:1"]
    batch = rj.compare_trials(tuples, 6.0, effect_prior=prior, margin=0.5)
    for index, one in enumerate(trials):
        found = rj.compare(one, event="event", horizons=6.0, effect_prior=prior, margin=0.5).estimate()
        assert batch.mean[index, 0] == pytest.approx(found.mean, abs=0.02 * found.sd)
        assert batch.prob_above_margin[index, 0] == pytest.approx(found.prob_above_margin, abs=0.005)
    assert not np.allclose(batch.mean, rj.compare_trials(tuples, 6.0).mean, atol=0.05)
    with pytest.raises(rj.InputError, match="another unit"):
        rj.compare_trials(tuples, 6.0, effect_prior="normal:60,10")


def test_it_does_not_depend_on_the_unit():
    data = trial()
    months, days = (
        rj.compare(data | {"time": unit * data["time"]}, event="event", horizons=8 * unit, effect_prior=prior)
        for unit, prior in ((1, "normal:2,0.5"), (32, "normal:64,16"))
    )
    assert days.estimate().mean == pytest.approx(32 * months.estimate().mean, rel=1e-4)
    assert days.effect_prior.effective_subjects == pytest.approx(months.effect_prior.effective_subjects, rel=1e-4)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        ("normal:1,0", "sd of the effect prior 'normal:1,0' must be a positive"),
        ("normal:1,-2", "sd of the effect prior"),
        ("normal:1,inf", "sd of the effect prior"),
        ("normal:nan,1", "mean of the effect prior"),
        ("normal:1,5,0,5", "Cannot read the effect prior 'normal:1,5,0,5'"),
        ("vague", "Cannot read the effect prior"),
        ("sceptical:-1", "gain of the effect prior"),
        ("normal:1,1,weight:0.5", "add up to 0.5"),
        (["normal:1,1,weight:80", "normal:0,5"], "weight of the effect prior 'normal:1,1,weight:80'"),
        (["normal:1,1,weight:1", "normal:0,5"], "leaves none"),
        (["normal:1,1,weight:0.8", "normal:0,5,weight:0.3"], "add up to 1.1"),
        (["normal:1,1"] * 11, "from 1 to 10 parts"),
        ("normal:45,15", "'normal:45,15' looks to be in another unit.*none can exceed 18"),
        ("sceptical:90", "another unit"),
        ("normal:0.06,0.04", "another unit.*worth over 46,700 subjects"),
        ("normal:-12,0.2", "conflicts with the data.*over 10 sds"),
    ],
)
def test_a_bad_prior_is_refused_by_name(prior, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.compare(**AIDS, effect_prior=prior)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": rj.example_path("veteran"), "horizons": 100}, "on one difference, and there are 4 groups"),
        ({"source": rj.example_path("aids"), "one_group": True}, "There is one group"),
        ({"source": rj.example_path("aids"), "effect_prior": "normal:1,1"}, "prior's meaning depends on which"),
        ({"source": rj.example_path("veteran"), "external": "large", "reference": "adeno"}, "cannot be combined"),
    ],
)
def test_it_needs_one_difference_of_known_direction(options, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.compare(**({"effect_prior": "sceptical:3"} | options))


def test_a_difference_that_the_curves_cannot_have_is_refused():
    with pytest.raises(rj.InputError, match="curves like these data's cannot have"):
        rj.compare(rj.example_path("leukaemia"), horizons=23, effect_prior="normal:22.5,0.3")


def test_scepticism_at_zero_is_not_scepticism_of_non_inferiority():
    assert "favours non-inferiority" in " ".join(rj.compare(**AIDS, margin=-1, effect_prior="sceptical:1").warnings)


def test_parts_without_a_weight_share_what_is_left():
    weights = [part.weight for part in prior_of(["normal:1,1,weight:0.7", "sceptical:2", "normal:0,9"])]
    assert weights == [0.7, 0.15, 0.15]


def test_a_plan_holds_it_and_another_prior_departs(tmp_path, capsys):
    flags = ["compare", "--example", "aids", "--format", "json"]
    stated = ["--effect-prior", "normal:\N{MINUS SIGN}1,0.5,weight:0.8", "--effect-prior", "normal:0,5"]
    plan = str(tmp_path / "plan.toml")

    def run(*more):
        assert main([*flags, *more]) == 0
        return json.loads(capsys.readouterr().out)

    first, again = run(*stated, "--reference", "ddI", "--write-plan", plan), run("--plan", plan)
    assert first["settings"]["effect_prior"] == ["normal:-1,0.5,weight:0.8", "normal:0,5,weight:0.2"]
    assert again["effect_prior"]["weights"] == pytest.approx(first["effect_prior"]["weights"])
    assert run("--plan", plan, *stated)["plan"]["departures"] == []
    assert "effect_prior is" in run("--plan", plan, "--effect-prior", "sceptical:2")["plan"]["departures"][0]


def test_the_figure_has_three_densities_and_the_report_and_the_csv_say_which_prior(tmp_path):
    result = rj.compare(**AIDS, effect_prior=["normal:2,0.4,weight:0.8", "normal:0,0.9"])
    lines = {line.get_label(): line.get_xydata().T for line in rj.plots.effect_prior(result).lines}
    means = {"Prior": 1.6, "Data alone": result.effect_prior.without[0].mean, "Posterior": result.estimate().mean}
    for name, mean in means.items():
        x, height = lines[name]
        assert integrate.trapezoid(np.array([height, x * height]), x) == pytest.approx([1, mean], abs=0.01)
    result.to_html(tmp_path / "report.html")
    assert "was multiplied by a prior, which was a mixture" in (tmp_path / "report.html").read_text()
    rows = result.to_frame("pandas")
    assert set(rows["effect_prior"]) == {"normal:2,0.4,weight:0.8 normal:0,0.9,weight:0.2"}
    assert tuple(rows["posterior_weight"].dropna()) == result.effect_prior.weights
    assert rows[rows["analysis"] == "without_effect_prior"]["mean"].iloc[0] == means["Data alone"]


def test_a_posterior_with_two_peaks_is_drawn_with_both_pieces_of_its_region(tmp_path):
    result = rj.compare(**AIDS, effect_prior=["normal:-0.2,0.1", "normal:1.3,0.1"])
    left, right = result.estimate().intervals
    assert left[0] < -0.2 < left[1] < right[0] < 1.3 < right[1]
    uprights = [
        tuple(segment[:, 1])
        for ax in result.plot().axes
        for collection in ax.collections
        if hasattr(collection, "get_segments")
        for segment in collection.get_segments()
        if (segment[:, 0] == 18).all()
    ]
    assert uprights == [left, right]
    result.to_html(tmp_path / "report.html")
    assert "credible region" in (tmp_path / "report.html").read_text()
