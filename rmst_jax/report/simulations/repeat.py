"""The command, and the Python call, that repeat a design or a prediction. Every setting is spelled out."""

import math

from rmst_jax.analysis.result import Json
from rmst_jax.batch.interim.prediction import Prediction
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.report.repeat import as_command, file_word, law_word, objects_used

_OF_BOTH = ("horizon", "rule", "margin", "method", "ties", "precision", "borrowing", "level", "draws", "seed")


def of_design(design: Design) -> tuple[str | None, str]:
    settings = design.settings
    names = ["follow_up", "duration"]
    names += ["looks", "stop_success", "stop_futility"] * bool(settings["looks"])
    names += ["external", "external_prior", "drifts"] * bool(settings["external"])
    names += ["external_worth"] * (settings["external_worth"] is not None)
    keywords: Json = {name: {label: _law(law) for label, law in settings[name].items()} for name in ("arms", "null")}
    keywords |= {"sample_sizes": design.sample_sizes.tolist(), "trials": design.trials}
    keywords |= {name: _law(settings[name]) for name in ("censoring", "accrual")} | _shared(settings, names)
    objects = [name for name, value in keywords.items() if _is_custom(value)]

    flags = dict(keywords)
    for name in ("arms", "null"):
        flags[name] = [f"{label}={law}" for label, law in keywords[name].items()]
    return None if objects else as_command("design", [], flags), _call("design", [], keywords, objects)


def of_prediction(prediction: Prediction) -> tuple[str | None, str]:
    settings, source = prediction.settings, prediction.settings["input"]
    names = ["reference", "new_subjects", "further_follow_up", "accrual", "dropout"]
    keywords = source["options"] | _shared(settings, names) | {"completions": prediction.completions}
    keywords |= {"unit": source["unit"]} if "unit" in source else {}
    objects, file = objects_used(settings), source["file"]
    call = _call("predict_success", ["data" if file is None else repr(file)], keywords, objects)
    before_equals = [*keywords.get("where", ()), *keywords.get("missing_code", ()), *keywords["new_subjects"][0]]
    if file is None or objects or any("=" in name for name in before_equals):
        return None, call
    sizes = [",".join(f"{label}={count}" for label, count in row.items()) for row in keywords["new_subjects"]]
    return as_command("interim", [file_word(file)], keywords | {"new_subjects": sizes}), call


def _shared(settings: Json, names: list[str]) -> Json:
    """No limit on a time is said by leaving it out."""
    names = [*names, *_OF_BOTH, *["splits", "weights_prior"] * (settings["borrowing"] != "none")]
    keywords = {name: settings[name] for name in names if settings[name] != math.inf}
    return keywords | {"baseline": _law(settings["baseline"])}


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
