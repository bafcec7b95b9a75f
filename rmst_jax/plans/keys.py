"""The keys of a plan file, which the options' declarations give. Ranges are left to each option's own check."""

import difflib
from typing import Any

from rmst_jax.errors import InputError
from rmst_jax.options import plan_types
from rmst_jax.options.declaration import COMPARE, DESIGN, INTERIM, TOP, Command, Sections
from rmst_jax.options.plan_types import PlanType
from rmst_jax.options.request import EVERY_OPTION, options_of
from rmst_jax.wording import printable, quoted

AIMS = ("power", "alpha")  # of a search
FOUND = "found"  # the design holds what was found for its aims, so they start no search
SECTIONS_OF = {COMPARE: (TOP, "looks"), INTERIM: (TOP, "looks", "interim"), DESIGN: (TOP, "design", "looks")}


def _keys() -> dict[str, dict[str, PlanType]]:
    keys: dict[str, dict[str, PlanType]] = {TOP: {}, "design": {FOUND: plan_types.SWITCH}, "looks": {}, "interim": {}}
    for option in EVERY_OPTION:
        for section in option.sections:
            assert option.form.in_plan is not None
            keys[section][option.key] = option.form.in_plan
    return keys


KEYS = _keys()
PATHS = [(section, key) for section, keys in KEYS.items() for key in keys if keys[key] is plan_types.PATH]


def keywords_for(command: Command, sections: Sections) -> dict[str, object]:
    """Return what a plan gives a command's function. A key in the command's own section overrides one at the top."""
    keywords = {}
    for section in SECTIONS_OF[command]:
        for option in options_of(command).values():
            if section in option.sections and option.key in sections[section]:
                keywords[option.name] = sections[section][option.key]
    horizons = keywords.pop("horizon", None)
    if horizons:  # a simulation has only the first
        keywords["horizon"] = horizons[0] if isinstance(horizons, list) else horizons
    if sections["design"].get(FOUND):
        return {name: value for name, value in keywords.items() if name not in AIMS}
    return keywords


def checked_sections(document: dict[str, Any]) -> Sections:
    sections: Sections = {section: {} for section in KEYS}
    for key, value in document.items():
        if key == TOP or key not in KEYS:
            sections[TOP][key] = value
        elif isinstance(value, dict):
            sections[key] = value
        else:
            raise InputError(f"{quoted(key)} is a section. Write [{key}] on a line of its own, and its keys below.")
    for section, content in sections.items():
        for key, value in content.items():
            name = quoted(key) + (f" in [{section}]" if section else "")
            if key not in KEYS[section]:
                raise InputError(f"There is no key {name}. {_advice(key, section)}")
            if not (kind := KEYS[section][key]).fits(value):
                raise InputError(f"The key {name} takes {kind.words}; got {printable(f'{value!r:.80}')}.")
    return sections


def _advice(key: str, section: str) -> str:
    def place(other: str) -> str:
        if not other:
            return "at the top, before any section"
        return f"under [{other}]"

    if homes := [other for other, keys in KEYS.items() if key in keys]:
        return f"It belongs {' or '.join(map(place, homes))}."
    names = {name: f"'{name}', {place(other)}" for other, keys in reversed(KEYS.items()) for name in keys}
    names |= {name: f"'{name}'" for name in (*KEYS[section], "version")}
    names |= {other: f"the section [{other}]" for other in KEYS if other}
    (nearest,) = difflib.get_close_matches(key[:60].lower().replace("-", "_"), names, 1, 0.0)
    return f"The nearest is {names[nearest]}."
