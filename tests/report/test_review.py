"""Dropouts, subgroups and the checks of the model in every output, with awkward labels."""

import csv
import dataclasses
import io
import json

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.results.review import FACTORS
from tests.analysis.further.test_dropouts import cell, with_dropouts
from tests.report.test_page import text_of

REASON, FACTOR, LEVEL = "=<b>$left$", "@<i>$site_", "+<u>$x_1$\x1b"
SHOWN_LEVEL = r"+<u>$x_1$\x1b"


@pytest.fixture(scope="module")
def reviewed(compare, tmp_path_factory):
    frame, folder = pd.DataFrame(with_dropouts(150, 0.5)), tmp_path_factory.mktemp("review")
    frame[FACTOR] = np.where(frame.index < 10, "controls", np.resize([LEVEL, "b", ""], len(frame)))
    frame.assign(why=frame.why.replace("left", REASON), x=np.sin(frame.index)).to_csv(folder / "trial.csv", index=False)
    options = {"horizons": 1, "adjust": "x", "informative": {"why": REASON}, "subgroups": FACTOR, "draws": 1_000}
    return compare(folder / "trial.csv", **options, write_plan=folder / "plan.toml"), folder


def test_the_terminal_and_the_page(reviewed):
    result, folder = reviewed
    result.to_html(folder / "out.html")
    page, one, never = (folder / "out.html").read_text("utf-8"), result.subgroups[0], cell(result, 0, 1)
    for text in (" ".join(result.to_text(details=True).split()), text_of(page), text_of(result._repr_html_())):
        own = f"{one.mean:.3f} {one.lower:.3f}, {one.upper:.3f}"
        assert f"{SHOWN_LEVEL} {one.subjects} {one.events} {own} {one.shrunk.mean:.3f}" in text
        assert f"of those marked in control never {never.mean:.3f} {never.sd:.3f}" in text
        assert f"{REASON} yes {result.informative.censoring[0].subjects}" in text
        assert f"* {FACTOR} = controls: It has nobody in group 'new'." in text and "clearly stands apart." in text
        assert f"(missing) minus b {result.subgroup_differences[-1].mean:.3f}" in text
        assert (
            f"{result.model_checks.thirds[0].predicted:.3f} {result.model_checks.thirds[0].kaplan_meier.estimate:.3f}"
            in text
        )
    assert not any(mark in page for mark in ("<b>", "<i>", "<u>", "\x1b"))
    for words in ("Tipping point for dropouts", "Subgroups: new", "Observed against predicted"):
        assert f'alt="{words}' in page
    assert "In a tipping-point analysis" in page and f"within the subgroups of {FACTOR}" in text_of(page)
    assert max(map(cell_len, result.to_text(details=True).splitlines())) <= 80
    assert "Subgroups:" in str(result) and "Dropouts:" in str(result) and "model fits" not in str(result)


def test_long_numbers_still_fit_the_terminal(reviewed, change):
    result = change(change(reviewed[0], sd=1e-5), "rmst", sd=1e-5, mean=0.1, lower=0.1, upper=0.1)
    large = [dataclasses.replace(one, lower=-1e6, upper=-1e5) for one in result.subgroups]
    text = str(dataclasses.replace(result, by_subgroup=result.by_subgroup._replace(levels=tuple(large))))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "-1000000.0000" in text and f"{large[0].shrunk.upper:.7f}"[:6] in text


def test_the_csv_keeps_everything_and_stays_text(reviewed):
    result, _ = reviewed
    table = list(csv.DictReader(io.StringIO(result.to_csv())))

    def numbers(analysis, column):
        return [float(row[column]) if row[column] else None for row in table if row["analysis"] == analysis]

    grid, found = result.informative.grid, result.model_checks
    for name in ("mean", "sd", "reference_factor", "group_factor", "prob_positive"):
        assert numbers("informative", name) == [getattr(one, name) for one in grid]
    assert numbers("tipping", "group_factor") == [one.group_factor for one in result.informative.tipping]
    assert numbers("censoring_marked", "mean")[::2] == [one.subjects for one in result.informative.censoring[:2]]
    for analysis, rows in (("subgroup", result.subgroups), ("subgroup_difference", result.subgroup_differences)):
        assert numbers(analysis, "upper") == [one.upper for one in rows] and set(numbers(analysis, "level")) == {0.95}
        assert numbers(f"{analysis}_shrunk", "upper") == [one.shrunk.upper for one in rows]
    assert numbers("subgroup", "subjects") == [one.subjects for one in result.subgroups]
    assert numbers("model_check", "mean")[:6] == [one.predicted for one in found.thirds]
    assert numbers("model_check", "p_value")[6:] == [one.p_value for one in found.tests]
    assert {f"'{REASON}", f"'{FACTOR}", f"'{SHOWN_LEVEL}"} < {value for row in table for value in row.values()}
    assert len(result.to_frame("polars")) == len(table)


def test_a_plan_repeats_them_and_notes_a_subgroup_that_it_lacks(reviewed, capsys):
    result, folder = reviewed
    words = ["compare", str(folder / "trial.csv"), "--plan", str(folder / "plan.toml"), "--format", "json"]
    assert main(words) == 0
    again, first = json.loads(capsys.readouterr().out), result.to_dict()
    assert all(again[name] == first[name] for name in ("informative", "subgroups", "model_checks"))
    assert again["plan"]["departures"] == [] and main([*words, "--subgroups", "why"]) == 0
    assert json.loads(capsys.readouterr().out)["plan"]["departures"][0].startswith('subgroups is "why", where the plan')


def test_the_forest_plot(reviewed):
    result, _ = reviewed
    ax, known = rj.plots.forest(result), [one for one in result.subgroups if one.mean is not None]
    for marker, rows in (("s", known), ("o", [one.shrunk for one in known]), ("D", [result.estimate()])):
        assert [x for line in ax.lines if line.get_marker() == marker for x in line.get_xdata()] == [
            one.mean for one in rows
        ]
    texts = {text.get_text() for text in ax.texts}
    assert {
        "controls *",
        "no estimate",
        "(missing)",
        r"+<u>\$x_1\$\x1b",
        f"{known[0].events} / {known[0].subjects}",
    } < texts
    ax.figure.canvas.draw()


def test_the_maps_boundary_passes_through_the_tipping_points(reviewed):
    result, _ = reviewed
    ax = rj.plots.dropout_map(result)
    boundary, _ = (one for one in ax.collections if not one.filled and list(one.levels) == [0])
    x, y = boundary.get_paths()[0].vertices.T
    for one in result.informative.tipping:
        assert np.interp(np.log(one.group_factor), x[x.argsort()], y[x.argsort()]) == pytest.approx(
            np.log(one.reference_factor), abs=0.15
        )
        assert FACTORS[1] < one.reference_factor <= 1 <= one.group_factor < FACTORS[-2]
    assert ax.get_xlabel().endswith("new") and ax.get_ylabel().endswith("control")


def test_the_plot_of_the_fit_and_the_refusals(reviewed, result):
    ax = rj.plots.model_fit(reviewed[0], group="new")
    ends = [line.get_ydata()[-1] for line in ax.lines]
    thirds = reviewed[0].model_checks.thirds[3:]
    assert ends == pytest.approx([value for one in thirds for value in (one.predicted, one.kaplan_meier.estimate)])
    for plot, source, keywords, advice in [
        (rj.plots.model_fit, result, {}, "adjust="),
        (rj.plots.dropout_map, result, {}, "informative="),
        (rj.plots.forest, result, {"of": "subgroups"}, "subgroups="),
        (rj.plots.forest, reviewed[0], {"horizon": 2}, "at the first horizon"),
        (rj.plots.dropout_map, reviewed[0], {"group": "control"}, "must be one of 'new'"),
    ]:
        with pytest.raises(rj.InputError, match=advice):
            plot(source, **keywords)
