"""The plan that repeats a design or a prediction, and the same as a command and as a Python call."""

import math
from typing import NamedTuple

from rmst_jax.analysis.result import Json, as_plain
from rmst_jax.analysis.settings import DEFAULTS
from rmst_jax.batch.interim.prediction import Prediction
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.plans.file import as_toml
from rmst_jax.plans.keys import AIMS, ANALYSIS, KEYS, LOOK_KEYWORDS, Sections
from rmst_jax.report.estimand import has_marked_rows
from rmst_jax.report.repeat import (
    as_command,
    baseline_word,
    file_word,
    followed,
    has_custom_baseline,
    law_word,
    objects_used,
)

_OF_BOTH = (
    *("horizon", "rule", "margin", "method", "ties", "precision", "borrowing", "level", "draws", "seed"),
    *("landmark", "window_start", "standardize_to", "covariate_scale"),
    *("external", "external_prior", "external_worth", "external_split", "unseen_events", "multiplicity"),
)
_TO_COME = ("new_subjects", "further_follow_up", "dropout", "events", "follow_up", "stop_success", "stop_futility")


class Repeat(NamedTuple):
    """The first two are None where the run needs Python's objects."""

    plan: str | None
    command: str | None
    python_call: str


def plan_of(result: Design | Prediction) -> Sections:
    """What the run has no say in stays as in any plan that it followed."""
    settings, base, is_design = result.settings, followed(result), isinstance(result, Design)
    keywords = _of_design(result) if isinstance(result, Design) else _of_prediction(result)
    own: Sections = {"design": {}, "looks": {}} if is_design else {"interim": {}}
    if is_design:
        own["looks"] = {key: keywords.pop(name, None) for key, name in LOOK_KEYWORDS.items()}
    section = next(iter(own))
    own[section] = {key: keywords.pop(key) for key in KEYS[section] if key in keywords}
    if isinstance(result, Design):
        own[section] |= _aims(result, base.get("design", {}))
    else:
        own[section] |= {name: settings[name] for name in ("look_number", "elapsed")}
        # What followed from the plan or the data will do so again, and must not stick to a later look.
        own[section] = {key: value for key, value in own[section].items() if key not in settings["chosen"]}
    later = horizons[1:] if isinstance(horizons := base[ANALYSIS].get("horizons"), list) else []
    analysis = {
        "horizons": [keywords.pop("horizon"), *later],
        "reference": settings.get("reference") or next(iter(settings["arms"])),
    }
    analysis |= keywords | {"draws": base[ANALYSIS].get("draws", DEFAULTS.draws)}
    return as_plain(base | own | {ANALYSIS: analysis | base[ANALYSIS] | analysis}, set())


def _aims(design: Design, followed: Json) -> Json:
    """Return the power and alpha that the design was found for, in this run or in the plan that it kept to."""
    is_as_found = followed.get("found") and design.plan is not None and not design.plan.departures
    aims = {name: followed[name] for name in AIMS if is_as_found and name in followed}
    if design.search is not None:
        aims |= {name: aim for name in AIMS if (aim := getattr(design.search, name)) is not None}
    return aims | {"found": True} if aims else {}


def of_design(design: Design) -> Repeat:
    keywords, source = _of_design(design), design.settings.get("input")
    objects = [name for name, value in keywords.items() if _is_custom(value)]
    if source is not None:
        objects += ["pilot"] * (source["file"] is None) + objects_used(design.settings)
    call = _call("design", [], keywords, objects := list(dict.fromkeys(objects)))
    if objects:
        return Repeat(None, None, call)
    flags = keywords | {
        name: [f"{a}={b}" for a, b in keywords[name].items()] for name in keywords.keys() & {"arms", "null"}
    }
    return Repeat(as_toml(plan_of(design)), as_command("design", [], flags), call)


def of_prediction(prediction: Prediction) -> Repeat:
    keywords, file = _of_prediction(prediction), prediction.settings["input"]["file"]
    objects = objects_used(prediction.settings)
    call = _call("predict_success", ["data" if file is None else repr(file)], keywords, objects)
    plan = None if objects else as_toml(plan_of(prediction))
    before_equals = [*keywords.get("where", ()), *keywords.get("missing_code", ()), *keywords["new_subjects"][0]]
    if file is None or objects or any("=" in name for name in before_equals):
        return Repeat(plan, None, call)
    sizes = [",".join(f"{label}={count}" for label, count in row.items()) for row in keywords["new_subjects"]]
    return Repeat(plan, as_command("interim", [file_word(file)], keywords | {"new_subjects": sizes}), call)


def _of_design(design: Design) -> Json:
    settings = design.settings
    names = ["follow_up", "duration", "events", "unit"]
    names += [name for name in ("looks", "look_events", "stop_success", "stop_futility", "drifts") if settings[name]]
    hypotheses = ["arms", *["null"] * ("null" not in settings["chosen"])]
    keywords: Json = {name: {label: _law(law) for label, law in settings[name].items()} for name in hypotheses}
    keywords |= {"sample_sizes": design.sample_sizes.tolist(), "trials": design.trials}
    keywords |= {"pilot": settings["input"]["file"]} if "input" in settings else {}
    return (
        keywords
        | {name: _law(settings[name]) for name in ("censoring", "accrual")}
        | settings["columns"]
        | _shared(settings, names)
    )


def _of_prediction(prediction: Prediction) -> Json:
    settings, source = prediction.settings, prediction.settings["input"]
    keywords = source["options"] | _shared(
        settings, ["reference", *_TO_COME, *["time_to_events"] * bool(settings["time_to_events"])]
    )
    keywords |= {"accrual": _law(settings["accrual"]), "completions": prediction.completions}
    keywords["prediction_prior"] = settings["prediction_prior"]
    if has_marked_rows(source):
        keywords.pop("external", None)
    return keywords | ({"unit": source["unit"]} if "unit" in source else {})


def _shared(settings: Json, names: list[str]) -> Json:
    """What is not in use, and no limit on a time, are said by leaving them out."""
    names = [*names, *_OF_BOTH, *["splits", "weights_prior"] * (settings["borrowing"] != "none")]
    keywords = {name: settings[name] for name in names if settings.get(name) not in (None, math.inf)}
    return keywords | {"baseline": "custom" if has_custom_baseline(settings) else baseline_word(settings)}


def _law(law: Json | float | None) -> str | float | None:
    if not isinstance(law, dict):
        return law
    return "custom" if law["family"].startswith("custom") else law_word(law)


def _is_custom(value: object) -> bool:
    return "custom" in (value.values() if isinstance(value, dict) else [value])


def _call(function: str, first: list[str], keywords: Json, objects: list[str]) -> str:
    """What cannot be written down appears as a name."""
    texts = {name: repr(value) for name, value in keywords.items()} | {name: name for name in objects}
    return f"rj.{function}({', '.join([*first, *(f'{name}={text}' for name, text in texts.items())])})"
