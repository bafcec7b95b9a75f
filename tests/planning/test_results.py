"""The files in which the studies and the benchmarks keep their results."""

import subprocess
from pathlib import Path
from typing import Any

import pytest

from benchmarks import __main__ as benchmarks
from benchmarks import table as timings
from examples import external_study, interim_study
from examples.coverage import __main__ as coverage
from examples.coverage import borrowing, figure
from examples.coverage.results import FOLDER, Record, Table, publish

TABLE = Table("study", ("cell",), {"short": lambda rows: [{"cell": row["cell"]} for row in rows]})


def record(cell: str, trials: int = 100, covers: str = "95.0") -> Record:
    return {"cell": cell, "trials": str(trials), "covers": covers}


def test_a_partial_run_replaces_only_its_own_rows(tmp_path: Path) -> None:
    publish([(TABLE, record(cell)) for cell in ("a", "b, c", "d")], tmp_path)
    publish([(TABLE, record("e")), (TABLE, record("b, c", covers="90.0"))], tmp_path)
    assert TABLE.read(tmp_path) == [record("a"), record("b, c", covers="90.0"), record("d"), record("e")]
    assert (tmp_path / "summaries" / "short.csv").read_text() == 'cell\na\n"b, c"\nd\ne\n'


@pytest.mark.parametrize(
    ("new", "message"), [(record("a", 99), "100 trials for a, and this run only 99"), ({"cell": "b"}, "other columns")]
)
def test_a_smaller_or_different_run_is_refused(tmp_path: Path, new: Record, message: str) -> None:
    TABLE.write(tmp_path, record("a"))
    with pytest.raises(SystemExit, match=message):
        TABLE.write(tmp_path, new)
    assert TABLE.read(tmp_path) == [record("a")]


def test_a_study_writes_only_when_asked(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    written: list[Path] = []
    monkeypatch.setattr(Table, "write", lambda table, folder, row: written.append(folder))
    monkeypatch.setattr(coverage, "results", lambda *_: [(TABLE, record("a"))])
    for flags in ([], ["--write"], ["--write", str(tmp_path)]):
        coverage.main(["analyses", *flags])
    with pytest.raises(SystemExit):
        coverage.main(["analyses", "--write", "--draws", "10"])
    assert written == [FOLDER, tmp_path]


@pytest.mark.parametrize(
    ("cases", "failing", "kept"), [([], "", False), (["fit"], "", True), ([], "design", True)], ids=str
)
def test_only_a_whole_run_of_the_benchmarks_drops_old_rows(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, cases: list[str], failing: str, kept: bool
) -> None:
    def child(command: list[str]) -> subprocess.CompletedProcess[Any]:
        benchmarks.GATHERED.write(Path(command[-3]), timings.row(command[-1], 0.002, target=0.001))
        return subprocess.CompletedProcess(command, int(command[-1] == failing))

    machine = dict.fromkeys(timings.MACHINE, "some")
    monkeypatch.setattr(benchmarks, "machine", lambda: machine)
    monkeypatch.setattr(benchmarks.subprocess, "run", child)
    timings.TABLE.write(tmp_path, timings.row("old", 1.0) | machine)
    assert benchmarks.main([*cases, "--write", str(tmp_path)]) == bool(failing)
    assert [row["work"] for row in timings.TABLE.read(tmp_path)] == ["old"] * kept + list(cases or benchmarks.CASES)
    assert 'fit,2 ms,"1 ms, **missed**"' in (tmp_path / "summaries" / "benchmarks.csv").read_text()


@pytest.mark.parametrize(
    "table", [borrowing.TABLE, external_study.TABLE, interim_study.TABLE, timings.TABLE], ids=lambda one: one.name
)
def test_the_manuals_tables_are_those_of_the_full_results(tmp_path: Path, table: Table) -> None:
    table.replace(tmp_path, table.read(FOLDER))
    for name in table.summaries:
        made, kept = (Table(name, ()).read(folder / "summaries") for folder in (tmp_path, FOLDER))
        assert made and made == kept


def test_the_figures_are_drawn_from_the_results(tmp_path: Path) -> None:
    rows = figure.COVERAGE.read(FOLDER)
    figure.COVERAGE.replace(tmp_path, [rows[0], *(row for row in rows if row["cell"].startswith("weights"))])
    figure.main(["--results", str(tmp_path), "--out", str(tmp_path)])
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["coverage_further.png", "coverage_plain.png"]
