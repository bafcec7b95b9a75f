"""Running a command by a plan, and writing the plan of a run."""

import contextlib
import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from rmst_jax import checks
from rmst_jax.analysis.run import analysing
from rmst_jax.api.handles import Comparison, Design, Prediction, sources_of
from rmst_jax.destination import FilePath, check_destination, write_whole
from rmst_jax.errors import InputError, UnwrittenPlan
from rmst_jax.options.declaration import DESIGN, TOP, Command
from rmst_jax.options.request import Request, options_of, refuse_unknown
from rmst_jax.plans.departures import changes_to, mismatches
from rmst_jax.plans.file import NO_PLAN, Plan, as_toml, files_named, is_plan, read_plan, says_the_same
from rmst_jax.report.repeat import plan_of
from rmst_jax.results.settings import WrittenPlan
from rmst_jax.results.verdict import PlanUsed
from rmst_jax.wording import option, printable

Given = ParamSpec("Given")
Result = TypeVar("Result", bound=Comparison | Design | Prediction)


def follows_a_plan(command: Command) -> Callable[[Callable[Given, Result]], Callable[Given, Result]]:
    """Serve a function's arguments `plan` and `write_plan`. Only here is it known which keywords the call gave.

    The function gets the plan's keywords beside those, and the plan itself as a `Plan`.
    """

    def decorate(function: Callable[Given, Result]) -> Callable[Given, Result]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def run(*arguments: Given.args, **keywords: Given.kwargs) -> Result:
            refuse_unknown(command, keywords.keys() - signature.parameters.keys())
            if keywords.get("plan") is None and keywords.get("write_plan") is None:
                return function(*arguments, **keywords)
            given = dict(signature.bind_partial(*arguments).arguments)
            if twice := sorted(given.keys() & keywords):
                raise TypeError(f"{function.__name__}() got multiple values for argument {twice[0]!r}")
            return _with_plans(function, command, given | keywords)

        return run

    return decorate


def plan_in(request: Request) -> Plan:
    """Return the plan that a function which follows one was handed."""
    if isinstance(request.run.plan, Plan):
        return request.run.plan
    return NO_PLAN


def plan_used(plan: Plan, departures: tuple[str, ...]) -> PlanUsed | None:
    """Return the record of a plan, for the departures that a function finds in its data."""
    if plan is NO_PLAN:
        return None
    return PlanUsed(plan.file, plan.sha256, departures, None, plan.sections, ())


@contextlib.contextmanager
def running(request: Request) -> Iterator[list[str]]:
    """Surround a command's work. Its warnings are gathered in a list, and raised once it is done."""
    with checks.collected_warnings() as notes, analysing(request.run.cache):
        yield notes
    for note in notes:
        checks.warn(note)


def _with_plans(function: Callable[..., Result], command: Command, given: dict[str, Any]) -> Result:
    overwrite = bool(given.get("overwrite", False))
    destination = given.pop("write_plan", None)
    if destination is not None:
        target = check_destination(destination, files_named(given))
        _require_plain_data(command, given)
        if given.get("export_draws") is not None and target == check_destination(given["export_draws"], []):
            raise InputError("The draws and the plan would be written to one file. Give each a path of its own.")
        if not overwrite and _holds_anything(target) and not is_plan(target):
            raise InputError(_in_the_way(destination, "it holds something that is no plan"))
    path = given.pop("plan", None)
    if path is None:
        result = function(**given)
    else:
        result = _by_plan(function, command, read_plan(path), given)
    if destination is None:
        return result
    return _written(result, destination, overwrite)


def _by_plan(function: Callable[..., Result], command: Command, plan: Plan, given: dict[str, Any]) -> Result:
    changes = changes_to(plan, command, given)
    result = function(
        **changes.keywords, plan=dataclasses.replace(plan, is_unit_confirmed=given.get("unit") is not None)
    )
    if command is DESIGN:
        notes = []
    else:
        notes = list(mismatches(plan, result.used))
    for note in notes:
        checks.warn(note)
    in_the_data = () if result.plan is None else result.plan.departures
    still_set = {key: value for key, value in plan.sections[TOP].items() if key not in changes.unset}
    used = PlanUsed(
        file=plan.file,
        sha256=plan.sha256,
        departures=(*changes.departures, *in_the_data),
        additions=changes.additions or None,
        sections=plan.sections | {TOP: still_set},
        given=tuple(given),
    )
    return dataclasses.replace(result, plan=used, warnings=(*result.warnings, *notes))  # type: ignore[type-var]


def _written(result: Result, destination: FilePath, overwrite: bool) -> Result:
    """Write the result's plan. A design is returned with that file's digest."""
    try:
        # Only now is it known what came through a pipe.
        target = check_destination(destination, sources_of(result))
        text = as_toml(plan_of(result), target.parent)
        if overwrite or not _holds_anything(target):
            write_whole(target, text)
        elif not says_the_same(target, text):  # if it does, it keeps its comments and its digest
            mend = f"To follow that plan, give {option(plan=os.fspath(destination))}."
            raise InputError(f"{_in_the_way(destination, 'it holds another plan')} {mend}")
        digest = read_plan(target).sha256
    except (InputError, OSError) as error:
        failure = UnwrittenPlan(f"{error} The run itself is complete, and its results are kept.")
        failure.result = result
        raise failure from None
    if not isinstance(result, Design):
        return result
    used = dataclasses.replace(result.used, written_plan=WrittenPlan(os.fspath(destination), digest))
    return dataclasses.replace(result, used=used)


def _holds_anything(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


def _in_the_way(destination: FilePath, reason: str) -> str:
    return printable(
        f"Cannot write '{os.fspath(destination)}': {reason}. Choose another path, or replace it with "
        f"{option(overwrite=True)}."
    )


def _require_plain_data(command: Command, given: Mapping[str, object]) -> None:
    """A plan names columns, files and our own families of laws."""
    options = options_of(command)
    stated = {name: value for name, value in given.items() if name in options and value is not None}
    objects = [name for name, value in stated.items() if options[name].form.is_object(value)]
    if objects:
        raise InputError(
            f"A plan holds text and numbers only, so it cannot hold the object given as {' or '.join(objects)}. Give a "
            "file, a column's name or a law as text, or leave out write_plan."
        )
