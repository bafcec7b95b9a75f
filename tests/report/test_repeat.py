import dataclasses
import json
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rmst_jax as rj
from rmst_jax.cli import main
from rmst_jax.cli.arguments import parse
from rmst_jax.destination import Input, check_destination
from rmst_jax.io.load import load_records
from rmst_jax.options.declaration import COMPARE
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.request import Request
from rmst_jax.options.settings import Settings
from rmst_jax.report import exports
from rmst_jax.report.overview import columns_text, data_text
from rmst_jax.report.repeat import repeat_of
from tests.analysis.test_combinations import trial
from tests.report.conftest import with_used

CASES = Path(__file__).parents[1] / "data" / "cases"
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
    "hazard_ratio": True,
    "effect_prior": ["normal:-1,0.5,weight:0.25", "sceptical:2,weight:0.75"],
}
OPTIONS = {"time": "a b", "event_value": ["-1", "2"], "where": {"P": ["", "x=y"]}, "drop_missing": True, "decimal": ","}


@pytest.fixture
def given(result):
    """A result that has these settings."""
    settings = Request.of(COMPARE, GIVEN | {"baseline": "lognormal:-0.5,2"}).settings
    source = {"file": "-a.csv", "options": ReadOptions.of(OPTIONS), "columns": {}}
    return with_used(result, source, **vars(settings), chosen=())


def command(result):
    return repeat_of(result).command


def python_call(result):
    return repeat_of(result).python_call


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(trial(["x", "site"], 60))
    frame.assign(outside=np.where(frame["group"] == "registry", 1, 0)).to_csv("all.csv", index=False)
    frame[frame["group"] == "registry"].drop(columns="group").to_csv("registry.csv", index=False)
    shutil.copy(CASES / "age_scale.csv", tmp_path)


def test_every_setting_survives_the_command_and_the_call(given):
    expected = GIVEN | OPTIONS | {"baseline": "lognormal:-0.5,2"}
    arguments = parse(shlex.split(command(given))[1:])
    assert (arguments.file, arguments.keywords) == ("./-a.csv", expected)
    fake = SimpleNamespace(compare=lambda source, **keywords: (source, keywords))
    assert eval(python_call(given), {"rj": fake}) == ("-a.csv", expected)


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
        "--example aids --horizon 18 --horizon 12 --effect-prior sceptical:1 --hazard-ratio",
        "--example veteran_cells --pool celltype",
        "--example myeloma",
        "--example rotterdam_weighted",
        "all.csv --event event --external registry --adjust x --external-worth 25 --standardize-to new",
        "all.csv --event why --cause 1 --cause 2 --external registry --weight w --stratify site",
        "all.csv --event event --external-flag outside --stratify site --horizon 0.3 --horizon 0.5",
        "all.csv --event why --cause 1 --cause 2 --where group=new --external-file registry.csv --adjust x",
        "age_scale.csv --entry entry --horizon 85",
    ],
)
def test_the_run_is_repeated_without_leaning_on_a_default(flags, capsys, files, monkeypatch):
    def run(words):
        assert main([*words, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    results = []
    monkeypatch.setattr(exports, "as_json", lambda result: results.append(result) or json.dumps(result.to_dict()))
    first = run(["compare", *flags.split(), "--draws", "1000"])
    settings, words = first["settings"], shlex.split(command(results[0]))[1:]
    second = run(words)
    assert second | {"settings": None} == first | {"settings": None}

    arguments = parse(words)
    given = arguments.keywords
    if arguments.file is not None:
        called = eval(python_call(results[0]), {"rj": SimpleNamespace(compare=lambda source, **keywords: keywords)})
        assert given == {name: one for name, one in called.items() if one not in (None, []) and one is not False}
    asked_for = {one.name for one in dataclasses.fields(Settings) if settings.get(one.name) is not None}
    idle = {"splits", "weights_prior"} if settings["borrowing"] == "none" else set()
    idle |= {"external"} if "--external-flag" in flags else set()
    assert asked_for - given.keys() <= idle | {"at", "median", "sensitivity", "extrapolate", "hazard_ratio"}
    assert (given.get("splits") == "auto") == (settings["splits"] == "auto")


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@pytest.mark.parametrize("name", ["result", "weighted"])
def test_the_call_repeats_the_run(name, request):
    first = request.getfixturevalue(name)
    second = eval(python_call(first), {"rj": rj})
    assert (second.estimates, second.settings["input"]) == (first.estimates, first.settings["input"])


def test_objects_need_python(given):
    result = with_used(given, {"columns": {"group": "group"}}, baseline=LawTerms("custom Gamma", leaves=[1.0, 2.0]))
    assert command(result) is None and repeat_of(result).plan is None
    assert "baseline=baseline" in python_call(result) and "group=group" in python_call(result)


@pytest.mark.parametrize(
    ("file", "options", "said"),
    [
        ("age_999", {"adjust": "age", "missing_code": {"age": [999, -9]}, "drop_missing": True}, "age = -9 or 999 is"),
        ("split_rows", {"time": "tstop", "entry": "tstart", "subject": "id"}, "rows joined"),
        ("cause_blank_for_living", {"event": "cause_of_death", "cause": "heart", "empty_censored": True}, "(empty)"),
        ("cnsr_as_causes", {"stratify": "REGION", "merge": CASES / "adsl.csv"}, "merged on USUBJID with"),
        ("external_flag", {"external_flag": "ext"}, "external flag 'ext'"),
        ("trial_only", {"external_file": CASES / "registry.csv"}, "registry.csv, 120 rows"),
    ],
)
def test_each_way_of_reading_is_described_and_repeated(given, file, options, said):
    records = load_records(CASES / f"{file}.csv", **options)
    assert said in data_text(records.source) + columns_text(records.source)
    result = with_used(given, vars(records.source), external=records.external)
    arguments = parse(shlex.split(command(result))[1:])
    called = eval(python_call(result), {"rj": SimpleNamespace(compare=lambda source, **keywords: keywords)})
    for keywords in (arguments.keywords, called):
        assert "external" not in keywords
        reading = {one.name: keywords[one.name] for one in dataclasses.fields(ReadOptions) if one.name in keywords}
        assert load_records(arguments.file, **reading).source == records.source


def test_the_cap_and_the_population_are_spelled_out_if_given(given):
    more = {"external": "registry", "external_worth": 40.0, "standardize_to": "new"}
    assert more.items() <= parse(shlex.split(command(with_used(given, **more)))[1:]).keywords.items()
    assert "external" not in python_call(given) and "standardize_to" not in python_call(given)


def test_a_second_frame_needs_python(given):
    source = load_records(CASES / "trial_only.csv", external_file={"time": [9, 20], "status": [1, 0]}).source
    result = with_used(given, vars(source))
    assert command(result) is None and "external_file=external_file" in python_call(result)


def test_no_input_file_may_be_written_over(tmp_path):
    adsl = shutil.copy(CASES / "adsl.csv", tmp_path / "adsl.csv")
    source = load_records(CASES / "cnsr_as_causes.csv", merge=CASES / "adsl.csv").source
    for files in ([Input(file.file, file.sha256) for file in source.files], [Input(str(adsl))]):
        with pytest.raises(rj.InputError, match="it is the input"):
            check_destination(adsl, files)
