import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats

import rmst_jax as rj

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
HORIZON, CASES = 8.0, Path(__file__).parents[1] / "data" / "cases"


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
    return rj.compare(data, **({"horizons": HORIZON, "external": "earlier", "ignore": "w"} | options))


def partial_likelihood(data, coefficients, columns=(), strata=None):
    """Efron's, written out. The first two coefficients are the external controls', before and after the split."""
    time, event, outside = data["time"], data["event"], data["group"] == "earlier"
    split = np.median(time[event & ~outside])
    total = 0.0
    logs = sum((value * column for value, column in zip(coefficients[2:], columns, strict=True)), 0.0 * time)
    for members in [np.ones(len(time), bool)] if strata is None else [strata == one for one in np.unique(strata)]:
        for coefficient, in_period in zip(coefficients[:2], (time <= split, time > split), strict=True):
            risk = members * np.exp(logs + outside * coefficient)
            failing = members & event & in_period
            when = time[failing][:, None]
            is_tied = when == when.T
            share_gone = np.tril(is_tied, -1).sum(axis=1) / is_tied.sum(axis=1)
            at_risk = (time >= when) @ risk - share_gone * (is_tied @ risk[failing])
            total += np.log(risk[failing] / at_risk).sum()
    return total


def by_quadrature(data, columns=(), strata=None):
    """The log Bayes factor, by Gauss-Hermite rules about each model's peak."""

    def log_evidence(drifts):
        covariance = linalg.block_diag(*[[[0.625, 0.5], [0.5, 0.625]]] * drifts, np.eye(len(columns)))
        if not len(covariance):
            return partial_likelihood(data, [0, 0], strata=strata)

        def joint(point):
            prior = stats.multivariate_normal(cov=covariance).logpdf(point)
            return prior + partial_likelihood(data, np.r_[[0, 0] * (1 - drifts), point], columns, strata)

        peak = optimize.minimize(lambda point: -joint(point), np.zeros(len(covariance)))
        steps = 0.01 * np.eye(len(covariance))
        signs = list(itertools.product((1, -1), repeat=2))
        bend = [[sum(-s * t * joint(peak.x + s * a + t * b) for s, t in signs) / 4e-4 for a in steps] for b in steps]
        root, (nodes, masses) = np.linalg.cholesky(np.linalg.inv(bend)), special.roots_hermitenorm(5)
        picks = np.array(list(itertools.product(range(5), repeat=len(root))))
        values = [joint(peak.x + root @ nodes[at]) + nodes[at] @ nodes[at] / 2 for at in picks]
        return special.logsumexp(values, b=masses[picks].prod(axis=1)) + np.linalg.slogdet(root)[1]

    return log_evidence(0) - log_evidence(1)


@pytest.mark.parametrize(
    ("sizes", "step", "allowed"),
    [((25, 60, 30), 0.0, 0.02), ((25, 60, 30), 2.0, 0.02), ((3, 5, 30), 0.0, 0.05)],
    ids=["usual", "rounded", "a handful of events"],
)
def test_the_bayes_factor_agrees_with_quadrature(sizes, step, allowed):
    data = trial(1, 1.5, sizes, step)
    expected = by_quadrature(rows(data, "control", "earlier"))
    found = borrowed(data, external_prior=0.2, draws=1_000).external
    assert found.log_bayes_factor == pytest.approx(expected, abs=allowed)
    assert found.prob_same == pytest.approx(special.expit(special.logit(0.2) + expected), abs=0.01)


def sicker_registry(seed=0, sizes=(40, 120, 40), drift=1.0):
    """It differs from the trial only by having more subjects with x = 1, whose hazard is five times the others'."""
    rng, group = np.random.default_rng(seed), np.repeat(["control", "earlier", "new"], sizes)
    share = np.where(group == "earlier", 0.8, 0.2)
    x = 1 * (rng.random(len(group)) < share)
    time = rng.exponential(10 / 5.0**x * np.repeat([1, 1 / drift, 1.5], sizes))
    weight = np.where(x, 0.2 / share, 0.8 / (1 - share))
    return {"time": time.clip(max=12), "event": time < 12, "group": group, "x": x, "w": weight}


@pytest.mark.parametrize("option", ["adjust", "stratify"])
def test_the_evidence_allows_for_covariates_and_levels(option):
    data = sicker_registry(sizes=(120, 200, 40))
    pair, own = rows(data, "control", "earlier"), data["x"][data["group"] != "earlier"]
    given = {"columns": [(pair["x"] - own.mean()) / own.std()]} if option == "adjust" else {"strata": pair["x"]}
    found = borrowed(data, **{option: "x"}, draws=1_000).external
    assert found.log_bayes_factor == pytest.approx(by_quadrature(pair, **given), abs=0.03)
    before, after = found.likeness
    assert before.prob_same == borrowed(data, draws=1_000).external.prob_same < 0.1 < after.prob_same == found.prob_same
    assert before.lower > 1 and after.lower < 1 < after.upper


def test_the_causes_log_bayes_factors_add():
    data = trial(1, 1.5)
    why = data["event"] * np.random.default_rng(0).integers(1, 3, 350)
    each = [borrowed(data | {"event": why == cause}, draws=1_000).external.log_bayes_factor for cause in (1, 2)]
    both = borrowed(data | {"event": why}, cause=[1, 2], draws=1_000).external
    assert both.log_bayes_factor == pytest.approx(sum(each)) and [one.cause for one in both.likeness] == ["1", "2"]


def test_weights_carry_the_registry_to_the_trial_whatever_their_scale():
    data = sicker_registry(sizes=(200, 1500, 200))
    plain, weighted = (borrowed(data, draws=1_000, **options).external for options in ({}, {"weight": "w"}))
    assert plain.prob_same < 0.001 and weighted.prob_same > 0.5
    scaled = borrowed(data | {"w": data["w"] * np.where(data["group"] == "earlier", 50, 1)}, weight="w", draws=1_000)
    assert scaled.external.log_bayes_factor == pytest.approx(weighted.log_bayes_factor)
    ones = borrowed(data | {"w": np.ones(1900)}, weight="w", draws=1_000).external
    assert ones.log_bayes_factor == pytest.approx(plain.log_bayes_factor)


def useless_treatment(seed, size, drift):
    """Both arms have a hazard of 1, and the registry one of `drift`."""
    rng = np.random.default_rng(seed)
    group = np.repeat(["control", "new", "earlier"], [50, 100, size])
    time = rng.exponential(np.where(group == "earlier", 1 / drift, 1))
    until = rng.exponential(5, len(group)).clip(max=1.2)
    return np.minimum(time, until), time <= until, group


@pytest.mark.parametrize("size", [200, 5_000])
def test_a_large_registry_that_has_drifted_seldom_makes_a_useless_treatment_succeed(size):
    def batch(drift):
        trials = [useless_treatment(seed, size, drift) for seed in range(40)]
        return rj.compare_trials(trials, 1.0, external="earlier", draws=1_000)

    alike = batch(1.0)
    drifted = batch(1.6)
    assert np.mean(drifted.prob_positive > 0.975) <= 0.12 + 2 * np.sqrt(0.12 * 0.88 / 40)  # pooled, about 0.8
    assert alike.prob_same.mean() > 0.65 > 0.45 > drifted.prob_same.mean()


def one_group(part, baseline):
    prior = rj.CompoundBetaStacy(baseline, 1.0, [[1.0]], scores=[[1]])
    data = rj.SurvivalData.from_arrays(part["time"], part["event"])
    return prior.condition(data).moments(rj.rmst(0), HORIZON, 2)


def test_priors_of_0_and_1_give_the_pure_models():
    data = trial(2, 1.6)
    apart, mixed, pooled = (borrowed(data, external_prior=prior) for prior in (0, 0.5, 1))
    assert (apart.external.prob_same, pooled.external.prob_same, apart.external.effective_subjects) == (0, 1, 0)
    assert 0.05 < mixed.external.prob_same < 0.9

    baseline = rj.Exponential(mixed.settings["baseline"]["rate"])
    different, same, new = (
        one_group(rows(data, *some), baseline) for some in (["control"], ["control", "earlier"], ["new"])
    )
    for result, control in ((apart, different), (pooled, same)):
        found = result.estimate()
        assert found.mean == pytest.approx(float(new.mean - control.mean), abs=4 * found.mc_error)
        assert found.sd == pytest.approx(np.hypot(new.sd, control.sd), rel=0.03)
    share = mixed.external.prob_same
    between = share * pooled.estimate().prob_positive + (1 - share) * apart.estimate().prob_positive
    assert mixed.estimate().prob_positive == pytest.approx(between, abs=0.01)
    assert mixed.external.pooled[0].mean == pooled.estimate().mean


@pytest.mark.parametrize("options", [{}, {"adjust": "x"}, {"stratify": "x"}, {"weight": "w"}], ids=str)
def test_a_registry_that_is_rejected_has_no_effect_at_all(options):
    data = sicker_registry(sizes=(50, 3_000, 50), drift=12.0)
    other = data | {"time": np.where(data["group"] == "earlier", data["time"] * 0.5, data["time"])}
    rejected, left_out = (
        borrowed(data, draws=1_000, **options),
        borrowed(other, external_prior=0, draws=1_000, **options),
    )
    assert rejected.external.prob_same < 4e-4 and rejected.estimates == left_out.estimates


@pytest.mark.parametrize("options", [{}, {"adjust": "z"}], ids=str)
def test_a_cap_scales_the_external_subjects_down(options):
    """Twenty copies of each, capped at one copy's size, are as the one copy. The evidence still has them all."""
    data = trial(2, 2.0, (60, 100, 60)) | {"z": np.random.default_rng(0).normal(size=220)}
    copies, pooled = data | {"n": np.where(data["group"] == "earlier", 20, 1)}, options | {"external_prior": 1}
    for worth, like in ((100, data), (1e-3, rows(data, "control", "new"))):
        capped = borrowed(copies, count="n", external_worth=worth, **pooled)
        joined = like | {"group": np.char.replace(like["group"], "earlier", "control")}
        same_prior = {"baseline": capped.settings["baseline"], "borrowing": "none"}
        expected = rj.compare(joined, horizons=HORIZON, **same_prior, **options).estimate("rmst", "control")
        assert capped.estimate("rmst", "control").mean == pytest.approx(expected.mean, abs=0.15 * expected.sd)
        assert capped.estimate("rmst", "control").sd == pytest.approx(expected.sd, rel=0.05)
    uncapped = borrowed(copies, count="n", draws=1_000, **pooled)
    assert capped.external.log_bayes_factor == uncapped.external.log_bayes_factor
    assert capped.settings["external_worth"] == 1e-3 and capped.external.subjects == 2_000


def test_a_flag_a_file_and_a_label_give_one_analysis():
    flagged = rj.compare(CASES / "external_flag.csv", horizons=24, external_flag="ext")
    filed = rj.compare(CASES / "trial_only.csv", horizons=24, external_file=CASES / "registry.csv", reference=0)
    frame = pd.read_csv(CASES / "external_flag.csv")
    labelled = rj.compare(
        frame.assign(trt=np.where(frame.pop("ext"), "r", frame["trt"])), horizons=24, external="r", reference=0
    )
    assert flagged.estimates == filed.estimates == labelled.estimates
    assert flagged.estimate().kaplan_meier.estimate == pytest.approx(13.458 - 14.243, abs=1e-3)
    with pytest.raises(rj.InputError, match="belong to the arm '0'"):
        rj.compare(CASES / "external_flag.csv", external_flag="ext", reference=1)


def test_a_level_may_lack_external_subjects_and_one_that_the_trial_lacks_is_left_out():
    data = sicker_registry()
    outside = data["group"] == "earlier"
    data["site"] = np.where(outside, np.where(np.arange(200) % 4, "a", "c"), np.where(data["x"], "a", "b"))
    for option in ("stratify", "adjust"):
        result = borrowed(data, draws=1_000, **{option: "site"})
        kept = borrowed(
            {name: column[data["site"] != "c"] for name, column in data.items()}, draws=1_000, **{option: "site"}
        )
        assert (result.estimates, result.external, result.balance) == (kept.estimates, kept.external, kept.balance)
        assert any("'c', so the analysis leaves out the 30 external controls" in note for note in result.warnings)
    with pytest.raises(rj.InputError, match="No external control has"):
        borrowed(data | {"site": np.where(outside, "c", data["site"])}, stratify="site")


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
    even_odds = special.expit(-borrowed(data, draws=1_000).external.log_bayes_factor)
    result = borrowed(data, external_prior=even_odds)
    (_, alone), (_, pooled) = result.external.without, result.external.pooled
    density = result.fitted.densities["rmst", "control", HORIZON]
    assert result.external.prob_same == pytest.approx(0.5, abs=1e-3)
    gap = (2 * pooled.mean + alone.mean) / 3
    assert density.cdf(gap) == pytest.approx(0.5, abs=0.02)
    assert density.pdf(gap) < 0.2 * min(density.pdf(alone.mean), density.pdf(pooled.mean))
    assert result.external.effective_subjects == 0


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
    without_landmark = borrowed(data, entry="entry", draws=1_000).external
    assert result.external.log_bayes_factor == without_landmark.log_bayes_factor
    apart = rj.compare(rows(data, "an arm", "control", "new"), horizons=HORIZON, borrowing="none", **options)
    assert result.sensitivity[-1].estimate.mean == pytest.approx(apart.estimate(group="new").mean)


def test_the_warnings():
    data = trial(7)
    assert not borrowed(data, external_prior=0).warnings
    assert any("yet they are pooled" in note for note in borrowed(trial(7, 3.0), external_prior=1).warnings)
    assert not borrowed(data).warnings
    renamed = data | {"group": np.char.replace(data["group"], "control", "usual")}
    with pytest.raises(rj.InputError, match="What the external controls inform depends on which"):
        borrowed(renamed)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"external": "older"}, "'older' is not a group"),
        ({"external": ["earlier", "new"]}, "one group's label"),
        ({"reference": "earlier"}, "both the reference and the external"),
        ({"where": {"group": ["earlier", "new"]}}, "must be a control arm and another"),
        ({"external_prior": 1.5}, "from 0 to 1"),
        ({"external": None, "external_prior": 0.3}, "needs --external"),
        ({"external_worth": 0}, "greater than 0"),
        ({"standardize_to": "earlier", "adjust": "w"}, "not one of the groups compared"),
        ({"method": "plug-in"}, "--external .* with --method"),
        ({"precision": "fit"}, "--external .* with --precision"),
        ({"ties": "exact"}, "--external .* with --ties"),
        ({"borrowing": "none"}, "--external .* with --borrowing"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(rj.InputError, match=cause):
        borrowed(trial() | {"w": np.linspace(1, 2, 350)}, **options)
