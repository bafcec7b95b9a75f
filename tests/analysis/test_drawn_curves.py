"""Draws of a comparison's survival curves."""

import jax
import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import KEY

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
HORIZON = 6.0


def confounded():
    rng, group = np.random.default_rng(0), np.resize(["control", "new", "registry"], 450)
    site = 1 * (rng.random(450) < np.where(group == "new", 0.8, 0.3))
    time, censoring = rng.exponential(9 * np.exp(-1.2 * site)), rng.uniform(4, 14, 450)
    return {"time": np.minimum(time, censoring), "event": time <= censoring, "group": group, "site": site}


@pytest.mark.parametrize(
    "options", [{}, {"stratify": "site"}, {"adjust": "site"}, {"external": "registry"}, {"landmark": 1.0}], ids=str
)
def test_the_area_under_the_drawn_curves_is_the_rmst(options):
    result = rj.compare(confounded(), horizons=HORIZON, draws=4_000, **options)
    middles = (np.arange(60) + 0.5) * HORIZON / 60
    curves = result.sample_survival(KEY, np.append(middles, 11.0), 2_000)
    assert curves.shape == (2_000, 61, len(result.groups)) and (np.diff(curves, axis=1) <= 1e-6).all()
    for group, areas in zip(result.groups, HORIZON * curves[:, :-1].mean(axis=1).T, strict=True):
        expected = result.estimate("rmst", group.name)
        assert areas.mean() == pytest.approx(expected.mean, abs=0.12 * expected.sd)
        assert areas.std() == pytest.approx(expected.sd, rel=0.07)


def test_times_may_come_in_any_order_and_float64_need_not_be_on():
    result = rj.compare(confounded(), horizons=HORIZON, draws=1_000)
    ordered = result.sample_survival(KEY, [0.0, 3.0, 9.0], 50)
    with jax.enable_x64(False):
        shuffled = result.sample_survival(KEY, [[9.0, 0.0], [3.0, 9.0]], 50)
    np.testing.assert_array_equal(shuffled, ordered[:, [[2, 0], [1, 2]]])
    assert (ordered[:, 0] == 1).all()
    assert not np.array_equal(ordered, result.sample_survival(jax.random.key(1), [0, 3, 9], 50))
    for wrong in ((KEY, []), (KEY, [-1.0]), (0, [1.0]), (KEY, [1.0], 0)):
        with pytest.raises(rj.InputError):
            result.sample_survival(*wrong)
