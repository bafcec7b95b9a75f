"""Cox's hazard ratio, the log-rank test and the median follow-up, against R's survival package and lifelines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import logrank_test
from scipy import stats

import rmst_jax as rj
from rmst_jax.io.example_sets import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
CASES = Path(__file__).parents[2] / "data" / "cases"


def compared(source, **options):
    return rj.compare(source, hazard_ratio=True, draws=1_000, **options)


def figures(ratio):
    return [ratio.estimate, ratio.lower, ratio.upper, ratio.log_rank_p]


def tied(seed, arms=("control", "new"), size=150):
    rng = np.random.default_rng(seed)
    group = rng.choice(arms, size)
    time, leaving = np.ceil(rng.exponential(np.where(group == "new", 7, 4))), np.ceil(rng.uniform(0, 14, size))
    return pd.DataFrame({"time": np.minimum(time, leaving), "event": time <= leaving, "group": group})


# From coxph and survdiff, in survival 3.5-3. Covariates have the score test, and weights the robust one.
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("aids", {}, [[0.8104303, 0.6084894, 1.07939, 0.1502432]]),
        ("aids", {"landmark": 6, "horizons": 12}, [[0.7185018, 0.5055557, 1.021143, 0.0643299]]),
        ("leukaemia", {}, [[0.2076035, 0.09251284, 0.4658729, 4.168809e-05]]),
        ("veteran_cells", {}, [[1.184196, 0.8029436, 1.746473, 0.4021985]]),
        ("pbc_covariates", {}, [[0.8723072, 0.6067891, 1.25401, 0.4603975]]),
        ("rotterdam_weighted", {}, [[0.880471, 0.6683524, 1.159911, 0.3549421]]),
        (
            "mgus",
            {},
            [
                [1.21388, 1.069405, 1.377875, 0.002654703],
                [0.9423452, 0.6528865, 1.360136, 0.7510564],
                [1.256081, 1.097196, 1.437973, 0.0009181861],
            ],
        ),
    ],
)
def test_it_matches_r(name, options, expected):
    result = compared(rj.example_path(name), **(EXAMPLES[name].keywords | options))
    np.testing.assert_allclose(list(map(figures, result.hazard_ratios)), expected, rtol=2e-6)
    assert [ratio.cause for ratio in result.hazard_ratios] == [None, "progression", "death"][: len(expected)]


def test_clusters_have_the_robust_variance_of_r_with_an_allowance_for_their_number():
    (ratio,) = compared(CASES / "cluster_randomised.csv", cluster="clinic").hazard_ratios
    log_ratio, se, score_statistic, freedom = -0.05273556429, 0.2641691043, 0.03969732541, 22
    widening = np.sqrt(1 + 2 / freedom)
    reach = stats.t(freedom).ppf(0.975) * se * widening
    expected = [*np.exp([log_ratio, log_ratio - reach, log_ratio + reach])]
    assert figures(ratio) == pytest.approx([*expected, 2 * stats.t(freedom).sf(score_statistic**0.5 / widening)])


@pytest.mark.parametrize("seed", range(3))
def test_each_arm_is_set_against_the_reference_alone_as_lifelines_would(seed):
    data = tied(seed, ("control", "new", "other"))
    result = compared(data, horizons=5, level=0.9)
    for ratio in result.hazard_ratios:
        pair = data[data["group"].isin(["control", ratio.group])].assign(group=lambda rows: rows["group"] != "control")
        fit = CoxPHFitter(alpha=0.1).fit(pair, "time", "event", fit_options={"precision": 1e-12})
        ours, theirs = pair[pair["group"]], pair[~pair["group"]]
        test = logrank_test(ours["time"], theirs["time"], ours["event"], theirs["event"])
        expected = [*fit.hazard_ratios_, *np.exp(fit.confidence_intervals_.iloc[0]), test.p_value]
        assert figures(ratio) == pytest.approx(expected, rel=1e-4)
    for label, rows in [(None, data), *data.groupby("group")]:
        median = KaplanMeierFitter().fit(rows["time"], ~rows["event"]).median_survival_time_
        assert (result.median_follow_up.groups.get(label, result.median_follow_up.overall) or np.inf) == median


def test_delayed_entry_keeps_subjects_out_of_the_earlier_risk_sets():
    data = tied(0, size=300)
    data["entry"] = np.where(data["group"] == "new", np.floor(data["time"] * 0.7), 0.0)
    result = compared(data, entry="entry", horizons=8)
    coded = data.assign(group=data["group"] == "new")
    fit = CoxPHFitter().fit(coded, "time", "event", entry_col="entry", fit_options={"precision": 1e-12})
    excess = variance = 0.0
    for time in np.unique(data["time"][data["event"]]):
        at_risk = coded[(coded["entry"] < time) & (coded["time"] >= time)]
        events = at_risk[at_risk["event"] & (at_risk["time"] == time)]
        law = stats.hypergeom(len(at_risk), at_risk["group"].sum(), len(events))
        excess, variance = excess + events["group"].sum() - law.mean(), variance + np.nan_to_num(law.var())
    (ratio,) = result.hazard_ratios
    assert ratio.estimate == pytest.approx(fit.hazard_ratios_.iloc[0], rel=1e-4) and ratio.estimate > 1
    assert ratio.log_rank_p == pytest.approx(stats.chi2(1).sf(excess**2 / variance))
    watched = KaplanMeierFitter().fit(data["time"] - data["entry"], ~data["event"])
    assert result.median_follow_up.overall == watched.median_survival_time_


@pytest.mark.parametrize("weight", [None, "w"])
def test_counts_are_the_rows_repeated(weight):
    data = tied(1).assign(w=lambda rows: 1 + rows["time"] % 3)
    table = data.value_counts().rename("n").reset_index()
    long, short = compared(data, weight=weight, ignore="w"), compared(table, count="n", weight=weight, ignore="w")
    assert figures(short.hazard_ratios[0]) == pytest.approx(figures(long.hazard_ratios[0]))
    assert short.median_follow_up == long.median_follow_up


def test_external_controls_have_no_part_in_it():
    data = tied(2, ("control", "new", "registry"))
    with_them, without = compared(data, external="registry"), compared(data[data["group"] != "registry"])
    assert (with_them.hazard_ratios, with_them.median_follow_up) == (without.hazard_ratios, without.median_follow_up)


def test_an_arm_without_events_has_a_test_and_no_ratio():
    data = tied(0).assign(event=lambda rows: rows["event"] & (rows["group"] == "control"))
    result = compared(data)
    (stored,) = result.to_dict()["hazard_ratios"]
    assert (stored["estimate"], stored["lower"], stored["upper"]) == (None, None, None) and stored["log_rank_p"] < 1e-6
    assert any("no finite hazard ratio" in warning for warning in result.warnings)
    with pytest.raises(rj.InputError, match="one group, so there is no hazard ratio"):
        compared(data, one_group=True)


def test_the_outputs_have_it_and_a_plan_takes_it_as_an_addition(tmp_path):
    plan = tmp_path / "plan.toml"
    plain = rj.compare(rj.example_path("aids"), reference="ddI", unit="months", write_plan=plan)
    result = rj.compare(rj.example_path("aids"), plan=plan, hazard_ratio=True)
    assert result.plan.departures == () and "hazard ratio was added" in result.plan.additions[0]
    assert "ddC 0.810 0.608, 1.079 0.150" in " ".join(str(result).split())
    row = result.to_frame("pandas").set_index("analysis").loc["cox"]
    assert [row["mean"], row["lower"], row["upper"], row["p_value"]] == figures(result.hazard_ratios[0])
    assert "hazard_ratios" not in plain.to_dict()
    assert plain.to_dict()["median_follow_up"] == {"overall": 15.93, "groups": {"ddC": 15.97, "ddI": 15.57}}  # R's
    plain.to_html(tmp_path / "report.html")
    sentence = "The median follow-up is 15.9 months, by reverse Kaplan-Meier: 16.0 in ddC and 15.6 in ddI."
    assert sentence in (tmp_path / "report.html").read_text()
