import json

import numpy as np
import pytest
from scipy import special

import rmst_jax as rj
from rmst_jax.analysis.settings import SHARED_CONCENTRATION

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
HORIZON = 8.0


def trial(seed=0, drift=1.0, sizes=(50, 200, 100), step=0.0):
    rng = np.random.default_rng(seed)
    time, until = rng.exponential(np.repeat([5, 5 / drift, 8], sizes)), rng.exponential(20, sum(sizes)).clip(max=12)
    if step:
        time, until = np.ceil(time / step) * step, np.ceil(until / step) * step
    group = np.repeat(["control", "earlier", "new"], sizes)
    return {"time": np.minimum(time, until), "event": time <= until, "group": group}


def rows(data, *labels):
    return {name: column[np.isin(data["group"], labels)] for name, column in data.items()}


def borrowed(data, **options):
    return rj.compare(data, **({"horizons": HORIZON, "external": "earlier"} | options))


def as_data(data):
    return rj.SurvivalData.from_arrays(data["time"], data["event"], data["group"])


@pytest.mark.parametrize(("step", "splits"), [(0.0, []), (1.0, [3.0])])
def test_the_bayes_factor_agrees_with_quadrature(step, splits):
    data, baseline = trial(1, 1.5, (25, 60, 30), step), rj.Exponential(0.2)
    pair, periods = as_data(rows(data, "control", "earlier")), len(splits) + 1
    shared = np.tile([1.0, 0, 0], (periods, 1))
    likelihood = rj.CompoundBetaStacy(baseline, 1.0, shared, splits).log_marginal_likelihood
    # The shared weight is Beta(c, 2), and the rest is split uniformly. The periods are independent.
    (x, x_masses), (y, y_masses) = special.roots_jacobi(12, 1, SHARED_CONCENTRATION - 1), special.roots_legendre(24)
    masses = np.outer(x_masses, y_masses).ravel() / (x_masses.sum() * y_masses.sum())
    nodes = [(s, (1 - s) * p, (1 - s) * (1 - p)) for s in (x + 1) / 2 for p in (y + 1) / 2]
    expected = 0.0
    for period in np.eye(periods, dtype=bool)[:, :, None]:
        priors = [rj.CompoundBetaStacy(baseline, 1.0, np.where(period, node, shared), splits) for node in nodes]
        gains = np.array([prior.log_marginal_likelihood(pair) for prior in priors]) - likelihood(pair)
        expected -= special.logsumexp(gains, b=masses)
    found = borrowed(data, baseline=baseline, splits=splits, external_prior=0.2).external
    assert found.log_bayes_factor == pytest.approx(expected, abs=0.01)
    assert found.prob_same == pytest.approx(special.expit(special.logit(0.2) + expected), abs=0.01)


def test_priors_of_0_and_1_give_the_pure_models():
    data = trial(2, 1.6)
    apart, mixed, pooled = (borrowed(data, external_prior=prior, splits=[3.0]) for prior in (0, 0.5, 1))
    assert (apart.external.prob_same, pooled.external.prob_same, apart.external.effective_subjects) == (0, 1, 0)
    assert 0.1 < mixed.external.prob_same < 0.9

    baseline, pair = rj.Exponential(mixed.settings["baseline"]["rate"]), rows(data, "control", "earlier")
    prior = rj.CompoundBetaStacy(baseline, 1.0, np.full((2, 3), 1 / 3), [3.0])
    different = rj.average(prior, as_data(pair), [SHARED_CONCENTRATION, 1, 1]).moments(rj.rmst("control"), HORIZON, 2)
    same, new = (
        rj.CompoundBetaStacy(baseline, 1.0, [[1.0]], scores=[[1]])
        .condition(rj.SurvivalData.from_arrays(part["time"], part["event"]))
        .moments(rj.rmst(0), HORIZON, 2)
        for part in (pair, rows(data, "new"))
    )
    for result, control in ((apart, different), (pooled, same)):
        found = result.estimate()
        assert found.mean == pytest.approx(float(new.mean - control.mean), abs=4 * found.mc_error)
        assert found.sd == pytest.approx(np.hypot(new.sd, control.sd), rel=0.03)
    share = mixed.external.prob_same
    between = share * pooled.estimate().prob_positive + (1 - share) * apart.estimate().prob_positive
    assert mixed.estimate().prob_positive == pytest.approx(between, abs=0.01)
    assert mixed.external.pooled[0].mean == pooled.estimate().mean


def test_without_is_the_trial_alone_and_the_worth_is_about_the_external_subjects():
    data = trial(3)
    result, alone = borrowed(data, horizons=None, external_prior=1), rj.compare(rows(data, "control", "new"))
    assert result.external.without == (alone.estimate(), alone.estimate("rmst", "control"))
    assert [group.name for group in result.groups] == ["control", "new"]
    assert borrowed(data, external_prior=1).external.effective_subjects == pytest.approx(200, rel=0.25)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert {"prob_same", "effective_subjects", "without", "pooled"} <= plain["external"].keys()
    assert "external" not in alone.to_dict()


def test_two_modes_are_kept():
    data = trial(4, 1 / 3, (60, 2000, 60))
    even_odds = special.expit(-borrowed(data).external.log_bayes_factor)
    result = borrowed(data, external_prior=even_odds)
    (_, alone), (_, pooled) = result.external.without, result.external.pooled
    density = result._densities["rmst", "control", HORIZON]
    assert result.external.prob_same == pytest.approx(0.5, abs=1e-3)
    gap = (2 * pooled.mean + alone.mean) / 3
    assert density.cdf(gap) == pytest.approx(0.5, abs=0.02)
    assert density.pdf(gap) < 0.2 * min(density.pdf(alone.mean), density.pdf(pooled.mean))
    assert result.external.effective_subjects == 0 and any("lopsided" in note for note in result.warnings)


@pytest.mark.parametrize("step", [1.0, 4.0])
def test_rounding_is_no_evidence_for_one_curve(step):
    def evidence(step):
        return [borrowed(trial(seed, 2.0, step=step), draws=1000).external.log_bayes_factor for seed in range(5)]

    assert np.mean(evidence(step)) < np.mean(evidence(0.0)) + 0.5


def test_the_conclusion_tips_at_the_tipping_point():
    data = trial(2, 1.6)
    margin = np.mean([borrowed(data, external_prior=prior).estimate().lower for prior in (0, 1)])
    (tipping,) = borrowed(data, margin=margin).external.tipping_points
    assert tipping.threshold == 0.975 and tipping.probabilities[0] < 0.975 < tipping.probabilities[-1]
    there = borrowed(data, margin=margin, external_prior=tipping.prior).estimate()
    assert there.prob_above_margin == pytest.approx(0.975, abs=0.005)
    assert borrowed(data, margin=-5.0).external.tipping_points[0].prior is None


def test_counts_equal_rows():
    data = trial(5, 1.3, step=1.0)
    _, first, count = np.unique(np.rec.fromarrays(list(data.values())), return_index=True, return_counts=True)
    counted = borrowed({name: column[first] for name, column in data.items()} | {"n": count}, count="n")
    expected = borrowed(data)
    assert counted.external.subjects == 200
    assert counted.external.log_bayes_factor == pytest.approx(expected.external.log_bayes_factor, abs=1e-6)
    assert counted.estimate().mean == pytest.approx(expected.estimate().mean, abs=4 * expected.estimate().mc_error)


def test_pooled_agrees_with_kaplan_meier_under_every_option_that_is_allowed():
    data = trial(6, sizes=(150, 400, 200))
    data["entry"] = np.where(np.arange(750) % 3, 0.0, data["time"] / 2)
    data["group"] = np.where((data["group"] == "new") & (np.arange(750) % 2 == 0), "an arm", data["group"])
    options = {"entry": "entry", "landmark": 1.0, "window_start": 2.0, "at": [5.0], "median": True}
    result = borrowed(data, external_prior=1, sensitivity=True, **options)
    joined = rj.compare(data | {"group": np.char.replace(data["group"], "earlier", "control")}, horizons=8.0, **options)
    for quantity in ("rmst", "survival", "median_survival"):
        for group in ("an arm", "control", "new"):
            found = result.estimate(quantity, group)
            assert found.median == pytest.approx(
                joined.estimate(quantity, group).kaplan_meier.estimate, abs=found.upper / 20
            )
    assert result.external.pooled[0].kaplan_meier == joined.estimate(group="an arm").kaplan_meier
    without_landmark = borrowed(data, entry="entry").external
    assert result.external.log_bayes_factor == without_landmark.log_bayes_factor
    apart = rj.compare(rows(data, "an arm", "control", "new"), horizons=HORIZON, borrowing="none", **options)
    assert result.sensitivity[-1].estimate.mean == pytest.approx(apart.estimate(group="new").mean)


def test_the_warnings():
    data = trial(7)
    assert any("Moderate drift raises false positives" in note and "design" in note for note in borrowed(data).warnings)
    assert not borrowed(data, external_prior=0).warnings
    assert any("yet they are pooled" in note for note in borrowed(trial(7, 3.0), external_prior=1).warnings)
    last = data["time"] == 12
    dying_out = data | {"time": np.where(last & (data["group"] == "control"), 11.9, data["time"])}
    assert any("fall to 0" in note for note in borrowed(dying_out | {"event": data["event"] | last}).warnings)
    assert len(borrowed(data).warnings) == 1
    renamed = data | {"group": np.char.replace(data["group"], "control", "usual")}
    assert any("only because it is the first" in note for note in borrowed(renamed).warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"external": "older"}, "'older' is not a group"),
        ({"external": ["earlier", "new"]}, "one group's label"),
        ({"reference": "earlier"}, "both the reference and the external"),
        ({"where": {"group": ["earlier", "new"]}}, "must be a control arm and another"),
        ({"external_prior": 1.5}, "from 0 to 1"),
        ({"external": None, "external_prior": 0.3}, "needs --external"),
        ({"weight": "w"}, "--external .* with --weight"),
        ({"stratify": "site"}, "--external .* with --stratify"),
        ({"adjust": "w"}, "--external .* with --adjust"),
        ({"event": "kind", "cause": [1, 2]}, "--external .* with --cause"),
        ({"method": "plug-in"}, "--external .* with --method"),
        ({"precision": "fit"}, "--external .* with --precision"),
        ({"ties": "exact"}, "--external .* with --ties"),
        ({"borrowing": "none"}, "--external .* with --borrowing"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    data, site = trial(), np.arange(350) % 2
    with pytest.raises(rj.InputError, match=cause):
        borrowed(data | {"w": np.linspace(1, 2, 350), "site": site, "kind": data["event"] * (1 + site)}, **options)
