"""Which options go together. Any other combination is refused by name."""

from rmst_jax import checks
from rmst_jax.analysis.settings import Settings
from rmst_jax.errors import InputError
from rmst_jax.io.records import Records
from rmst_jax.io.wording import option

_PLUG_IN, _FIT, _EXACT = option(method="plug-in"), option(precision="fit"), option(ties="exact")
_SPLITS, _WEIGHTS_PRIOR = option(splits="T"), option(weights_prior="A")
_WEIGHT, _STRATIFY, _CAUSE = option(weight="COL"), option(stratify="COL"), option(cause="VALUE")
_BASELINE, _SEVERAL_CAUSES = option(baseline="FAMILY:X"), f"{_CAUSE} with several causes"
_ADJUST, _ENTRY, _NO_BORROWING = option(adjust="COL"), option(entry="COL"), option(borrowing="none")
_EXTERNAL, _INTERIM = option(external="LABEL"), "An interim prediction"
_ONE_MODEL = "they are fitted for one model, and this analysis has several"
_NO_SHARING = "each group then has a model of its own, with nothing shared"
_REFUSED = (
    (_WEIGHT, _STRATIFY, "put the stratifying columns into the model that gives the weights"),
    (_WEIGHT, _PLUG_IN, _NO_SHARING),
    (_WEIGHT, _SPLITS, _NO_SHARING),
    (_WEIGHT, _WEIGHTS_PRIOR, _NO_SHARING),
    (_WEIGHT, _FIT, "weighted data have no likelihood to fit it by"),
    (_STRATIFY, _PLUG_IN, _ONE_MODEL),
    (_STRATIFY, _FIT, _ONE_MODEL),
    (_CAUSE, _PLUG_IN, _ONE_MODEL),
    (_CAUSE, _FIT, _ONE_MODEL),
    (_CAUSE, _EXACT, "the causes are independent, so their ties can only be rounding"),
    (_SEVERAL_CAUSES, _BASELINE, "each cause has its own baseline, at its pooled rate"),
    (_EXTERNAL, _WEIGHT, "weighted data have no likelihood to say whether the curves are the same"),
    (_EXTERNAL, _STRATIFY, "the curves are compared as wholes, and not level by level"),
    (_EXTERNAL, _CAUSE, "the curves are compared as wholes, and not cause by cause"),
    (_EXTERNAL, _ADJUST, "the adjusted curves are averaged over one population, and these are two"),
    (_EXTERNAL, _PLUG_IN, "fitted weights always explain the data at least as well as one curve does"),
    (_EXTERNAL, _FIT, _ONE_MODEL),
    (_EXTERNAL, _EXACT, "a tie with an external subject can only be rounding, yet would count as proof of one curve"),
    (_EXTERNAL, _NO_BORROWING, "external controls are there to be borrowed from"),
    *(
        (_INTERIM, column, "the subjects yet to enrol would need values of that column, which nothing predicts")
        for column in (_ENTRY, _WEIGHT, _STRATIFY, _ADJUST)
    ),
    (_INTERIM, _CAUSE, "trials are completed with one kind of event"),
)


def check_combinations(
    records: Records | None, settings: Settings, *, has_external: bool = False, is_interim: bool = False
) -> None:
    """Simulated trials have no records."""
    given = {
        _PLUG_IN: settings.method == "plug-in",
        _FIT: settings.fits_precision,
        _EXACT: settings.ties == "exact",
        _SPLITS: settings.splits is not None and len(settings.splits) > 0,
        _WEIGHTS_PRIOR: settings.weights_prior is not None,
        _BASELINE: settings.baseline is not None,
        _NO_BORROWING: settings.borrowing == "none",
        _EXTERNAL: has_external,
        _INTERIM: is_interim,
    }
    if records is not None:
        given |= {
            _ENTRY: records.entry is not None,
            _WEIGHT: records.weight is not None,
            _STRATIFY: records.level is not None,
            _CAUSE: records.cause is not None,
            _SEVERAL_CAUSES: len(records.causes) > 1,
            _ADJUST: bool(records.covariates),
        }
    for first, second, reason in _REFUSED:
        if given.get(first) and given.get(second):
            raise InputError(f"{first} cannot be combined with {second}: {reason}. Leave one of them out.")
    if settings.borrowing == "none" and (idle := [name for name in (_PLUG_IN, _SPLITS, _WEIGHTS_PRIOR) if given[name]]):
        checks.warn(f"Without borrowing there are no weights to learn, so {' and '.join(idle)} had no effect.")
    if records is not None and records.followed is not None and not is_interim:
        raise InputError(f"{option(followed='COL')} belongs to an interim look, and has no part in a comparison.")
