"""`rmst-jax compare`: check what is quick to check, compare, and write the results."""

import dataclasses
import gc
import sys
import warnings
from typing import TYPE_CHECKING, Any

from rmst_jax.cli import console
from rmst_jax.cli.arguments import Arguments
from rmst_jax.errors import RmstWarning
from rmst_jax.io.example_sets import EXAMPLES, example_path
from rmst_jax.report.files import check_destination

if TYPE_CHECKING:
    from rmst_jax.analysis.result import Comparison

# The other examples' references are the defaults.
_EXAMPLE_REFERENCES = {"aids": "ddI"}


def run_compare(arguments: Arguments) -> None:
    source = str(arguments.file if arguments.example is None else example_path(arguments.example))
    if arguments.report is not None:
        check_destination(arguments.report, source)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RmstWarning)  # the result holds them
        with console.progress("Comparing. A first run compiles, so it is slower... "), console.immediate_interrupt():
            result = _compare(source, arguments)
        for warning in result.warnings:
            console.tell(f"rmst-jax: warning: {warning}")
        # The page comes first, so that a closed pipe cannot lose it; nor can a failed page lose the results.
        try:
            if arguments.report is not None:
                with console.progress("Drawing the report... "):
                    result.to_html(arguments.report)
        finally:
            console.show(_formatted(result, arguments.format))


def _compare(source: str, arguments: Arguments) -> "Comparison":
    if "jax" not in sys.modules:  # in a process of our own, where importing makes many objects and little garbage
        gc.set_threshold(500_000)
    from rmst_jax.analysis.compare import compare

    name = arguments.example
    keywords: dict[str, Any] = {**arguments.keywords, "cache": arguments.cache}
    if name is None:
        return compare(source, **keywords)
    keeps_groups = not keywords.get("one_group") and "group" not in map(str.lower, keywords.get("where", ()))
    if keeps_groups and keywords.get("group", "group").lower() == "group":
        keywords.setdefault("reference", _EXAMPLE_REFERENCES.get(name))
    result = compare(source, **keywords)
    known = {"example": name, "time_unit": EXAMPLES[name].time_unit, "credit": EXAMPLES[name].credit}
    return dataclasses.replace(result, settings=result.settings | {"input": result.settings["input"] | known})


def _formatted(result: "Comparison", form: str) -> str:
    from rmst_jax.report import exports, terminal

    if form == "table":
        return terminal.as_text(result, with_warnings=False) + "\n"
    return exports.as_json(result) if form == "json" else exports.as_csv(result)
