import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis.kaplan_meier import observed_steps
from rmst_jax.analysis.outlines import observed_curves


def posterior_for(labels=("a", "b"), ties="spread"):
    time, event = [1, 2, 2, 4, 5, 1.5, 3, 3, 3.5], [1, 1, 0, 1, 0, 0, 1, 1, 0]
    data = rj.SurvivalData.from_arrays(time, event, np.repeat(labels, [5, 4]), labels, ties, pad_to=128)
    return rj.CompoundBetaStacy(rj.Exponential(rate=0.3)).condition(data)


def test_curves_and_numbers_at_risk_are_those_of_the_data(ax):
    posterior = posterior_for()
    assert rj.plots.survival(posterior, band=None, ax=ax) is ax
    times, mean = ax.lines[2].get_data()
    np.testing.assert_allclose(mean, posterior.survival(times)[:, 1])
    np.testing.assert_allclose(ax.lines[1].get_data(), [[0, 1, 2, 4, 5], [1, 0.8, 0.6, 0.3, 0.3]])
    np.testing.assert_allclose(ax.lines[3].get_data(), [[0, 3, 3.5], [1, 1 / 3, 1 / 3]])
    assert ax.get_xticks().tolist() == [0, 1, 2, 3, 4, 5]
    assert " ".join(text.get_text() for text in ax.texts) == (
        "At risk a 5 5 4 2 2 1 b 4 4 3 3 0 0 Events a 0 0 1 2 2 3 b 0 0 0 0 2 2 Censored a 0 0 0 1 1 1 b 0 0 1 1 2 2"
    )


def test_one_group_can_be_picked(ax):
    rj.plots.survival(posterior_for(), groups="b", band=None, kaplan_meier=False, at_risk=False, ax=ax)
    assert [line.get_label() for line in ax.lines] == ["b"] and not ax.texts


@pytest.mark.parametrize("labels", [("$x_1$", "_hidden"), ("<script>", "bell\a"), (r"$\nonsense{$", r"a\$b$")])
def test_labels_stay_text(ax, labels):
    rj.plots.survival(posterior_for(labels), band=None, ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    shown = [text.strip() for text in ElementTree.fromstring(svg.getvalue()).itertext()]
    for label in labels:
        assert shown.count(label.replace("\a", r"\x07")) == 4  # in the legend and in each table under the axes


def test_twenty_groups_of_a_prior_look_different(ax):
    prior = rj.CompoundBetaStacy(rj.Exponential(rate=0.3), groups=range(20))
    with pytest.raises(rj.InputError, match="until="):
        rj.plots.survival(prior)
    rj.plots.survival(prior, until=5, ax=ax)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 20
    times, mean = ax.lines[19].get_data()
    np.testing.assert_allclose(mean, np.exp(-0.3 * times / 20))


def test_a_large_data_set_keeps_its_kaplan_meier_within_a_thousandth():
    count = 100_000
    data = rj.SurvivalData.from_arrays(np.arange(1.0, count + 1), np.ones(count), np.zeros(count))
    (curve,) = observed_curves(rj.CompoundBetaStacy(rj.Exponential(rate=1e-5), groups=["0"]).condition(data))
    times, heights = observed_steps(curve)
    assert len(times) < 1005
    drawn = heights[np.searchsorted(times, curve.times, side="right") - 1]
    assert abs(drawn - (1 - curve.times / count)).max() < 1e-3
