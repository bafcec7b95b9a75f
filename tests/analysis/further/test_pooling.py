"""Several trials, against their own analyses and against a brute-force hierarchical model."""

import json

import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.analysis.further import shrinkage
from rmst_jax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


def trials(gains=(0.0, 0.3, 0.6, 0.2), means=(6, 6, 6, 6), treated=(0.5, 0.5, 0.5, 0.5), size=240):
    rng, study = np.random.default_rng(0), np.arange(len(gains)).repeat(size)
    is_new = np.tile(np.arange(size), len(gains)) < size * np.array(treated)[study]
    time = rng.exponential(np.array(means)[study] * np.exp(np.array(gains)[study] * is_new))
    arm = np.where(is_new, "new", "control")
    return {
        "time": time.clip(max=12),
        "event": time < 12,
        "arm": arm,
        "study": study + 1,
        "x": rng.normal(size=len(arm)),
    }


def rows(data, is_kept):
    return {name: column[is_kept] for name, column in data.items()}


@pytest.fixture(scope="module")
def pooled():
    return rj.compare(trials(), horizons=8.0, pool="study")


@pytest.mark.parametrize(
    ("means", "sds"),
    [
        ([0.57, 0.73, -0.03, 0.3, 1.2], [0.6, 0.67, 0.26, 0.31, 0.52]),
        ([0, 3], [0.1, 0.2]),
        ([1, 1.01, 0.99], [0.02] * 3),
    ],
)
def test_the_model_agrees_with_draws_from_a_grid_of_its_mean_and_sd(means, sds):
    means, sds, rng = np.array(means), np.array(sds), np.random.default_rng(0)
    taus, offsets = np.geomspace(1e-4, 12, 700), np.linspace(-8, 8, 1_501)
    centres = means.mean() + sds.min() * np.sinh(offsets)
    logs = stats.norm(centres[:, None, None], np.hypot(taus[:, None], sds)).logpdf(means).sum(axis=2)
    weights = np.exp(logs - logs.max()) * np.outer(np.cosh(offsets), taus * stats.norm(0, 7 / 4).pdf(taus))
    cells = np.unravel_index(rng.choice(weights.size, 400_000, p=weights.ravel() / weights.sum()), weights.shape)
    centre, tau = centres[cells[0]], taus[cells[1]]
    variance = 1 / (1 / tau**2 + 1 / sds[0] ** 2)
    first = rng.normal(variance * (centre / tau**2 + means[0] / sds[0] ** 2), np.sqrt(variance))

    model = shrinkage.pooled(means, sds, 7.0, 0.95)
    found = [model.centre, model.spread, model.new_level, model.levels[0]]
    for figures, draws in zip(found, (centre, tau, rng.normal(centre, tau), first), strict=True):
        expected = [draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])]
        assert [figures.mean, figures.sd, figures.lower, figures.upper] == pytest.approx(
            expected, abs=0.04 * draws.std()
        )


def test_each_trial_has_the_analysis_of_its_own_rows_and_the_main_estimates_stay(pooled):
    data = trials()
    assert pooled.estimates == rj.compare(data, horizons=8.0).estimates and not pooled.levels and not pooled.subgroups
    for trial in pooled.pooling.trials:
        own = rj.compare(rows(data, data["study"] == int(trial.level)), horizons=8.0).estimate()
        assert (trial.mean, trial.sd, trial.lower, trial.upper) == (own.mean, own.sd, own.lower, own.upper)
        assert (trial.shrunk.mean - trial.mean) * (pooled.pooling.mean.mean - trial.mean) > 0


def test_the_result_can_be_pasted_as_a_prior(pooled, capsys):
    pooling = pooled.pooling
    flags = [line.split() for line in str(pooled).splitlines() if line.startswith("--effect-prior")]
    assert [text for _, text in flags] == [pooling.effect_prior, *pooling.robust_effect_prior]
    for words, weights in ((flags[0], [1]), (flags[1] + flags[2], [0.8, 0.2])):
        assert main(["compare", "--example", "aids", "--reference", "ddI", "--format", "json", *words]) == 0
        prior = json.loads(capsys.readouterr().out)["effect_prior"]
        expected = pooling.next_trial.mean, pooling.next_trial.sd
        assert (prior["means"][0], prior["sds"][0]) == pytest.approx(expected, abs=0.005 * expected[1])
        assert prior["prior_weights"] == weights
    assert prior["sds"][1] == pytest.approx(trials()["time"].clip(max=8).std(), rel=0.03)


@pytest.mark.parametrize("options", [{}, {"adjust": "x"}, {"stratify": "half"}], ids=str)
def test_trials_that_allocate_differently_are_not_lumped(options):
    """There is no effect, but the trial with the best prognosis treats most of its subjects."""
    data = trials(gains=(0, 0), means=(3, 15), treated=(0.2, 0.8), size=600)
    data["half"] = data["x"] > 0
    lumped = rj.compare(data, horizons=8.0, **options).estimate()
    result = rj.compare(data, horizons=8.0, pool="study", **options)
    assert lumped.mean > 8 * lumped.sd and abs(result.estimate().mean) < 2.5 * result.estimate().sd
    assert "study" in result.settings["input"]["columns"]["stratify"]
    assert "study" not in result.settings["input"]["options"].get("stratify", [])


def test_a_trial_that_falls_short_stops_the_run_unless_it_is_extrapolated():
    data = trials()
    whole = rj.compare(data, horizons=8.0, pool="study").pooling.trials[2]
    is_cut = (data["study"] == 3) & (data["time"] > 5)
    data |= {"time": np.where(is_cut, 5.0, data["time"]), "event": data["event"] & ~is_cut}
    with pytest.raises(rj.InputError, match=r"shorter in '3' \(to 5\). Give a horizon of at most 5, or --extrapolate"):
        rj.compare(data, horizons=8.0, pool="study")
    result = rj.compare(data, horizons=8.0, pool="study", extrapolate=True)
    trial = result.pooling.trials[2]
    assert trial.lower < whole.mean < trial.upper and trial.sd > whole.sd and "extrapolated" in trial.note
    assert "an extrapolation of 1 of the trials" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda data: rows(data, data["study"] == 1), {}, "only one trial"),
        (lambda data: data | {"study": np.where(data["x"] > 2, np.nan, data["study"])}, {}, "which trial .* rows came"),
        (lambda data: rows(data, (data["study"] > 1) | (data["arm"] == "new")), {}, "'1' lacks group 'control'"),
        (
            lambda data: data | {"event": data["event"] & (data["study"] != 2)},
            {},
            "trial '2' has no estimate.*no event",
        ),
        (lambda data: data | {"arm": np.where(data["x"] > 1, "other", data["arm"])}, {}, "needs two groups"),
        (lambda data: data, {"effect_prior": "sceptical:1"}, "cannot be combined"),
        (lambda data: data, {"pool": "arm"}, "each trial would have one arm"),
        (lambda data: data, {"pool": ["study", "x"]}, "takes the name of a column"),
    ],
)
def test_no_trial_and_no_row_is_left_out_unseen(change, options, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.compare(change(trials()), **({"horizons": 8.0, "pool": "study"} | options))


def test_many_numbered_trials_are_no_measurement_and_subgroups_stay_apart():
    data = trials(gains=[0.3] * 14, means=[6] * 14, treated=[0.5] * 14, size=40)
    result = rj.compare(data | {"half": data["x"] > 0}, horizons=4.0, pool="study", subgroups="half", draws=1_000)
    assert [trial.level for trial in result.pooling.trials] == list(map(str, range(1, 15)))
    assert {level.factor for level in result.subgroups} == {"half"}


def test_the_forest_plot_the_csv_and_a_plan_have_it(pooled, tmp_path):
    pooling = pooled.pooling
    drawn = [line.get_xdata().tolist() for line in rj.plots.forest(pooled).lines if hasattr(line.get_xdata(), "tolist")]
    assert all([each.lower, each.upper] in drawn for each in (*pooling.trials, pooling.mean, pooling.next_trial))
    table = pooled.to_frame("pandas").set_index("analysis")
    assert table.loc["trial", "mean"].tolist() == [trial.mean for trial in pooling.trials]
    assert table.loc["between_sd", "upper"] == pooling.between_sd.upper
    pooled.to_html(tmp_path / "report.html")
    assert "pooled their differences by a normal hierarchical model" in (tmp_path / "report.html").read_text()
    rj.compare(trials(), horizons=8.0, pool="study", write_plan=tmp_path / "plan.toml")
    assert rj.compare(trials(), plan=tmp_path / "plan.toml").pooling.mean == pooling.mean
