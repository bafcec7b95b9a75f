"""The options that say how to read a table, and which of its columns to use."""

import copy
import dataclasses
import functools
from collections.abc import Mapping

from rmst_jax.errors import InputError
from rmst_jax.options import forms
from rmst_jax.options.declaration import BATCH, COMPARE, INTERIM, US_LIFE_TABLE, Topic, declared, options_in
from rmst_jax.wording import option

_data = functools.partial(declared, topic=Topic.DATA, metavar="COL")
_switch = functools.partial(declared, forms.SWITCH, topic=Topic.DATA, default=False)
_study = functools.partial(declared, topic=Topic.STUDY, metavar="COL")
_review = functools.partial(declared, topic=Topic.REVIEW, commands=(COMPARE,))
_tail = functools.partial(declared, topic=Topic.TAIL, commands=(COMPARE, BATCH))
_format = functools.partial(declared, topic=Topic.READING)
_ONLY_FOR_BORROWING = ("splits", "weights_prior")

_EXCLUSIVE = (
    ("event", "censor"),
    ("event_value", "censor"),
    ("time", "start"),
    ("time", "end"),
    ("group", "one_group"),
    ("cause", "event_value"),
    ("cause", "censor"),
    ("empty_censored", "censor"),
    ("time", "cutoff"),
    ("dead_count", "cutoff"),
    *(("all_events", other) for other in ("event", "censor", "event_value", "cause", "dead_count")),
    *(("dead_count", other) for other in ("event", "censor", "event_value", "cause", "count", "followed")),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table. One that was given an object, such as a frame to merge, is None here."""

    time: str | None = _data(forms.COLUMN, "the times to the event or to censoring")
    start: str | None = _data(forms.COLUMN, "start dates, in place of --time")
    end: list[str] | None = _data(
        forms.COMBINED_COLUMNS, "end dates; the time is end minus start, in days; if repeated, the first that a row has"
    )
    cutoff: str | None = _data(
        forms.DATE, "the data's last day; an empty or later end is censored then", metavar="DATE"
    )
    event: str | None = _data(forms.COLUMN, "the column that marks events")
    event_value: list[str] | None = _data(
        forms.SORTED_CODES, "the code that means an event; repeat for several", metavar="VALUE"
    )
    censor: str | None = _data(forms.COLUMN, "in place of --event, a column in which non-zero means censored")
    all_events: bool = _switch("in place of --event, nobody is censored")
    dead_count: str | None = _study(forms.COLUMN, "in place of --event and --count, the number of events at each time")
    censored_count: str | None = _study(forms.COLUMN, "with --dead-count, the number censored at each time")
    group: list[str] | None = _data(forms.COMBINED_COLUMNS, "the group labels; if repeated, their combinations")
    one_group: bool = _switch("analyse all subjects as one group, as at a blinded look")
    entry: str | None = _study(forms.COLUMN, "the times at which subjects came under observation (delayed entry)")
    count: str | None = _study(forms.COLUMN, "how many subjects each row stands for")
    weight: str | None = _study(forms.COLUMN, "propensity, matching or sampling weights", replaces=_ONLY_FOR_BORROWING)
    followed: str | None = declared(
        forms.COLUMN,
        "marks who is still followed; other censored subjects are lost, and stay censored",
        topic=Topic.REMAINDER,
        metavar="COL",
        commands=(INTERIM,),
        sections=("interim",),
    )
    where: dict[str, list[str]] | None = _data(
        forms.conditions({"PARAMCD": "OS"}),
        "keep only these rows; repeat for other columns or for further values",
        metavar="COL=VALUE",
    )
    subject: str | None = _data(
        forms.COLUMN, "the identifiers; a subject's visits, forms, intervals or copies count once"
    )
    merge: str | None = _data(forms.SOURCE, "further columns, with one row per subject, such as ADSL", metavar="FILE")
    missing_code: dict[str, list[str]] | None = _data(
        forms.conditions({"age": 999}),
        "a value that means missing, such as age=999; repeat for several",
        metavar="COL=VALUE",
    )
    empty_censored: bool = _switch("an empty event or cause means censored")
    drop_missing: bool = _switch("leave out rows with a missing value in a column that is used")
    ignore: list[str] | None = _data(
        forms.COLUMNS, "let no check stop the run at this column; repeat for several", only_reads=True
    )
    external_flag: str | None = _data(
        forms.COLUMN, "in place of their label, the column that marks their rows", topic=Topic.EXTERNAL
    )
    external_file: str | None = _data(
        forms.SOURCE,
        "in place of their label, a file of them, with the same columns",
        topic=Topic.EXTERNAL,
        metavar="FILE",
    )
    cluster: str | None = _study(
        forms.COLUMN,
        "the clinics, cages or other units whose subjects are not independent",
        replaces=_ONLY_FOR_BORROWING,
    )
    stratify: list[str] | None = _study(forms.COLUMNS, "compare within this column's levels; repeat for several")
    cause: list[str] | None = _study(forms.CODES, "a competing event's code; repeat for each cause", metavar="VALUE")
    adjust: list[str] | None = _study(
        forms.COLUMNS, "a covariate to adjust for; repeat for several", replaces=_ONLY_FOR_BORROWING
    )
    informative: dict[str, list[str]] | None = _review(
        forms.conditions({"reason": "withdrew"}, takes_text=True),
        "marks dropouts whose leaving may be related to their outcome, and varies their hazard; repeat for several",
        metavar="COL=VALUE",
    )
    subgroups: list[str] | None = _review(
        forms.FACTOR_COLUMNS, "give the effect in each level; repeat for several", metavar="COL"
    )
    pool: str | None = _review(
        forms.FACTOR_COLUMN,
        "the trials; give each one's effect, their mean and sd, and a next one's",
        metavar="COL",
    )
    life_table: str | None = _tail(
        forms.SOURCE, f"the general population's mortality, or {US_LIFE_TABLE}; it needs the unit", metavar="FILE"
    )
    age: str | None = _tail(forms.LABEL, "for the life table, the years of age at time 0; or one number", metavar="COL")
    sex: str | None = _tail(forms.LABEL, "for the life table; or one label, such as female", metavar="COL")
    registry: str | None = _tail(
        forms.SOURCE, "counts of survivors like the reference group: start, stop, at_risk, survived", metavar="FILE"
    )
    na: str | None = _format(forms.choice("missing", "label"), "what a bare NA in the group column is")
    decimal: str | None = _format(forms.choice(".", ","), "the decimal mark, . or ,", metavar="MARK", only_reads=True)
    date_format: str | None = _format(
        forms.TEXT, "of written dates, such as %d/%m/%Y", metavar="FORMAT", only_reads=True
    )
    encoding: str | None = _format(forms.TEXT, "of the file's text, such as cp1251", metavar="NAME", only_reads=True)
    sheet: str | None = _format(
        forms.NAME_OR_NUMBER,
        "of a workbook, or a table of a ZIP or R file; by name or by number from 1",
        metavar="NAME",
    )

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> "ReadOptions":
        """Return the options for keywords as users give them, such as one name in place of a list."""
        values: dict[str, object] = {}
        for name, value in keywords.items():
            if value is not None:
                form = _FORMS[name]
                if form is forms.SOURCE:
                    values[name] = forms.as_path(value)
                else:
                    values[name] = form.check(name, value)
        return cls(**values)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        given = self.given()
        for first, second in _EXCLUSIVE:
            if first in given and second in given:
                raise InputError(
                    f"Give {option(**{first: given[first]})} or {option(**{second: given[second]})}, not both."
                )
        if (self.start is None) != (self.end is None):
            raise InputError(f"A time from dates needs both columns: {option(start='COLUMN', end='COLUMN')}.")
        if self.censored_count is not None and self.dead_count is None:
            both = option(dead_count="COLUMN", censored_count=self.censored_count)
            raise InputError(f"Counts of the censored need counts of the dead beside them: {both}.")
        if self.empty_censored and self.cause is None and self.event_value is None:
            raise InputError(
                f"With {option(empty_censored=True)}, name the events too: {option(event_value='VALUE')}, "
                f"or for competing events {option(cause='VALUE')}."
            )

    @property
    def factor_columns(self) -> list[str]:
        """The columns of categories that further analyses divide the subjects by."""
        return [column for name in FACTOR_ROLES for column in self.columns_for(name)]

    @property
    def reviewed_columns(self) -> list[str]:
        """The columns that further analyses read. They may have a role too."""
        return [*(self.informative or ()), *self.factor_columns]

    def columns_for(self, role: str) -> list[str]:
        """Return the names that were given for a role, if any."""
        names = getattr(self, role)
        if isinstance(names, str):
            return [names]
        return names or []

    def given(self) -> dict[str, object]:
        """Return the options that are in use, as keywords. A single end or group stands as its name."""
        given = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        for role in COMBINED_ROLES:
            if len(given.get(role, ())) == 1:
                given[role] = given[role][0]
        return copy.deepcopy(given)


_FORMS = {declaration.name: declaration.form for declaration in options_in(ReadOptions)}
FACTOR_ROLES = tuple(name for name, form in _FORMS.items() if form in (forms.FACTOR_COLUMN, forms.FACTOR_COLUMNS))
COMBINED_ROLES = tuple(name for name, form in _FORMS.items() if form is forms.COMBINED_COLUMNS)
ROLES = tuple(name for name, form in _FORMS.items() if form in (forms.COLUMN, forms.COMBINED_COLUMNS))
LIST_ROLES = ("stratify", "adjust")
