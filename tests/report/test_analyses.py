"""Each analysis beyond the plain one, in each output. The frequentist values are R's."""

import csv
import html
import io

import pytest
from rich.cells import cell_len

import rmst_jax as rj
from tests.report.conftest import findings, methods


def prose(result):
    return " ".join(result.to_text(details=True).split())


def rows(result, **wanted):
    return [row for row in csv.DictReader(io.StringIO(result.to_csv())) if wanted.items() <= row.items()]


def further_columns(result):
    names = list(rows(result)[0])
    return names[names.index("analysis") + 1 :]


def test_levels(stratified):
    text, one = prose(stratified), stratified.estimate(horizon=90)
    assert "stratified by celltype, group test has" in findings(stratified)[0] and "stratify 'celltype'" in text
    assert "| Stratified Kaplan-Meier" in text and f"{one.prob_positive:.3f} | -7.6 5.6" in text
    level = next(level for level in stratified.levels if level.name == "=1+1")
    assert "=1+1 27 26 1" in text and all(f"=1+1 {own.mean:.1f} {own.sd:.1f}" in text for own in level.estimates)
    assert further_columns(stratified) == ["stratum"]
    (row,) = rows(stratified, analysis="stratum", stratum="'=1+1", horizon="90.0")
    assert (float(row["mean"]), row["subjects"]) == (level.estimates[1].mean, "12")


def test_causes(by_cause):
    text, lost = prose(by_cause), by_cause.estimate("time_lost_difference", cause="@SUM(1)")
    assert len(findings(by_cause)) == 3 and "time free of <i>$a$ and @SUM(1)" in findings(by_cause)[0]
    assert f"{lost.mean:.1f} months more time lost to @SUM(1) than group F" in findings(by_cause)[2]
    assert (
        by_cause._repr_html_().count(">Aalen-Johansen<") == 4
        and "| Aalen-Johansen" in text
        and "| 105.9 3.7" in text
        and "| 15.9 2.1" in text
    )
    assert text.count("Incidence of @SUM(1)") == text.count("Survival difference") == 2
    assert further_columns(by_cause) == ["cause"]
    assert float(rows(by_cause, quantity=lost.quantity, cause="'@SUM(1)")[0]["mean"]) == lost.mean


def test_weights_and_a_median_that_is_not_reached(weighted):
    text, median = prose(weighted), weighted.estimate("median_survival", "hormonal")
    assert "weighted by the column 'weight'" in findings(weighted)[0] and "no borrowing between" in text
    assert f"hormonal 339 159 180 {weighted.groups[0].effective_subjects:.1f}" in text
    assert "| Weighted Kaplan-Meier" in text and "| 2800.5 89.5" in text
    assert f"not reached {median.prob_reached:.3f} {median.lower:.1f} or more" in text
    assert further_columns(weighted) == ["effective_subjects", "prob_reached"]


def test_covariates(adjusted):
    text = prose(adjusted)
    assert "adjusted for age, =site and sex, group 6-MP has on average 7.0 time units more" in findings(adjusted)[0]
    assert "adjust 'age' and '=site'" in text and "sex enter as categorical covariates" in text
    assert "| Unadjusted Kaplan-Meier" in text and f"unadjusted {adjusted.unadjusted[0].mean:.1f}" in text
    assert "age 1.036 1.019, 1.054 0.0353 0.0086" in text and "=site: <b> against a 0.500 0.250, 1.000" in text
    assert further_columns(adjusted) == ["covariate", "category", "against"]
    ratio, log = rows(adjusted, analysis="coefficient", covariate="'=site")
    assert [ratio[name] for name in ("quantity", "median", "lower", "mean")] == ["hazard_ratio", "0.5", "0.25", ""]
    assert [log[name] for name in ("quantity", "mean", "sd", "lower")] == ["log_hazard_ratio", "-0.693", "0.35", ""]
    assert float(rows(adjusted, analysis="unadjusted")[0]["mean"]) == adjusted.unadjusted[0].mean


def test_landmark_window_entry_and_empty_rows(compare):
    columns = {"time": [4, 5, 6, 7, 8, 9] * 2, "event": [1, 1, 0] * 4, "group": ["a"] * 6 + ["b"] * 6}
    columns |= {"entry": [0, 1] * 6, "n": [0] + [5] * 11}
    result = compare(columns, entry="entry", count="n", landmark=2, window_start=3, horizons=8, draws=1000)
    start = "From time 3 to time 8, among those event-free at time 2, allowing for delayed entry, group b"
    assert findings(result)[0].startswith(start) and "1 row without subjects" in prose(result)
    assert "event-free at time 2" in methods(result) and "time of entry" in methods(result)
    assert further_columns(result) == ["landmark", "window_start"]


def test_milestones_and_medians(compare):
    result = compare(rj.example_path("pbc"), at=1826, median=True, unit="days", draws=2000)
    text, one = prose(result), result.estimate("survival", "placebo")
    assert "At 1826 days" in text and f"placebo {one.mean:.3f} {one.sd:.3f}" in text and "| 0.715 0.038" in text
    assert "3282.0" in text and "3428.0" in text


@pytest.mark.parametrize("name", ["stratified", "by_cause", "weighted", "adjusted"])
def test_every_output_is_inert_and_whole(name, request):
    result = request.getfixturevalue(name)
    lines, fragment = result.to_text(details=True).split("\n"), result._repr_html_()
    assert max(map(cell_len, lines)) <= 80 and all(line.isprintable() for line in lines)
    assert not any(markup in fragment for markup in ("<b>", "<i>", "<u>", "\x1b", "\a"))
    assert findings(result)[0] in html.unescape(fragment)
    for library in ("pandas", "polars"):
        frame = result.to_frame(library)
        assert (list(frame.columns), len(frame)) == (list(rows(result)[0]), len(rows(result)))


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("result", ["last observed times", "integrated out", "above -2", "posterior moments or"], ["stratif", "cause"]),
        ("stratified", ["stratified by celltype (4 levels)", "Stratified Kaplan-Meier"], ["moments", "\a"]),
        ("by_cause", ["cause-specific", "Aalen-Johansen", "survival at 120 months and 240"], ["median survival"]),
        ("weighted", ["design effect", "no borrowing", "median survival time"], ["integrated out"]),
        ("adjusted", ["adjusted for age, =site and sex", "Unadjusted Kaplan-Meier"], ["stratified"]),
    ],
)
def test_the_methods_are_those_of_the_run(name, said, unsaid, request):
    text = methods(request.getfixturevalue(name))
    assert [phrase for phrase in [*said, *unsaid] if phrase in text] == said
