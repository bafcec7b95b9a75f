"""The simulation studies, at a small size."""

import numpy as np
import pytest

import rmst_jax as rj
from examples.coverage import __main__ as coverage
from examples.coverage.analyses import ANALYSES, HORIZON, Analysis
from examples.coverage.answers import answer
from examples.coverage.borrowing import ratio_of_errors
from examples.coverage.combinations import COMBINATIONS, Groups
from examples.coverage.reviews import RATES, REVIEWS
from examples.coverage.scoring import Row, Score


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@pytest.mark.parametrize("analysis", [ANALYSES[-1], COMBINATIONS[0], COMBINATIONS[3]], ids=lambda one: one.name)
def test_the_studies_measure_what_compare_gives(analysis: Analysis) -> None:
    frame = analysis.simulate(np.random.default_rng(0))
    options = {"horizons": HORIZON, "draws": 1_000, "seed": 3} | analysis.options
    result = rj.compare(frame, reference="0", **options)
    expected = [result.estimate(quantity, "1", cause=cause) for quantity, cause in analysis.truths]
    assert answer(frame, options, analysis.truths).estimates == expected


@pytest.mark.parametrize("analysis", COMBINATIONS, ids=lambda one: one.name)
def test_a_combinations_truth_is_that_of_its_subjects_under_both_treatments(analysis: Analysis) -> None:
    groups: Groups = analysis.simulate.__self__
    rng, start = np.random.default_rng(0), analysis.options.get("landmark", 0.0)
    frame = Groups(
        tuple(1_000 * size for size in groups.sizes), groups.kind, groups.rates, groups.slopes, groups.site
    ).simulate(rng)
    in_population = np.isin(frame["group"], [1] if "standardize_to" in analysis.options else [0, 1])
    rows = in_population & (frame["time"] > start)
    times = start + rng.exponential(1 / groups.hazards()[:, :, frame["kind"][rows], frame["site"][rows]])
    lost = (np.maximum(HORIZON - times[0], 0) * (times.argmin(axis=0) == 0)).mean(axis=1)
    (quantity, _), truth = next(iter(analysis.truths.items()))
    assert np.diff(-lost if quantity == "rmst_difference" else lost).item() == pytest.approx(truth, abs=0.004)


@pytest.mark.parametrize("cell", REVIEWS[:5], ids=str)
def test_the_dropouts_truth_is_that_of_subjects_followed_after_leaving(cell) -> None:
    rng, shape = np.random.default_rng(0), (2, 200_000)
    frailty = rng.choice([1.0, cell.frailty], shape[1])
    time, leaving = rng.exponential(1 / np.outer(RATES, frailty)), rng.exponential(1 / (cell.dropout * frailty), shape)
    later = leaving + (time - leaving) / np.maximum(cell.factors, 1e-12)[:, None]
    areas = np.minimum(np.where(time < leaving, time, later), HORIZON).mean(axis=1)
    (row,) = cell.study(1, 1_000)
    assert row.truth == pytest.approx(areas[1] - areas[0], abs=0.004)


def test_the_studies_of_subgroups_and_model_checks_run(capsys: pytest.CaptureFixture[str]) -> None:
    for part, cell in (("reviews", "7"), ("checks", "4")):
        coverage.main([part, "--cells", cell, "--trials", "2"])
    out = capsys.readouterr().out
    assert (
        "| own estimate | averaged | -0.168 | 2 |" in out and "| a missed square | 400 + 400 | no | 2 | 100.0 |" in out
    )


def test_a_counterpart_of_another_analysis_excuses_nothing() -> None:
    estimate = np.where(np.arange(400) < 80, 3.0, 0.0)
    score = Score.of(estimate, np.full(400, 2.0), estimate - 1, estimate + 1, 0.0)
    like, unlike = (Row("", "", "", 0.0, score, score, is_like=is_like).record() for is_like in (True, False))
    assert (like["bias_in_sd"], like["meets_bounds"], unlike["meets_bounds"]) == ("+0.30", "yes", "no")


def test_the_ratio_of_errors_has_the_spread_that_it_states() -> None:
    shared, own = np.random.default_rng(0).standard_normal((2, 400, 500))
    ratios, errors = np.transpose([ratio_of_errors(0.8 * a + 0.3 * b, a) for a, b in zip(shared, own, strict=True)])
    assert ratios.mean() == pytest.approx(np.hypot(0.8, 0.3), abs=0.003)
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.1)


def test_a_combination_is_shown_with_each_option_left_out(capsys: pytest.CaptureFixture[str]) -> None:
    coverage.main(["combinations", "--cells", "3", "--trials", "2", "--draws", "1000"])
    out = capsys.readouterr().out
    assert all(
        f"| external, cause | {name} | 1 |" in out for name in ("external: ignored", "external: pooled", "cause")
    )
