"""The windows from which a tail learns."""

import numpy as np
import pytest

from rmst_jax.data.counting import exact_table
from rmst_jax.data.validation import checked_subjects
from rmst_jax.tails.windows import time_per_event, well_followed, windows_of
from tests.samples import simulated


def windows_for(subjects, landmark=0.0):
    table = exact_table(subjects)
    return windows_of(table, well_followed(table), landmark, time_per_event(table))


@pytest.mark.parametrize("seed", range(12))
def test_windows_adjoin_and_have_their_length_their_events_and_their_exposure(seed):
    sizes = np.random.default_rng(seed).integers(30, 400, 2)
    time, event, group = simulated(seed, sizes, rounding=[None, 0.1][seed % 2])
    windows = windows_for(checked_subjects(time, event, group))
    for position, label in enumerate("ab"):
        own_time, own_event = time[group == label], event[group == label]
        assert windows.starts[position] == np.sort(own_time)[-10]
        is_used = windows.is_used[position]
        lows, highs = (windows.edges[ends[position, is_used]] for ends in (windows.first, windows.last))
        assert highs[0] == np.sort(own_time)[-3] and (highs[1:] == lows[:-1]).all()
        assert (lows <= highs * np.exp(-0.25) * (1 + 1e-8)).all()
        assert all(
            own_event[(low < own_time) & (own_time <= high)].sum() >= 5 for low, high in zip(lows, highs, strict=True)
        )
        exposure = [(own_time.clip(low, high) - low).sum() for low, high in zip(lows, highs, strict=True)]
        assert windows.exposure[position, is_used] == pytest.approx(exposure, rel=0.1)


def test_a_group_with_few_events_has_one_window_of_all_its_follow_up_after_the_landmark():
    time = np.r_[np.linspace(1, 10, 50), np.linspace(1, 10, 50)]
    windows = windows_for(checked_subjects(time, np.arange(100) > 47, np.repeat(["a", "b"], 50)), landmark=2.0)
    assert windows.is_used[0].tolist() == windows.is_scarce[0].tolist() == [True] + 11 * [False]
    assert windows.edges[windows.first[0, 0]] == 2 and not windows.is_scarce[1].any()


def test_a_quiet_start_counts_towards_the_earliest_window():
    time = np.r_[np.linspace(6, 9, 6), np.full(44, 10.0)]
    windows = windows_for(checked_subjects(time, time < 10, np.full(50, "a")))
    assert windows.is_used.sum() == 1 and windows.exposure[0, 0] == pytest.approx(time.sum(), rel=0.01)
