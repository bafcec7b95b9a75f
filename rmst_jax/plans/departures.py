"""Where a call departs from its plan, and what it only adds. A plan that is silent on a setting means its default."""

import datetime
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from rmst_jax import wording
from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import AUTO, COMPARE, DESIGN, INTERIM, TOP, Command, Option, Topic
from rmst_jax.options.forms import as_path
from rmst_jax.options.request import NOT_EXTRAPOLATED, options_of
from rmst_jax.options.settings import Settings
from rmst_jax.plans.file import Plan
from rmst_jax.plans.keys import AIMS, FOUND, keywords_for
from rmst_jax.wording import is_same_unit, printable, quoted

# A design that departs from its plan in anything else has its final information found again.
_KEEP_THE_INFORMATION = frozenset(
    {
        "looks",
        "look_events",
        "null",
        "scenario",
        "prediction_prior",
        "spending",
        "stop_futility",
        "futility",
        "rule",
        "alpha",
        "trials",
        "seed",
    }
)


class Changes(NamedTuple):
    """What a call makes of its plan."""

    keywords: dict[str, object]  # those of the plan that still hold, and those given
    departures: tuple[str, ...]
    additions: tuple[str, ...]
    unset: frozenset[str]  # what must not come back when the plan is written out again


class _Expected(NamedTuple):
    """What a plan has for an option, and the words that say so."""

    value: object
    words: str
    is_comparable: bool = True  # or else the option is worked out from it, and to give one is to depart


def changes_to(plan: Plan, command: Command, given: Mapping[str, object]) -> Changes:
    options = options_of(command)
    planned = keywords_for(command, plan.sections)
    _check_unit(given.get("unit"), planned.get("unit"))
    of_a_tail = [option for option in options_of(COMPARE).values() if option.topic is Topic.TAIL]
    if command is not COMPARE and any(plan.at_the_top(option.key) for option in of_a_tail):
        raise InputError(NOT_EXTRAPOLATED)
    is_blinded = command is INTERIM and bool(given.get("one_group"))
    if is_blinded:  # it judges nothing, so it is no departure
        planned["one_group"] = True
    departures = {}
    additions = []
    for name, value in given.items():
        option = options.get(name)
        expected = None
        if option is not None:
            expected = _expected(plan, command, option, planned)
        if option is None or expected is None or _agrees(option, command, value, expected):
            continue
        addition = _addition(option, value, expected.value, given.get("unit") or planned.get("unit"))
        if addition is None:
            in_use = value
            if value is None:
                in_use = option.default_for(command) or None
            departures[name] = printable(f"{name} is {_shown(in_use)}, where the plan {expected.words}.")
        else:
            additions.append(printable(addition))
    replaced = {rival for name in departures for rival in options[name].replaces}
    if command is DESIGN and (departures.keys() - _KEEP_THE_INFORMATION or given.get("power") is not None):
        replaced.add("information")
    if is_blinded:
        replaced.add("group")
    kept = {name: value for name, value in planned.items() if name not in replaced}
    if _is_designed(plan) and "rule" not in departures:
        kept.setdefault("multiplicity", "none")  # its design measures the rule as it stands
    unset = replaced | {name for name, value in given.items() if value is None}
    return Changes({**kept, **given}, tuple(departures.values()), tuple(additions), frozenset(unset))


def mismatches(plan: Plan, settings: Settings) -> Iterator[str]:
    """Yield the ways in which an analysis cannot be the one that the plan's design simulates."""
    searches = sorted(aim for aim in AIMS if plan.states(aim, "design"))
    if searches and not plan.sections["design"].get(FOUND):
        yield (
            f"The plan asks for a design to be found by its {' and '.join(searches)}, and does not hold what was "
            f"found. Run rmst-jax design with {wording.option(write_plan='FILE')}, and use that file."
        )
    if plan.states("external", "design") and settings.external is None:
        yield (
            "The plan's design has external controls, and this analysis has none. Name them at the top of the plan, "
            "with external, external_flag or external_file."
        )


def _is_designed(plan: Plan) -> bool:
    return plan.states("arms", "design") or plan.states("pilot", "design")


def _check_unit(given: object, planned: object) -> None:
    if isinstance(given, str) and isinstance(planned, str) and not is_same_unit(given, planned):
        raise InputError(
            f"The times are said to be in {quoted(given)}, but the plan is in {quoted(planned)}, and nothing is "
            "converted. Convert the times to the plan's unit first."
        )


def _expected(plan: Plan, command: Command, option: Option, planned: Mapping[str, object]) -> _Expected | None:
    """Return None for an option that the plan has no say in."""
    name = option.name
    if name in AIMS and plan.states(name, "design"):
        aim = plan.sections["design"][name]
        return _Expected(aim, f"has {_shown(aim)}")
    if name in planned:
        return _Expected(planned[name], f"has {_shown(planned[name])}")
    if name == "multiplicity":
        usual = "none" if _is_designed(plan) else "dunnett"
        return _Expected(usual, f"leaves it at {_shown(usual)}")
    follows = option.follows
    if follows is not None and plan.states(follows.key, follows.section):
        value = plan.sections[follows.section][follows.key]
        return _Expected(value, f"has {follows.key} = {_shown(value)} in [{follows.section}]", follows.is_the_same)
    if not _is_settled_by_silence(plan, command, option):
        return None
    default = option.default_for(command)
    if default is None and follows is None:
        default = option.default
    is_unset = default is None or default is False or default in (AUTO, math.inf, ())
    return _Expected(default, "has none" if is_unset else f"leaves it at {_shown(default)}")


def _is_settled_by_silence(plan: Plan, command: Command, option: Option) -> bool:
    if TOP in option.sections:
        return not option.only_reads
    if not plan.has_design and not plan.sections["looks"]:
        return False
    if command is DESIGN:
        return bool(option.sections)
    return option.follows is not None and option.follows.has_a_default


def _agrees(option: Option, command: Command, value: object, expected: _Expected) -> bool:
    if not expected.is_comparable:
        return value is None
    try:
        return _canonical(option, command, value) == _canonical(option, command, expected.value)
    except InputError:  # an object, or a mistake that the run itself will name
        return False


def _canonical(option: Option, command: Command, value: object) -> object:
    """Return one form for all the ways of writing the same setting."""
    checked = option.checked(value, command)
    if checked is None:
        return None
    return option.form.canonical(checked)


def _addition(option: Option, value: object, planned: object, unit: object) -> str | None:
    """Return a sentence if the value only adds estimates, and so changes none of the plan's own."""
    if option.addition is None:
        return None
    asked = option.checked(value, COMPARE)
    try:
        stated = option.checked(planned, COMPARE)
    except InputError:  # to mend a plan's mistake is to depart from it
        return None
    if not isinstance(asked, list) or not isinstance(stated, list):
        if not asked or stated:
            return None
        return f"{option.addition} was added; it is not in the plan."
    if not set(stated) < set(asked):
        return None
    times = " and ".join(f"{time:.10g}" for time in asked if time not in stated)
    if unit is not None:
        times += f" {unit}"
    return f"{option.addition.format(times)} was added; it is not in the plan."


def _shown(value: object) -> str:
    if value is None:
        return "none"
    if isinstance(value, Mapping):
        value = {as_label(key): item for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) == 1:
        return _shown(value[0])
    text = json.dumps(value, default=_described, ensure_ascii=False)
    return re.sub(r"(?<=\d)\.0(?=[,\]}]|$)", "", text)


def _described(value: object) -> object:
    if isinstance(value, datetime.date):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return as_path(value) or f"a {type(value).__name__}"
