"""A few of `compare`'s estimates, by its own steps. Leaving out its other quantities and tables saves time."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

import rmst_jax as rj
from rmst_jax import checks
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.quantities import all_targets
from rmst_jax.analysis.reading import read, subjects_in
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.solver.solve import solution_at, with_blocks_checked
from rmst_jax.analysis.study import Study
from rmst_jax.options.declaration import COMPARE
from rmst_jax.options.request import Request

Frame = dict[str, np.ndarray]
Asked = tuple[str, str | None]  # a quantity and its cause, for group 1 against group 0
DIFFERENCE: Asked = ("rmst_difference", None)


class Answer(NamedTuple):
    estimates: list[rj.Estimate]
    landmark: float | None  # the one used, which may be a default
    prob_same: float | None


@contextlib.contextmanager
def studying(frame: Frame, options: Mapping[str, Any]) -> Iterator[Study]:
    """The options are those of `compare`, with one horizon. A study may leave a column out on purpose."""
    with checks.collected_warnings(), analysing(cache=True):
        request = Request.of(COMPARE, {"reference": "0", **options, "ignore": list(frame)})
        subjects, given = subjects_in(read(frame, None, request.reading), request.settings)
        check_combinations(subjects, given)
        yield Study(subjects, given)


def answer(frame: Frame, options: Mapping[str, Any], asked: Iterable[Asked] = (DIFFERENCE,)) -> Answer:
    with studying(frame, options) as study:
        subjects = study.subjects
        every = all_targets(study.settings, subjects.labels, len(subjects.causes), study.trial.last_times.max())
        by_name = {
            (one.quantity.name, None if one.cause is None else subjects.causes[one.cause]): one
            for one in every
            if subjects.labels[one.group] == "1"
        }
        targets = [by_name[name] for name in asked]

        @functools.cache
        def estimator(time: float, is_milestone: bool) -> Estimator:
            found = solution_at(study, time, is_milestone).estimator()
            return with_blocks_checked(found)[0] if found.is_horizon else found

        estimates = [estimator(one.depends_until, study.is_milestone(one)).estimate(one) for one in targets]
    return Answer(estimates, study.settings.landmark, study.prob_same)
