"""The flags, made from the options. One that is left out is not passed on, so the defaults are the functions' own."""

import argparse
import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from rmst_jax import __version__
from rmst_jax.errors import InputError
from rmst_jax.io.example_sets import EXAMPLES
from rmst_jax.options.declaration import COMPARE, DESIGN, INTERIM, Command, Option, Topic
from rmst_jax.options.request import options_of

_EXAMPLES_OF_USE = """examples:
  rmst-jax compare --example aids
  rmst-jax compare trial.csv --horizon 24 --reference placebo --report out.html
  rmst-jax compare trial.csv --stratify centre --at 12 --median --unit months
  rmst-jax compare adtte.xpt --where PARAMCD=OS --margin -30 --format json"""
_OF_INTERIM = """examples:
  rmst-jax interim look2.csv --plan trial.toml --followed ongoing \\
    --earlier-look look1.json --report look2.html --format json > look2.json
  rmst-jax interim blinded.csv --one-group --followed on --time-to-events 220
  rmst-jax interim look.csv --followed ongoing --horizon 24 --new-subjects 50 \\
    --new-subjects 100 --accrual 12 --further-follow-up 30"""
_OF_DESIGN = """examples:
  rmst-jax design --arm control=median:12 --arm new=hr:0.7 --horizon 24 \\
    --accrual 30 --duration 48 --look 30 --spending obrien-fleming \\
    --power 0.8 --alpha 0.025 --write-plan trial.toml
  rmst-jax design --arm control=exponential:0.2 --arm new=exponential:0.13 \\
    --horizon 5 --sample-size 150 --accrual 10 --duration 15 --look 8 \\
    --stop-success 0.998 --stop-futility 0.3
  rmst-jax design --arm control=exponential:0.2 --arm new=exponential:0.13 \\
    --horizon 5 --sample-size 50,100 --external 200 --drift 1.3 --drift 2"""
_LAWS = """A LAW is median:T[,shape:K], hr:RATIO[,delay:T] against the control,
piecewise:RATE,RATE,changes:T, or as for --baseline. Add ,cured:SHARE for
a cure; the word never cures all. With --pilot it is hr:RATIO[,delay:T]
or the word pilot."""
_FORMATS = "CSV, TSV, Excel, Parquet, SAS, Stata, SPSS or R, which may be compressed; - is standard input"


class _Usage(NamedTuple):
    summary: str
    pattern: str
    description: str
    examples: str
    needed: tuple[tuple[str, ...], ...] = ()  # without a plan: each keyword, and any others that will do for it


_USAGES = {
    COMPARE: _Usage(
        "compare the groups of a trial file",
        "rmst-jax compare (FILE | --example NAME) [options]",
        "Compare groups by restricted mean survival time, with Kaplan-Meier beside it.",
        _EXAMPLES_OF_USE,
    ),
    INTERIM: _Usage(
        "predict whether a running trial will succeed",
        "rmst-jax interim FILE --followed COL (--horizon T | --plan FILE) [options]",
        "The probability that a trial will succeed, given its data so far.",
        _OF_INTERIM,
        needed=(("followed",), ("horizon", "one_group")),
    ),
    DESIGN: _Usage(
        "simulate a planned trial's power and false positives",
        "rmst-jax design --arm LABEL=LAW --arm LABEL=LAW --sample-size N --horizon T [options]\n"
        "       rmst-jax design --plan FILE [options]",
        "A planned trial's operating characteristics, by simulation.",
        _OF_DESIGN,
        needed=(("arms", "pilot"), ("sample_sizes", "power"), ("horizon",)),
    ),
}
_COMMANDS = {command.word: command for command in _USAGES}


@dataclasses.dataclass(frozen=True)
class Arguments:
    command: Command
    file: str | None
    example: str | None
    format: str
    report: str | None
    details: bool
    keywords: dict[str, Any]  # for the command's function


class _Once(argparse.Action):
    """Stores a flag's one value. By itself argparse would keep the last of several, and say nothing."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest, None)
        if earlier not in (None, value):
            parser.error(f"{flag} takes one value, and was given both {earlier!r} and {value!r}. Leave one out.")
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(message)  # the usage would bury it


def parse(argv: Sequence[str]) -> Arguments:
    try:
        return _parsed(argv)
    except InputError as error:
        command = f"{argv[0]} " if argv and argv[0] in _COMMANDS else ""
        raise InputError(f"{error}\nSee 'rmst-jax {command}--help'.") from None


def _parsed(argv: Sequence[str]) -> Arguments:
    given = vars(_parser().parse_args(_with_negative_numbers_attached(argv)))
    command = _COMMANDS[given["command"]]
    file = given.get("file")
    example = given.get("example")
    if file is None and example is None and command is not DESIGN:
        raise InputError("Give a FILE, or try --example aids." if command is COMPARE else "Give a FILE.")
    if file is not None and example is not None:
        raise InputError(f"Give a FILE or --example, not both; got the file {file!r}.")
    options = options_of(command)
    lacking = [options[names[0]].flag for names in _USAGES[command].needed if given.keys().isdisjoint(names)]
    if lacking and "plan" not in given:
        raise InputError(f"Give {', '.join(lacking)}, or a --plan that has {'them' if len(lacking) > 1 else 'it'}.")
    return Arguments(
        command=command,
        file=file,
        example=example,
        format=given.get("format", "table"),
        report=given.get("report"),
        details=given.get("details", False),
        keywords={name: _gathered(options[name], value) for name, value in given.items() if name in options},
    )


def _gathered(option: Option, value: Any) -> object:
    """Return the keyword's value, which for a flag that may be repeated is made from the list of all of them."""
    if option.form.gather is None:
        return value
    try:
        return option.form.gather(value)
    except argparse.ArgumentTypeError as error:
        raise InputError(f"argument {option.flag}: {error}") from None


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
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    about = "Bayesian comparison of restricted mean survival times (RMST)."
    parser = _Parser("rmst-jax", description=about, epilog=_EXAMPLES_OF_USE, **style)
    parser.add_argument("--version", action="version", version=f"rmst-jax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)
    for command, usage in _USAGES.items():
        subparser = commands.add_parser(
            command.word,
            help=usage.summary,
            usage=usage.pattern,
            description=usage.description,
            epilog=usage.examples,
            argument_default=argparse.SUPPRESS,
            **style,
        )
        _add_flags(subparser, command)
    return parser


def _add_flags(parser: argparse.ArgumentParser, command: Command) -> None:
    for topic in Topic:
        options = [option for option in options_of(command).values() if option.topic is topic]
        if not options:
            continue
        group = parser.add_argument_group(topic.value, _LAWS if topic is Topic.TRIAL else None)
        if topic is Topic.DATA:
            _add_source(group, command)
        if topic is Topic.OUTPUT:
            _add_output(group, command)
        for option in options:
            _add_option(group, option, command)


def _add_option(group: argparse._ArgumentGroup, option: Option, command: Command) -> None:
    form = option.form
    text = _help(option, command).replace("%", "%%")
    if form.parse is None:
        group.add_argument(option.flag, dest=option.name, action="store_const", const=not option.default, help=text)
        return
    group.add_argument(
        option.flag,
        dest=option.name,
        action=_Once if form.gather is None else "append",
        type=form.parse,
        choices=form.choices,
        metavar=option.metavar,
        help=text,
    )


def _help(option: Option, command: Command) -> str:
    default = option.default_words or option.default_for(command)
    if default is None:
        default = option.default
    if default is None or default == () or isinstance(default, bool):
        return option.help
    return f"{option.help} (default: {default})"


def _add_source(group: argparse._ArgumentGroup, command: Command) -> None:
    if command is not DESIGN:
        group.add_argument("file", metavar="FILE", nargs="?", default=None, help=_FORMATS)
    if command is COMPARE:
        names = ", ".join(EXAMPLES)
        group.add_argument("--example", metavar="NAME", choices=list(EXAMPLES), help=f"in place of a file: {names}")


def _add_output(group: argparse._ArgumentGroup, command: Command) -> None:
    if command is COMPARE:
        formats = ["table", "json", "csv"]
    else:
        formats = ["table", "json"]
    group.add_argument("--format", choices=formats, help="of standard output (default: table)")
    if command is COMPARE:
        group.add_argument("--details", action="store_true", help="print every table, and the method and the prior")
    group.add_argument("--report", metavar="OUT.html", help="also write a self-contained page with figures")
