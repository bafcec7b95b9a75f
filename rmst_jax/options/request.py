"""All that one call asks for, and the options that each command takes."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rmst_jax.errors import InputError
from rmst_jax.options import forms
from rmst_jax.options.declaration import (
    COMPARE,
    INTERIM,
    MANY_TRIALS,
    WITH_A_PLAN,
    Command,
    Option,
    Topic,
    declared,
    filled,
    options_in,
)
from rmst_jax.options.planning import DesignOptions, LookOptions
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.settings import Settings
from rmst_jax.wording import option

if TYPE_CHECKING:
    import jax

NOT_EXTRAPOLATED = (
    "A design or an interim look is of an analysis that rests on the trial's own follow-up, so it cannot extrapolate. "
    "Keep the lifetime analysis in a plan of its own, for compare."
)
_of_the_call = functools.partial(declared, sections=())
_of_the_plan = functools.partial(_of_the_call, topic=Topic.PLAN, commands=WITH_A_PLAN)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunOptions:
    """What surrounds an analysis."""

    plan: object = _of_the_plan(
        forms.AS_GIVEN, "a TOML file of settings; a flag that overrides it is listed as a departure", metavar="FILE"
    )
    write_plan: object = _of_the_plan(
        forms.AS_GIVEN, "write this run's plan, with every setting spelled out", metavar="FILE"
    )
    overwrite: bool = _of_the_plan(
        forms.SWITCH, "let the plan, the report or the draws replace a file that holds something else", default=False
    )
    unit: str | None = declared(
        forms.UNIT,
        "of the times, such as months, for the output, a life table and a discount; no time is converted",
        topic=Topic.DATA,
        metavar="NAME",
        only_reads=True,
    )
    # It becomes the settings' only horizon.
    horizon: float | None = declared(
        forms.HORIZON, "of the RMST", topic=Topic.QUESTION, metavar="T", commands=MANY_TRIALS, key="horizons"
    )
    export_draws: object = _of_the_call(
        forms.AS_GIVEN,
        "write draws of the curves up to the last horizon, as CSV with the columns draw, group, time and survival",
        topic=Topic.OUTPUT,
        metavar="FILE",
        commands=(COMPARE,),
    )
    cycle: float | None = _of_the_call(
        forms.POSITIVE,
        "the step between their times",
        topic=Topic.OUTPUT,
        metavar="T",
        default_words="a round step, for up to 100 cycles",
        commands=(COMPARE,),
    )
    cache: bool = _of_the_call(
        forms.SWITCH,
        "neither read nor write the cache of compiled code",
        topic=Topic.OUTPUT,
        flag="--no-cache",
        default=True,
    )
    progress: bool | None = _of_the_call(forms.SWITCH, "whether to show a bar")
    chunk_size: int | None = _of_the_call(forms.whole(1), "trials that a worker takes at a time", commands=MANY_TRIALS)
    devices: "Sequence[jax.Device] | None" = _of_the_call(forms.AS_GIVEN, "to share the work", commands=MANY_TRIALS)


_RECORDS = (RunOptions, DesignOptions, LookOptions, ReadOptions, Settings)
EVERY_OPTION = tuple(declaration for record in _RECORDS for declaration in options_in(record))


@functools.cache
def options_of(command: Command) -> Mapping[str, Option]:
    """Return the options that a command takes, by keyword."""
    return {declaration.name: declaration for declaration in EVERY_OPTION if command in declaration.commands}


def refuse_unknown(command: Command, keywords: Iterable[str]) -> None:
    for name in sorted(set(keywords) - options_of(command).keys()):
        hint = ""
        if command is COMPARE and name in ("horizon", "tau"):
            hint = " The horizon is set with horizons=."
        elif takers := [other.value for other in Command if name in options_of(other)]:
            hint = f" It belongs to {takers[0]}()."
        raise TypeError(f"{command.value}() got an unexpected keyword argument {name!r}.{hint}")


@dataclasses.dataclass(frozen=True)
class Request:
    """One call's options, checked. A record that the command has no use for holds its defaults.

    Attributes:
        settings: of the analysis.
        design: the planned trial.
        look: the look at a running trial.
        run: what surrounds the analysis.
        reading: the keywords for reading a table. They are checked beside it, since some may be tables themselves.
        stated: the keywords that are not None.
    """

    settings: Settings
    design: DesignOptions
    look: LookOptions
    run: RunOptions
    reading: Mapping[str, object]
    stated: frozenset[str]

    @classmethod
    def of(cls, command: Command, keywords: Mapping[str, object]) -> "Request":
        """Check a function's arguments. Those that are not options of the command are passed over."""
        given = {name: value for name, value in keywords.items() if name in options_of(command)}
        run = filled(RunOptions, command, given)
        settings = filled(Settings, command, given)
        needs_no_horizon = command is INTERIM and given.get("one_group") and run.horizon is None
        if command is not COMPARE and not needs_no_horizon:
            if run.horizon is None and command in WITH_A_PLAN:
                raise InputError(f"Give the horizon, with {option(horizon='T')} or as horizons in a plan.")
            if run.horizon is None:
                raise InputError("Give the horizon.")
            if run.horizon == math.inf and command in WITH_A_PLAN:
                raise InputError(NOT_EXTRAPOLATED)
            settings = dataclasses.replace(settings, horizons=[run.horizon])
        reading = {}
        for declaration in options_in(ReadOptions):
            value = given.get(declaration.name)
            is_switched_off = declaration.form is forms.SWITCH and not value
            if value is not None and not is_switched_off:  # False may be a column's value
                reading[declaration.name] = value
        return cls(
            settings=settings,
            design=filled(DesignOptions, command, given),
            look=filled(LookOptions, command, given),
            run=run,
            reading=reading,
            stated=frozenset(name for name, value in given.items() if value is not None),
        )
