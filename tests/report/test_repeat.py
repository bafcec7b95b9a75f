import dataclasses
import json
import shlex
from types import SimpleNamespace

import pytest

import rmst_jax as rj
from rmst_jax.analysis.settings import Settings
from rmst_jax.cli import main
from rmst_jax.cli.arguments import parse
from rmst_jax.report.repeat import command, python_call

GIVEN = {
    "horizons": [1 / 3, 1e22],
    "reference": "-- it's",
    "method": "plug-in",
    "ties": "exact",
    "precision": 2.5,
    "weights_prior": [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]],
    "level": 0.9,
    "draws": 2000,
    "splits": [],
    "margin": -1e-7,
    "sensitivity": True,
    "seed": 7,
    "borrowing": "estimated",
    "landmark": 0.0,
    "window_start": 0.25,
    "at": [1.5, 2.0],
    "median": True,
}
OPTIONS = {"time": "a b", "event_value": ["-1", "2"], "where": {"P": ["", "x=y"]}, "drop_missing": True, "decimal": ","}


@pytest.fixture
def settings():
    baseline = {"family": "lognormal", "mu": -0.5, "sigma": 2.0}
    return GIVEN | {"baseline": baseline, "chosen": [], "input": {"file": "-a.csv", "options": OPTIONS, "columns": {}}}


def test_every_setting_survives_the_command_and_the_call(settings):
    expected = GIVEN | OPTIONS | {"baseline": "lognormal:-0.5,2"}
    arguments = parse(shlex.split(command(settings))[1:])
    assert (arguments.file, arguments.keywords) == ("./-a.csv", expected)
    fake = SimpleNamespace(compare=lambda source, **keywords: (source, keywords))
    assert eval(python_call(settings), {"rj": fake}) == ("-a.csv", expected)


@pytest.mark.parametrize(
    "flags",
    [
        "--example aids --horizon 12 --horizon 18 --at 6 --median",
        "--example leukaemia --method plug-in",
        "--example leukaemia --method plug-in --precision fit",
        "--example leukaemia --one-group --window-start 2",
        "--example leukaemia --borrowing none",
        "--example veteran_cells --landmark 5",
        "--example mgus",
        "--example myeloma",
        "--example rotterdam_weighted",
    ],
)
def test_the_run_is_repeated_without_leaning_on_a_default(flags, capsys):
    def run(words):
        assert main([*words, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    first = run(["compare", *flags.split(), "--draws", "1000"])
    settings, words = first["settings"], shlex.split(command(first["settings"]))[1:]
    second = run(words)
    assert (second["estimates"], second["warnings"]) == (first["estimates"], first["warnings"])

    given = parse(words).keywords
    asked_for = {one.name for one in dataclasses.fields(Settings) if settings[one.name] is not None}
    idle = {"splits", "weights_prior"} if settings["borrowing"] == "none" else set()
    assert asked_for - given.keys() <= idle | {"at", "median", "sensitivity"}
    assert (given.get("splits") == "auto") == (settings["splits"] == "auto")


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@pytest.mark.parametrize("name", ["result", "weighted"])
def test_the_call_repeats_the_run(name, request):
    first = request.getfixturevalue(name)
    second = eval(python_call(first.settings), {"rj": rj})
    assert (second.estimates, second.settings["input"]) == (first.estimates, first.settings["input"])


def test_objects_need_python(settings):
    settings |= {"baseline": {"family": "custom Gamma", "parameters": [1.0, 2.0]}}
    settings["input"] |= {"columns": {"group": "group"}}
    assert command(settings) is None
    assert "baseline=baseline" in python_call(settings) and "group=group" in python_call(settings)
