"""An adjusted comparison as the analyst meets it."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import rmst_jax as rj
from tests.analysis.adjustment.trials import HORIZON, adjusted, rows_of, simulated

TRIAL = simulated()
IS_B, RANK = TRIAL["group"] == "b", np.arange(240)


def numbers(result):
    return np.array([[one.median, one.lower, one.upper] for one in result.estimates], dtype=float)


def test_pbc_agrees_with_a_cox_model_in_each_arm():
    frame, names = pd.read_csv(rj.example_path("pbc_covariates")), ["age", "log_bili", "albumin"]
    result = rj.compare(frame, horizons=3652.5, adjust=names)
    assert result.estimate().mean == pytest.approx(2608.42 - 2607.97, abs=0.25 * result.estimate().sd)  # from R
    for label, rows in frame.groupby("group"):
        cox = CoxPHFitter().fit(rows[["time", "event", *names]], "time", "event")
        means, sds = np.array([(one.mean, one.sd) for one in result.coefficients if one.group == label]).T
        assert np.all(abs(means - cox.params_) < 0.25 * cox.standard_errors_)
        np.testing.assert_allclose(sds, cox.standard_errors_, rtol=0.1)
    assert result.unadjusted == (rj.compare(frame, horizons=3652.5, borrowing="none").estimate(),)
    assert result.warnings == ()


def test_only_the_seed_changes_the_answer_and_not_a_covariates_scale():
    result = adjusted(TRIAL)
    assert adjusted(TRIAL).estimates == result.estimates != adjusted(TRIAL, seed=1).estimates
    for factor in (-1000.0, 1e200, 1e-9):
        rescaled = adjusted(TRIAL | {"x": factor * (TRIAL["x"] + 7)})
        np.testing.assert_allclose(numbers(rescaled), numbers(result), rtol=1e-5)
        assert factor * rescaled.coefficients[0].mean == pytest.approx(result.coefficients[0].mean)
    assert any("too extreme to show" in warning for warning in rescaled.warnings)


def test_milestones_medians_windows_and_sensitivity_are_of_the_standardized_curves():
    """Arm "b" has the sicker subjects, so that without adjustment it seems the worse, though it halves the hazard."""
    columns = simulated(size=1200, delayed=True, imbalance=1.5)
    result = adjusted(columns, at=3.0, median=True, window_start=2.0, sensitivity=True)
    times = np.linspace(0, 12, 1201)
    for group, mean in (("a", 4), ("b", 8)):
        truth = np.exp(-times[:, None] * np.exp(0.8 * columns["x"]) / mean).mean(axis=1)
        expected = {
            "rmst": np.trapezoid(truth[200:601], times[200:601]),
            "survival": truth[300],
            "median_survival": times[(truth > 0.5).sum()],
        }
        for quantity, value in expected.items():
            found = result.estimate(quantity, group)
            assert found.mean == pytest.approx(value, abs=3 * found.sd)
            assert abs(found.kaplan_meier.estimate - value) > 4 * found.sd  # which is not adjusted
    assert result.unadjusted[0].upper < 0 < result.estimate().lower
    assert [one.precision for one in result.sensitivity] == [0.1, 10.0]
    assert result.sensitivity[0].estimate.mean == pytest.approx(result.estimate().mean, abs=0.2 * result.estimate().sd)
    assert result.sensitivity[1].estimate.lower > 0


def test_a_landmark_compares_those_still_followed():
    late = rows_of(TRIAL, TRIAL["time"] > 2)
    options = {"baseline": "exponential:0.2", "draws": 4_000}
    found = adjusted(TRIAL, landmark=2.0, **options).estimate("rmst", "a")
    shifted = adjusted(late | {"time": late["time"] - 2}, horizons=HORIZON - 2, precision=np.exp(-0.4), **options)
    assert found.mean == pytest.approx(2 + shifted.estimate("rmst", "a").mean, abs=0.1 * found.sd)
    assert found.sd == pytest.approx(shifted.estimate("rmst", "a").sd, rel=0.07)


def test_stratifying_columns_become_categorical_covariates():
    columns = TRIAL | {"sex": np.where(TRIAL["z"] > 0, "f", "m")}
    result = adjusted(columns, stratify=["site", "sex"])
    assert result.estimates == adjusted(columns, ["x", "site", "sex"]).estimates
    terms = [(one.covariate, one.category, one.against) for one in result.coefficients[:4]]
    assert terms == [("x", None, None), ("site", "s", "n"), ("site", "w", "n"), ("sex", "m", "f")]
    assert "as a categorical covariate" in result.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"z": np.full(240, 3.0)}, "'z' is constant"),
        ({"z": 2 * TRIAL["x"] + 1}, "'x', 'z' are collinear"),
        ({"z": np.where(IS_B, "yes", "no")}, "worked out from 'z'"),
        ({"z": np.char.add("p", RANK.astype(str))}, "identifier"),
        ({"z": np.where(RANK == 3, np.nan, TRIAL["z"])}, "missing"),
    ],
)
def test_covariates_that_cannot_be_used_are_refused(changes, message):
    with pytest.raises(rj.InputError, match=message):
        adjusted(TRIAL | changes, ["x", "z"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"z": np.where(IS_B & (RANK < 40), "rare", "usual")}, "'rare' of 'z' is never seen in group 'a'"),
        ({"z": TRIAL["z"] * IS_B}, "'z' is constant within group 'a'"),
        ({"z": np.where(IS_B, TRIAL["z"], TRIAL["x"])}, "Within group 'a' the covariates 'x', 'z' are collinear"),
        ({"z": 1.0 * ~TRIAL["event"]}, "perfect separation in group 'a': by 'z'"),
        ({"z": TRIAL["time"]}, "perfect separation in group 'b'"),
        ({"z": TRIAL["z"] + 3 * IS_B}, "barely overlap in 'z'"),
        ({"event": TRIAL["event"] & (RANK < 30)}, "too few events"),
        ({"event": TRIAL["event"] & IS_B}, "'a' has 0 events"),
    ],
)
def test_thin_evidence_gets_a_warning_and_finite_numbers(changes, message):
    result = adjusted(TRIAL | changes, ["x", "z"])
    assert any(message in warning for warning in result.warnings)
    assert np.isfinite(numbers(result)).all()
    assert np.isfinite([(one.mean, one.sd, one.lower, one.upper) for one in result.coefficients]).all()


@pytest.mark.parametrize(
    "option",
    [
        {"weight": "w"},
        {"method": "plug-in"},
        {"precision": "fit"},
        {"ties": "exact"},
        {"splits": [2.0]},
        {"weights_prior": 2.0},
    ],
    ids=lambda option: next(iter(option)),
)
def test_other_analyses_are_refused_by_name(option):
    with pytest.raises(rj.InputError, match=f"--adjust.*cannot be combined.*{next(iter(option))}="):
        adjusted(TRIAL | {"w": np.exp(TRIAL["z"]), "event": 1 * TRIAL["event"]}, **option)


def test_one_group_has_its_rmst_and_its_figure():
    result = adjusted(TRIAL, one_group=True)
    assert result.estimate("rmst").mean == pytest.approx(result.unadjusted[0].mean, abs=0.3 * result.unadjusted[0].sd)
    times, heights = map(np.asarray, rj.plots.survival(result, until=HORIZON).get_lines()[0].get_data())
    assert np.trapezoid(heights, times) == pytest.approx(result.estimate("rmst").mean, rel=0.02)


def test_too_many_covariates_are_refused_at_once():
    rng = np.random.default_rng(0)
    covariates = {f"x{number}": rng.normal(size=900) for number in range(300)}
    frame = {"time": rng.exponential(size=900), "event": np.ones(900), "group": np.arange(900) % 2}
    with pytest.raises(rj.InputError, match="need 300 coefficients"):
        rj.compare(frame | covariates, adjust=list(covariates))
