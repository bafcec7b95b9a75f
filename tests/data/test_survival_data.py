import subprocess
import sys

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmst_jax as rj
from rmst_jax.data.survival_data import subjects_of, table_of
from tests.samples import columns, simulated, two_periods

subjects = st.lists(st.tuples(st.integers(0, 5), st.booleans(), st.sampled_from("ab")), max_size=30).map(
    lambda rows: [*rows, (3, True, "a"), (4, False, "b")]
)


def test_spread_ties_interleave_by_key_then_risk_set():
    # Keys: a has 1/6, 1/2, 5/6 and b has 1/2. At 1/2 the larger risk set, b's, goes first.
    data = rj.SurvivalData.from_arrays([1] * 5 + [2] * 4, [1, 1, 1, 1, 0] + [0] * 4, list("aaabbbbbb"))
    assert np.asarray(table_of(data).events)[:, :5].tolist() == [[1, 0, 1, 1, 0], [0, 1, 0, 0, 0]]
    assert np.asarray(table_of(data).at_risk)[:, :5].tolist() == [[3, 2, 2, 1, 0], [6, 6, 5, 5, 5]]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(subjects, st.randoms(use_true_random=False))
def test_row_order_and_padding_change_nothing(rows, random):
    data = rj.SurvivalData.from_arrays(*zip(*rows, strict=True))
    shuffled = rj.SurvivalData.from_arrays(*zip(*random.sample(rows, len(rows)), strict=True), pad_to=512)
    prior = two_periods(splits=[2.0])
    assert float(prior.log_marginal_likelihood(shuffled)) == pytest.approx(float(prior.log_marginal_likelihood(data)))
    assert data.subjects.tolist() == [sum(row[2] == label for row in rows) for label in "ab"]
    assert data.events.tolist() == [sum(row[1] for row in rows if row[2] == label) for label in "ab"]


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@settings(derandomize=True, deadline=None, max_examples=30)
@given(subjects)
def test_tie_rules_agree_when_all_weight_is_shared(rows):
    prior, times = rj.CompoundBetaStacy(rj.Exponential(0.2), 2.0, [1, 0, 0]), np.arange(8.0)
    spread, exact = (rj.SurvivalData.from_arrays(*zip(*rows, strict=True), ties=ties) for ties in ("spread", "exact"))
    np.testing.assert_allclose(prior.condition(spread).survival(times), prior.condition(exact).survival(times), 1e-11)


def test_similar_sizes_share_a_compilation():
    traces = []

    @jax.jit
    def likelihood(data):
        traces.append(1)
        return two_periods().log_marginal_likelihood(data)

    values = {float(likelihood(rj.SurvivalData.from_arrays(*simulated(0, (n, n))))) for n in (200, 220, 250)}
    assert (len(traces), len(values)) == (1, 3)


def test_numeric_labels_are_strings_in_numeric_order():
    assert rj.SurvivalData.from_arrays([1, 2, 3], [1, 1, 0], [10.0, 1.0, 2.5]).groups == ("1", "2.5", "10")


def test_common_ties_across_groups_are_pointed_out():
    with pytest.warns(rj.RmstWarning, match="tie with an event in another group"):
        rj.SurvivalData.from_arrays(*simulated(0, (50, 50), rounding=1.0), ties="exact")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"time": [1, -2, 3]}, "negative at position 1"),
        ({"time": [1, np.nan, 3]}, "missing at position 1"),
        ({"time": [1, None, 3]}, "missing at position 1"),
        ({"time": [1, 2, np.inf]}, "infinite at position 2"),
        ({"time": ["a", "b", "c"]}, "not numeric"),
        ({"event": [1, 2, 0]}, "unknown code 2"),
        ({"event": [1, 0]}, "same length"),
        ({"group": ["a", np.nan, "b"]}, "group is missing"),
        ({"groups": ["a", "b", "c"]}, "'c' is empty"),
        ({"groups": ["a"]}, "not in groups"),
        ({"ties": "efron"}, "'spread' or 'exact'"),
        ({"time": range(30), "event": [1] * 30, "group": range(30)}, "subject identifier"),
    ],
)
def test_bad_data_are_refused(changes, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.SurvivalData.from_arrays(**{"time": [1, 2, 3], "event": [1, 0, 1], "group": list("aab")} | changes)


def test_without_float64_the_error_gives_the_line_to_add():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match=r'jax.config.update\("jax_enable_x64", True\)'):
        rj.SurvivalData.from_arrays(*columns("aids"))


def test_importing_changes_no_jax_setting():
    code = "import jax; old = dict(jax.config.values); from rmst_jax import *; "
    code += "assert all(jax.config.values[key] == value for key, value in old.items())"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_delayed_entry_is_at_risk_after_it_and_up_to_the_time():
    data = rj.SurvivalData.from_arrays([2, 4, 5, 0], [1, 1, 0, 1], entry=[0, 2, 1, 0])
    table = table_of(data)
    assert table.at_risk_at(np.array([0, 1, 1.5, 2, 3, 5, 6]))[0].tolist() == [2, 1, 2, 2, 2, 1, 0]
    assert (data.subjects.tolist(), data.events.tolist()) == ([4], [3])


with_entries = st.lists(
    st.tuples(st.integers(0, 3), st.integers(1, 4), st.booleans(), st.sampled_from("ab"), st.integers(0, 4)),
    max_size=12,
).map(lambda rows: [*rows, (0, 3, True, "a", 1), (1, 4, False, "b", 2)])


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@settings(derandomize=True, deadline=None, max_examples=40)
@given(with_entries, st.sampled_from(["spread", "exact"]))
def test_counts_are_the_expanded_rows_and_the_table_gives_them_back(rows, ties):
    entry, length, event, group, count = map(np.array, zip(*rows, strict=True))
    counted = rj.SurvivalData.from_arrays(entry + length, event, group, ties=ties, entry=entry, count=count)
    time, event, group, entry = (np.repeat(column, count) for column in (entry + length, event, group, entry))
    back = subjects_of(counted)
    same = [
        rj.SurvivalData.from_arrays(time, event, group, ties=ties, entry=entry),
        rj.SurvivalData.from_arrays(back.time, back.event, back.group, ties=ties, entry=back.entry, count=back.count),
    ]
    prior, times = two_periods(splits=[2.5]), np.arange(9.0)
    for data in same:
        assert float(prior.log_marginal_likelihood(data)) == pytest.approx(
            float(prior.log_marginal_likelihood(counted))
        )
        np.testing.assert_allclose(
            prior.condition(data).survival(times), prior.condition(counted).survival(times), 1e-11
        )
        assert data.events.tolist() == counted.events.tolist()
    assert same[0].subjects.tolist() == counted.subjects.tolist()


def test_entries_of_0_are_none():
    time, event, group = columns("leukaemia")
    plain, entered = (rj.SurvivalData.from_arrays(time, event, group, entry=entry) for entry in (None, 0 * time))
    assert jax.tree.all(jax.tree.map(np.array_equal, plain, entered))


def test_huge_counts_cost_by_the_row_and_keep_the_answer():
    time, event, group = np.tile([1.0, 2, 3, 3], 2), np.tile([1, 1, 1, 0], 2), np.repeat(["a", "b"], 4)
    shares = np.array([2, 3, 5, 0, 1, 1, 4, 4])
    prior, gain = two_periods(splits=[1.5]), rj.rmst(0) - rj.rmst(1)
    bundled = rj.SurvivalData.from_arrays(time, event, group, count=8_000 * shares)
    expanded = rj.SurvivalData.from_arrays(*(np.repeat(column, 8_000 * shares) for column in (time, event, group)))
    assert table_of(bundled).merged and table_of(bundled).num_rows < table_of(expanded).num_rows / 10
    assert float(prior.log_marginal_likelihood(bundled)) == pytest.approx(
        float(prior.log_marginal_likelihood(expanded)), abs=0.1
    )
    got, exact = (prior.condition(data).moments(gain, 4.0, 2) for data in (bundled, expanded))
    np.testing.assert_allclose([got.mean, got.sd], [exact.mean, exact.sd], atol=0.01 * exact.sd, rtol=0)
    assert table_of(rj.SurvivalData.from_arrays(time, event, group, count=10**8 * shares)).num_rows < 50_000


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"entry": [0, 2, 1]}, "entry is at or after time at position 1"),
        ({"entry": [0, -1, 1]}, "entry is negative at position 1"),
        ({"entry": [0, 1]}, "same length"),
        ({"count": [1, 2, -1]}, "count is negative at position 2"),
        ({"count": [1.5, 2, 1]}, "not a whole number at position 0"),
        ({"count": [1, None, 1]}, "count is missing at position 1"),
        ({"count": [1, 1, 0]}, "Every count in the group 'b' is 0"),
    ],
)
def test_bad_entries_and_counts_are_refused(changes, cause):
    with pytest.raises(rj.InputError, match=cause):
        rj.SurvivalData.from_arrays([1, 2, 3], [1, 0, 1], list("aab"), **changes)
