"""Spending, against gsDesign's bounds and against simulated Brownian paths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rmst_jax.decisions.spending import Ledger, Spending
from rmst_jax.errors import InputError
from rmst_jax.options.protocol_text import spending_function


def bounds(function, informations, planned=1.0, alpha=0.025):
    ledger = Ledger(Spending(function, planned), alpha, 1)
    thresholds = [*map(ledger.at_a_look, informations[:-1]), ledger.at_the_end(informations[-1])]
    return stats.norm.ppf(np.concatenate(thresholds))


@pytest.mark.parametrize(
    ("function", "shares", "expected"),
    [
        ("obrien-fleming", [0.5, 1], [2.9626, 1.9686]),
        ("obrien-fleming", [0.5, 0.75, 1], [2.9626, 2.3590, 2.0141]),
        ("pocock", [0.5, 1], [2.1570, 2.2010]),
        ("hsd:-4", [0.5, 1], [2.7500, 1.9811]),
    ],
)
def test_the_bounds_are_those_of_gsdesign(function, shares, expected):
    assert bounds(function, 7 * np.array(shares), planned=7.0).round(4).tolist() == expected


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["obrien-fleming", "pocock", "hsd:-4", "hsd:0", "hsd:3"]),
    st.lists(st.floats(0.03, 1.0), min_size=2, max_size=8),
    st.floats(0.3, 4.0),
)
def test_brownian_paths_cross_at_the_rate_however_the_looks_fall(function, growths, planned):
    informations = 0.2 * np.cumprod(1 + np.array(growths))
    steps = np.random.default_rng(0).normal(size=(200_000, len(growths))) * np.sqrt(np.diff(informations, prepend=0))
    crosses = steps.cumsum(axis=1) / np.sqrt(informations) > bounds(function, informations, planned)
    assert crosses.any(axis=1).mean() == pytest.approx(0.025, abs=0.0014)


def test_a_final_analysis_close_to_a_strict_look_still_has_its_rate():
    first, last = bounds("obrien-fleming", [0.97, 1.0], planned=6.0)
    stays = stats.multivariate_normal.cdf([first, last], cov=[[1, 0.97**0.5], [0.97**0.5, 1]], abseps=1e-8)
    assert first > 5 and 1 - stays == pytest.approx(0.025, abs=2e-5)


@pytest.mark.parametrize("idle", [np.nan, 0.4, 0.505])
def test_a_look_with_no_new_information_spends_nothing(idle):
    assert bounds("obrien-fleming", [0.5, idle, 1]).round(4).tolist() == [2.9626, np.inf, 1.9686]


def test_a_look_past_the_planned_information_leaves_nothing():
    assert bounds("pocock", [1.2, 1.5]).round(4).tolist() == [1.96, np.inf]


def test_recorded_looks_lead_to_the_same_bound():
    ledger = Ledger(Spending("obrien-fleming", 1.0), 0.025, 2)
    ledger.record(0.2, 1.0, 0.0)
    ledger.record(0.5, stats.norm.cdf(2.9626), stats.norm.sf(2.9626))
    assert stats.norm.ppf(ledger.at_a_look([0.75, np.nan])).round(4).tolist() == [2.3590, np.inf]
    assert stats.norm.ppf(ledger.at_the_end(1.0)).round(4).tolist() == [2.0141, 1.9686]


def test_the_names_are_read_as_people_type_them():
    typed = ["O'Brien-Fleming", "Pocock", "HSD: \N{MINUS SIGN}4.0"]
    assert list(map(spending_function, typed)) == ["obrien-fleming", "pocock", "hsd:-4"]
    for wrong in ("haybittle", "hsd", "hsd:nan", "hsd:99", "-4"):
        with pytest.raises(InputError, match="not understood"):
            spending_function(wrong)
