"""The one document that the terminal, the page and a notebook each lay out in their own way, and its sections."""

import dataclasses
import enum
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar

from rmst_jax.report.drawable import Drawable
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.plain import as_plain
from rmst_jax.results.prediction import PredictionRecord
from rmst_jax.results.verdict import Monitored
from rmst_jax.wording import printable

if TYPE_CHECKING:
    import matplotlib.figure

Record = TypeVar("Record", contravariant=True)
Result: TypeAlias = Drawable | DesignRecord | PredictionRecord
Cells: TypeAlias = dict[str, object]  # of a row of CSV, by column

_FIGURE_WIDTH = 7.5  # inches


Row = list[str]  # a label and then the cells; a cell of several intervals has a line for each


@dataclasses.dataclass(frozen=True)
class RowGroup:
    heading: str
    rows: list[Row]


@dataclasses.dataclass(frozen=True)
class Table:
    """The last `frequentist` columns are those of the estimator that `counterpart` names."""

    header: Row
    sections: list[RowGroup]
    frequentist: int = 0
    counterpart: str = ""


@dataclasses.dataclass(frozen=True)
class Part:
    title: str  # empty for one that needs no heading
    tables: list[Table]
    note: str = ""  # a line for each paragraph


class Figure(NamedTuple):
    """Its title and its caption are plain text."""

    title: str
    caption: str
    drawing: "matplotlib.figure.Figure"


def monitored_of(result: ComparisonRecord | DesignRecord | PredictionRecord) -> Monitored | None:
    """Return a result's verdict or decision, if it has one."""
    if isinstance(result, DesignRecord):
        return None
    if isinstance(result, PredictionRecord):
        return result.decision
    return result.verdict


def new_drawing(height: float) -> "matplotlib.figure.Figure":
    """Return an empty figure as wide as the page, of which pyplot does not know."""
    import matplotlib.figure

    return matplotlib.figure.Figure(figsize=(_FIGURE_WIDTH, height), layout="constrained")


class Chapter(NamedTuple):
    """A stretch of the document, which the sections that name it share.

    Attributes:
        anchor: its name in the page's address.
        heading: on the page. Without one, its one part's title serves, and its figures come first.
        introduction: a note under that heading.
        is_brief: whether the terminal shows it without being asked for details.
    """

    anchor: str
    heading: str = ""
    introduction: str = ""
    is_brief: bool = True


FINDING = Chapter("finding")  # its figures stand under the findings
RESULTS = Chapter(
    "results",
    "Results",
    "The RMST is the mean event-free time up to a horizon: the area under the survival curve. The mean time lost is "
    "the rest of that time.",
)
APPENDIX = Chapter(
    "appendix",
    "Appendix",
    "The restricted variance is that of subjects' event-free times up to the horizon.",
    is_brief=False,
)


def _nothing(record: object) -> tuple[()]:
    return ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Section(Generic[Record]):
    """All that is said of one part of a result. Each function gives nothing if the result lacks that part.

    Attributes:
        chapter: where its tables and figures go.
        findings: its sentences for the top of the document.
        parts: its tables.
        brief_parts: those for a terminal that was not asked for details, if they are others.
        drawn: what only the page has, since it takes further work on the model.
        methods: its sentences for the paragraph of methods.
        rows: its rows of CSV.
        shared_cells: the cells that it adds to every row.
    """

    chapter: Chapter = RESULTS
    findings: Callable[[Record], Iterable[str]] = _nothing
    parts: Callable[[Record], Iterable[Part]] = _nothing
    brief_parts: Callable[[Record], Iterable[Part]] | None = None
    drawn: Callable[[Record], Iterable[Figure | Part]] = _nothing
    methods: Callable[[Record], Iterable[str]] = _nothing
    rows: Callable[[Record], Iterable[Cells]] = _nothing
    shared_cells: Callable[[Record], Cells] = lambda record: {}


def cells_of(record: object, **changes: object) -> Cells:
    """Return a record's fields as cells. Sizes that it lacks are left to those of its group."""
    return as_plain(record, absent=("effective_subjects", "clusters")) | changes


@dataclasses.dataclass(frozen=True)
class Contents(Generic[Record]):
    """What one command's document is made of.

    Attributes:
        title: gives its title.
        facts: gives what was analysed and how, as names and texts; in fewer of them if it is to be brief.
        sections: in their order.
        are_facts_assumed: whether the facts are assumptions, which come before the results.
    """

    title: Callable[[Record], str]
    facts: Callable[[Record, bool], Mapping[str, str]]
    sections: Sequence[Section[Record]]
    are_facts_assumed: bool = False


class Detail(enum.Enum):
    BRIEF = enum.auto()
    FULL = enum.auto()
    DRAWN = enum.auto()  # with the figures and the methods too


class Written(NamedTuple):
    """A chapter, with what its sections had for it."""

    chapter: Chapter
    parts: list[Part]
    figures: list[Figure]


@dataclasses.dataclass(frozen=True)
class Document:
    """All its text is safe to print."""

    title: str
    departures: list[str]
    findings: list[str]
    warnings: list[str]
    facts: dict[str, str]
    are_facts_assumed: bool
    chapters: list[Written]
    methods: str


def written(contents: Contents[Any], result: Result, detail: Detail) -> Document:
    chapters: dict[Chapter, Written] = {}
    for section in contents.sections:
        if section.chapter.is_brief or detail is not Detail.BRIEF:
            chapter = chapters.setdefault(section.chapter, Written(section.chapter, [], []))
            _add(section, result, detail, chapter)
    methods = []
    if detail is Detail.DRAWN:
        methods = [sentence for section in contents.sections for sentence in section.methods(result)]
    facts = contents.facts(result, detail is Detail.BRIEF)
    return Document(
        title=contents.title(result),
        departures=[] if result.plan is None else list(result.plan.departures),
        findings=[printable(sentence) for section in contents.sections for sentence in section.findings(result)],
        warnings=list(map(printable, result.warnings)),
        facts={name: printable(text) for name, text in facts.items() if text},
        are_facts_assumed=contents.are_facts_assumed,
        chapters=[chapter for chapter in chapters.values() if chapter.parts or chapter.figures],
        methods=printable(" ".join(methods)),
    )


def _add(section: Section[Any], result: Result, detail: Detail, chapter: Written) -> None:
    if detail is Detail.BRIEF and section.brief_parts is not None:
        chapter.parts.extend(section.brief_parts(result))
    else:
        chapter.parts.extend(section.parts(result))
    if detail is Detail.DRAWN:
        for item in section.drawn(result):
            if isinstance(item, Part):
                chapter.parts.append(item)
            else:
                chapter.figures.append(item)
