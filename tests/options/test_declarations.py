"""The public signatures, the flags and the plans all keep to the one declaration of each option."""

import inspect
import subprocess
import sys

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.options.declaration import COMPARE, TOP, WITH_A_PLAN, Command, options_in
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.request import options_of
from rmst_jax.plans.departures import changes_to
from rmst_jax.plans.file import read_plan
from rmst_jax.plans.keys import KEYS

# A plan of version 1 may hold any of these, so none may go.
SECTIONS = {
    "design": "arms null pilot sample_sizes censoring follow_up accrual duration events external drifts power alpha "
    "found trials draws",
    "looks": "times events stop_success stop_futility",
    "interim": "followed new_subjects further_follow_up accrual events follow_up dropout time_to_events stop_success "
    "stop_futility look_number elapsed completions prediction_prior draws",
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
    of_the_call = {"plan", "write_plan", "overwrite", "cache", "progress", "look_number", "final"}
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


def test_the_declarations_load_neither_numpy_nor_jax():
    code = "import sys, rmst_jax.options.request; print(*{'numpy', 'jax'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
