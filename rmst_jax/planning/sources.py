"""The forms in which a batch's trials may be given."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.models.stacked import is_plain
from rmst_jax.analysis.reading import read, subjects_in, with_external_placed, with_years_and_tail
from rmst_jax.analysis.study import Trial
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import SurvivalData, stack_shape, subjects_of
from rmst_jax.data.validation import checked_subjects
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import Topic, options_in
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.trials import with_batch_draws

_COLUMNS = ("time", "event", "group")
_OF_A_TAIL = {option.name for option in options_in(ReadOptions) if option.topic is Topic.TAIL}


@dataclasses.dataclass(frozen=True)
class _Stacked(Sequence[object]):
    length: int
    trial: Callable[[int], object]
    names: frozenset[object] = frozenset()  # of the columns, if the trials are tables

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, position: Any) -> Any:
        return self.trial(position)


def as_sequence(trials: Iterable[object] | SurvivalData) -> Sequence[object]:
    """Stacked arrays become a sequence of their rows, which are not copied."""
    if isinstance(trials, SurvivalData):
        if len(shape := stack_shape(trials)) != 1:
            raise InputError(f"A SurvivalData of trials is stacked along one axis; got {shape}. Put one in a list.")
        stack = jax.tree.map(np.asarray, trials)
        return _Stacked(shape[0], lambda position: jax.tree.map(lambda leaf: leaf[position], stack))
    if isinstance(trials, Mapping):
        count, row = _rows_of(trials)
        return _Stacked(count, row, frozenset(trials))
    first = None
    if isinstance(trials, tuple | list) and len(trials) == 3:
        first = trials[0]
    if isinstance(first, np.ndarray | jax.Array) and first.dtype.names is None:  # a structured array is a table
        count, row = _rows_of(dict(zip(_COLUMNS, trials, strict=True)))
        return _Stacked(count, lambda position: tuple(row(position).values()))
    if isinstance(trials, Sequence):
        return trials
    return list(trials)


def _rows_of(given: Mapping[Any, Any]) -> tuple[int, Callable[[int], dict[Any, np.ndarray]]]:
    columns = {name: np.asanyarray(column) for name, column in given.items()}
    shape: tuple[int, ...] = max((column.shape for column in columns.values()), key=len, default=())
    if len(shape) != 2 or any(column.shape not in (shape, shape[1:]) for column in columns.values()):
        shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise InputError(
            f"Stacked trials need arrays of one shape, (trials, subjects), or (subjects,) for a column that they all "
            f"share; got {shapes}. Put a single trial, or trials of different sizes, in a list."
        )
    return shape[0], lambda position: {
        name: column[position] if column.ndim == 2 else column for name, column in columns.items()
    }


@dataclasses.dataclass
class TrialReader:
    """Gives each trial's subjects and settings, and keeps what reading it had to say."""

    trials: Sequence[object]
    settings: Settings
    options: Mapping[str, object]
    unit: str | None
    chooses_draws: bool
    _notes: dict[int, str] = dataclasses.field(default_factory=dict)
    _allows_plain_trials: bool = False  # one has passed the check of combinations, so all would

    def __call__(self, position: int) -> Trial:
        trial = self.trials[position]
        with checks.collected_warnings() as notes:
            subjects, settings = self._as_plain_arrays(trial) or self._read(trial)
        if not (is_plain(subjects) and settings is self.settings and self._allows_plain_trials):
            check_combinations(subjects, settings)
            self._allows_plain_trials |= is_plain(subjects) and settings is self.settings
        if self.settings.effect_prior is not None and len(subjects.labels) > 2:
            raise InputError("It has more than two groups, and the effect prior is on one difference.")
        if notes:
            self._notes[position] = " ".join(notes)
        return Trial(subjects, with_batch_draws(settings, subjects) if self.chooses_draws else settings)

    def check_priors(self) -> None:
        """Refuse a prior on the effect that cannot be about the first trial that can be read."""
        for position in range(len(self.trials) if self.settings.stated_priors else 0):
            try:
                with checks.collected_warnings():
                    study = self(position).studied()
            except InputError:
                continue
            if len(study.trial.labels) > 1:
                study.check_priors()
                return

    def warn(self) -> None:
        if self._notes:
            first = min(self._notes)
            checks.warn(
                f"Reading gave warnings for {len(self._notes)} of {len(self.trials)} trials. The first, at position "
                f"{first}: {self._notes[first]}"
            )

    def _as_plain_arrays(self, trial: Any) -> tuple[Subjects, Settings] | None:
        """Return a row of stacked tables without the reader's work, if that would make no difference."""
        if self._plain_labels is not None:
            with contextlib.suppress(InputError):  # the reader may know the coding, or else says what is wrong
                subjects = checked_subjects(*(trial[name] for name in _COLUMNS))
                if subjects.labels == self._plain_labels:
                    return subjects, with_years_and_tail(subjects, self.settings, self.unit)
                return None
        return None

    @functools.cached_property
    def _plain_labels(self) -> tuple[str, ...] | None:
        """The groups of stacked tables that have only the three columns, if the reader takes the first as it stands."""
        trials: Any = self.trials
        is_plain_table = isinstance(trials, _Stacked) and trials.names == set(_COLUMNS)
        if not is_plain_table or self.settings.external is not None:
            return None
        if any(name != column or name not in _COLUMNS for name, column in self.options.items()):
            return None
        with contextlib.suppress(InputError), checks.collected_warnings() as notes:
            plain = checked_subjects(*(trials[0][name] for name in _COLUMNS))
            as_read, _ = self._read(trials[0])
            is_same = all(np.array_equal(getattr(plain, name), getattr(as_read, name)) for name in _COLUMNS)
            if is_same and plain.labels == as_read.labels and not notes:
                return plain.labels
            return None
        return None

    def _read(self, trial: object) -> tuple[Subjects, Settings]:
        is_tuple = isinstance(trial, tuple | list) and len(trial) == 3
        if isinstance(trial, tuple | list) and is_tuple and self.options and self.options.keys() <= _OF_A_TAIL:
            return self._read(dict(zip(_COLUMNS, trial, strict=True)))
        if (is_tuple or isinstance(trial, SurvivalData)) and self.options:
            raise InputError(f"{min(self.options)}= is for trials with named columns. Give each as a dict or a frame.")
        if isinstance(trial, SurvivalData) and not stack_shape(trial):
            if trial.ties != self.settings.ties:
                raise InputError(f"It was built with ties={trial.ties!r}. Pass the same to compare_trials.")
            return self._with_settings(subjects_of(trial))
        if isinstance(trial, tuple | list) and is_tuple:
            return self._with_settings(checked_subjects(*trial))
        if trial is None or isinstance(trial, SurvivalData | tuple | list | int | float):
            raise InputError(
                f"A trial is a tuple (time, event, group), a SurvivalData or a table; got {type(trial).__name__}."
            )
        return subjects_in(read(trial, self.unit, self.options), self.settings)

    def _with_settings(self, subjects: Subjects) -> tuple[Subjects, Settings]:
        """Do for arrays what `subjects_in` does for a table."""
        subjects, settings = with_external_placed(subjects, self.settings)
        return subjects, with_years_and_tail(subjects, settings, self.unit)
