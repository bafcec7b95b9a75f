import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter

from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.quantities import QUANTITIES, Target
from rmst_jax.data.survival_data import subjects_of
from rmst_jax.data.validation import checked_subjects
from rmst_jax.options.settings import Settings
from tests.samples import load


def estimate(subjects, quantity, horizon, group=0, reference=None):
    return Counterpart(subjects, Settings()).estimate(Target(QUANTITIES[quantity], group, reference, horizon))


@pytest.mark.parametrize("ties", ["spread", "exact"])
@pytest.mark.parametrize(
    ("name", "horizon", "groups", "interval", "p_value", "ratios"),
    [
        (
            "aids",
            20,
            [15.4243459, 0.4088432, 14.6970163, 0.4247945],
            [-0.4282235, 1.8828827],
            0.2173360,
            [1.0494882, 0.8628452],
        ),
        (
            "pbc",
            3652.5,
            [2610.256567, 103.283514, 2660.267607, 107.923373],
            [-342.794096, 242.772017],
            0.7377861,
            [0.9812007, 1.0504025],
        ),
        (
            "leukaemia",
            23,
            [17.9092437, 1.5531900, 8.6666667, 1.3773900],
            [5.1737737, 13.3113803],
            8.49957e-06,
            [2.0664512, 0.3551690],
        ),
    ],
)
def test_the_values_of_survrm2(name, ties, horizon, groups, interval, p_value, ratios):
    subjects = subjects_of(load(name, ties))
    areas = [estimate(subjects, "rmst", horizon, group) for group in range(2)]
    assert [value for area in areas for value in (area.estimate, area.se)] == pytest.approx(groups, abs=1e-6)
    difference = estimate(subjects, "rmst_difference", horizon, 0, 1)
    assert [difference.lower, difference.upper] == pytest.approx(interval, abs=1e-6)
    assert difference.p_value == pytest.approx(p_value, rel=1e-6)
    got = [estimate(subjects, quantity, horizon, 0, 1).estimate for quantity in ("rmst_ratio", "rmtl_ratio")]
    assert got == pytest.approx(ratios, abs=1e-7)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), min_size=1, max_size=25), st.integers(1, 10))
def test_mean_and_variance_match_lifelines(rows, horizon):
    time, event = map(np.array, zip(*rows, strict=True))
    steps = np.arange(horizon)
    heights = KaplanMeierFitter().fit(time, event).survival_function_at_times(steps).to_numpy()
    got = [estimate(checked_subjects(time, event), name, horizon).estimate for name in ("rmst", "variance")]
    assert got == pytest.approx((heights.sum(), heights @ (2 * steps + 1) - heights.sum() ** 2))
