"""Priors on the effect in designs and at interim looks, against the normal approximation."""

import json

import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from tests.planning.test_predict import HORIZON, look, predicted

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
ARMS = {"control": "exponential:0.2", "new": "exponential:0.14"}
SIZE = 200


def moments(rate):
    """The mean and the variance of an exponential time, restricted to the horizon."""
    mean = -np.expm1(-rate * HORIZON) / rate
    return mean, 2 * (mean - HORIZON * np.exp(-rate * HORIZON)) / rate - mean**2


GAIN = moments(0.14)[0] - moments(0.2)[0]
SE = np.sqrt((moments(0.14)[1] + moments(0.2)[1]) / SIZE)
NULL_SE = np.sqrt(2 * moments(0.2)[1] / SIZE)


def least_success(mean, sd, se):
    """The estimate at which the posterior probability of a gain is 0.975."""
    return se**2 * (1.96 * np.sqrt(1 / se**2 + 1 / sd**2) - mean / sd**2)


def designed(**options):
    given = {"arms": ARMS, "sample_sizes": [SIZE], "horizon": HORIZON, "trials": 600, "borrowing": "none"}
    return rj.design(**(given | options))


@pytest.mark.parametrize("more", [{}, {"looks": [9.0], "accrual": 8.0, "stop_futility": 1e-4}], ids=str)
@pytest.mark.parametrize("mean", [0.0, 0.35])
def test_a_design_has_the_power_and_the_false_positives_of_its_prior(mean, more):
    design = designed(effect_prior=f"normal:{mean},0.2", **more)
    power = stats.norm(GAIN, SE).sf(least_success(mean, 0.2, SE))
    false_positives = stats.norm(0, NULL_SE).sf(least_success(mean, 0.2, NULL_SE))
    assert design.power[0] == pytest.approx(power, abs=3 * np.sqrt(power * (1 - power) / design.trials))
    assert design.false_positive_rate[0] == pytest.approx(false_positives, abs=3 * design.false_positive_error[0])
    assert abs(power - stats.norm(GAIN, SE).sf(1.96 * SE)) > 5 * design.power_error[0]
    assert design.assurance is None and f"normal with mean {mean:g} and sd 0.2" in " ".join(str(design).split())


def test_the_assurance_averages_the_power_over_a_belief_and_leaves_the_rest(tmp_path):
    plan = tmp_path / "plan.toml"
    design = designed(prediction_prior=["normal:0.6,0.2,weight:0.6", "normal:0,0.1"], write_plan=plan)
    by_part = stats.norm([0.6, 0], np.hypot([0.2, 0.1], [SE, NULL_SE])).sf(1.96 * np.array([SE, NULL_SE]))
    assert design.assurance[0] == pytest.approx(by_part @ [0.6, 0.4], abs=3 * design.assurance_error[0])
    assert design.power == designed().power and abs(design.power - design.assurance) > 5 * design.assurance_error
    assert rj.design(plan=plan).assurance == design.assurance


@pytest.mark.parametrize("arms", [None, {"control": "pilot", "new": "hr:0.5"}], ids=["updated", "assumed"])
def test_a_pilot_updates_the_belief_unless_the_effect_is_assumed(arms):
    pilot = {name: column for name, column in look(size=150, mean=10.0, now=1e3).items() if name != "ongoing"}
    seen = rj.compare(pilot, horizons=HORIZON, borrowing="none").estimate()
    design = designed(arms=arms, pilot=pilot, prediction_prior="normal:0,0.15")
    kept = 0.15**2 / (0.15**2 + seen.sd**2)
    mean, sd = (kept * seen.mean, np.sqrt(kept) * seen.sd) if arms is None else (0.0, 0.15)
    expected = stats.norm(mean, np.hypot(sd, NULL_SE)).sf(1.96 * NULL_SE)
    assert design.assurance[0] == pytest.approx(expected, abs=3 * design.assurance_error[0])
    assert design.power[0] > 0.9 > expected + 0.3


@pytest.mark.parametrize("name", ["prediction_prior", "effect_prior"])
def test_a_prediction_takes_a_stated_belief_and_only_an_effect_prior_enters_the_analysis(name):
    data = look(size=150, now=1e3) | {"ongoing": np.zeros(300, bool)}
    now = rj.compare(data, horizons=HORIZON, borrowing="none").estimate()
    margin = now.mean - now.sd
    options = {"margin": margin, "borrowing": "none", name: f"normal:{margin + 2.5 * now.sd},{now.sd}"}
    prediction = predicted(data, new_subjects=150, completions=500, **options)
    # From the margin, in the present sds: the truth is 1.75 with variance 1/2, and the new half's estimate adds 1.
    needed = 1.96 * np.sqrt(2) - 1 if name == "prediction_prior" else 1.96 * np.sqrt(3) - 1 - 2.5
    expected = stats.norm(1.75, np.sqrt(1.5)).sf(needed)
    assert prediction.prob_success[0] == pytest.approx(expected, abs=3 * prediction.mc_error[0])
    moved = 0.75 if name == "effect_prior" else 0.0
    assert prediction.estimates[0].mean == pytest.approx(now.mean + moved * now.sd, abs=0.03 * now.sd)
    assert prediction.prior_sds == pytest.approx([now.sd]) and prediction.prob_in_the_limit is None


def test_all_the_analyses_of_a_trial_have_one_prior(tmp_path):
    data, stored = look(now=9.0), tmp_path / "look.json"
    options = {"horizons": HORIZON, "spending": "pocock", "information": 100.0, "ignore": "ongoing"}
    rj.compare(data, look_number=1, effect_prior="sceptical:1", **options).to_json(stored)
    assert json.loads(stored.read_text())["settings"]["effect_prior"] == ["sceptical:1"]
    with pytest.raises(rj.InputError, match="has the effect prior 'sceptical:1', and this analysis has none"):
        rj.compare(look(size=120, now=1e3), earlier_look=stored, **options)


@pytest.mark.parametrize("name", ["prediction_prior", "effect_prior"])
@pytest.mark.parametrize(
    ("prior", "cause"),
    [("normal:1,0", "sd of the {} prior"), ("normal:30,9", "{} prior.*another unit"), ("normal:0,0.002", "worth over")],
)
def test_a_bad_prior_stops_a_design_and_a_look_at_once(name, prior, cause):
    for run in (designed, lambda **options: predicted(look(), **options)):
        with pytest.raises(rj.InputError, match=cause.format(name.removesuffix("_prior"))):
            run(**{name: prior})


def test_a_stated_belief_needs_two_arms():
    with pytest.raises(rj.InputError, match="on one difference, and there are 3 groups"):
        designed(arms=ARMS | {"other": "hr:0.8"}, prediction_prior="sceptical:1")
