import shlex
from types import SimpleNamespace

import pytest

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


def test_what_was_chosen_is_chosen_again(settings):
    settings |= {"chosen": ["horizons", "reference", "baseline", "splits", "precision"], "margin": 0.0}
    keywords = parse(shlex.split(command(settings))[1:]).keywords
    assert not keywords.keys() & {"horizons", "reference", "baseline", "splits"}
    assert (keywords["precision"], keywords["margin"]) == ("fit", 0)


def test_objects_need_python(settings):
    settings |= {"baseline": {"family": "custom Gamma", "parameters": [1.0, 2.0]}}
    settings["input"] |= {"columns": {"group": "group"}}
    assert command(settings) is None
    assert "baseline=baseline" in python_call(settings) and "group=group" in python_call(settings)
