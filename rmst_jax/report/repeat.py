"""The plan that repeats a run, and the same as a command and as a Python call.

Every setting is spelled out, so that the answer outlasts a change of defaults.
"""

import dataclasses
import math
import os
import shlex
from collections.abc import Mapping
from typing import NamedTuple

from rmst_jax.io.account import DataSource
from rmst_jax.options.declaration import AUTO, COMPARE, DESIGN, INTERIM, LIFETIME, TOP, Command, Sections, options_in
from rmst_jax.options.laws import BY_CAUSE, LawTerms
from rmst_jax.options.planning import BINDING, SOONER, DesignOptions, LookOptions
from rmst_jax.options.request import options_of
from rmst_jax.options.settings import DEFAULTS, Settings
from rmst_jax.plans.file import NO_PLAN, as_toml
from rmst_jax.plans.keys import AIMS, FOUND, SECTIONS_OF
from rmst_jax.report.document import Result, monitored_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.plain import Json, as_plain
from rmst_jax.results.prediction import PredictionRecord
from rmst_jax.results.settings import ComparisonSettings, DesignSettings
from rmst_jax.results.verdict import Verdict

_OBJECT = object()  # stands for a value that only Python can hold, such as a frame or a function


class Repeat(NamedTuple):
    """What cannot repeat the run is None. The call has any of Python's objects by their keywords' names."""

    plan: str | None
    command: str | None
    python_call: str


def repeat_of(result: Result) -> Repeat:
    command = _command_of(result)
    keywords = _keywords(result)
    has_objects = any(value is _OBJECT for value in keywords.values())
    options = options_of(command)
    alone = {name: value for name, value in keywords.items() if not options[name].needs_a_plan}
    if isinstance(result, ComparisonRecord):
        alone = _with_the_same_verdict(alone, result.verdict)
    elif isinstance(result, PredictionRecord) and result.plan is not None and _needs_its_plan(result):
        every = _spelled_out(result.used.look, LookOptions, command) | keywords
        given = [name for name in result.plan.given if name in options and options[name].topic is not None]
        alone = {"plan": result.plan.file} | {
            name: every.get(name) for name in given if name not in ("cache", "overwrite")
        }
    source = None if command is DESIGN else result.used.source
    python_call = _as_call(command, source, alone)
    if has_objects:
        return Repeat(plan=None, command=None, python_call=python_call)
    monitored = monitored_of(result)
    has_earlier_looks = monitored is not None and bool(monitored.earlier_looks)  # they would refuse any other plan
    return Repeat(
        plan=None if has_earlier_looks else as_toml(plan_of(result)),
        command=_as_command(command, source, alone),
        python_call=python_call,
    )


def _needs_its_plan(prediction: PredictionRecord) -> bool:
    """Return whether it took from its plan what no flag can say: a schedule, or the digest that earlier looks have."""
    decision = prediction.decision
    if decision is None:
        return False
    return len(prediction.later_analyses) > 1 or bool(decision.earlier_looks) or decision.reason is not None


def plan_of(result: Result) -> Sections:
    """Return the plan of a run that has no objects. What it has no say in stays as in any plan that it followed."""
    command = _command_of(result)
    followed = (result.plan or NO_PLAN).sections
    options = options_of(command)
    sections: Sections = {section: {} for section in SECTIONS_OF[command]}
    if command is not DESIGN:
        sections["looks"] = _looks_of(result, followed["looks"])
    for name, value in _keywords(result).items():
        if not options[name].sections:
            continue
        section = [section for section in options[name].sections if section in sections][-1]
        # What a look took from its plan or its data must not stick to a later one.
        if section != "interim" or name not in result.used.chosen:
            sections[section][options[name].key] = value
    if isinstance(result, DesignRecord):
        sections[TOP]["reference"] = result.used.arms[0]
        sections["design"] |= _aims(result, followed["design"])
    if command is not COMPARE:
        top = followed[TOP]
        horizons = [result.used.horizon]
        if isinstance(top.get("horizons"), list):
            horizons += top["horizons"][1:]
        sections[TOP]["horizons"] = horizons
        sections[TOP] = {"draws": DEFAULTS.draws} | top | sections[TOP]
    return followed | sections


def _looks_of(result: Result, followed: Json) -> Json:
    """Return the looks of the plan that an analysis followed, with the spending that it had."""
    monitored = monitored_of(result)
    if monitored is None or monitored.spending is None:
        return dict(followed)
    looks = {key: value for key, value in followed.items() if key != "stop_success"}
    return looks | {"spending": monitored.spending, "information": [monitored.planned_information]}


def _command_of(result: Result) -> Command:
    if isinstance(result, DesignRecord):
        return DESIGN
    if isinstance(result, PredictionRecord):
        return INTERIM
    return COMPARE


def _aims(design: DesignRecord, followed: Json) -> Json:
    """Return the power and alpha that the design was found for, in this run or in the plan that it kept to."""
    aims = {}
    if followed.get(FOUND) and design.plan is not None and not design.plan.departures:
        aims = {name: followed[name] for name in AIMS if name in followed}
    if design.search is not None:
        searched = {"power": design.search.power, "alpha": design.search.alpha}
        aims |= {name: aim for name, aim in searched.items() if aim is not None}
    if aims:
        aims[FOUND] = True
    return aims


def _keywords(result: Result) -> Json:
    """Return the keywords of the function that gives the same result."""
    command = _command_of(result)
    used = result.used
    if isinstance(result, DesignRecord):
        keywords = _of_a_design(result.used)
    else:
        keywords = result.used.source.options.given() | _spelled_out_unit(result.used.source.unit)
    if isinstance(result, PredictionRecord):
        keywords |= _in_use(_spelled_out(result.used.look, LookOptions, command))
    if command is not COMPARE:
        keywords["horizon"] = used.horizon
    settings: Settings = used
    if isinstance(used, ComparisonSettings):
        settings = _repeating(used)
    keywords |= _spelled_out(settings, Settings, command)
    if used.lifetime is not None:
        keywords["horizons"] = [LIFETIME if horizon == used.lifetime else horizon for horizon in used.horizons]
    if not used.extrapolate:
        keywords.pop("extrapolate", None)
    if used.borrowing == "none":  # these would be refused, or warned of as idle
        del keywords["splits"], keywords["weights_prior"]
    if used.source is None:
        return keywords
    if used.source.has_marked_rows and command is not DESIGN:
        keywords.pop("external", None)
    return keywords | dict.fromkeys(_objects_read(used.source), _OBJECT)


def _of_a_design(used: DesignSettings) -> Json:
    keywords = _in_use(_spelled_out(used.trial, DesignOptions, DESIGN))
    if "null" in used.chosen:
        del keywords["null"]
    if used.source is not None and used.source.file is None:
        keywords["pilot"] = _OBJECT
    if used.rule is None:
        keywords["rule"] = _OBJECT
    return keywords | used.read_options.given() | _spelled_out_unit(used.unit)


def _spelled_out_unit(unit: str | None) -> Json:
    return {} if unit is None else {"unit": unit}


def _repeating(used: ComparisonSettings) -> Settings:
    """Return a comparison's settings as they must be given again, where its record shows what they led to."""
    baseline = used.baseline
    splits = used.splits
    # A default baseline is chosen with the precision, and by each further model from its own rows.
    is_chosen_again = used.precision == AUTO or used.has_further_models
    if "baseline" in used.chosen and is_chosen_again:
        baseline = LawTerms(AUTO)
    elif baseline.by_cause and not used.has_several_models:
        baseline = dataclasses.replace(baseline, family=BY_CAUSE)
    if "splits" in used.chosen and used.has_further_models:
        splits = None
    precision = "fit" if "fitted_precision" in used.chosen else used.precision
    return dataclasses.replace(used, baseline=baseline, splits=splits, precision=precision)


def _spelled_out(record: object, declaring: type, command: Command) -> Json:
    """Return a record's options as keywords. Those that are not in use are left out."""
    keywords = {}
    for option in options_in(declaring):
        value = getattr(record, option.field)
        plain = option.form.unset if value is None else _plain(value)
        if command in option.commands and plain is not None:
            keywords[option.name] = plain
    return keywords


def _plain(value: object) -> object:
    if isinstance(value, LawTerms):
        return _OBJECT if value.is_custom else value.spelled_out()
    if isinstance(value, Mapping):
        items = {key: _plain(item) for key, item in value.items()}
        has_objects = any(item is _OBJECT for item in items.values())
        return _OBJECT if has_objects else items
    return as_plain(value)


def _in_use(keywords: Json) -> Json:
    """Drop the keywords that set no limit on a time, are an empty list, or choose nothing. Silence says the same."""
    idle = {"end_at": SOONER, "futility": BINDING}.items()
    given = {name: value for name, value in keywords.items() if value not in (math.inf, [])}
    return {name: value for name, value in given.items() if (name, value) not in idle}


def _objects_read(source: DataSource) -> list[str]:
    objects = [file.role for file in source.files[1:] if file.file is None]
    if "group" in source.columns and source.options.group is None:
        objects.append("group")
    return objects


def _with_the_same_verdict(keywords: Json, verdict: Verdict | None) -> Json:
    """Return the keywords that give the same verdict, or none, in a run that knows nothing of the plan's schedule."""
    if verdict is not None and verdict.spending is not None and verdict.reason is None and verdict.rule < 1:
        several_arms = {"multiplicity": "none"} if len(verdict.arms) > 1 else {}
        return keywords | {"rule": verdict.rule} | several_arms
    if verdict is None or (verdict.final and verdict.spending is None):
        return keywords
    if verdict.reason is None and verdict.rule < 1:
        return keywords | {"rule": verdict.stated_rule}
    return {name: value for name, value in keywords.items() if name not in ("rule", "multiplicity")}


def _as_command(command: Command, source: DataSource | None, keywords: Json) -> str | None:
    """Return the command for a POSIX shell, or None if flags cannot say it all."""
    words = []
    if source is not None and source.example is not None:
        words = ["--example", source.example]
    elif source is not None:
        if source.file is None:
            return None
        is_like_a_flag = source.file.startswith("-") and source.file != "-"
        if is_like_a_flag:
            words = [os.path.join(".", source.file)]
        else:
            words = [source.file]
    for name, value in keywords.items():
        option = options_of(command)[name]
        if isinstance(value, bool):
            if value:
                words.append(option.flag)
            continue
        texts = None if value is None else option.form.texts(value)
        if texts is None:
            return None
        for text in texts:
            if text.startswith("-"):
                words.append(f"{option.flag}={text}")
            else:
                words += [option.flag, text]
    return " ".join(["rmst-jax", command.word, *map(_shell_word, words)])


def _as_call(command: Command, source: DataSource | None, keywords: Json) -> str:
    arguments = []
    if source is not None and source.example is not None:
        arguments.append(f"rj.example_path({source.example!r})")
        keywords = keywords | {"unit": source.time_unit}
    elif source is not None:
        arguments.append("data" if source.file is None else repr(source.file))
    for name, value in keywords.items():
        text = name if value is _OBJECT else repr(value)
        arguments.append(f"{name}={text}")
    return f"rj.{command.value}({', '.join(arguments)})"


def _shell_word(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    # Control characters would not survive being copied from a page.
    spelled = "".join(_shell_character(byte) for byte in os.fsencode(word))
    return f"$'{spelled}'"


def _shell_character(byte: int) -> str:
    if 32 <= byte < 127 and byte not in b"'\\":
        return chr(byte)
    return f"\\{byte:03o}"
