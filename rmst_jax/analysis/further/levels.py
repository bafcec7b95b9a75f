"""The estimates within each level of a stratified analysis."""

from collections.abc import Sequence

from rmst_jax.analysis.account import group_counts
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.models.population import level_shares
from rmst_jax.analysis.solver.solve import variant
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import Level


def at_one_horizon(solved: AtHorizon) -> dict[int, tuple[Estimate, ...]]:
    """Return the main estimates of each level that has a share, by its position."""
    estimator = solved.estimator
    return {
        position: variant(estimator, model, estimator.counterpart.of_level(position)).quietly()
        for position, model in estimator.model.parts.levels.items()
    }


def levels(latest: AtHorizon, by_horizon: Sequence[dict[int, tuple[Estimate, ...]]]) -> tuple[Level, ...]:
    """Return the levels that have a share at every horizon, with their shares at the latest."""
    if not by_horizon[0]:
        return ()
    trial = latest.study.trial
    shares = level_shares(latest.estimator.built.seen, latest.study.settings).tolist()
    rows = []
    for position in by_horizon[0]:
        if all(position in estimates for estimates in by_horizon):
            groups = group_counts(trial.of_level(position))
            level = Level(
                name=trial.levels[position],
                subjects=sum(group.subjects for group in groups),
                events=sum(group.events for group in groups),
                groups=groups,
                estimates=tuple(estimate for estimates in by_horizon for estimate in estimates[position]),
                share=shares[position],
            )
            rows.append(level)
    return tuple(rows)
