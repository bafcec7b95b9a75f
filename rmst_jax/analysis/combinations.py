"""Which options go together. The few that do not are refused by name, each for a statistical reason."""

from collections.abc import Collection

from rmst_jax import checks
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import COMPARE, options_in
from rmst_jax.options.request import options_of
from rmst_jax.options.settings import Settings
from rmst_jax.wording import option


def _named(name: str) -> str:
    """Return an option as a message has it, whatever its value."""
    return option(**{name: options_of(COMPARE)[name].metavar})


_PLUG_IN = option(method="plug-in")
_FIT = option(precision="fit")
_EXACT = option(ties="exact")
_NO_BORROWING = option(borrowing="none")
_SPLITS = option(splits="T")
_WEIGHTS_PRIOR = option(weights_prior="A")
_BASELINE = option(baseline="FAMILY:X")
_INFORMATIVE = option(informative={"COL": "VALUE"})
_WEIGHT = _named("weight")
_STRATIFY = _named("stratify")
_CAUSE = _named("cause")
_ADJUST = _named("adjust")
_ENTRY = _named("entry")
_CLUSTER = _named("cluster")
_EXTERNAL = _named("external")
_SEVERAL_CAUSES = f"{_CAUSE} with several causes"
_EXTRAPOLATE = option(extrapolate=True)
_REGISTRY = _named("registry")
_CURE_AND_LIFE_TABLE = f"{_named('cure_from')} and {_named('life_table')} together"
_SUBGROUPS = _named("subgroups")
_POOL = _named("pool")
_SPENDING = _named("spending")
_EFFECT_PRIOR = _named("effect_prior")
_INTERIM = "An interim prediction"

_INDEPENDENT = "the first takes the subjects to be independent"
_ONE_MODEL = "they are fitted for one model, and this analysis has several"
_NO_SHARING = "each group then has a model of its own, with nothing shared"
_APART = (_WEIGHT, _CLUSTER, _ADJUST)
_REFUSED = (
    (_ADJUST, _WEIGHT, "weighted data have no likelihood for the coefficients"),
    (_ADJUST, _EXACT, "subjects of different risks are taken to tie only by rounding"),
    *((first, second, _NO_SHARING) for first in _APART for second in (_PLUG_IN, _SPLITS, _WEIGHTS_PRIOR)),
    (_WEIGHT, _FIT, "weighted data have no likelihood to fit it by"),
    *((first, _FIT, _ONE_MODEL) for first in (_ADJUST, _STRATIFY, _CAUSE, _EXTERNAL)),
    *((first, _PLUG_IN, _ONE_MODEL) for first in (_STRATIFY, _CAUSE, _EXTERNAL)),
    (_CAUSE, _EXACT, "the causes are independent, so their ties can only be rounding"),
    (_SEVERAL_CAUSES, _BASELINE, "each cause needs a baseline of its own, as in --baseline CAUSE=FAMILY:X"),
    (_EXTERNAL, _EXACT, "a tie with an external subject can only be rounding"),
    (_EXTERNAL, _NO_BORROWING, "external controls are there to be borrowed from"),
    (_INFORMATIVE, _ENTRY, "those who enter late are not a sample of the arm, so the share that drops out is unknown"),
    *((first, _CLUSTER, _INDEPENDENT) for first in (_ADJUST, _FIT, _EXTERNAL, _INFORMATIVE, _INTERIM)),
    (_INFORMATIVE, _EXTRAPOLATE, "the dropouts' hazards are varied within the follow-up, where the tail has no part"),
    (_SPENDING, _EXTRAPOLATE, "its boundary follows the information seen, and a tail adds some that was not"),
    (_SUBGROUPS, _REGISTRY, "a registry is of subjects like the whole reference group, and not like any subgroup"),
    (_POOL, _REGISTRY, "a registry is of subjects like one reference group, and each trial has its own"),
    (_POOL, _EXTERNAL, "they would inform every trial's control arm, and so be counted several times"),
    (_POOL, _EFFECT_PRIOR, "that is about one trial's difference, and pooled trials each have their own"),
    (_SEVERAL_CAUSES, _CURE_AND_LIFE_TABLE, "the data do not say which cause the deaths after a cure belong to"),
    (_EFFECT_PRIOR, _EXTERNAL, "the prior would also change the probability that those are like the trial's own"),
    (_INTERIM, _ENTRY, "a running trial's subjects are at risk from their enrolment"),
    (_INTERIM, _WEIGHT, "every subject's weight would be estimated again once the rest have enrolled"),
)


def check_combinations(
    subjects: Subjects | None, settings: Settings, *, is_interim: bool = False, others: Collection[str] = ()
) -> None:
    """Check the settings as they were given, and the keywords of `others` in use. A design has no subjects yet."""
    is_given = {
        _PLUG_IN: settings.method == "plug-in",
        _FIT: settings.fits_precision,
        _EXACT: settings.ties == "exact",
        _SPLITS: settings.splits is not None and len(settings.splits) > 0,
        _WEIGHTS_PRIOR: settings.weights_prior is not None,
        _BASELINE: settings.baseline is not None and not settings.has_baselines_by_cause,
        _NO_BORROWING: settings.borrowing == "none",
        _EXTERNAL: settings.external is not None,
        _EFFECT_PRIOR: settings.effect_prior is not None,
        _INTERIM: is_interim,
        _EXTRAPOLATE: settings.extrapolate,
        _INFORMATIVE: "informative" in others,
        _SUBGROUPS: "subgroups" in others,
        _POOL: "pool" in others,
        _SPENDING: "spending" in others,
    }
    if subjects is not None:
        is_given |= {
            _ENTRY: subjects.entry is not None,
            _WEIGHT: subjects.weight is not None,
            _CLUSTER: subjects.cluster is not None,
            _STRATIFY: subjects.level is not None,
            _CAUSE: subjects.cause is not None,
            _SEVERAL_CAUSES: len(subjects.causes) > 1,
            _REGISTRY: subjects.registry is not None,
            _CURE_AND_LIFE_TABLE: settings.cure_from is not None and subjects.life_table is not None,
            _ADJUST: subjects.covariates is not None,
        }
    given = {name for name, value in is_given.items() if value}
    if given.intersection(_APART):  # the groups are apart in any case
        given.discard(_NO_BORROWING)
    for first, second, reason in _REFUSED:
        if {first, second} <= given:
            raise InputError(f"{first} cannot be combined with {second}: {reason}. Leave one of them out.")
    _check_needs(settings, given)
    idle = [name for name in (_PLUG_IN, _SPLITS, _WEIGHTS_PRIOR) if name in given]
    if _NO_BORROWING in given and idle:
        checks.warn(f"Without borrowing there are no weights to learn, so {' and '.join(idle)} had no effect.")


def _check_needs(settings: Settings, given: set[str]) -> None:
    for declaration in options_in(Settings):
        if declaration.needs is None or getattr(settings, declaration.field) is None:
            continue
        others = list(map(_named, declaration.needs.options))
        if given.isdisjoint(others):
            raise InputError(f"{_named(declaration.name)} needs {' or '.join(others)}: {declaration.needs.reason}.")
