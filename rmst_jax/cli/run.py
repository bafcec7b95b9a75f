"""Any command: check what is quick to check, compute, and write the results."""

import contextlib
import dataclasses
import gc
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

from rmst_jax.cli import console
from rmst_jax.cli.arguments import Arguments
from rmst_jax.destination import check_destination, check_holds_only
from rmst_jax.errors import InputError, RmstWarning, UnwrittenPlan
from rmst_jax.io.example_sets import EXAMPLES, example_path
from rmst_jax.options.declaration import COMPARE, DESIGN
from rmst_jax.wording import is_same_unit, printable

if TYPE_CHECKING:
    from rmst_jax.api.handles import Comparison, Design, Prediction

_PAGE_START = b"<!doctype html"
# Each of these keywords of an example gives way to any of these flags.
_OVERRIDES = {"reference": ("one_group",), "cause": ("event_value", "censor", "dead_count")}


def run_command(arguments: Arguments) -> None:
    if arguments.example is None:
        source = arguments.file
    else:
        source = str(example_path(arguments.example))
    with _few_collections(), warnings.catch_warnings():
        if arguments.report is not None:
            _check_report(arguments.report, {"source": source} | arguments.keywords)
        warnings.simplefilter("ignore", RmstWarning)  # the result holds them
        failure = None
        try:
            result = _computed(source, arguments)
        except UnwrittenPlan as error:
            failure = error
            result = cast("Comparison | Design | Prediction", error.result)
        for warning in result.warnings:
            console.tell(f"rmst-jax: warning: {warning}")
        # The page comes first, so that a closed pipe cannot lose it; nor can a failed page lose the results.
        try:
            if arguments.report is not None:
                with console.progress("Drawing the report... "):
                    result.to_html(arguments.report)
        finally:
            console.show(_formatted(result, arguments))
        if failure is not None:
            raise failure


def _computed(source: str | None, arguments: Arguments) -> "Comparison | Design | Prediction":
    if arguments.command is COMPARE:
        with console.progress("Comparing. A first run compiles, so it is slower... "), console.immediate_interrupt():
            return _compare(str(source), arguments)
    # Ctrl-C must reach Python, which stops the workers and puts the terminal right.
    with console.progress("Simulating. A first run compiles, so it is slower... "):
        return _simulate(arguments)


def _check_report(path: str, keywords: dict[str, Any]) -> None:
    from rmst_jax.plans.file import files_named

    target = check_destination(path, files_named(keywords))
    for name, other in (("write_plan", "plan"), ("export_draws", "draws")):
        if name in keywords and target == check_destination(keywords[name], []):
            raise InputError(f"The report and the {other} would be written to one file. Give each a path of its own.")
    if target.suffix.lower() not in (".html", ".htm") and not keywords.get("overwrite"):
        check_holds_only(path, target, _PAGE_START, "report")


@contextlib.contextmanager
def _few_collections() -> Iterator[None]:
    """Collect garbage seldom in a process of our own, where importing makes many objects and little garbage."""
    is_own_process = "jax" not in sys.modules
    if is_own_process:
        gc.set_threshold(500_000)
    yield
    if is_own_process:
        gc.freeze()  # or Python would search them all again, several times, as it exits


def _compare(source: str, arguments: Arguments) -> "Comparison":
    from rmst_jax.api.compare import compare

    name = arguments.example
    keywords = arguments.keywords
    if name is None:
        return compare(source, **keywords)
    example = EXAMPLES[name]
    if not is_same_unit(keywords.get("unit", example.time_unit), example.time_unit):
        raise InputError(f"The example {name} is in {example.time_unit}, and --unit converts nothing. Leave it out.")
    if "plan" not in keywords:
        keywords = _intended_keywords(name, keywords) | keywords
    if keywords.keys() & {"life_table", "discount"}:
        keywords = {"unit": example.time_unit} | keywords
    result = compare(source, **keywords)
    unit = result.used.source.unit or example.time_unit
    if not is_same_unit(unit, example.time_unit):
        raise InputError(f"The example {name} is in {example.time_unit}, and the plan is in {printable(unit)}.")
    known = dataclasses.replace(result.used.source, example=name, time_unit=example.time_unit, credit=example.credit)
    return dataclasses.replace(result, used=dataclasses.replace(result.used, source=known))


def _intended_keywords(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return those of the example's own analysis that the flags leave room for."""
    keywords = {
        keyword: value
        for keyword, value in EXAMPLES[name].keywords.items()
        if not given.keys() & _OVERRIDES.get(keyword, ())
    }
    if "group" in map(str.lower, given.get("where", ())) or str(given.get("group", "group")).lower() != "group":
        keywords.pop("reference", None)
    return keywords


def _simulate(arguments: Arguments) -> "Design | Prediction":
    from rmst_jax.api.design import design
    from rmst_jax.api.predict import predict_success

    if arguments.command is DESIGN:
        return design(**arguments.keywords)
    return predict_success(arguments.file, **arguments.keywords)


def _formatted(result: "Comparison | Design | Prediction", arguments: Arguments) -> str:
    from rmst_jax.report import exports, terminal

    if arguments.format == "table":
        return terminal.as_text(result, with_warnings=False, details=arguments.details) + "\n"
    if arguments.format == "json":
        return exports.as_json(result)
    return exports.as_csv(cast("Comparison", result))
