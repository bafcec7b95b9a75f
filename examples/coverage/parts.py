"""The study's parts. One that is listed here can be run and written, and its rows of coverage are in the figure."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from examples.coverage import adjusted, analyses, borrowing, combinations, differences, reviews
from examples.coverage.results import Record, Table
from examples.coverage.scenarios import CELLS
from examples.coverage.scoring import COVERAGE, Row


class Run(NamedTuple):
    trials: int
    draws: int
    method: str


Result = Row | tuple[Table, Record]  # a row of coverage, or one of another table


class Part(NamedTuple):
    title: str
    trials: int  # for each cell, in the published results
    cells: Callable[[], Iterable[Any]]
    study: Callable[[Any, Run], Iterable[Result]]


def _differences(number: int, run: Run) -> list[Row]:
    return differences.study(number, run.trials, run.method)


def _borrowing(number: int, run: Run) -> Iterator[Result]:
    return ((borrowing.TABLE, record) for record in borrowing.study(number, run.trials))


def _analysis(analysis: analyses.Analysis, run: Run) -> list[Row]:
    return analyses.study(analysis, run.trials, run.draws)


def _combination(analysis: analyses.Analysis, run: Run) -> Iterator[Result]:
    yield from (rows := _analysis(analysis, run))
    for record in combinations.left_out(analysis, rows[0], max(run.trials // 10, 1), run.draws):
        yield combinations.LEFT_OUT, record


def _review(cell: reviews.Dropouts | reviews.Subgroups | reviews.Checks, run: Run) -> Iterable[Result]:
    return cell.study(run.trials, run.draws)


PARTS = {
    "differences": Part("Plain trials", 10_000, lambda: range(len(CELLS)), _differences),
    "borrowing": Part("Borrowing between arms", 2_000, lambda: borrowing.CHOSEN, _borrowing),
    "analyses": Part("Ratios and further analyses", 1_000, lambda: analyses.ANALYSES, _analysis),
    "adjusted": Part("Adjusted for covariates", 500, adjusted.analyses, _analysis),
    "combinations": Part("Two options at once", 1_000, lambda: combinations.COMBINATIONS, _combination),
    "reviews": Part("Dropouts and subgroups", 1_000, lambda: reviews.REVIEWS, _review),
    "checks": Part("Checks of the model", 1_000, lambda: reviews.CHECKS, _review),
}


def results(name: str, positions: Sequence[int] | None, run: Run) -> Iterator[tuple[Table, Record]]:
    """Each row starts with the part and the position that would run it again."""
    cells = list(PARTS[name].cells())
    if wrong := [position for position in positions or () if position not in range(len(cells))]:
        raise SystemExit(f"There is no cell {wrong[0]} in {name}: its cells are 0 to {len(cells) - 1}.")
    for position in positions or range(len(cells)):
        for result in PARTS[name].study(cells[position], run):
            table, record = (COVERAGE, result.record()) if isinstance(result, Row) else result
            yield table, {"part": name, "position": str(position)} | record
