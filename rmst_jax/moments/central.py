"""Mixed central moments of the axes, from the horizon back to time 0, one run of cells after another.

One kernel crosses a run. Concrete values drive it from Python, so that no size of data compiles anything; traced
ones drive it with a scan.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.functionals.algebra import Axis
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.scores import are_binary
from rmst_jax.moments.coefficients import Run
from rmst_jax.moments.plan import Plan, monomials
from rmst_jax.moments.recursion import State, advance
from rmst_jax.moments.runs import Timeline, make_run, part_of, schedule, scores_in_use, timeline
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, is_tracing, namespace, segment_sum
from rmst_jax.numerics.kernel import hybrid

_NODES_AT_ONCE = 24
_PREPARED_AT_ONCE = 2**18  # cells times nodes


class Resolution(NamedTuple):
    knots: int  # added to the observed times
    points: int  # Gauss points in a cell


class Question(NamedTuple):
    axes: tuple[Axis, ...]
    groups: tuple[int, ...]  # the position in the law of each of the axes' groups
    plan: Plan
    compiled_plan: Plan  # one that begins with `plan`


class Central(NamedTuple):
    """In units of the horizon."""

    means: Float[Array, " axes"]
    moments: Float[Array, " indices"]
    mean_errors: Float[Array, "axes axes"]  # the covariance of the means' Monte Carlo errors


def mix(plan: Plan, masses: Array, means: Array, central: Array) -> tuple[Array, Array]:
    """Return the means and central moments of a mixture, from those of its components along the last axis."""
    mean = means @ masses
    terms = plan.terms
    products = monomials(means - mean[:, None], plan.indices)[terms.gap] * central[terms.source]
    mixed = segment_sum(terms.binomial * (products @ masses), terms.target, len(plan.indices))
    return mean, mixed * (plan.indices.sum(axis=1) != 1)


def _averaged(plan: Plan, mixture: WeightMixture, period: Array, state: State, errors: Array) -> Central:
    """At its start a period's weights are averaged out; earlier periods do not depend on them."""
    masses = mixture.masses[period]
    means, moments = mix(plan, masses, state.means, state.central[: len(plan.indices)])
    survival = state.survival @ masses
    period_errors = (state.means - means[:, None]) @ mixture.errors[period].T
    return Central(means, moments, errors * survival * survival[:, None] + period_errors @ period_errors.T)


def _at_every_node(central: Central, indices: int, nodes: int) -> State:
    xp = namespace(central.means)
    moments = xp.concatenate([central.moments, np.zeros(indices - len(central.moments))])
    ones = np.ones(nodes)
    return State(central.means[:, None] * ones, moments[:, None] * ones, xp.ones((len(central.means), nodes)))


def _nothing_left(plan: Plan) -> Central:
    return Central(np.zeros(plan.num_axes), np.eye(1, len(plan.indices))[0], np.zeros((plan.num_axes,) * 2))


def _run_length(law: Law, plan: Plan, nodes: int, sizes: devices.BlockSizes) -> int:
    per_cell = plan.blocks.terms.gap.shape[1] + len(plan.indices)
    if not law.has_closed_moments:
        per_cell = max(per_cell, len(plan.indices) * len(law.scores) * (8 if are_binary(law.scores) else 32))
    return int(np.clip(1 << (sizes.recursion // (per_cell * nodes)).bit_length(), 16, sizes.cells))


@hybrid
def central_moments(
    law: Law, mixture: WeightMixture | None, horizon: Array, *, question: Question, resolution: Resolution
) -> Central:
    last_time = max([axis.time for axis in question.axes if axis.time < np.inf], default=0.0)
    law = law.prepared((horizon > 0) & (horizon >= last_time) & (horizon < np.inf), horizon)
    line = timeline(law, horizon, question.axes, resolution.knots)
    drive = functools.partial(_scanned if is_tracing() else _looped, law, mixture, horizon, line, question, resolution)
    if is_tracing():
        return devices.by_platform(drive)
    return drive(devices.block_sizes())


def _looped(
    law: Law,
    mixture: WeightMixture | None,
    horizon: Array,
    line: Timeline,
    question: Question,
    resolution: Resolution,
    sizes: devices.BlockSizes,
) -> Central:
    plan = question.plan
    compiled = question.compiled_plan
    used, scores = scores_in_use(law.scores, question.groups)
    if mixture is None:
        nodes = law.weights[:, None]
        width = 1
    else:
        nodes = mixture.nodes
        width = _NODES_AT_ONCE
    count = nodes.shape[1]
    length = _run_length(law, compiled, width, sizes)
    nodes = nodes[:, np.arange(count + -count % width) % count]
    runs = schedule(line, length, by_period=mixture is not None)
    blocks_needed = np.asarray(compiled.blocks.first.searchsorted(len(plan.indices)))
    at_once = max(_PREPARED_AT_ONCE // (length * nodes.shape[1]), 1)
    node_parts = [slice(start, start + width) for start in range(0, count, width)]

    central = _nothing_left(plan)
    states = [_at_every_node(central, len(compiled.indices), width)] * len(node_parts)
    for end in range(len(runs.segment), 0, -at_once):
        some = slice(max(end - at_once, 0), end)
        positions = runs.cells[some].ravel()
        real = runs.real[some].ravel()
        prepared = make_run(law, nodes, line, positions, real, horizon, question.axes, used, resolution.points)
        for run in reversed(range(some.start, end)):
            cells = slice((run - some.start) * length, (run - some.start + 1) * length)
            states = [
                advance(state, part_of(prepared, cells, part), blocks_needed, plan=compiled, scores=scores)
                for state, part in zip(states, node_parts, strict=True)
            ]
            if mixture is not None and runs.is_first[run]:
                joined = State(*(np.concatenate(parts, axis=1)[:, :count] for parts in zip(*states, strict=True)))
                central = _averaged(plan, mixture, runs.segment[run], joined, central.mean_errors)
                states = [_at_every_node(central, len(compiled.indices), width)] * len(node_parts)
    if mixture is not None:
        return central
    means = np.asarray(states[0].means)
    moments = np.asarray(states[0].central)
    return Central(means[:, 0], moments[: len(plan.indices), 0], central.mean_errors)


def _scanned(
    law: Law,
    mixture: WeightMixture | None,
    horizon: Array,
    line: Timeline,
    question: Question,
    resolution: Resolution,
    sizes: devices.BlockSizes,
) -> Central:
    plan = question.plan
    used, scores = scores_in_use(law.scores, question.groups)
    nodes = law.weights[:, None] if mixture is None else mixture.nodes
    useful = len(line.cells.hi) // (1 if mixture is None else len(nodes)) // 4
    length = min(_run_length(law, plan, nodes.shape[1], sizes), max(1 << useful.bit_length(), 16))

    def restarted(central: Central) -> tuple[State, Array]:
        return _at_every_node(central, len(plan.indices), nodes.shape[1]), central.mean_errors

    def cross(carry: tuple[State, Array], run: tuple[Array, ...]) -> tuple[State, Array]:
        positions, real, period, is_first = run
        cells: Run = make_run(law, nodes, line, positions, real, horizon, question.axes, used, resolution.points)
        carry = advance(carry[0], cells, None, plan=plan, scores=scores), carry[1]
        if mixture is None:
            return carry
        return jax.lax.cond(is_first, lambda: restarted(_averaged(plan, mixture, period, *carry)), lambda: carry)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(carry: tuple[State, Array], run: tuple[Array, ...]) -> tuple[tuple[State, Array], None]:
        return jax.lax.cond(run[1][0], cross, lambda carry, _: carry, carry, run), None

    start = restarted(jax.tree.map(jnp.asarray, _nothing_left(plan)))
    (state, errors), _ = jax.lax.scan(step, start, tuple(schedule(line, length, mixture is not None)), reverse=True)
    return Central(state.means[:, 0] + 0 * law.precision, state.central[:, 0], errors)
