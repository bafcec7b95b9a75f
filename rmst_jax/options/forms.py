"""The kinds of value that options take: how each is checked, and how flags and plans write it.

The checks import what they need when they run, since that loads NumPy or JAX and the parser of flags must not.
"""

import dataclasses
import functools
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.options import effect_priors, flag_text, plan_types, protocol_text
from rmst_jax.options.declaration import AUTO, LIFETIME, Form
from rmst_jax.options.laws import FIXED, NEVER, RATES, LawTerms
from rmst_jax.wording import option, quoted

if TYPE_CHECKING:
    import numpy as np

_AUTO_IN_PLAN = plan_types.word(AUTO)
_HORIZON_IN_PLAN = plan_types.either(plan_types.NUMBER, plan_types.word(LIFETIME))
_HIGHEST_DISCOUNT = 0.5


def _repeated(check: Callable[[str, Any], object], item: plan_types.PlanType, parse: Callable[[str], object]) -> Form:
    """Return the form of a list, which has a flag for each item."""
    return Form(check, plan_types.several(item), parse, list, flag_text.as_repeated_flags, canonical=tuple)


def _is_left_out(value: object) -> bool:
    return value is None or (isinstance(value, str) and value == AUTO)


def _as_list(values: object) -> list[object]:
    is_single = isinstance(values, str | bytes | Mapping) or getattr(values, "ndim", None) == 0
    if is_single or not isinstance(values, Iterable):
        return [values]
    return list(values)


# Words and labels

AS_GIVEN = Form(lambda _, value: value)
SWITCH = Form(lambda _, value: bool(value), plan_types.SWITCH, parse=None)
DATE = Form(lambda _, value: str(value), plan_types.DATE)
NAME_OR_NUMBER = Form(lambda _, value: str(value), plan_types.LABEL)


def choice(*choices: str) -> Form:
    def check(name: str, value: object) -> str:
        from rmst_jax import checks

        return checks.one_of(name, value, choices)

    return Form(check, plan_types.TEXT, choices=choices, canonical=lambda value: None if value == AUTO else value)


def _text(expected: str, name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name}= takes {expected}, not a value of type {type(value).__name__}.")
    return value


def _unit(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{name} must be a name, such as "months"; got {value!r:.80}.')
    return value.strip()


def _label(value: object) -> str:
    from rmst_jax.data.labels import as_label

    return as_label(value)


def _one_label(name: str, value: object) -> str:
    if isinstance(value, list | tuple | set) or getattr(value, "ndim", 0) > 0:
        raise InputError(f"{name} is one group's label. To use several sources, give their rows one label.")
    return _label(value)


TEXT = Form(functools.partial(_text, "a string"), plan_types.TEXT)
UNIT = Form(_unit, plan_types.TEXT)
LABEL = Form(lambda _, value: _label(value), plan_types.LABEL)
LABEL_OF_A_SOURCE = Form(_one_label, plan_types.LABEL)


# Columns, their values, and files


def could_be_names(group: object) -> bool:
    """Return whether this may be a column's name or several, and not a label for each row, as those repeat."""
    if not isinstance(group, list | tuple):
        return isinstance(group, str)
    return all(isinstance(name, str) for name in group) and len(set(group)) == len(group)


def _columns(name: str, value: object) -> list[str] | None:
    """Return one column's name or several as a list. An empty list is the same as none."""
    names = _as_list(value)
    if not all(isinstance(column, str) for column in names):
        raise InputError(f"{name}= takes the name of a column, or a list of names, and not the values themselves.")
    return list(dict.fromkeys(map(str, names))) or None


def _codes(name: str, value: object) -> list[str]:
    """Return one value or several as labels, in the order given."""
    from rmst_jax.data.labels import tidy_label

    codes = _as_list(value)
    if not codes:
        raise InputError(f"{name} was given an empty list. Give at least one value.")
    return list(dict.fromkeys("" if code is None else tidy_label(code) for code in codes))


def conditions(example: Mapping[str, object], takes_text: bool = False) -> Form:
    """Return the form of a mapping from columns to values. If it `takes_text`, COL=VALUE will do in Python too."""

    def check(name: str, value: object) -> dict[str, list[str]] | None:
        texts = [text for text in _as_list(value) if isinstance(text, str) and text.find("=") > 0]
        if takes_text and texts == _as_list(value):
            value = flag_text.by_column([flag_text.condition(text) for text in texts])
        if not isinstance(value, Mapping):
            raise InputError(f"{name}= takes each column with its value, as in {option(**{name: example})}.")
        by_column = {str(column): sorted(_codes(f"{name}={quoted(column)}", codes)) for column, codes in value.items()}
        return by_column or None

    in_plan = plan_types.table('a table of columns, such as {PARAMCD = "OS"}', plan_types.CODES)
    return Form(check, in_plan, flag_text.condition, flag_text.by_column, flag_text.as_conditions)


def as_path(source: object) -> str | None:
    """Return the path of a source, or None if it is a table in memory."""
    if not isinstance(source, str | os.PathLike):
        return None
    return os.fsdecode(source)


def _canonical_source(source: object) -> object:
    path = as_path(source)
    if path is None:
        return id(source)
    return os.path.realpath(os.path.expanduser(path))


COLUMN = Form(functools.partial(_text, "the name of a column"), plan_types.TEXT)
COLUMNS = _repeated(_columns, plan_types.TEXT, str)
# Several columns that together fill one role.
COMBINED_COLUMNS = dataclasses.replace(
    COLUMNS, gather=flag_text.one_or_several, is_object=lambda value: not could_be_names(value)
)
# Columns of categories that were known at the start. A missing value in one never costs a row.
FACTOR_COLUMNS = dataclasses.replace(COLUMNS)
FACTOR_COLUMN = dataclasses.replace(COLUMN)
CODES = Form(_codes, plan_types.CODES, str, list, flag_text.as_repeated_flags)
SORTED_CODES = dataclasses.replace(CODES, check=lambda name, value: sorted(_codes(name, value)))
SOURCE = Form(
    lambda _, source: source,
    plan_types.PATH,
    canonical=_canonical_source,
    is_object=lambda source: as_path(source) is None,
)


def _paths(name: str, value: object) -> list[str]:
    paths = [as_path(source) for source in _as_list(() if value is None else value)]
    if None in paths:
        raise InputError(f"{name}= takes the path of a file, or a list of paths. Write a result with its to_json.")
    return list(map(str, paths))


FILES = _repeated(_paths, plan_types.PATH, str)


# Numbers


def _number(check: Callable[[str, object], object]) -> Form:
    return Form(check, plan_types.NUMBER, flag_text.number)


def _finite(name: str, value: object) -> float:
    from rmst_jax import checks

    return float(checks.finite_scalar(name, value))


def _positive(name: str, value: object, allow_infinite: bool = False) -> float:
    from rmst_jax import checks

    return float(checks.positive_scalar(name, value, allow_infinite=allow_infinite))


def _not_negative(name: str, value: object) -> float:
    from rmst_jax import checks

    return float(checks.times_array(name, _finite(name, value)))


def _time_left(name: str, value: object) -> float:
    if isinstance(value, float) and value == float("inf"):
        return value
    return _not_negative(name, value)


def _level(name: str, value: object) -> float:
    from rmst_jax import checks

    return float(checks.probability_level(value, name))


def _probability(name: str, value: object) -> float:
    probability = _finite(name, value)
    if not 0 <= probability <= 1:
        raise InputError(f"{name} is a probability, so it must be from 0 to 1, such as 0.5; got {probability:g}.")
    return probability


def _error_rate(name: str, value: object) -> float:
    rate = _finite(name, value)
    if not 0 < rate < 0.5:
        raise InputError(f"{name} is a one-sided false-positive rate such as 0.025; got {rate:g}.")
    return rate


def _positive_or_auto(name: str, value: object) -> float | None:
    if _is_left_out(value):
        return None
    return _positive(name, value)


def _floats(name: str, value: object) -> list[float]:
    from rmst_jax import checks

    return checks.as_floats(name, () if value is None else value).ravel().tolist()


def _horizon(name: str, value: object) -> float:
    if not isinstance(value, str):
        return _positive(name, value)
    if value.strip().lower() != LIFETIME:
        raise InputError(f'{name} must be a number, or the word "{LIFETIME}"; got {quoted(value)}.')
    return math.inf


def _discount(name: str, value: object) -> float:
    rate = _finite(name, value)
    if not 0 <= rate < _HIGHEST_DISCOUNT:
        raise InputError(f"{name} is a yearly rate from 0 to under {_HIGHEST_DISCOUNT}, such as 0.035; got {rate:g}.")
    return rate


def _span(name: str, value: object) -> list[float]:
    ends = [_not_negative(name, time) for time in _floats(name, value)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(
            f"{name} takes a start and an end, in that order, as in --{name} 5,10 ({name}=[5, 10] in Python); got "
            f"{value!r:.80}."
        )
    return ends


def _one_for_all(values: Iterable[object]) -> tuple[object, ...]:
    """Return a single value in place of several that are all the same."""
    values = tuple(values)
    return values[:1] if len(set(values)) == 1 else values


FINITE = _number(_finite)
POSITIVE = _number(_positive)
LIMIT = _number(functools.partial(_positive, allow_infinite=True))
NOT_NEGATIVE = _number(_not_negative)
TIME_LEFT = _number(_time_left)
LEVEL = _number(_level)
RULE = dataclasses.replace(LEVEL, is_object=callable)
PROBABILITY = _number(_probability)
ERROR_RATE = _number(_error_rate)
POSITIVE_OR_AUTO = Form(_positive_or_auto, plan_types.either(plan_types.NUMBER, _AUTO_IN_PLAN), flag_text.number)
HORIZON = Form(_horizon, _HORIZON_IN_PLAN, flag_text.horizon)
DISCOUNT = Form(_discount, plan_types.NUMBER, flag_text.rate)
SPAN = Form(_span, plan_types.list_of(plan_types.NUMBER), flag_text.numbers)
THRESHOLDS = Form(_floats, plan_types.NUMBERS, flag_text.numbers, canonical=_one_for_all)


def whole(lowest: int, highest: int | None = None) -> Form:
    def check(name: str, value: object) -> int:
        from rmst_jax import checks

        return checks.whole_number(name, value, lowest, highest)

    return Form(check, plan_types.WHOLE, int)


def positives(subject: str) -> Form:
    """Return the form of a list of positive numbers. A message starts with the `subject`."""

    def check(_: str, value: object) -> list[float]:
        from rmst_jax import checks

        return checks.positive(subject, _floats(subject, value)).tolist()

    return _repeated(check, plan_types.NUMBER, flag_text.time)


def _times(noun: str, fewest: int, check: Callable[[str, object], float], _: str, value: object) -> list[float]:
    """Return the times at which to estimate, of which each counts once."""
    given: Sequence[object] = _as_list(value)
    if not any(isinstance(time, str) and time.strip().isalpha() for time in given):
        given = _floats(noun, value)
    distinct = list(dict.fromkeys(given))
    if not fewest <= len(distinct) <= limits.MAX_HORIZONS:
        raise InputError(f"Give from {fewest} to {limits.MAX_HORIZONS} {noun}s; got {len(distinct)}.")
    return [check(f"A {noun}", time) for time in distinct]


HORIZONS = _repeated(functools.partial(_times, "horizon", 1, _horizon), _HORIZON_IN_PLAN, flag_text.horizon)
MILESTONES = _repeated(functools.partial(_times, "milestone time", 0, _positive), plan_types.NUMBER, flag_text.time)


def event_counts(subject: str) -> Form:
    def check(_: str, value: object) -> list[int]:
        counts = [] if value is None else _as_list(value)
        return [_count(subject, count, 1, limits.MAX_ROWS) for count in counts]

    return _repeated(check, plan_types.WHOLE, int)


def _count(subject: str, value: object, lowest: int, highest: int) -> int:
    from rmst_jax import checks

    is_array = getattr(value, "ndim", None) == 0
    return checks.whole_number(subject, value.item() if is_array else value, lowest, highest)  # type: ignore[attr-defined]


def _sample_sizes(_: str, value: object) -> list[list[int]]:
    rows = map(_as_list, _as_list(value))
    return [[_count("A sample size", count, 1, limits.MAX_DESIGN_SUBJECTS) for count in row] for row in rows]


def _new_subjects(name: str, value: object) -> list[int | dict[str, int]]:
    subject = "A number of new subjects"
    sizes: list[int | dict[str, int]] = []
    for size in _as_list(value):
        if isinstance(size, Mapping):
            sizes.append({_label(arm): _count(subject, count, 0, limits.MAX_ROWS) for arm, count in size.items()})
        else:
            sizes.append(_count(subject, size, 0, limits.MAX_ROWS))
    if not sizes:
        raise InputError(f"{name} is an empty list. Give 0 if enrolment is over.")
    return sizes


SAMPLE_SIZES = Form(
    _sample_sizes,
    plan_types.either(plan_types.WHOLE, plan_types.list_of(plan_types.several(plan_types.WHOLE))),
    flag_text.counts,
    list,
    flag_text.as_repeated_flags,
    canonical=lambda rows: list(map(_one_for_all, rows)),
)
NEW_SUBJECTS = Form(
    _new_subjects,
    plan_types.several(
        plan_types.either(plan_types.WHOLE, plan_types.table("a table with one for each arm", plan_types.WHOLE))
    ),
    flag_text.by_arm,
    list,
    flag_text.as_counts_by_arm,
)


# The prior


def _precision(name: str, value: object) -> float | str:
    if _is_left_out(value):
        return AUTO
    if isinstance(value, str) and value == "fit":
        return value
    return _positive(f'{name}, if not "auto" or "fit",', value)


def _splits(_: str, value: object) -> "np.ndarray | None":
    from rmst_jax.process.prior import checked_splits

    if _is_left_out(value):
        return None
    return checked_splits(value)


def _concentration(name: str, value: object) -> "np.ndarray | None":
    from rmst_jax import checks

    concentration = getattr(value, "concentration", value)  # of NumPyro's Dirichlet
    if _is_left_out(concentration):
        return None
    return checks.positive(name, concentration)


def _scales(name: str, value: object) -> dict[str, list[float]] | None:
    pairs = value.items() if isinstance(value, Mapping) else [("", value)]
    scales = {str(column): _floats(name, pair) for column, pair in pairs}
    for column, pair in scales.items():
        if not column or len(pair) != 2 or not abs(pair[0]) < float("inf") or not 0 < pair[1] < float("inf"):
            raise InputError(
                "A covariate's scale is its centre and a positive spread, as in --covariate-scale age=50,10 "
                f"(covariate_scale={{'age': [50, 10]}} in Python); got {value!r:.80}."
            )
    return scales or None


def _effect_prior(name: str, value: object) -> list[str] | None:
    """Return its parts, each in one spelling. An empty list is the same as none."""
    texts = _as_list(value)
    if not texts:
        return None
    return [part.text for part in effect_priors.prior_of(texts, name)]


def _prediction_prior(name: str, value: object) -> list[str] | str:
    texts = [] if value is None else _as_list(value)
    if texts in ([AUTO], [effect_priors.VAGUE]):
        return str(texts[0])
    return _effect_prior(name, texts) or AUTO


EFFECT_PRIOR = dataclasses.replace(_repeated(_effect_prior, plan_types.TEXT, str), canonical=sorted)
PREDICTION_PRIOR = dataclasses.replace(EFFECT_PRIOR, check=_prediction_prior)
PRECISION = Form(
    _precision, plan_types.either(plan_types.NUMBER, _AUTO_IN_PLAN, plan_types.word("fit")), flag_text.precision
)
SPLITS = Form(
    _splits,
    plan_types.either(plan_types.NUMBERS, _AUTO_IN_PLAN),
    flag_text.splits,
    flag_text.all_splits,
    canonical=lambda splits: splits.tolist(),
    unset=AUTO,
)
CONCENTRATION = Form(
    _concentration,
    plan_types.either(plan_types.NUMBER, plan_types.list_of(plan_types.NUMBERS), _AUTO_IN_PLAN),
    flag_text.concentration,
    canonical=lambda concentration: concentration.squeeze().tolist(),
    unset=AUTO,
)
SCALES = Form(
    _scales,
    plan_types.table("a table of centres and spreads, such as {age = [50, 10]}", plan_types.list_of(plan_types.NUMBER)),
    flag_text.scale,
    flag_text.by_label,
    flag_text.as_labelled_flags,
)


# Laws


def _baseline(_: str, value: object) -> LawTerms | None:
    from rmst_jax.options.law_text import baseline_terms

    return baseline_terms(value)


def _law(_: str, value: object) -> LawTerms:
    from rmst_jax.options.law_text import law_terms

    return law_terms(value)


def _accrual(name: str, value: object) -> LawTerms:
    if isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0:
        return LawTerms(FIXED, time=_not_negative(name, value))
    law = _law(name, value)
    if law.family == RATES and not law.rates[-1]:
        raise InputError("The last rate of accrual goes on until all have entered, so it must be above 0.")
    return law


def _span_or_rates(name: str, value: object) -> LawTerms:
    law = _accrual(name, value)
    if law.family not in (FIXED, RATES):
        raise InputError(f'{name} is a time, or rates such as "rates:5,20,changes:6"; got {value!r:.80}.')
    return law


def _arms(name: str, value: object) -> dict[str, LawTerms]:
    """Return each arm's law by its label. Anything but a mapping gives none, which the design then asks for."""
    if not isinstance(value, Mapping):
        return {}
    labels = list(map(_label, value))
    if len(set(labels)) < len(labels):
        raise InputError(f"Each arm needs a label of its own; got {labels}.")
    return {label: _law(name, law) for label, law in zip(labels, value.values(), strict=True)}


def _law_or_arms(name: str, value: object) -> LawTerms | dict[str, LawTerms]:
    if isinstance(value, Mapping):
        return _arms(name, value)
    return _law(name, value)


def _none_if_never(law: object) -> object:
    if isinstance(law, LawTerms) and law.family == NEVER:
        return None
    return law


def _covariates(_: str, value: object) -> dict[str, LawTerms] | None:
    if isinstance(value, Mapping):
        pairs = [(str(name), terms) for name, terms in value.items()]
    else:
        pairs = [protocol_text.labelled(text, "age=normal,hr:1.5") for text in _as_list(value)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("Each covariate needs a name of its own.")
    if len(pairs) > limits.MAX_DESIGN_COVARIATES:
        raise InputError(f"A design can state up to {limits.MAX_DESIGN_COVARIATES} covariates; got {len(pairs)}.")
    return {name: protocol_text.covariate_terms(name, terms) for name, terms in pairs} or None


def _scenarios(name: str, value: object) -> list[str]:
    """Return each as LABEL=LAW, with the law in one spelling."""
    if isinstance(value, Mapping):
        pairs = [(_label(label), law) for label, laws in value.items() for law in _as_list(laws)]
    else:
        pairs = [protocol_text.labelled(text, "new=hr:0.8") for text in _as_list(() if value is None else value)]
    laws = [_law(name, _text("each law as text, such as hr:0.8", name, law)) for _, law in pairs]
    return [f"{label}={law.spelled_out()}" for (label, _), law in zip(pairs, laws, strict=True)]


def _is_object(law: object) -> bool:
    if isinstance(law, Mapping):
        return any(map(_is_object, law.values()))
    return not isinstance(law, str | numbers.Real | None) and not type(law).__module__.startswith("rmst_jax.")


BASELINE = Form(
    _baseline,
    plan_types.either(plan_types.LAW, plan_types.table("a table with one for each cause", plan_types.LAW)),
    flag_text.baseline,
    functools.partial(flag_text.one_or_by_label, "cause"),
    flag_text.as_labelled_flags,
    is_object=_is_object,
)
LAW = Form(_law, plan_types.TIME_OR_LAW, flag_text.law, canonical=_none_if_never, is_object=_is_object)
ACCRUAL = dataclasses.replace(LAW, check=_accrual)
SPAN_OR_RATES = dataclasses.replace(LAW, check=_span_or_rates)
LAWS_BY_ARM = Form(
    _arms,
    plan_types.table('a table of laws, such as {placebo = "median:12", new = "hr:0.7"}', plan_types.TIME_OR_LAW),
    flag_text.arm,
    flag_text.by_label,
    flag_text.as_labelled_flags,
    is_object=_is_object,
)
LAW_FOR_ALL_OR_EACH = Form(
    _law_or_arms,
    plan_types.either(
        plan_types.TIME_OR_LAW, plan_types.table("a table with one for each arm", plan_types.TIME_OR_LAW)
    ),
    flag_text.law_or_arm,
    functools.partial(flag_text.one_or_by_label, "arm"),
    flag_text.as_labelled_flags,
    canonical=_none_if_never,
    is_object=_is_object,
)
COVARIATES = Form(
    _covariates,
    plan_types.table('a table such as {age = "normal,hr:1.5"}', plan_types.TEXT),
    flag_text.covariate,
    flag_text.by_label,
    flag_text.as_labelled_flags,
)
SCENARIOS = _repeated(_scenarios, plan_types.TEXT, str)
SPENDING = Form(lambda _, value: protocol_text.spending_function(value), plan_types.TEXT)
ARMS_IN_ORDER = dataclasses.replace(LAWS_BY_ARM, canonical=lambda arms: list(arms.items()))
