"""What a declaration says of an option, and how a record of options is filled from a call's keywords."""

import dataclasses
import enum
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

from rmst_jax.options.flag_text import as_one_flag
from rmst_jax.options.plan_types import PlanType

Record = TypeVar("Record")

AUTO = "auto"  # spells out that a setting is chosen from the data, as None leaves it to be
LIFETIME = "lifetime"  # a horizon, which is infinite until the subjects' ages are known
US_LIFE_TABLE = "us-1999"  # stands for the path of the one that ships with the package


class Command(enum.Enum):
    """What takes options, by the name of its Python function."""

    COMPARE = "compare"
    INTERIM = "predict_success"
    DESIGN = "design"
    BATCH = "compare_trials"

    @property
    def word(self) -> str:
        """Its name on the command line."""
        return self.name.lower()


COMPARE = Command.COMPARE
INTERIM = Command.INTERIM
DESIGN = Command.DESIGN
BATCH = Command.BATCH
EVERY_COMMAND = tuple(Command)
WITH_A_PLAN = (COMPARE, INTERIM, DESIGN)
MANY_TRIALS = (INTERIM, DESIGN, BATCH)

TOP = ""  # the section of a plan before any heading
Sections: TypeAlias = dict[str, dict[str, Any]]  # a plan's keys as its file has them, by section


class Topic(enum.Enum):
    """The headings of `--help`, in their order."""

    PLAN = "plan"
    MONITORING = "monitoring (a plan gives the spending and its information)"
    TRIAL = "trial"
    LOOKS = "looks (times count from the opening of enrolment)"
    REMAINDER = "the rest of the trial"
    THIS_LOOK = "this look (a plan gives its thresholds, and the rest of the trial)"
    DATA = "data (columns with usual names are found without flags)"
    STUDY = "study design"
    EXTERNAL = "external controls"
    QUESTION = "question"
    BELIEF = "a prior on the RMST difference (at the first horizon, in the unit of the times)"
    TAIL = "past the follow-up (each of these implies --extrapolate)"
    REVIEW = "what a reviewer asks (at the first horizon)"
    MODEL = "model"
    READING = "files that can be read two ways"
    OUTPUT = "output"


def _unchanged(value: object) -> object:
    return value


def _never(value: object) -> bool:
    return False


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """A kind of value, with all the ways in which it is written.

    Attributes:
        check: takes the option's name and a value as a user gives it, and returns the typed value.
        in_plan: what a plan file may hold for it.
        parse: takes one flag's text. It is None for a flag that takes no text.
        gather: joins the values of a flag that may be repeated. It is None if the flag may not be.
        texts: takes the value as a plan has it, and returns the text of each flag, or None if no flags can say it.
        choices: the only texts that the flag takes, if there are few.
        canonical: takes a typed value, and returns one that is equal for all the ways of saying the same.
        is_object: whether a value is one of Python's objects, which no plan or flag can hold.
        unset: what stands for None in JSON and in a plan.
    """

    check: Callable[[str, Any], object]
    in_plan: PlanType | None = None
    parse: Callable[[str], object] | None = str
    gather: Callable[[list[Any]], object] | None = None
    texts: Callable[[Any], list[str] | None] = as_one_flag
    choices: tuple[str, ...] | None = None
    canonical: Callable[[Any], object] = _unchanged
    is_object: Callable[[object], bool] = _never
    unset: str | None = None


class Need(NamedTuple):
    """Other options, of which one must be in use, and why."""

    options: tuple[str, ...]
    reason: str


class Follows(NamedTuple):
    """The key of a plan's design from which a look works an option out, unless it is given."""

    section: str
    key: str
    is_the_same: bool = False  # whether the option is that key's value itself
    has_a_default: bool = True  # whether a design without the key still settles the option


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Option:
    """One option.

    Attributes:
        form: the kind of its values.
        help: what `--help` says, less the default.
        topic: its heading there. An option without one has no flag.
        metavar: what stands for its value there and in messages.
        default: its field's value if it is not given.
        defaults: its keyword's default in the functions for which that is another.
        default_words: the default as `--help` puts it, if the value alone would not do.
        commands: those that take it.
        field: its name in its record.
        name: its keyword, and its key in the JSON's settings. By default it is the field's name.
        flag: by default the keyword, with dashes.
        sections: those of a plan that may hold it. A simulation writes it under its own, if that is among them.
        key: its key there. By default it is the keyword.
        is_stored: whether the JSON's settings have it.
        left_out_by: the commands whose JSON lacks the key where the option is not in use. The others have null.
        needs: what must be in use beside it.
        needs_a_plan: whether it means nothing without one, so that a command that repeats the run leaves it out.
        only_reads: whether it only says how to read a file. It then departs only from a plan that states otherwise.
        addition: what it adds to a plan's estimates, with {} for any times. An addition is no departure.
        replaces: the keywords of a plan that give way when it departs from that plan.
        follows: for a look, where a plan's design has it.
    """

    form: Form
    help: str
    topic: Topic | None = None
    metavar: str | None = None
    default: object = None
    defaults: Mapping[Command, object] = dataclasses.field(default_factory=dict)
    default_words: str | None = None
    commands: tuple[Command, ...] = EVERY_COMMAND
    field: str = ""
    name: str = ""
    flag: str = ""
    sections: tuple[str, ...] = (TOP,)
    key: str = ""
    is_stored: bool = True
    left_out_by: tuple[Command, ...] = ()
    needs: Need | None = None
    needs_a_plan: bool = False
    only_reads: bool = False
    addition: str | None = None
    replaces: tuple[str, ...] = ()
    follows: Follows | None = None

    def default_for(self, command: Command) -> object:
        """Return the default of its keyword in a command's function."""
        return self.defaults.get(command, self.default)

    def checked(self, value: object, command: Command) -> object:
        """Return the typed value. None stands for the default wherever that may be None."""
        if value is None and (self.default is None or self.default_for(command) is None):
            value = self.default_for(command)
            if value is None:
                return self.default
        return self.form.check(self.name, value)


def declared(form: Form, help: str, **details: Any) -> Any:
    """Return the field of a record that declares an option. The details are the other attributes of `Option`."""
    option = Option(form=form, help=help, **details)
    return dataclasses.field(default=option.default, metadata={"option": option})


@functools.cache
def options_in(record: type) -> tuple[Option, ...]:
    """Return the options that a record declares, each with its names filled in."""
    options = []
    for field in dataclasses.fields(record):
        option = field.metadata.get("option")
        if option is None:
            continue
        name = option.name or field.name
        flag = option.flag or "--" + name.replace("_", "-")
        options.append(dataclasses.replace(option, field=field.name, name=name, flag=flag, key=option.key or name))
    return tuple(options)


def filled(record: type[Record], command: Command, keywords: Mapping[str, object]) -> Record:
    """Return a record of those keywords that it declares for this command, each checked."""
    values = {}
    for option in options_in(record):  # type: ignore[arg-type]
        if command in option.commands and option.name in keywords:
            values[option.field] = option.checked(keywords[option.name], command)
    return record(**values)
