"""The command, and the Python call, that repeat a run."""

import os
import shlex
from typing import Any

_DEFAULTS = {"ties": "spread", "precision": 1.0, "weights_prior": 1.0, "level": 0.95, "draws": 10_000}


def command(settings: dict[str, Any]) -> str | None:
    """For a POSIX shell. None if the run needs Python: it used a frame, an array of labels or a custom baseline."""
    source, keywords = settings["input"], _keywords(settings)
    if source["file"] is None or _objects(settings) or any("=" in column for column in keywords.get("where", ())):
        return None
    file = source["file"]
    if "example" in source:
        words = ["--example", source["example"]]
    else:
        words = [os.path.join(".", file) if file.startswith("-") and file != "-" else file]
    for name, value in keywords.items():
        flag = "--horizon" if name == "horizons" else f"--{name.replace('_', '-')}"
        if value is True:
            words.append(flag)
            continue
        for text in _flag_values(name, value):
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return " ".join(["rmst-jax", "compare", *map(_shell_word, words)])


def python_call(settings: dict[str, Any]) -> str:
    """What cannot be written down appears as a name: `data`, `group` or `baseline`."""
    source, objects = settings["input"], _objects(settings)
    data = "data" if source["file"] is None else repr(source["file"])
    if "example" in source:
        data = f"rj.example_path({source['example']!r})"
    keywords = {name: repr(value) for name, value in _keywords(settings).items()} | {name: name for name in objects}
    return f"rj.compare({', '.join([data, *(f'{name}={text}' for name, text in keywords.items())])})"


def _objects(settings: dict[str, Any]) -> list[str]:
    source = settings["input"]
    used = {
        "group": "group" in source["columns"] and "group" not in source["options"],
        "baseline": settings["baseline"]["family"].startswith("custom"),
    }
    return [name for name, is_used in used.items() if is_used]


def _keywords(settings: dict[str, Any]) -> dict[str, Any]:
    """What was chosen from the data is left to be chosen again: a fitted split, given back, is another model."""
    names = ("horizons", "reference", "method", *_DEFAULTS, "baseline", "splits", "margin", "sensitivity", "seed")
    keywords = {
        name: settings[name]
        for name in names
        if name not in settings["chosen"] and settings[name] != _DEFAULTS.get(name) and settings[name] is not False
    }
    if "precision" in settings["chosen"]:
        keywords["precision"] = "fit"
    if "baseline" in keywords:
        family, *parameters = settings["baseline"].values()
        keywords["baseline"] = f"{family}:{_numbers(parameters)}"
    return settings["input"]["options"] | keywords


def _flag_values(name: str, value: Any) -> list[str]:
    if name == "where":
        return [f"{column}={wanted}" for column, values in value.items() for wanted in values]
    if name in ("horizons", "event_value"):
        return [_numbers(one) for one in value]
    return ["none" if value == [] else _numbers(value)]


def _numbers(value: Any) -> str:
    if isinstance(value, list):
        return (";" if any(isinstance(one, list) for one in value) else ",").join(map(_numbers, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _shell_word(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    # Control characters would not survive being copied from a page.
    spelled = (chr(byte) if 32 <= byte < 127 and byte not in b"'\\" else f"\\{byte:03o}" for byte in os.fsencode(word))
    return f"$'{''.join(spelled)}'"
