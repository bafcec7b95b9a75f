"""The default prior on awkward data, and the answers that spelled-out settings have always given."""

import csv
import io
import json
from pathlib import Path

import pytest

import rmst_jax as rj

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
DATA = Path(__file__).parents[1] / "data"


def test_a_small_group_beside_a_large_one():
    result = rj.compare(DATA / "cases/small_group.csv", horizons=24, borrowing="estimated")
    estimate = result.estimate()
    assert estimate.lower < estimate.kaplan_meier.estimate == pytest.approx(10.54) and estimate.upper > 10.54

    alone = rj.compare(DATA / "cases/small_group.csv", horizons=24, borrowing="none")
    (warning,) = (text for text in result.warnings if "more than half its sd" in text)
    assert f"Without borrowing it is {alone.estimate().mean:.4g}" in warning and "Kaplan-Meier's is 10.54" in warning
    assert estimate.mean == pytest.approx(alone.estimate().mean, abs=0.1 * estimate.sd)
    assert alone.estimate().mean < 10.54 and alone.borrowing == ()


def test_a_group_in_which_all_died_is_not_said_to_lack_follow_up():
    result = rj.compare(DATA / "cases/control_all_dead.csv", horizons=21, draws=1_000)
    (warning,) = (text for text in result.warnings if "'control'" in text and "Kaplan-Meier" in text)
    assert "stays at 5.9" in warning and "from the prior" in warning
    assert not any("past the follow-up" in text for text in result.warnings)


def test_a_strong_prior_is_pointed_out():
    result = rj.compare(rj.example_path("leukaemia"), precision=15, borrowing="none", draws=1_000)
    assert any(text.startswith("The prior moves the RMST difference") for text in result.warnings)


def test_without_borrowing_a_group_rests_on_its_own_data():
    def rmst_of_a(others):
        frame = {"time": [1, 3, 4, 6, 7, *others], "event": [1] * 10, "group": list("aaaaabbbbb")}
        return rj.compare(frame, horizons=5, baseline="exponential:0.2", borrowing="none", draws=1_000).estimate(
            "rmst", "a"
        )

    first, second = rmst_of_a([0.1, 0.2, 0.3, 0.4, 9]), rmst_of_a([6, 7, 8, 9, 10])
    assert (first.mean, first.sd) == pytest.approx((second.mean, second.sd), rel=1e-5)


def test_spelled_out_settings_give_the_first_releases_result():
    stored = json.loads((DATA / "schema_1_aids.json").read_text())
    names = ("method", "horizons", "reference", "ties", "precision", "baseline", "splits", "weights_prior", "margin")
    result = rj.compare(rj.example_path("aids"), **{name: stored["settings"][name] for name in names})
    now = result.to_dict()
    assert (
        now.keys() == stored.keys() | {"median_follow_up"}
        and now["groups"] == stored["groups"]
        and now["settings"].keys() >= stored["settings"].keys()
    )
    for new, old in zip(now["estimates"], stored["estimates"], strict=True):
        assert new.keys() == old.keys()
        assert [new[key] for key in ("quantity", "group", "horizon", "computed_by")] == [
            old[key] for key in ("quantity", "group", "horizon", "computed_by")
        ]
        assert new["kaplan_meier"] == pytest.approx(old["kaplan_meier"])
        # Moments repeat to well within their Monte Carlo error. Draws are other draws.
        allowed = (0.002 if old["computed_by"] == "moments" else 0.15) * old["sd"]
        for key in ("mean", "sd", "median", "lower", "upper"):
            assert new[key] == pytest.approx(old[key], abs=allowed)
        assert new["mc_error"] < 1.2 * old["mc_error"]
    assert next(csv.reader(io.StringIO(result.to_csv()))) == [
        *("quantity", "group", "reference", "horizon", "mean", "sd", "median", "lower", "upper", "intervals"),
        *("prob_positive", "prob_above_one", "prob_above_margin", "computed_by", "mc_error"),
        *("km_estimate", "km_se", "km_lower", "km_upper", "km_p_value"),
        *("subjects", "events", "level", "margin", "method", "precision", "analysis"),
    ]
