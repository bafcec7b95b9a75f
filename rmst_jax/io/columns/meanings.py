"""What a label such as "Right censored" or "Did not survive" says of the outcome, judged by all its words."""

import re
from collections.abc import Iterator

_CENSORED = {"censored", "censor", "cens"}
_CERTAIN_EVENTS = {*("dead", "died", "death", "deaths", "deceased", "expired", "die"), *("event", "uncensored")}
# These are the event in most studies, but may be no more than a subject's state when last seen.
_LIKELY_EVENTS = {
    *("failure", "failed", "relapse", "relapsed", "recurrence", "recurred", "recurrent"),
    *("progression", "progressed", "metastasis", "nonsurvivor"),
}
_NO_EVENT = {*("alive", "living", "lived", "survived", "survive", "survivor", "survivors", "surviving"), "ongoing"}
_NEGATIONS = {"no", "not", "never", "without", "neither", "didn"}
_HAPPENED = {"observed", "occur", "occurred", "reached", "seen", "recorded", "experienced", "yet"}

_REWORDINGS = (
    # The name of an endpoint says nothing of a subject.
    (r"\w+ free (survival|interval)", ""),
    (r"\b(\w+?) ?free\b|\bfree (?:of|from) (\w+)", r", \1\2free ,"),
    (r"\b(lost|loss) to (follow ?up|fu)\b|\bltfu\b", "ongoing"),
    (r"\b(un|non) censored", "uncensored"),
    (r"\bnoevent\b", "no event"),
)
_CODE_AND_WORDS = re.compile(r"(\d+)\s*(?:[:=]|-\s|\.\s)\s*([^\W\d].*)")


def split_code(text: str) -> tuple[str, str]:
    """Return the code and the words of a value such as cBioPortal's "1:DECEASED". Any other value is both."""
    parts = _CODE_AND_WORDS.fullmatch(text)
    if parts is None:
        return text, text
    return parts[1], parts[2]


def means_event(label: str) -> bool | None:
    """Return whether a label means an event.

    The answer is None if the words say nothing, or say both, as in "Alive with recurrence".
    """
    statements = list(_statements(label))
    # "Censored at death" is censored, whatever else it says.
    verdicts = {is_event for word, is_event in statements if word in _CENSORED}
    if not verdicts:
        verdicts = {is_event for _, is_event in statements}
    return verdicts.pop() if len(verdicts) == 1 else None


def is_certain_event(label: str) -> bool:
    """Return whether the label is an event in any study, so that it can overrule a code of 0."""
    return means_event(label) is True and any(word not in _LIKELY_EVENTS for word, _ in _statements(label))


def _statements(label: str) -> Iterator[tuple[str, bool]]:
    """Yield each telling word, and whether it means an event once any negation is applied."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    text = text.casefold().replace(" - ", ", ")
    text = re.sub(r"[-_\s]+", " ", text)
    for pattern, replacement in _REWORDINGS:
        text = re.sub(pattern, replacement, text)
    words = re.findall(r"[^\W\d]+|[,;:()]", text)
    negated = False
    for position, word in enumerate(words):
        if word in _NEGATIONS:
            negated = True
        elif word in ",;:()" or word in ("but", "with"):
            negated = False
        elif word.removesuffix("free") in {*_CERTAIN_EVENTS, *_LIKELY_EVENTS, "disease"} and word.endswith("free"):
            yield word, negated
        elif word in _CENSORED | _CERTAIN_EVENTS | _LIKELY_EVENTS | _NO_EVENT:
            reversed_ = negated or words[position - 1 : position] == ["non"] or _is_denied(words[position + 1 :])
            yield word, (word in _CERTAIN_EVENTS | _LIKELY_EVENTS) != reversed_


def _is_denied(rest: list[str]) -> bool:
    """Return whether the following words are a denial, as in "Event not observed".

    A detail, as in "Died, not of cancer", is no denial.
    """
    words = {word for word in rest if word.isalpha()} - {"did", "has", "was", "t"}
    return bool(words & _NEGATIONS) and words <= _NEGATIONS | _HAPPENED
