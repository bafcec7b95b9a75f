"""The checks of an adjusted analysis, on models that are right and wrong, and against lifelines."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter

import rmst_jax as rj

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


def simulated(early, late=None, size=800):
    """The log hazard is one function of x until 0.5, and another after. z acts as the model says."""
    rng = np.random.default_rng(3)
    (x, z), group, budget = rng.standard_normal((2, size)), np.arange(size) % 2, rng.exponential(size=size)
    first, second = (np.exp(one(x) + 0.7 * z - 0.4 * group) for one in (early, late or early))
    time = np.where(budget < first / 2, budget / first, 0.5 + (budget - first / 2) / second)
    end = rng.uniform(1, 4, size)
    return {"time": np.minimum(time, end), "event": time < end, "group": group, "x": x, "z": z}


def adjusted(frame, **options):
    return rj.compare(frame, **{"horizons": 2, "adjust": ["x", "z"], "draws": 1_000} | options)


@pytest.mark.parametrize(
    ("early", "late", "faults"),
    [
        (lambda x: 0.8 * x, None, []),
        (lambda x: x, lambda x: -0.3 * x, [("constant", "'x' clearly changes over time")]),
        (lambda x: np.exp(x), None, [("linear", "'x' is clearly not linear")]),
    ],
)
def test_only_the_assumption_that_is_wrong_draws_a_warning(early, late, faults):
    result = adjusted(simulated(early, late))
    failed = [(one.covariate, one.assumption) for one in result.model_checks.tests if one.fails]
    assert len(result.model_checks.tests) == 4 and failed == [("x", assumption) for assumption, _ in faults]
    assert len(result.warnings) == len(faults) and all(words in result.warnings[0] for _, words in faults)


def test_the_change_over_time_is_tested_as_lifelines_would():
    from scipy.stats import chi2

    frame = pd.DataFrame(simulated(lambda x: 0.6 * x, lambda x: 0.3 * x)).query("group == 0").drop(columns="group")
    found = adjusted(frame, horizons=5, one_group=True).model_checks.tests[0]
    split = frame.time[frame.event].quantile(0.5, interpolation="lower")
    early = frame.assign(event=frame.event & (frame.time <= split), time=frame.time.clip(upper=split), late=0)
    both = pd.concat([early, frame[frame.time > split].assign(late=1)], ignore_index=True)
    plain, changing = (
        CoxPHFitter().fit(one, "time", "event", strata="late").log_likelihood_
        for one in (both, both.assign(change=both.x * both.late))
    )
    assert (found.covariate, found.assumption) == ("x", "constant")
    assert chi2.isf(found.p_value, 1) == pytest.approx(2 * (changing - plain), rel=0.05) and changing - plain > 1


def test_thirds_of_risk_agree_with_lifelines():
    frame = pd.DataFrame(simulated(lambda x: 0.8 * x))
    thirds = [one for one in adjusted(frame).model_checks.thirds if one.group == "1"]
    own = frame.query("group == 1").drop(columns="group")
    own = own.assign(event=own.event & (own.time <= 2), time=own.time.clip(upper=2))
    predicted = CoxPHFitter().fit(own, "time", "event").predict_survival_function(own, [2.0]).iloc[0]
    assert [one.third for one in thirds] == ["low", "middle", "high"]
    for one, rows in zip(thirds, np.array_split(predicted.sort_values(ascending=False).index, 3), strict=True):
        observed = KaplanMeierFitter().fit(own.time[rows], own.event[rows]).predict(2.0)
        assert one.subjects == pytest.approx(len(rows), abs=1)
        assert (one.predicted, one.kaplan_meier.estimate) == pytest.approx(
            (predicted[rows].mean(), observed), abs=0.015
        )


def test_a_category_has_no_shape_and_its_subjects_stay_together():
    frame = simulated(lambda x: 1.0 * (x > 0))
    found = adjusted(frame | {"x": np.where(frame["x"] > 0, "a", "b")}, adjust="x").model_checks
    assert [one.assumption for one in found.tests] == ["constant"]
    assert [one.third for one in found.thirds] == ["low", "high"] * 2 and not found.sampled


def test_a_large_arm_is_sampled_and_each_cause_is_tested():
    frame = simulated(lambda x: 0.5 * x**2, size=6_000)
    other = np.random.default_rng(0).exponential(2, 6_000)
    frame |= {"event": np.where(other < frame["time"], 2, frame["event"]), "time": np.minimum(other, frame["time"])}
    found = adjusted(frame, cause=[1, 2]).model_checks
    assert [(one.covariate, one.assumption, one.cause) for one in found.tests if one.fails] == [("x", "linear", "1")]
    assert found.sampled and sum(one.events for one in found.thirds) == pytest.approx(4_000, rel=0.05)
