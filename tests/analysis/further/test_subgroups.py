"""Subgroups, against the analysis of their rows and a sampled hierarchical model."""

import json

import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.analysis.further.shrinkage import Shrinkage
from tests.analysis.test_combinations import analysed, trial

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


def uneven():
    """Treatment helps women only. Each odd site is odd in its own way."""
    rng, size = np.random.default_rng(2), 600
    group, sex = rng.choice(["control", "new"], size), rng.choice(["F", "M"], size)
    site = rng.choice(["big", "one arm", "short", "spared", ""], size, p=[0.6, 0.1, 0.1, 0.05, 0.15])
    group[site == "one arm"] = "new"
    time = rng.exponential(np.where((group == "new") & (sex == "F"), 3.0, 1.0)) + 5 * (site == "spared")
    end = np.where(site == "short", 0.4, 2.0)
    return {"time": np.minimum(time, end), "event": time < end, "group": group, "sex": sex, "site": site}


@pytest.fixture(scope="module")
def result():
    return rj.compare(uneven(), horizons=[1.5, 1], subgroups=["sex", "site"], drop_missing=True)


def test_each_level_has_the_analysis_of_its_rows_at_the_first_horizon(result):
    assert result.estimates == rj.compare(uneven(), horizons=[1.5, 1]).estimates
    for one in result.subgroups[:2]:
        alone = rj.compare(uneven(), horizons=1.5, where={"sex": one.level})
        own = alone.estimate()
        assert (one.mean, one.sd, one.lower, one.upper) == (own.mean, own.sd, own.lower, own.upper)
        assert (one.groups, one.kaplan_meier) == (alone.groups, own.kaplan_meier)
    stored = json.loads(result.to_json())["subgroups"][0]
    assert {"factor", "level", "subjects", "mean", "sd", "lower", "upper"} < stored.keys()
    assert list(stored["shrunk"]) == ["mean", "sd", "lower", "upper"]


def test_odd_levels_are_shown_as_such(result):
    sites = {one.level: one for one in result.subgroups if one.factor == "site"}
    assert list(sites) == ["big", "one arm", "short", "spared", "(missing)"]
    assert sum(one.subjects for one in sites.values()) == 600 and sites["(missing)"].note is None
    assert sites["one arm"].note == "It has nobody in group 'control'."
    assert sites["spared"].note == "It has no event before the horizon."
    assert sites["one arm"].mean is sites["one arm"].shrunk.mean is sites["spared"].mean is None
    assert "ends early, at 0.4" in sites["short"].note and sites["short"].sd > 2 * sites["big"].sd
    own = "Warning for site = short: The horizon 1.5 is past the follow-up of group 'new'"
    assert own in " ".join(result.to_text(details=True).split()) and "warnings of their own" in str(result)
    assert [warning.split(".")[0] for warning in result.warnings] == [
        "The subgroup 'site = one arm', 'site = spared' has no estimate",
        "The subgroup 'site = short' rests partly on the prior",
    ]


def test_the_difference_between_levels(result):
    (women, men), found = result.subgroups[:2], result.subgroup_differences[0]
    law = stats.norm(men.mean - women.mean, np.hypot(men.sd, women.sd))
    assert (found.level, found.against, found.mean, found.sd) == ("M", "F", law.mean(), pytest.approx(law.std()))
    assert (found.lower, found.upper) == pytest.approx(law.interval(0.95), abs=0.15 * found.sd)
    assert found.prob_positive < 0.01 and found.mean < found.shrunk.mean < 0
    assert found.shrunk.mean == pytest.approx(men.shrunk.mean - women.shrunk.mean)
    assert len(result.subgroup_differences) == 1 + 3


def test_the_prior_on_the_levels_spread_is_a_quarter_of_the_subjects_sd(result):
    frame, levels = uneven(), result.subgroups[:2]
    long = frame["site"] != "short"
    sd = np.sqrt(
        np.mean([np.minimum(frame["time"], 1.5)[long & (frame["group"] == g)].var() for g in ("control", "new")])
    )
    expected = Shrinkage(*np.array([(one.mean, one.sd) for one in levels]).T, sd).of(np.array([1.0, 0.0]), 0.95)
    assert levels[0].mean - levels[0].shrunk.mean == pytest.approx(levels[0].mean - expected.mean, rel=0.05)


@pytest.mark.parametrize(("unit", "scale"), [(1.0, 2.0), (1e-6, 4.0), (1e4, 0.2)])
def test_shrinkage_agrees_with_weighted_draws_from_the_prior(unit, scale):
    rng, means, sds = np.random.default_rng(0), np.array([0.0, 0.5, 2.5]), np.array([0.6, 0.8, 1.0])
    spread = np.where(rng.random((500_000, 3)) < 0.5, scale, abs(rng.normal(0, scale / 4, (500_000, 1))))
    departures = spread * rng.standard_normal(spread.shape)
    # The centre's prior is flat, so given the departures it is normal, and the weights need only its best value.
    precisions = sds**-2.0
    best = departures + np.average(means - departures, axis=1, weights=precisions, keepdims=True)
    weights = np.exp(-((best - means) ** 2) @ precisions / 2)
    truths = best + rng.normal(0, precisions.sum() ** -0.5, (len(best), 1))
    for contrast in np.array([[0.0, 0, 1], [-1, 0, 1]]):
        found, values = Shrinkage(unit * means, unit * sds, unit * scale).of(contrast, 0.9), truths @ contrast
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        ends = np.quantile(values, [0.05, 0.95], weights=weights, method="inverted_cdf")
        assert np.divide(list(vars(found).values()), unit) == pytest.approx([mean, sd, *ends], abs=0.06 * sd)


@pytest.mark.parametrize("size", [1, 10_000], ids=["a usual trial", "a huge one"])
def test_a_small_level_that_stands_apart_is_still_covered(size):
    rng, sds = np.random.default_rng(0), 2 / np.sqrt(size * np.array([300, 200, 60, 40]))
    truths = np.array([0, 0, 0, 0.8])
    found = [Shrinkage(rng.normal(truths, sds), sds, 1.0).of(np.eye(4)[3], 0.95) for _ in range(300)]
    assert 0.88 <= np.mean([one.lower < truths[3] < one.upper for one in found]) < 0.99


@pytest.mark.parametrize(
    "names", [["stratify", "weight", "cause"], ["external", "weight"], ["adjust", "stratify"]], ids="+".join
)
def test_subgroups_keep_the_other_options(names):
    """Within a site, the site is constant, and x still confounds."""
    frame, options = trial(["x"], 300), {"landmark": 0.05} | ({"external_prior": 1} if "external" in names else {})
    result = analysed(frame, names, subgroups="site", **options)
    for one in result.subgroups:
        rows = {name: column[frame["site"] == int(one.level)] for name, column in frame.items()}
        own = analysed(rows, [name for name in names if name != "stratify"], **options).estimate()
        assert one.mean == pytest.approx(own.mean, abs=0.15 * own.sd) and one.sd == pytest.approx(own.sd, rel=0.07)
        crude = analysed(rows, [], landmark=0.05).estimate()
        assert abs(crude.mean - own.mean) > 0.5 * own.sd


def test_a_level_that_its_analysis_refuses_or_that_enters_late_does_not_stop_the_run():
    frame = uneven()
    frame["ward"] = np.where((frame["sex"] == "M") & (frame["group"] == "new"), "a", np.resize(["a", "b"], 600))
    women, men = rj.compare(frame, horizons=1, stratify="ward", subgroups="sex", draws=1_000).subgroups
    assert women.note is None and men.mean is None and "level 'b' lacks group 'new'" in men.note
    frame["entry"] = np.where(frame["sex"] == "M", np.minimum(0.2, frame["time"] / 2), 0)
    women, men = rj.compare(frame, horizons=1, entry="entry", subgroups="sex", draws=1_000).subgroups
    assert women.note is None and men.mean is not None and "starts late" in men.note


def test_an_arm_that_a_level_lacks_leaves_the_others_and_many_levels_meet_the_largest(tmp_path):
    frame = uneven()
    frame["group"] = np.where((frame["sex"] == "F") & (np.arange(600) % 3 == 0), "third", frame["group"])
    frame["ward"] = np.resize(list("abcdefgg"), 600)
    result = rj.compare(frame, horizons=1, subgroups=["sex", "ward"], draws=1_000, write_plan=tmp_path / "plan.toml")
    assert rj.compare(frame, plan=tmp_path / "plan.toml").subgroups == result.subgroups
    assert [(one.group, one.level, one.mean is None) for one in result.subgroups if one.factor == "sex"] == [
        ("new", "F", False),
        ("new", "M", False),
        ("third", "F", False),
        ("third", "M", True),
    ]
    pairs = [(x.level, x.against) for x in result.subgroup_differences if (x.factor, x.group) == ("ward", "new")]
    assert pairs == [(ward, "g") for ward in "abcdef"]
