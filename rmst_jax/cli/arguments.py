"""The flags. One that is left out is not passed on, so the defaults are those of `compare`."""

import argparse
import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from rmst_jax import __version__
from rmst_jax.analysis.settings import AUTO, BORROWING, DEFAULTS, METHODS, SHARED_CONCENTRATION
from rmst_jax.cli import values
from rmst_jax.errors import InputError
from rmst_jax.io.example_sets import EXAMPLES

_EXAMPLES_OF_USE = """examples:
  rmst-jax compare --example aids
  rmst-jax compare trial.csv --horizon 24 --reference placebo --report out.html
  rmst-jax compare trial.csv --stratify centre --at 12 --median --unit months
  rmst-jax compare adtte.xpt --where PARAMCD=OS --margin -30 --format json"""


@dataclasses.dataclass(frozen=True)
class Arguments:
    file: str | None
    example: str | None
    format: str
    report: str | None
    cache: bool
    keywords: dict[str, Any]  # for `compare`


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The usage would bury the message.
        raise InputError(f"{message}\nSee 'rmst-jax compare --help'.")


def parse(argv: Sequence[str]) -> Arguments:
    parser = _parser()
    given = vars(parser.parse_args(_with_negative_numbers_attached(argv)))
    file, example = given.pop("file"), given.pop("example", None)
    if file is None and example is None:
        parser.error("Give a FILE, or try --example aids.")
    if file is not None and example is not None:
        parser.error(f"Give a FILE or --example, not both; got the file {file!r}.")
    for column, value in given.pop("conditions", ()):
        given.setdefault("where", {}).setdefault(column, []).append(value)
    if AUTO in given.get("splits", ()):
        if len(given["splits"]) > 1:
            parser.error(f"Give --splits {AUTO} or times, not both.")
        given["splits"] = AUTO
    output = given.pop("format", "table"), given.pop("report", None), not given.pop("no_cache", False)
    return Arguments(file, example, *output, given)


def _with_negative_numbers_attached(argv: Sequence[str]) -> list[str]:
    """argparse takes a value such as -1e-3 for a flag, unless it is written --margin=-1e-3."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES_OF_USE,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser("rmst-jax", description="Bayesian comparison of restricted mean survival times (RMST).", **style)
    parser.add_argument("--version", action="version", version=f"rmst-jax {__version__}")
    compare = parser.add_subparsers(title="commands", metavar="compare", required=True).add_parser(
        "compare",
        help="compare the groups of a trial file",
        usage="rmst-jax compare (FILE | --example NAME) [options]",
        description="Compare groups by restricted mean survival time, with Kaplan-Meier beside it.",
        argument_default=argparse.SUPPRESS,
        **style,
    )
    for add_flags in (_add_data, _add_design, _add_question, _add_model, _add_reading, _add_output):
        add_flags(compare)
    return parser


def _add_data(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data (columns with usual names are found without flags)").add_argument
    formats = "CSV, TSV, Excel, Parquet, SAS, Stata or SPSS, with one row per subject; - is standard input"
    add("file", metavar="FILE", nargs="?", default=None, help=formats)
    add("--example", metavar="NAME", choices=list(EXAMPLES), help=f"in place of a file: {', '.join(EXAMPLES)}")
    add("--time", metavar="COL", help="the times to the event or to censoring")
    add("--start", metavar="COL", help="start dates, in place of --time")
    add("--end", metavar="COL", help="end dates; the time is end minus start, in days")
    add("--event", metavar="COL", help="the column that marks events")
    add("--event-value", metavar="VALUE", action="append", help="the code that means an event; repeat for several")
    add("--censor", metavar="COL", help="in place of --event, a column in which non-zero means censored")
    add("--group", metavar="COL", help="the group labels")
    add("--one-group", action="store_true", help="analyse all subjects as one group")
    rows = "keep only these rows; repeat for other columns or for further values"
    add("--where", metavar="COL=VALUE", dest="conditions", action="append", type=values.condition, help=rows)
    add("--drop-missing", action="store_true", help="leave out rows with a missing value in a column that is used")
    add("--unit", metavar="NAME", help="of the times, such as months, for the output; nothing is converted")


def _add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("study design").add_argument
    add("--entry", metavar="COL", help="the times at which subjects came under observation (delayed entry)")
    add("--count", metavar="COL", help="how many subjects each row stands for")
    add("--dead-count", metavar="COL", help="in place of --event and --count, the number of events at each time")
    add("--censored-count", metavar="COL", help="with --dead-count, the number censored at each time")
    add("--weight", metavar="COL", help="propensity, matching or sampling weights")
    add("--stratify", metavar="COL", action="append", help="compare within this column's levels; repeat for several")
    add("--cause", metavar="VALUE", action="append", help="a competing event's code; repeat for each cause")
    add("--adjust", metavar="COL", action="append", help="a covariate to adjust for; repeat for several")


def _add_question(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("question").add_argument
    horizon = "in the unit of the times; repeat for several (default: the smallest of the groups' last times)"
    add("--horizon", metavar="T", dest="horizons", action="append", type=values.time, help=horizon)
    add("--reference", metavar="LABEL", help="the group to compare with (default: control or placebo, else the first)")
    add("--landmark", metavar="T", type=values.number, help="compare those who are event-free at this time")
    add("--window-start", metavar="T", type=values.number, help="count only the time from here to the horizon")
    add("--at", metavar="T", action="append", type=values.time, help="add survival at this time; repeat for several")
    add("--median", action="store_true", help="add the median survival times")
    add("--level", metavar="P", type=values.number, help=f"of the intervals (default: {DEFAULTS.level})")
    add("--margin", metavar="X", type=values.number, help="add P(RMST difference > X); negative for non-inferiority")
    add("--sensitivity", action="store_true", help="add the answer at other precisions and with no borrowing")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    method = "averaged integrates the weights out; plug-in fits them and ignores their uncertainty"
    add("--method", choices=METHODS, help=f"{method} (default: {DEFAULTS.method})")
    borrowing = "estimated lets the data say how much the groups share; none keeps them apart"
    add("--borrowing", choices=BORROWING, help=f"{borrowing} (default: {DEFAULTS.borrowing})")
    ties = f"spread for rounded times, exact for real ties (default: {DEFAULTS.ties})"
    add("--ties", choices=["spread", "exact"], help=ties)
    precision = f"the prior's weight in subjects (default: {DEFAULTS.precision:g})"
    add("--precision", metavar="X|fit", type=values.precision, help=precision)
    baseline = (
        "exponential:RATE, weibull:SHAPE,SCALE, lognormal:MU,SIGMA or loglogistic:SHAPE,SCALE "
        f"(default: {AUTO}, exponential at the pooled event rate)"
    )
    add("--baseline", metavar="FAMILY:X,Y", help=baseline)
    splits = f"the times between periods, or none (default: {AUTO}, chosen by the method)"
    add("--splits", metavar="T,T,...", action="extend", type=values.splits, help=splits)
    concentration = (
        "Dirichlet concentration: one number, or the shared weight's and then each group's "
        f"(default: {AUTO}, {SHARED_CONCENTRATION} for the shared weight and 1 for the others; for plug-in, 1 for all)"
    )
    add("--weights-prior", metavar="A[,A,...]", type=values.concentration, help=concentration)
    add("--draws", metavar="N", type=int, help=f"for the quantities that come from draws (default: {DEFAULTS.draws})")
    add("--seed", metavar="N", type=int, help=f"the same seed gives the same answer (default: {DEFAULTS.seed})")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files that can be read two ways").add_argument
    add("--na", choices=["missing", "label"], help="what a bare NA in the group column is")
    add("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark, . or ,")
    add("--date-format", metavar="FORMAT", help="of written dates, such as %%d/%%m/%%Y")
    add("--encoding", metavar="NAME", help="of the file's text, such as cp1251")
    add("--sheet", metavar="NAME", help="of a workbook, by name or by number from 1")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["table", "json", "csv"], help="of standard output (default: table)")
    add("--report", metavar="OUT.html", help="also write a self-contained page with figures")
    add("--no-cache", action="store_true", help="neither read nor write the cache of compiled code")
