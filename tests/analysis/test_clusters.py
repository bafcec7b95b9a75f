"""Clusters, against the jackknife and against data in which each cluster is one subject many times over."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from scipy import stats

import rmst_jax as rj
from rmst_jax.report.repeat import repeat_of

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
TRIAL = pd.read_csv(Path(__file__).parents[1] / "data" / "cases" / "cluster_randomised.csv")
OPTIONS = {"horizons": 365, "cluster": "clinic", "draws": 2_000}


@pytest.fixture(scope="module")
def result():
    return rj.compare(TRIAL, **OPTIONS)


def jackknife_variance(arm):
    fits = [
        KaplanMeierFitter().fit(rest["time"], rest["event"])
        for rest in (arm[arm["clinic"] != clinic] for clinic in arm["clinic"].unique())
    ]
    return np.var([restricted_mean_survival_time(fit, 365) for fit in fits]) * (len(fits) - 1)


def test_the_sd_is_the_jackknifes_widened_by_students_t(result):
    se = np.sqrt(sum(jackknife_variance(arm) for _, arm in TRIAL.groupby("arm")))
    gain = result.estimate("rmst_difference")
    assert gain.kaplan_meier.se == pytest.approx(se, rel=0.03)
    assert gain.sd == pytest.approx(se * stats.t.ppf(0.975, 22) / 1.96, rel=0.05)
    statistic = gain.kaplan_meier.estimate / gain.kaplan_meier.se
    assert gain.kaplan_meier.p_value == pytest.approx(2 * stats.t.sf(abs(statistic), 22))
    assert gain.kaplan_meier.upper - gain.kaplan_meier.estimate == pytest.approx(2.0739 * gain.kaplan_meier.se, 1e-4)


def test_the_prior_pulls_no_harder_than_without_clusters():
    prior = {"precision": 30, "baseline": "exponential:0.1"}
    plain = rj.compare(TRIAL.assign(w=1), horizons=365, ignore="clinic", weight="w", draws=2_000, **prior)
    found = rj.compare(TRIAL, **OPTIONS, **prior).estimate("rmst", "control")
    assert found.mean == pytest.approx(plain.estimate("rmst", "control").mean, abs=4 * found.mc_error)


def test_the_outputs_name_the_clusters_and_the_run_repeats(result):
    assert [group["clusters"] for group in result.to_dict()["groups"]] == [12, 12]
    assert [group.effective_subjects for group in result.groups] == pytest.approx([35, 34], abs=1)
    assert "allowing for clusters of 'clinic'" in " ".join(str(result).split())
    assert result.to_csv().splitlines()[0].endswith(",clusters")
    again = eval(repeat_of(result).python_call, {"rj": rj, "data": TRIAL})
    assert again.estimates == result.estimates


@pytest.mark.parametrize("options", [{}, {"weight": "w"}, {"stratify": "half"}, {"cause": [1, 2]}])
def test_a_subject_five_times_over_counts_about_once(options):
    rng = np.random.default_rng(0)
    single = TRIAL.assign(w=rng.uniform(1, 3, 600), half=np.arange(600) % 2).drop(columns=["id", "clinic"])
    single["event"] *= rng.integers(1, 3, 600) if "cause" in options else 1
    fivefold = single.loc[single.index.repeat(5)].assign(set=lambda rows: rows.index)
    once = rj.compare(single, horizons=365, draws=2_000, borrowing="none", **options).estimate("rmst_difference")
    found = rj.compare(fivefold, horizons=365, draws=2_000, cluster="set", ignore="set", **options).estimate(
        "rmst_difference"
    )
    assert found.sd == pytest.approx(once.sd, rel=0.06)
    assert found.kaplan_meier.se == pytest.approx(once.kaplan_meier.se, rel=0.01)


def test_clusters_that_span_the_arms_are_pointed_out():
    spanning = rj.compare(TRIAL.assign(clinic=np.arange(600) % 12), **OPTIONS)
    assert "several groups" in spanning.warnings[0] and "--stratify" in spanning.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cluster": "same"}, "has a single cluster"),
        ({"stratify": "pair"}, "single cluster in some level"),
        ({"adjust": "pair"}, "takes the subjects to be independent"),
        ({"informative": "left=True"}, "takes the subjects to be independent"),
        ({"method": "plug-in"}, "model of its own"),
    ],
)
def test_what_clusters_refuse(options, cause):
    frame = TRIAL.assign(same=TRIAL["arm"], pair=TRIAL.groupby("arm")["clinic"].rank("dense"), left=TRIAL["event"] == 0)
    with pytest.raises(rj.InputError, match=cause):
        rj.compare(frame, **OPTIONS | options)


def test_simulations_refuse_clusters():
    with pytest.raises(rj.InputError, match="independent"):
        rj.predict_success(TRIAL.assign(on=TRIAL["event"] == 0), followed="on", horizon=365, cluster="clinic")
    with pytest.raises(rj.InputError, match="independent"):
        rj.design({"control": "median:12", "new": "hr:0.7"}, sample_sizes=20, horizon=12, cluster="clinic")


def test_a_batch_gives_the_same_answer(result):
    batch = rj.compare_trials([TRIAL], 365, cluster="clinic")
    assert batch.sd[0] == pytest.approx(result.estimate("rmst_difference").sd, rel=0.02)
