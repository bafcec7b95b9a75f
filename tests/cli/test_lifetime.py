"""A lifetime analysis from the command line: its draws, its plan and its report."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmst_jax as rj
from examples.review import DATA
from rmst_jax import cli
from rmst_jax.io.example_sets import US_LIFE_TABLE_PATH
from rmst_jax.report.repeat import repeat_of

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
LIFETIME = "--horizon lifetime --life-table us-1999 --age 65 --sex sex --discount 3.5% --draws 1000"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA, "trial.csv")
    Path("registry.csv").write_text("start,stop,at_risk,survived\n36,48,200,90\n48,60,90,40\n")

    def run(command, status=0):
        assert cli.main(shlex.split(command)) == status
        output = capsys.readouterr()
        return output.err if status else output.out

    return run


def test_the_exported_draws_give_the_discounted_gain(run):
    pd.read_csv(DATA).replace({"new": '=new, "B"'}).to_csv("trial.csv", index=False)
    result = json.loads(run(f"compare trial.csv {LIFETIME} --export-draws draws.csv --cycle 2 --format json"))
    draws = pd.read_csv("draws.csv")
    assert list(draws) == ["draw", "group", "time", "survival"] and set(draws.group) == {"placebo", '\'=new, "B"'}
    curves = draws.pivot(index=["group", "draw"], columns="time", values="survival")
    times = curves.columns.to_numpy()
    assert times.tolist() == list(range(0, 541, 2)) and len(curves) == 2_000
    new, placebo = np.trapezoid(curves * 1.035 ** (-times / 12), times).reshape(2, -1)
    (gain,) = (row for row in result["estimates"] if row["quantity"] == "discounted_rmst_difference")
    assert (new - placebo).mean() == pytest.approx(gain["mean"], abs=0.15 * gain["sd"])
    assert (new - placebo).std() == pytest.approx(gain["sd"], rel=0.15)
    assert {"join", "check"} <= result["extrapolation"].keys() and result["settings"]["discount"] == 0.035


def test_the_draws_fit_in_a_sheet(run, monkeypatch):
    monkeypatch.setattr("rmst_jax.report.draws._ROWS_IN_A_SHEET", 10_000)
    result = rj.compare("trial.csv", horizons=24, draws=1_000, export_draws="draws.csv", cycle=1)
    assert len(pd.read_csv("draws.csv")) == 10_000 and "only 200 draws fit" in result.warnings[-1]
    assert "from 1 to 49" in run("compare trial.csv --horizon 24 --export-draws draws.csv --cycle 0.1", 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--export-draws trial.csv --overwrite", "it is the input file"),
        ("--registry registry.csv --export-draws registry.csv --overwrite", "it is the input file"),
        ("--registry registry.csv --report registry.csv --overwrite", "it is the input file"),
        ("--export-draws registry.csv", "no table of draws"),
        ("--export-draws out --report out", "to one file"),
        ("--export-draws out --write-plan out", "to one file"),
        ("--export-draws draws.xlsx", "end the name in .csv"),
        ("--cycle 1", "Name their file"),
    ],
)
def test_no_file_is_lost_to_the_draws(run, flags, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run(f"compare trial.csv {flags}", 2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("table", ["us-1999", "table.csv"])
def test_a_plan_in_another_folder_and_the_reports_command_repeat_the_run(run, table):
    shutil.copy(US_LIFE_TABLE_PATH, "table.csv")
    Path("plans").mkdir()
    flags = f"{LIFETIME.replace('us-1999', table)} --registry registry.csv --waning 36,48 --cure-from 120"
    first = json.loads(run(f"compare trial.csv {flags} --write-plan plans/life.toml --format json"))
    assert 'horizons = ["lifetime"]' in Path("plans/life.toml").read_text()
    by_plan = rj.compare("trial.csv", plan="plans/life.toml", horizons="lifetime")
    by_command = json.loads(run(repeat_of(by_plan).command.removeprefix("rmst-jax ") + " --format json"))
    for again in (by_plan.to_dict(), by_command):
        assert (again["estimates"], again["extrapolation"]) == (first["estimates"], first["extrapolation"])
    assert not by_plan.plan.departures
    assert "discount is 0.05" in rj.compare("trial.csv", plan="plans/life.toml", discount=0.05).plan.departures[0]


def test_a_design_or_a_look_refuses_to_extrapolate(run):
    Path("life.toml").write_text("horizons = [24]\ncure_from = 60\n")
    arms = "--arm a=median:12 --arm b=hr:0.7 --sample-size 50"
    for command in (
        f"design {arms} --plan life.toml",
        f"design {arms} --horizon lifetime",
        "interim trial.csv --plan life.toml",
    ):
        assert "cannot extrapolate" in run(command, 2)


def test_the_report_and_the_csv_have_the_join_the_check_and_the_credit(run):
    run(f"compare trial.csv {LIFETIME} --registry registry.csv --report report.html")
    page = Path("report.html").read_text()
    for text in (
        "Hazards",
        "Predicted from earlier data",
        "lies past the join",
        "National Center for Health",
        "registry SHA",
    ):
        assert text in page
    rows = rj.compare("trial.csv", horizons=100, extrapolate=True, draws=1_000).to_frame("pandas")
    assert set(rows.analysis) == {"main", "past_the_join", "check_predicted", "check_observed"}
    assert rows["join"].nunique() == 1


def test_an_example_knows_its_unit(run):
    assert "discounted at 3% a year" in run("compare --example aids --horizon 12 --discount 0.03")
