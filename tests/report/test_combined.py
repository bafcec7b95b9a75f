"""Several analyses at once: each output must be whole, and say only what is true of the run."""

import dataclasses
import html
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from rich.cells import cell_len

import rmst_jax as rj
from rmst_jax.report.sections import balance
from tests.analysis.test_combinations import trial
from tests.report.conftest import findings, methods
from tests.report.test_analyses import further_columns, prose, rows

CASES = Path(__file__).parents[1] / "data" / "cases"
SHOWN = r"=<b>$x_$\x1b"
ADJUSTED, WEIGHTED = "eacpn", "eswcl"


@pytest.mark.parametrize(
    ("letters", "said", "unsaid"),
    [
        (
            ADJUSTED,
            [
                "in each group and for each cause",
                "curves over the subjects of group new",
                "count for at most 25 subjects",
                "the external controls have no effect",
                f"whole follow-up, adjusted for {SHOWN} with common",
                "Bayes factors of the causes were multiplied",
                "unadjusted Aalen-Johansen estimates from the trial's own",
            ],
            ["Dirichlet", "marginal likelihoods", "all subjects"],
        ),
        (
            WEIGHTED,
            [
                "total weight of the trial's own subjects who were followed past time 0.05",
                "within each group and level, for each cause,",
                "whole follow-up, weighted and stratified by site",
                "weighted stratified Aalen-Johansen",
            ],
            ["at most", "borrowed strength"],
        ),
        ("e", ["no borrowing between them", "external controls is from all of it"], ["borrowed strength", "causes"]),
    ],
)
def test_the_methods(combined, letters, said, unsaid):
    text = methods(combined(letters))
    assert [phrase for phrase in [*said, *unsaid] if phrase in text] == said


def test_only_two_or_more_other_arms_borrow_from_each_other(combined, compare):
    assert "weights' prior" not in prose(combined("e")) and "lets all the arms borrow" in prose(combined("e"))
    columns = trial([], 40)
    columns["group"][60:80] = "other"
    result = compare(columns, event="event", external="registry", weights_prior=[1, 2, 3, 4], horizons=0.5, draws=1000)
    assert "arms other than control borrowed strength" in methods(result)
    assert "(concentration 1, 3, 4)" in methods(result) and "weights' prior 1, 3, 4" in prose(result)


def test_covariates_with_causes_and_external_controls(combined):
    result = combined(ADJUSTED)
    text, gap, (crude, _, _, adjusted) = prose(result), result.balance[-1], result.external.likeness
    assert "in the population of group new" in findings(result)[0] and "counted as at most 25" in findings(result)[-1]
    assert (
        f"registry against group control {SHOWN} {gap.mean:.3f} {gap.reference_mean:.3f} {gap.difference:.2f}" in text
    )
    assert f"Hazard of cause 1 as observed {crude.hazard_ratio:.3f} {crude.lower:.3f}" in text
    assert f"adjusted {adjusted.hazard_ratio:.3f} {adjusted.lower:.3f}" in text
    for one in result.coefficients:
        assert f"Group {one.group}, hazard of cause {one.cause} {SHOWN} {one.hazard_ratio:.3f}" in text
    assert "from the follow-up to time 0.5. Those of group control mix" in text

    assert further_columns(result)[-4:] == ["external_worth", "standardize_to", "third", "p_value"]
    (row,) = rows(result, analysis="unadjusted")
    assert (float(row["prob_same"]), row["standardize_to"]) == (crude.prob_same, "")
    (row,) = rows(result, analysis="likeness_adjusted", cause="2")
    assert (float(row["median"]), float(row["prob_same"])) == (adjusted.hazard_ratio, result.external.prob_same)
    (row,) = rows(result, quantity="standardized_difference", group="registry")
    assert (float(row["mean"]), row["covariate"]) == (gap.difference, f"'{SHOWN}")
    assert {(row["cause"], row["horizon"]) for row in rows(result, analysis="coefficient")} == {
        ("1", "0.5"),
        ("2", "0.5"),
    }


def test_weighted_levels(combined):
    result = combined(WEIGHTED)
    text, level, gap = prose(result), result.levels[1], result.balance[0]
    assert f"{SHOWN} {level.subjects} {level.events} {level.subjects - level.events} {level.share:.3f}" in text
    assert f"{gap.reference_mean:.3f} {gap.difference:.2f} {gap.weighted_difference:.2f}" in text
    assert result._repr_html_().count(">Weighted Kaplan-Meier<") == 1  # within the levels
    assert [float(row["mean"]) for row in rows(result, analysis="share")] == [one.share for one in result.levels]
    assert float(rows(result, quantity="weighted_standardized_difference")[0]["mean"]) == gap.weighted_difference


@pytest.mark.parametrize("letters", [ADJUSTED, WEIGHTED])
def test_every_output_is_inert_and_whole(combined, letters):
    result = combined(letters)
    lines, fragment = result.to_text(details=True).split("\n"), result._repr_html_()
    assert max(map(cell_len, lines)) <= 80 and all(line.isprintable() for line in lines)
    assert "<b>" not in fragment and "\x1b" not in fragment + result.to_csv()
    assert html.unescape(fragment).count("<h3>How alike") == 2
    for library in ("pandas", "polars"):
        frame = result.to_frame(library)
        assert (list(frame.columns), len(frame)) == (list(rows(result)[0]), len(rows(result)))


def test_the_figure_of_likeness_shows_the_reported_numbers(combined):
    result = combined(WEIGHTED)
    ((_, _, figure),) = balance.SECTION.drawn(result)
    assert not balance.SECTION.drawn(combined("e"))
    figure.draw_without_rendering()
    subjects, outcomes = figure.axes
    gaps = [gap for one in result.balance for gap in (one.difference, one.weighted_difference)]
    assert [line.get_xdata()[0] for line in subjects.lines[:4]] == gaps
    assert [label.get_text() for label in subjects.get_yticklabels()] == [r"site: =<b>\$x_\$\x1b"]
    names = [label.get_text() for label in outcomes.get_yticklabels()]
    assert dict(zip(names, (line.get_xdata()[0] for line in outcomes.lines), strict=False)) == {
        f"cause {one.cause}, {'weighted and stratified' if one.adjusted else 'as observed'}": one.hazard_ratio
        for one in result.external.likeness
    }


def test_a_tipping_point_near_zero_is_not_rounded_up(combined):
    result = combined("e")
    point = dataclasses.replace(result.external.tipping_points[0], prior=2e-5, threshold=0.975)
    external = dataclasses.replace(result.external, tipping_points=(point,))
    assert "one curve is over 2e-05" in prose(dataclasses.replace(result, external=external))


@pytest.mark.parametrize(
    ("options", "used", "periods", "unused"),
    [
        ({"splits": [5, 12, 20]}, "only the follow-up to time 12", "in 2 periods", "no part in the estimates"),
        ({"splits": [5, 20]}, "all the follow-up", "in 3 periods", None),
        ({"median": True}, "own model (medians: all of it)", "chosen from the events", "no part in its estimates"),
        ({"splits": [12], "at": 15}, "at time 12, and otherwise all", "in up to 2 periods", "no part in its estimates"),
    ],
)
def test_the_follow_up_that_the_estimates_use(compare, options, used, periods, unused):
    result = compare(rj.example_path("leukaemia"), horizons=12, draws=1000, borrowing="estimated", **options)
    text = prose(result)
    assert used in text and used in methods(result) and periods in methods(result)
    assert unused in text if unused else "no part in" not in text
    legend = [one.get_text() for one in rj.plots.borrowing(result, ax=Figure().add_subplot()).get_legend().get_texts()]
    assert ("Past the horizon: not used" in legend) == bool(unused)


def test_an_age_scale_starts_where_every_group_is_observed(compare):
    result = compare(CASES / "age_scale.csv", entry="entry", horizons=85, draws=1000)
    assert "starts at time 60, because until then some group had nobody under observation" in findings(result)[1]
    assert "time 60, the first time by which every group" in methods(result)
    ax = rj.plots.survival(result, ax=Figure().add_subplot())
    assert ax.get_xlim()[0] == 60
    assert " ".join(text.get_text() for text in ax.texts if text.xy[0] == 60) == (
        "At risk control 40 smoker 41 Events control 0 smoker 0 Censored control 0 smoker 0"
    )


def test_a_single_arm_against_a_file_says_so_and_shows_both_digests(compare, tmp_path, monkeypatch):
    result = compare(CASES / "trial_only.csv", where={"trt": 1}, external_file=CASES / "registry.csv", draws=1000)
    assert "group external is from outside it, so this comparison is not randomized" in findings(result)[0]
    assert "a single arm, with group external" in prose(result) and "was not randomized" in methods(result)
    monkeypatch.setattr("rmst_jax.report.page._embedded", lambda figure: "")
    result.to_html(tmp_path / "out.html")
    page, (first, second) = (tmp_path / "out.html").read_text("utf-8"), result.settings["input"]["files"]
    assert f"input SHA-256</dt><dd>{first['sha256']}" in page
    assert f"external file SHA-256</dt><dd>{second['sha256']}" in page
