import json

import jax
import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import columns, simulated

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
AIDS = rj.example_path("aids")


def frame(time, event, group):
    return {"time": time, "event": event, "group": group}


@pytest.fixture(scope="module")
def aids():
    with jax.enable_x64(False):
        result = rj.compare(AIDS, reference="ddI", margin=-1.0, borrowing="estimated")
        assert not jax.config.read("jax_enable_x64")
    return result


def test_the_default_analysis(aids):
    result = json.loads(json.dumps(aids.to_dict(), allow_nan=False))
    assert result["groups"] == [
        {"name": "ddC", "subjects": 237, "events": 88},
        {"name": "ddI", "subjects": 230, "events": 100},
    ]
    assert (result["schema"], result["warnings"], result["settings"]["method"]) == (1, [], "averaged")
    assert result["settings"]["horizons"] == [20.87] and "horizons" in result["settings"]["chosen"]
    assert {one["quantity"]: one["computed_by"] for one in result["estimates"]} == {
        "rmst": "moments",
        "rmst_difference": "moments",
        "rmst_ratio": "draws",
        "rmtl_ratio": "draws",
        "variance": "draws",
        "variance_difference": "draws",
    }
    for one in result["estimates"]:
        assert one["lower"] == one["intervals"][0][0] < one["median"] < one["intervals"][-1][1] == one["upper"]
        assert abs(one["mean"] - one["kaplan_meier"]["estimate"]) < 0.25 * one["sd"]
        assert 0 < one["mc_error"] < 0.02 * one["sd"]
    assert sum(period["events"] for period in result["borrowing"]) == 188


def test_tail_probabilities_agree_between_moments_and_draws(aids):
    gain = aids.estimate()
    assert gain.mean == pytest.approx(aids.estimate("rmst", "ddC").mean - aids.estimate("rmst", "ddI").mean)
    assert gain.prob_positive == pytest.approx(aids.estimate("rmst_ratio").prob_above_one, abs=4 * 0.0033)
    assert gain.prob_above_margin == pytest.approx(
        float(aids.fitted.densities["rmst_difference", "ddC", 20.87].prob_greater(-1.0)), abs=1e-5
    )


def test_the_settings_repeat_the_run(aids):
    settings = aids.to_dict()["settings"]
    names = (
        "method",
        "horizons",
        "reference",
        "ties",
        "precision",
        "baseline",
        "splits",
        "weights_prior",
        "margin",
        "seed",
    )
    again = rj.compare(
        settings["input"]["file"], **settings["input"]["options"], **{name: settings[name] for name in names}
    )
    assert again.estimates == aids.estimates
    assert rj.compare(AIDS, reference="ddI", seed=1).estimate("rmst_ratio") != aids.estimate("rmst_ratio")


def test_nothing_depends_on_the_time_unit(aids):
    time, event, group = columns("aids")
    seconds = rj.compare(frame(time * 2.6e6, event, group), reference="ddI")
    for one, other in zip(seconds.estimates, aids.estimates, strict=True):
        unit = 2.6e6 ** (0 if "ratio" in one.quantity else 1 + ("variance" in one.quantity))
        assert [one.mean / unit, one.lower / unit] == pytest.approx([other.mean, other.lower], rel=1e-5)


def test_the_plug_in_method_gives_the_published_fit():
    result = rj.compare(AIDS, horizons=21.4, reference="ddI", method="plug-in", baseline="exponential:0.1")
    assert (result.estimate().mean, result.estimate().sd) == pytest.approx((0.691, 0.657), abs=1e-3)
    assert result.estimate("variance_difference").computed_by == "moments"
    assert any("ignores their uncertainty" in warning for warning in result.warnings)


def test_early_and_late_horizons_say_what_they_rest_on():
    with pytest.warns(rj.RmstWarning, match="past the follow-up"):
        result = rj.compare(AIDS, horizons=[0.3, 25.0], reference="ddI")
    early, late = (result.estimate(horizon=horizon) for horizon in (0.3, 25.0))
    assert early.computed_by == "draws" and not any("from draws" in warning for warning in result.warnings)
    assert early.prob_positive == pytest.approx(0.5, abs=0.05)
    assert result.estimate("rmtl_ratio", horizon=0.3).mean is None
    assert late.kaplan_meier is None and late.sd > 0
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_reference_without_events():
    time, event, group = simulated(1, (100, 300), (2000.0, 30.0))
    result = rj.compare(frame(time, event & (group == "b"), group), horizons=8.0, reference="a")
    assert any("'a' has no events" in warning for warning in result.warnings)
    ratio, gain = result.estimate("rmtl_ratio"), result.estimate()
    assert (ratio.mean, ratio.sd) == (None, None) and ratio.median > 1
    assert gain.mc_error < 0.02 * gain.sd and gain.lower < gain.kaplan_meier.estimate < gain.upper < 0


def test_sensitivity(aids):
    rows = rj.compare(AIDS, reference="ddI", sensitivity=True).sensitivity
    assert [(row.precision, row.borrowing) for row in rows] == [(0.1, True), (10.0, True), (1.0, False)]
    assert rows[0].estimate.mean != aids.estimate().mean != rows[1].estimate.mean
    # Without borrowing, and with so many subjects, the answer is close to Kaplan-Meier's.
    alone = rows[2].estimate
    assert (alone.mean, alone.sd) == pytest.approx((alone.kaplan_meier.estimate, alone.kaplan_meier.se), abs=0.015)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizons": 0}, "greater than 0"),
        ({"horizons": [5, np.inf]}, "finite"),
        ({"reference": "ddX"}, "Choose one of"),
        ({"method": "bayes"}, "'averaged' or 'plug-in'"),
        ({"precision": "best"}, "precision"),
        ({"baseline": "weibull:2"}, "weibull:SHAPE,SCALE"),
        ({"splits": [9, 3]}, "increasing order"),
        ({"weights_prior": [1, 1]}, "3 numbers"),
        ({"level": 95}, "between 0 and 1"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.compare(AIDS, **options)


def test_no_events_at_all_needs_a_baseline():
    with pytest.raises(rj.InputError, match="no events"):
        rj.compare(frame([1, 2, 3, 4], [0, 0, 0, 0], list("aabb")))
