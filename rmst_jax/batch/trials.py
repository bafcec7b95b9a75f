"""`compare`'s RMST differences for many trials, in one compilation."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import choices, modelling
from rmst_jax.analysis import kaplan_meier as km
from rmst_jax.analysis.estimates import Request
from rmst_jax.analysis.precision import WANTED_MC_ERROR, precise_estimators
from rmst_jax.batch.chunks import run_in_chunks
from rmst_jax.batch.evaluate import Batch, Summary, summarize_density, warn_of_failures
from rmst_jax.data.arrays import checked_arrays
from rmst_jax.data.labels import as_label
from rmst_jax.data.risk_table import build_table, padded_size
from rmst_jax.data.survival_data import TIE_RULES, SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import rmst
from rmst_jax.inference.averaging import average
from rmst_jax.inference.averaging.cubature import default_effort
from rmst_jax.inference.fitting.fit import NOT_CONVERGED
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.process import FIRST_ORDER


@dataclasses.dataclass(frozen=True)
class TrialBatch(Batch):
    """A `Batch` of RMST differences, with shape (trials, groups other than the reference).

    Attributes:
        groups: the label of each column.
        reference: the group subtracted.
        kaplan_meier: its estimate of each difference, with a curve carried forward if it ends early.
        kaplan_meier_se: the standard error of that.
        past_follow_up: for each trial, whether the horizon lies past some group's last observed time.
    """

    groups: tuple[str, ...]
    reference: str
    kaplan_meier: np.ndarray
    kaplan_meier_se: np.ndarray
    past_follow_up: np.ndarray


class _Size(NamedTuple):
    rows: int
    periods: int
    period_events: int


def _kernel(trial: tuple[Any, ...], shared: tuple[Any, ...], reference: str) -> Summary:
    (prior, data, layout), (horizon, level, margin) = trial, shared
    posterior = Posterior(prior, data)
    if layout is not None:
        mixture = average.weight_mixture(posterior._law(), layout, default_effort(len(data.groups)))
        posterior = average.AveragedPosterior(prior.replace(weights=mixture.draws.mean(axis=1)), data, mixture)
    gains = [rmst(label) - rmst(reference) for label in data.groups if label != reference]
    moments = [posterior._moments([gain], horizon, FIRST_ORDER)[0] for gain in gains]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *moments)
    return jax.lax.map(lambda one: summarize_density(one, level, margin), stacked)


class _Trials:
    """Reads each trial on demand, so that only a chunk's risk tables exist at a time."""

    def __init__(self, trials: Sequence[Any], model: modelling.Model, ties: str, horizon: float) -> None:
        self.trials, self.model, self.ties, self.horizon = trials, model, ties, horizon
        self.problems: list[str | None] = [None] * len(trials)

    def read(self, position: int) -> tuple[SurvivalData, modelling.Model]:
        trial = self.trials[position]
        if isinstance(trial, SurvivalData):
            if trial.ties != self.ties:
                raise InputError(f"It was built with ties={trial.ties!r}. Pass the same to compare_trials.")
            data = dataclasses.replace(trial, _table=trial._table.readable())
        elif isinstance(trial, tuple | list) and len(trial) == 3:
            time, event, codes, labels = checked_arrays(trial[0], trial[1], trial[2], None)
            data = SurvivalData(build_table(time, event, codes, len(labels), self.ties == "exact"), labels)
        else:
            raise InputError(f"A trial is a SurvivalData or a tuple (time, event, group); got {type(trial).__name__}.")
        return data, modelling.with_baseline(self.model, data)

    def survey(self) -> tuple[tuple[str, ...], _Size]:
        """The groups that most trials have, and a size that holds every such trial."""
        found: dict[int, tuple[tuple[str, ...], _Size]] = {}
        for position in range(len(self.trials)):
            try:
                data, model = self.read(position)
            except InputError as error:
                self.problems[position] = str(error)
                continue
            rows = average.period_rows(data._table, modelling.initial_splits(model, data))
            found[position] = data.groups, _Size(data._table.num_rows, len(rows), max(map(len, rows)))
        if not found:
            raise InputError(f"None of the trials can be read. The first: {self.problems[0]}")
        groups = collections.Counter(labels for labels, _ in found.values()).most_common(1)[0][0]
        for position, (labels, _) in found.items():
            if labels != groups:
                self.problems[position] = f"Its groups are {list(labels)}, but the other trials' are {list(groups)}."
        rows, periods, events = np.max([size for labels, size in found.values() if labels == groups], axis=0).tolist()
        return groups, _Size(padded_size(rows), periods, average.layout_width(events))

    def prepare(self, data: SurvivalData, model: modelling.Model, size: _Size) -> tuple[Any, ...]:
        data = dataclasses.replace(data, _table=data._table.padded(size.rows))
        prior = modelling.fitted_prior(model, data)
        # Periods added as padding lie past both the data and the horizon, where they change nothing.
        extra, last = size.periods - len(prior.weights), max(self.horizon, float(data._table.time[-1]))
        splits = np.append(prior.splits, last * np.arange(2, 2 + extra))
        weights = np.pad(np.asarray(prior.weights), ((0, extra), (0, 0)), "edge")
        prior = CompoundBetaStacy(prior.baseline, prior.precision, weights, splits)
        if model.method == "plug-in":
            return prior, data, None
        concentration = average.checked_weights_prior(model.weights_prior, weights.shape)
        rows = average.period_rows(data._table, splits)
        return prior, data, average.make_layout(rows, concentration, model.seed, size.period_events)


def compare_trials(
    trials: Iterable[Any],
    horizon: float,
    reference: Any = None,
    method: str = "averaged",
    seed: int = 0,
    *,
    ties: str = "spread",
    precision: float = 1.0,
    baseline: Any = None,
    splits: Sequence[float] | None = None,
    weights_prior: Any = 1.0,
    level: float = 0.95,
    margin: float = 0.0,
    chunk_size: int = 8,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> TrialBatch:
    """Each trial's RMST differences, as `compare` would give them. It turns on float64 for its own work only.

    A trial is a tuple (time, event, group) or a `SurvivalData`. Trials may differ in size but have the same groups.
    One that fails is flagged in `.ok` and `.problems`. `chunk_size`, `devices` and `progress` are those of
    `evaluate_batch`, and the other arguments those of `compare`.
    """
    trials = trials if isinstance(trials, Sequence) else list(trials)
    if not len(trials):
        raise InputError("There are no trials. Give a list of (time, event, group) tuples.")
    horizon = float(checks.positive_scalar("horizon", horizon))
    shared = (horizon, float(checks.probability_level(level)), float(checks.finite_scalar("margin", margin)))
    with jax.enable_x64(True), checks.collected_warnings():
        precision = checks.positive_scalar("precision", precision)
        model = modelling.checked_model(method, baseline, precision, splits, weights_prior, seed)
        source = _Trials(trials, model, checks.one_of("ties", ties, TIE_RULES), horizon)
        groups, size = source.survey()
        if len(groups) < 2:
            raise InputError(f"The trials have the single group {groups[0]!r}, so there is no difference to compute.")
        reference = as_label(groups[choices.choose_reference(reference, groups)])
        others = tuple(label for label in groups if label != reference)
        usable = [position for position, problem in enumerate(source.problems) if problem is None]
        columns = np.full((len(Summary._fields) + 2, len(trials), len(others)), np.nan)
        past_follow_up = np.zeros(len(trials), dtype=bool)

        def prepared() -> Iterator[tuple[Any, ...]]:
            for position in usable:
                data, own_model = source.read(position)
                past_follow_up[position] = horizon > data.last_times.min()
                columns[-2:, position] = _kaplan_meier(data, horizon, reference)
                with checks.collected_warnings() as notes:
                    trial = source.prepare(data, own_model, size)
                source.problems[position] = NOT_CONVERGED if NOT_CONVERGED in notes else None
                yield trial

        sizes: dict[str, Any] = {"chunk_size": chunk_size, "devices": devices, "progress": progress}
        columns[:-2, usable] = run_in_chunks(_kernel, prepared(), len(usable), shared, reference, **sizes)
        summary = Summary(*columns[:-2])
        for position in usable:
            too_noisy = summary.mc_error[position] > WANTED_MC_ERROR * summary.sd[position]
            if source.problems[position]:
                columns[:-2, position] = np.nan
            elif np.isnan(summary.lower[position]).any() or too_noisy.any():
                try:
                    columns[:-2, position] = _alone(*source.read(position), size, reference, *shared)
                except InputError as error:
                    columns[:-2, position], source.problems[position] = np.nan, str(error)

    warn_of_failures(source.problems)
    return TrialBatch(
        **summary._asdict(),
        problems=tuple(source.problems),
        groups=others,
        reference=reference,
        kaplan_meier=columns[-2],
        kaplan_meier_se=columns[-1],
        past_follow_up=past_follow_up,
    )


def _kaplan_meier(data: SurvivalData, horizon: float, reference: str) -> np.ndarray:
    areas = {
        label: curve.restricted(horizon) for label, curve in zip(data.groups, km.kaplan_meier(data._table), strict=True)
    }
    differences = [km.difference(area, areas[reference], 0.95) for label, area in areas.items() if label != reference]
    return np.array([(one.estimate, one.se) for one in differences]).T


def _alone(
    data: SurvivalData, model: modelling.Model, size: _Size, reference: str, horizon: float, level: float, margin: float
) -> np.ndarray:
    """The rare trial that needs more moments, draws or effort goes the way of `compare`."""
    data = dataclasses.replace(data, _table=data._table.padded(size.rows))
    request = Request(
        reference,
        level,
        margin,
        choices.DRAWS,
        model.seed,
        dict(zip(data.groups, km.kaplan_meier(data._table), strict=True)),
    )
    (estimator,), _ = precise_estimators(model, data, [horizon], request)
    estimates = [estimator.estimate("rmst_difference", label) for label in estimator.others]
    return np.array([[getattr(one, name) for one in estimates] for name in Summary._fields], dtype=float)
