import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.report.plots.correlation import _CORNERS


def test_the_colours_are_the_correlations_and_undefined_corners_are_blank(ax):
    prior = rj.CompoundBetaStacy(rj.Exponential(rate=0.3), splits=[1.0], groups=["1", "0"])
    assert rj.plots.prior_correlation(prior, 5, divisions=6, ax=ax) is ax
    contours = ax.collections[0]

    def bands_at(weights):
        point = np.array(weights) @ _CORNERS
        return [band for band, path in enumerate(contours.get_paths()) if path.contains_point(point)]

    plain = rj.CompoundBetaStacy(rj.Exponential(rate=0.3))
    for weights in ([1 / 2, 1 / 3, 1 / 6], [1 / 6, 1 / 3, 1 / 2]):
        value = plain.replace(weights=weights).correlation(rj.rmst(0), rj.rmst(1), 5.0)
        assert bands_at(weights) == [np.searchsorted(contours.levels, value) - 1]
    assert bands_at([0.98, 0.01, 0.01]) == [9]
    assert bands_at([0.01, 0.98, 0.01]) == bands_at([0.01, 0.01, 0.98]) == []
    assert [text.get_text() for text in ax.texts] == ["shared\n(1, 0, 0)", "1 alone\n(0, 1, 0)", "0 alone\n(0, 0, 1)"]


def test_other_numbers_of_groups_are_refused():
    with pytest.raises(rj.InputError, match="two groups and three scores"):
        rj.plots.prior_correlation(rj.CompoundBetaStacy(rj.Exponential(rate=0.3), groups="abc"), 5)
