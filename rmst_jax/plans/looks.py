"""An earlier look's stored result: the JSON of `interim`, or of `compare` at a look."""

import hashlib
import json
import os
from typing import NamedTuple

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.results.plain import SCHEMA, Json
from rmst_jax.results.verdict import EarlierLook
from rmst_jax.wording import printable

_HOW = "Store each look with --format json (to_json in Python)."


class Question(NamedTuple):
    """What all the analyses of one trial share."""

    arms: list[str]
    reference: str
    horizon: float
    margin: float
    landmark: float
    window_start: float
    covariates_and_strata: list[str]
    effect_prior: list[str]
    rule: float | None  # if it is spent
    spending: str | None
    planned_information: float | None


class StoredLook(NamedTuple):
    look: EarlierLook
    question: Question
    plan_sha256: str | None
    data_sha256: str | None
    informations_before: list[float]  # of the looks that it was given


def read_look(file: str) -> StoredLook:
    try:
        with open(os.path.expanduser(file), "rb") as stream:
            content = stream.read(limits.MAX_LOOK_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(printable(f"Cannot read the earlier look '{file}': {reason}. Check its path.")) from None
    try:
        return _parsed(content, file)
    except InputError as error:
        raise InputError(printable(f"The earlier look '{file}' {error}")) from None


def _parsed(content: bytes, file: str) -> StoredLook:
    if len(content) > limits.MAX_LOOK_BYTES:
        raise InputError(f"is too large to be a stored result. {_HOW}")
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError(f"is {'not JSON' if content.strip() else 'empty'}. {_HOW}") from None
    try:
        return _look_in(stored, file, hashlib.sha256(content).hexdigest())
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError):
        raise InputError(f"is not the whole result of a look. {_HOW}") from None


def _look_in(stored: Json, file: str, sha256: str) -> StoredLook:
    if stored["schema"] > SCHEMA:
        raise InputError("was stored by a later release. Upgrade rmst-jax.")
    settings = stored["settings"]
    outcome = stored.get("decision") or stored.get("verdict")
    if outcome is None or outcome.get("final"):
        raise InputError("holds no decision at a look. Give the result of interim, or of compare --look-number N.")
    if "information" not in outcome:
        raise InputError("was stored before results held their information. Run that look again.")
    if outcome["look_number"] is None:
        raise InputError("has no number among a trial's looks. Run that look again with --look-number N.")
    spending = outcome["spending"]
    look = EarlierLook(
        look_number=int(outcome["look_number"]),
        events=sum(int(group["events"]) for group in stored["groups"] if group["name"] != settings.get("external")),
        information=_within(outcome["information"], 1e-300, 1e300),
        probability=_within(outcome["probability"], 0, 1),
        stop_success=_within(outcome.get("stop_success", outcome.get("rule")), 0, 1),
        stop_futility=_within(outcome["stop_futility"], 0, 1),
        alpha_spent=None if spending is None else _within(outcome["alpha_spent"], 0, 1),
        file=file,
        sha256=sha256,
    )
    columns = settings["input"]["columns"]
    question = Question(
        arms=sorted(group["name"] for group in stored["groups"] if group["name"] != settings.get("external")),
        reference=settings["reference"],
        horizon=float(outcome.get("horizon") or settings["horizon"]),
        margin=float(settings["margin"] or 0.0),
        landmark=0.0 if "landmark" in settings["chosen"] else float(settings.get("landmark") or 0.0),
        window_start=float(settings.get("window_start") or 0.0),
        covariates_and_strata=sorted([*columns.get("adjust", ()), *columns.get("stratify", ())]),
        effect_prior=sorted(settings.get("effect_prior") or ()),
        rule=None if spending is None else float(settings["rule"]),
        spending=spending,
        planned_information=None if spending is None else _within(outcome["planned_information"], 1e-300, 1e300),
    )
    plan = stored.get("plan")
    before = [float(earlier["information"]) for earlier in outcome["earlier_looks"]]
    return StoredLook(look, question, plan and str(plan["sha256"]), settings["input"]["sha256"], before)


def _within(value: float, lowest: float, highest: float) -> float:
    if not lowest <= value <= highest:
        raise ValueError(value)
    return float(value)
