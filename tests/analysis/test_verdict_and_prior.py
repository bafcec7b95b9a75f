"""The verdict, the prior that the settings imply, and fixing its parts."""

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis.outlines import implied_priors
from rmst_jax.report.digits import probability_against
from rmst_jax.report.overview import prior_from_data
from tests.analysis.test_combinations import trial
from tests.samples import simulated

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


def frame(*arguments, **keywords):
    return dict(zip(("time", "event", "group"), simulated(*arguments, **keywords), strict=True))


def test_the_verdict_is_on_the_best_arm_at_the_first_horizon():
    data = frame(0, (80, 80, 80), (5.0, 4.0, 8.0))
    chance = rj.compare(data, horizons=6, reference="a", margin=0.2).estimate(group="c").prob_above_margin
    for gap, success, is_close in (
        (0.02, True, False),
        (1e-5, True, True),
        (-1e-5, False, True),
        (-0.005, False, False),
    ):
        result = rj.compare(data, horizons=[6, 1, 9], reference="a", margin=0.2, rule=chance - gap, multiplicity="none")
        verdict = result.to_dict()["verdict"]
        assert (verdict["success"], verdict["margin"], verdict["group"], verdict["horizon"]) == (success, 0.2, "c", 6)
        assert verdict["could_turn"] == is_close == any("could turn" in note for note in result.warnings)
    assert "verdict" not in rj.compare(data).to_dict()
    with pytest.raises(rj.InputError, match="no difference for the rule"):
        rj.compare(data, one_group=True, rule=0.9)


def test_the_error_of_a_drawn_probability_is_its_spread_over_seeds():
    data = frame(1, (60, 60)) | {"site": np.arange(120) % 2}
    options = {"horizons": 6, "reference": "a", "stratify": "site", "draws": 1000}
    each = [rj.compare(data, rule=0.8, seed=seed, **options).verdict for seed in range(30)]
    chances = np.array([one.probability for one in each])
    own = rj.compare(data, rule=chances.mean(), **options).verdict
    assert own.mc_error == pytest.approx(chances.std(ddof=1), rel=0.35)


@pytest.mark.parametrize(
    ("value", "threshold", "shown"),
    [(0.97512, 0.975, "0.9751"), (0.9749, 0.975, "0.9749"), (0.99996, 0.9999, ">0.9999"), (1.0, 0.975, ">0.999")]
    + [(0.9996, 0.9999, "0.9996"), (0.0, 0.975, "<0.001"), (0.975, 0.975, "0.975")],
)
def test_a_probability_is_shown_on_its_own_side_of_the_threshold(value, threshold, shown):
    assert probability_against(value, threshold) == shown


def stick_breaking(rng, mass, rate, draws):
    """Atoms and weights of Dirichlet processes about an exponential law."""
    shares = rng.beta(1, mass, (draws, 150))
    weights = shares * np.cumprod(np.c_[np.ones(draws), 1 - shares[:, :-1]], axis=1)
    atoms = rng.exponential(1 / rate, weights.shape)
    order = atoms.argsort(axis=1)
    return np.take_along_axis(atoms, order, 1), np.take_along_axis(weights, order, 1)


def test_one_group_has_the_prior_of_a_dirichlet_process():
    result = rj.compare(frame(0, (200, 200)), one_group=True, horizons=6, precision=4.0, baseline="exponential:0.5")
    atoms, weights = stick_breaking(np.random.default_rng(0), 4.0, 0.5, 20_000)
    expected, (prior,) = (weights * atoms.clip(max=6)).sum(axis=1), implied_priors(result.fitted).values()
    assert prior.mean == pytest.approx(expected.mean(), abs=0.04) and prior.sd == pytest.approx(
        expected.std(), rel=0.05
    )


def test_the_prior_of_a_difference_is_that_of_the_modellers_layer():
    result = rj.compare(frame(0, (200, 200)), horizons=[6, 9], precision=3.0, baseline="exponential:0.3", splits=[])
    weights = np.random.default_rng(0).dirichlet([0.3, 1, 1], 60)
    each = [
        rj.CompoundBetaStacy(rj.Exponential(0.3), 3.0, [one]).moments(rj.rmst(1) - rj.rmst(0), 6.0, 2)
        for one in weights
    ]
    prior = implied_priors(result.fitted)["b"]
    assert np.hypot(prior.mean, prior.sd) == pytest.approx(
        np.sqrt(np.mean([m.mean**2 + m.sd**2 for m in each])), rel=0.1
    )
    assert abs(prior.mean) < 0.1 and prior.sd > 3 * result.estimate(horizon=6).sd


def test_a_covariate_has_a_standard_normal_prior():
    """At such a precision the curve is the baseline, so only the coefficient is uncertain."""
    x = np.resize([0.0, 2.0], 200)
    options = {"adjust": "x", "precision": 1e4, "baseline": "exponential:0.2", "covariate_scale": {"x": [0, 2]}}
    result = rj.compare(frame(0, (200,), (5.0,)) | {"x": x}, one_group=True, horizons=6, draws=1_000, **options)
    (prior,) = implied_priors(result.fitted).values()
    rates = 0.2 * np.exp(np.outer(np.random.default_rng(0).standard_normal(50_000), [0, 1]))
    expected = (-np.expm1(-6 * rates) / rates).mean(axis=1)
    assert prior.mean == pytest.approx(expected.mean(), abs=0.08) and prior.sd == pytest.approx(
        expected.std(), rel=0.08
    )


def test_every_part_of_the_prior_can_be_fixed():
    options = {"event": "why", "cause": [1, 2], "external": "registry", "adjust": "x", "horizons": 0.5, "draws": 1000}
    fixed = {
        "baseline": {1: "exponential:0.5", 2: "weibull:1,3"},
        "covariate_scale": {"x": [0.5, 2]},
        "external_split": 0.1,
    }
    options["precision"] = 1.0
    free, first = (rj.compare(trial(["x"], 60), **options, **more) for more in ({}, fixed))
    assert [key for _, key in prior_from_data(free)] == list(fixed) and prior_from_data(first) == []
    assert "taken from the data: nothing" in " ".join(first.to_text(details=True).split())
    unsplit = rj.compare(trial(["x"], 60), **options, **fixed | {"external_split": None})
    assert unsplit.external.log_bayes_factor != pytest.approx(first.external.log_bayes_factor, abs=0.01)
    stored = rj.compare(trial(["x"], 60), **options, **fixed | {"baseline": first.settings["baseline"]})
    assert stored.estimates == first.estimates
    for wrong, cause in (
        ({"baseline": {1: "exponential:1"}}, "one for each"),
        ({"covariate_scale": {"x": [50, 1]}}, "its unit"),
    ):
        with pytest.raises(rj.InputError, match=cause):
            rj.compare(trial(["x"], 60), **options, **wrong)
