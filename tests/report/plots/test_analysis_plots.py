import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.report.document import Detail
from rmst_jax.report.sections import document_of

pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing from")


def figures_of(result):
    return [figure for chapter in document_of(result, Detail.DRAWN).chapters for figure in chapter.figures]


def test_the_forest_shows_each_level_and_the_whole(stratified, ax):
    assert rj.plots.forest(stratified, horizon=60, ax=ax) is ax
    estimates = [*(level.estimates[0] for level in stratified.levels), stratified.estimate(horizon=60)]
    assert ax.lines[0].get_xdata().tolist() == [one.mean for one in estimates]
    assert ax.lines[1].get_xdata().tolist() == [one.kaplan_meier.estimate for one in estimates]
    assert [tuple(bar[:, 0]) for bar in ax.collections[0].get_segments()] == [one.intervals[0] for one in estimates]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert r"<b>\$x_1\$ (n = 27)" in labels and labels[-1] == "Stratified"


def test_the_incidence_curves_pass_through_the_estimates(by_cause, ax):
    rj.plots.incidence(by_cause, cause="@SUM(1)", ax=ax)
    one = by_cause.estimate("incidence", "F", 120, "@SUM(1)")
    assert np.interp(120, *ax.lines[0].get_data()) == pytest.approx(one.mean, abs=one.sd / 2)
    times, heights = ax.lines[1].get_data()
    assert heights[times <= 120][-1] == pytest.approx(one.kaplan_meier.estimate)
    legend = [text.get_text() for text in rj.plots.incidence(by_cause).get_legend().get_texts()]
    assert legend == [r"F, <i>\$a\$", r"M, <i>\$a\$", "F, @SUM(1)", "M, @SUM(1)", "Aalen-Johansen"]


@pytest.mark.parametrize(
    ("name", "title", "unit"),
    [("stratified", "RMST difference by level", r"(<u>\$d\$\x07)"), ("by_cause", "Cumulative incidence", "(months)")],
)
def test_the_report_has_the_figure_and_the_unit_on_every_axis(name, title, unit, request):
    result = request.getfixturevalue(name)
    figures = figures_of(result)
    assert title in [title for title, _, _ in figures]
    for _, _, figure in figures:
        assert all(unit in (ax.get_xlabel() or figure.get_supxlabel()) for ax in figure.axes)
    assert all(unit in ax.get_xlabel() for ax in result.plot().axes)


def test_a_result_without_levels_or_causes_is_refused(result, stratified, by_cause):
    for plot, source, keywords, advice in [
        (rj.plots.forest, result, {}, "stratify="),
        (rj.plots.forest, stratified, {"horizon": 7}, "one of the result's"),
        (rj.plots.incidence, result, {}, "cause="),
        (rj.plots.incidence, by_cause, {"cause": "x"}, "Choose one of"),
    ]:
        with pytest.raises(rj.InputError, match=advice):
            plot(source, **keywords)
