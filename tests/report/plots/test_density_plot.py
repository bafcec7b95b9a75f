import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from scipy import stats

import rmst_jax as rj
from rmst_jax.density.distribution import density_from_draws


def mixture(*centres, converged=True):
    edges = np.linspace(-10, 10, 513)
    probabilities = np.diff(np.mean([stats.norm.cdf(edges, centre) for centre in centres], axis=0))
    return rj.Density(*map(jnp.asarray, (edges, probabilities, 0.0, 1.0, converged)), order=6)


def shaded(ax):
    """Each shaded region's ends and area."""
    polygons = [one.get_paths()[0].vertices.T for one in ax.collections if isinstance(one, PolyCollection)]
    return np.array([(x.min(), x.max(), abs(np.diff(x) @ (y[1:] + y[:-1])) / 2) for x, y in polygons])


def test_the_shading_is_the_highest_density_region(ax):
    assert rj.plots.density(mixture(0), level=0.9, ax=ax) is ax
    np.testing.assert_allclose(shaded(ax), [(-1.645, 1.645, 0.9)], atol=2e-3)
    x, height = ax.lines[0].get_data()
    np.testing.assert_allclose(height, stats.norm.pdf(x), atol=1e-3)
    assert "90% HPD" in ax.get_ylabel()


def test_the_gap_between_two_intervals_is_not_shaded(ax):
    rj.plots.density(mixture(-5, 5), ax=ax)
    np.testing.assert_allclose(shaded(ax), [(-6.96, -3.04, 0.475), (3.04, 6.96, 0.475)], atol=3e-3)


def test_a_second_density_gets_its_own_colour_and_room(ax):
    rj.plots.density(mixture(-5, 5), label="_low", ax=ax)
    rj.plots.density(mixture(0), label="high", ax=ax)
    legend = ax.get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == ["_low", "high"]
    assert len({line.get_color() for line in legend.get_lines()}) == 2
    assert ax.get_ylim()[1] > stats.norm.pdf(0)


def test_a_point_mass_is_an_arrow(ax):
    rj.plots.density(density_from_draws(np.full(100, 2.5), ""), ax=ax).figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == ["all at 2.5"]
    assert ax.get_xlim()[0] < 2.5 < ax.get_xlim()[1]


def test_a_spike_is_an_arrow_and_its_tail_keeps_its_true_height(ax):
    rj.plots.density(density_from_draws(np.r_[np.zeros(9000), np.linspace(0, 1, 1000)], ""), ax=ax)
    assert [text.get_text() for text in ax.texts] == ["90% within 0.005 of 0"]
    x, height = ax.lines[0].get_data()
    np.testing.assert_allclose(height[x > 0.01], 0.1, rtol=0.01)


def test_an_unreliable_density_warns(ax):
    with pytest.warns(rj.RmstWarning, match="not reliable"):
        rj.plots.density(mixture(0, converged=False), ax=ax)


def test_a_curve_is_drawn_in_order_of_horizon():
    horizons = np.array([3.0, 1.0, 2.0])
    ax = rj.plots.difference(rj.Curve(horizons, 2 * horizons, horizons, horizons, 4 * horizons, 0.8, ("moments",) * 3))
    assert ax.lines[0].get_xydata().tolist() == [[1, 2], [2, 4], [3, 6]]
    np.testing.assert_allclose(shaded(ax), [(1, 3, 12)])
    assert "80%" in ax.get_ylabel()


@pytest.mark.parametrize("name", ["survival", "density", "difference", "borrowing", "forest", "incidence"])
def test_the_wrong_kind_of_object_is_refused(name):
    with pytest.raises(rj.InputError, match="got list"):
        getattr(rj.plots, name)([1, 2])
