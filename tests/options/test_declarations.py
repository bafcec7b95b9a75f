"""The public signatures, the flags and the plans all keep to the one declaration of each option."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.options.declaration import COMPARE, TOP, WITH_A_PLAN, Command, options_in
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.request import options_of
from rmst_jax.plans.departures import changes_to
from rmst_jax.plans.file import read_plan, says_the_same
from rmst_jax.plans.keys import KEYS

# A plan of version 1 may hold any of these, so none may go.
SECTIONS = {
    "design": "arms null pilot sample_sizes censoring follow_up accrual duration events external drifts power alpha "
    "found trials draws scenario covariate end_at prediction_prior",
    "looks": "times events stop_success stop_futility spending information futility",
    "interim": "followed new_subjects further_follow_up accrual events follow_up dropout time_to_events stop_success "
    "stop_futility look_number elapsed completions prediction_prior draws end_at",
}


def named_arguments(command):
    parameters = inspect.signature(getattr(rj, command.value)).parameters.values()
    named = [parameter for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
    is_data = named[0].name in ("source", "trials")
    return {parameter.name: parameter.default for parameter in named[is_data:]}


@pytest.mark.parametrize("command", Command)
def test_each_argument_is_an_option_with_the_same_default(command):
    options = options_of(command)
    for name, default in named_arguments(command).items():
        expected = options[name].default_for(command)
        assert default == expected or (default is inspect.Parameter.empty and expected is None), name


@pytest.mark.parametrize("command", [COMPARE, Command.BATCH])
def test_only_ways_of_reading_are_left_to_the_last_argument(command):
    left = options_of(command).keys() - named_arguments(command).keys()
    assert left <= {option.name for option in options_in(ReadOptions)}
    assert command is not COMPARE or left.isdisjoint({"adjust", "stratify", "cause", "weight", "entry"})


@pytest.mark.parametrize("command", Command)
def test_another_commands_keyword_is_refused_by_name(command):
    stranger = "followed" if command is COMPARE else "subgroups"
    data = {"source": {}} if command in (COMPARE, Command.INTERIM) else {}
    data = {"trials": []} if command is Command.BATCH else data
    with pytest.raises(TypeError, match=f"{command.value}.*{stranger!r}. It belongs to"):
        getattr(rj, command.value)(**data, **{stranger: "x", "horizons" if command is COMPARE else "horizon": 1})


@pytest.mark.parametrize("command", WITH_A_PLAN)
def test_every_option_of_a_plan_has_a_flag_in_the_help(command, capsys):
    with pytest.raises(SystemExit):
        main([command.word, "--help"])
    words = capsys.readouterr().out.split()
    assert [
        option.name for option in options_of(command).values() if option.sections and option.flag not in words
    ] == []


def test_a_plan_has_the_keys_that_the_manual_lists():
    assert {section: set(keys.split()) for section, keys in SECTIONS.items()} == {
        section: set(KEYS[section]) for section in SECTIONS
    }
    of_the_call = {"plan", "write_plan", "overwrite", "cache", "progress", "look_number", "final", "elapsed"}
    of_the_call |= {"spending", "information", "earlier_look", "export_draws", "cycle"}
    assert KEYS[TOP].keys() == options_of(COMPARE).keys() - of_the_call


@pytest.mark.parametrize(
    ("line", "same", "other"),
    [
        ('baseline = "exponential:0.10"', {"baseline": rj.Exponential(0.1)}, {"baseline": rj.Exponential(0.2)}),
        ("splits = 3", {"splits": np.array([3.0])}, {"splits": "auto"}),
        ("reference = 1", {"reference": "1"}, {"reference": 0}),
        ('where = {a = [2, "b"]}', {"where": {"a": ["b", 2.0]}}, {"where": {"a": "b"}}),
        ('adjust = ["x"]', {"adjust": "x"}, {"adjust": None}),
        ("seed = 1", {"borrowing": "auto", "precision": None, "at": []}, {"borrowing": "none"}),
    ],
)
def test_only_another_value_departs_from_a_plan_however_it_is_written(line, same, other, tmp_path):
    (tmp_path / "plan.toml").write_text(line)
    plan = read_plan(tmp_path / "plan.toml")
    assert changes_to(plan, COMPARE, same).departures == ()
    assert len(changes_to(plan, COMPARE, other).departures) == 1


ARMS = {"control": "median:4", "new": "hr:0.5"}
TRIAL = {"time": np.arange(1.0, 41), "alive": np.arange(40) % 4 == 0, "group": ["control", "new"] * 20}


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
def test_false_is_a_value_and_not_an_option_left_out():
    result = rj.compare(TRIAL, event="alive", event_value=False, horizons=30, draws=1_000)
    assert [group.events for group in result.groups] == [10, 20]
    with pytest.raises(rj.InputError, match="stratify= takes the name of a column"):
        rj.compare(TRIAL, event="alive", event_value=False, stratify=False)


def test_a_design_checks_its_columns_before_it_simulates(monkeypatch):
    monkeypatch.delattr("rmst_jax.planning.design.simulation._simulated")
    with pytest.raises(rj.InputError, match="A time from dates needs both columns"):
        rj.design(ARMS, 30, 8, start="entered")


def test_a_plan_says_the_same_with_a_name_as_with_a_list_of_it(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text('stratify = "sex"\ncutoff = 2024-06-30\nwhere = {site = 1}')
    assert says_the_same(plan, 'stratify = ["sex"]\ncutoff = "2024-06-30"\nwhere = {site = ["1"]}')
    assert not says_the_same(plan, 'stratify = ["age"]\ncutoff = "2024-06-30"\nwhere = {site = ["1"]}')


def test_an_analysis_checks_only_what_it_uses_of_a_plans_design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plan.toml").write_text("[design]\ntrials = 1\nalpha = 0.7\nduration = 9")
    assert read_plan("plan.toml").design.duration == 9
    Path("plan.toml").write_text("[design]\nduration = -9")
    with pytest.raises(rj.InputError, match="In the plan 'plan.toml': duration"):
        _ = read_plan("plan.toml").design


@pytest.mark.parametrize(
    ("text", "command", "given", "departures"),
    [
        ("[design]\nduration = 9", Command.DESIGN, {"censoring": np.inf}, ()),
        ("rule = 0.9", Command.DESIGN, {"rule": None}, ("rule is 0.975, where the plan has 0.9.",)),
        ("at = -1", COMPARE, {"at": 3}, ("at is 3, where the plan has -1.",)),
    ],
)
def test_a_departure_names_what_is_in_use(text, command, given, departures, tmp_path):
    (tmp_path / "plan.toml").write_text(text)
    assert changes_to(read_plan(tmp_path / "plan.toml"), command, given).departures == departures


def test_the_help_gives_a_default_of_0(capsys):
    with pytest.raises(SystemExit):
        main(["compare", "--help"])
    assert "the same answer (default: 0)" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("handle", [rj.Comparison, rj.Design, rj.Prediction])
def test_a_result_is_frozen_and_its_help_lists_its_attributes(handle):
    assert "    warnings: " in handle.__doc__
    with pytest.raises(AttributeError):
        object.__new__(handle).misspelled = 1


def test_the_declarations_load_neither_numpy_nor_jax():
    code = "import sys, rmst_jax.options.request; print(*{'numpy', 'jax'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
