import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.report.plots.comparison import comparison_figure
from rmst_jax.report.plots.contrasts import Contrasts
from tests.report.plots.test_analysis_plots import figures_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning:matplotlib")


@pytest.fixture(autouse=True)
def without_float64():
    with jax.enable_x64(False):
        yield


@pytest.fixture(scope="module")
def result():
    return rj.compare(rj.example_path("leukaemia"), horizons=[12, 23], level=0.9, draws=4000)


def band_at_the_end(collection):
    x, y = collection.get_paths()[0].vertices.T
    return y[x == x.max()].min(), y[x == x.max()].max()


def test_the_overview_shows_the_reported_numbers(result):
    figure = comparison_figure(result)
    figure.draw_without_rendering()
    assert plt.get_fignums() == [figure.number]
    survival, densities, horizons, borrowing = figure.axes
    early, late = (result.estimate(horizon=horizon) for horizon in (12, 23))

    assert [text.get_text() for text in survival.texts if text.xy[0] == 0].count("21") == 2
    assert [label.get_text() for label in densities.get_yticklabels()] == ["Horizon 12", "Horizon 23"]
    assert densities.get_xlabel().endswith(f"{late.group} − {late.reference}")
    np.testing.assert_allclose(densities.lines[1].get_xdata(), (early.lower, early.upper), atol=0.01 * early.sd)
    (diamonds,) = (line for line in densities.lines if line.get_marker() == "D")
    assert list(diamonds.get_xdata()) == [early.kaplan_meier.estimate, late.kaplan_meier.estimate]

    first, last = horizons.lines[0].get_xydata()[[0, -1]].tolist()
    assert first == [0, 0] and last == [23, pytest.approx(late.mean, abs=4 * late.sd / np.sqrt(5000))]  # from draws
    np.testing.assert_allclose(band_at_the_end(horizons.collections[0]), (late.lower, late.upper), atol=0.15 * late.sd)

    weights, interval = (patch.get_data() for patch in borrowing.patches)
    assert weights.values.tolist() == [one.shared_weight for one in result.borrowing]
    assert weights.edges.tolist() == [0, *result.settings["by_time"][-1]["splits"], 23, 35]
    assert interval.baseline.tolist() == [one.lower for one in result.borrowing]


def test_a_simultaneous_band_is_wider_than_a_pointwise_one(result, optimized_code):
    def area(band):
        x, y = rj.plots.survival(result, band=band).collections[0].get_paths()[0].vertices.T
        return abs(np.diff(x) @ (y[1:] + y[:-1])) / 2

    assert 1.2 < area("simultaneous") / area("pointwise") < 2


def test_the_reports_figures_are_unknown_to_pyplot(result):
    figures = figures_of(result)
    assert [title for title, _, _ in figures] == [
        "Survival",
        "Posterior of the RMST difference",
        "RMST difference by horizon",
        "Prior and posterior of the RMST difference",
        "Borrowing between groups",
    ]
    assert all("90%" in caption for _, caption, _ in figures[:4])
    assert not plt.get_fignums()


def test_one_group_has_its_rmst_and_no_borrowing(with_groups):
    alone = with_groups("all")
    titles = [title for title, _, _ in figures_of(alone)]
    assert titles == ["Survival", "Posterior of the RMST", "RMST by horizon", "Prior and posterior of the RMST"]
    _, densities, _ = comparison_figure(alone).axes
    one = alone.estimate("rmst")
    np.testing.assert_allclose(densities.lines[1].get_xdata(), (one.lower, one.upper), atol=0.01 * one.sd)
    with pytest.raises(rj.InputError, match="nothing is borrowed"):
        rj.plots.borrowing(alone)


def test_curves_from_draws_agree_with_the_recursion(with_groups):
    result = with_groups("a", "b", "c")
    curves = Contrasts(result).curves()
    assert list(curves) == ["a", "b"]
    for name, curve in curves.items():
        exact = result.estimate(group=name)
        assert (curve.computed_by[-1], exact.computed_by) == ("draws", "moments")
        assert curve.mean[-1] == pytest.approx(exact.mean, abs=4 * exact.sd / np.sqrt(4000))
        np.testing.assert_allclose((curve.lower[-1], curve.upper[-1]), (exact.lower, exact.upper), atol=0.2 * exact.sd)


@pytest.mark.parametrize(("count", "borrowing"), [(6, "estimated"), (20, "none")])  # twenty are slow to average
def test_up_to_twenty_groups_each_get_a_row_and_a_panel(with_groups, count, borrowing):
    *names, reference = (f"arm {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"[:count])
    crowd = with_groups(*names, reference, borrowing=borrowing)
    _, captions, (_, densities, horizons, _, *weights) = zip(*figures_of(crowd), strict=True)
    assert captions[3].endswith(f"3 of the {count - 1} groups are shown.")
    assert len(weights) == (borrowing == "estimated")
    assert [label.get_text() for label in densities.axes[0].get_yticklabels()] == names
    assert [ax.get_title() for ax in horizons.axes] == names
    assert [text.get_text() for text in comparison_figure(crowd).axes[2].get_legend().get_texts()] == names
