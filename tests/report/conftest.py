import csv
import dataclasses
import functools
import warnings

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.report.document import Detail
from rmst_jax.report.sections import COMPARISON, document_of
from rmst_jax.results.further import Coefficient
from rmst_jax.wording import printable
from tests.analysis.test_combinations import trial

LEVELS = {"adeno": "<b>$x_1$", "large": "=1+1", "smallcell": "_\x1b[2J", "squamous": "治療"}
CAUSES = {"progression": "<i>$a$", "death": "@SUM(1)"}
ODD = "=<b>$x_$\x1b"
UNIT = "<u>$d$\a"


def compared(source, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rj.RmstWarning)  # the result holds them
        return rj.compare(source, **keywords)


def findings(result):
    return document_of(result, Detail.BRIEF).findings


def methods(result):
    """The page's paragraph, without drawing its figures."""
    return printable(" ".join(sentence for section in COMPARISON.sections for sentence in section.methods(result)))


def with_used(result, source=None, **settings):
    """The result as if it had these settings, and these changes to the account of its source."""
    source = dataclasses.replace(result.used.source, **source or {})
    return dataclasses.replace(result, used=dataclasses.replace(result.used, source=source, **settings))


def example_columns(name):
    with rj.example_path(name).open() as stream:
        return {column[0]: list(column[1:]) for column in zip(*csv.reader(stream), strict=True)}


@pytest.fixture(scope="session")
def compare():
    return compared


@pytest.fixture(scope="session")
def result():
    return compared(rj.example_path("leukaemia"), margin=-2, borrowing="estimated")


@pytest.fixture(scope="session")
def change():
    """For values that no small data set gives."""

    def changed(result, quantity="rmst_difference", **fields):
        estimates = [dataclasses.replace(x, **fields) if x.quantity == quantity else x for x in result.estimates]
        return dataclasses.replace(result, estimates=tuple(estimates))

    return changed


@pytest.fixture(scope="session")
def with_groups():
    """A simulated trial with these labels, of which the last is the reference."""

    @functools.cache
    def simulated(*labels, **options):
        time = np.random.default_rng(0).exponential(10, 20 * len(labels))
        columns = {"time": np.minimum(time, 15), "event": time < 15, "group": np.repeat(labels, 20)}
        return compared(columns, reference=labels[-1], horizons=10, draws=1000, **options)

    return simulated


@pytest.fixture(scope="session")
def with_sensitivity():
    return compared(rj.example_path("leukaemia"), sensitivity=True)


@pytest.fixture(scope="session")
def stratified():
    columns = example_columns("veteran_cells")
    columns["celltype"] = [LEVELS[name] for name in columns["celltype"]]
    return compared(columns, stratify="celltype", horizons=[60, 90], unit=UNIT, draws=2000)


@pytest.fixture(scope="session")
def by_cause():
    columns = example_columns("mgus")
    columns["event"] = [CAUSES.get(name, name) for name in columns["event"]]
    return compared(columns, cause=list(CAUSES.values()), horizons=240, at=[120, 240], unit="months", draws=2000)


@pytest.fixture(scope="session")
def weighted():
    source = rj.example_path("rotterdam_weighted")
    return compared(source, weight="weight", horizons=3650, reference="none", median=True, unit="days", draws=2000)


@pytest.fixture(scope="session")
def adjusted(result, change):
    """With coefficients of every kind, whose digits are known."""
    columns = result.used.source.columns | {"adjust": ["age", "=site"], "stratify": ["sex"]}
    apart = [dataclasses.replace(model, borrowing="none") for model in result.used.by_time]
    return dataclasses.replace(
        with_used(change(result, mean=7.0), {"columns": columns}, borrowing="none", by_time=apart),
        borrowing=(),
        unadjusted=(result.estimate(),),
        coefficients=(
            Coefficient("6-MP", "age", None, None, 0.0353, 0.0086, 1.0359, 1.0186, 1.0536, None),
            Coefficient("control", "=site", "<b>", "a", -0.693, 0.35, 0.5, 0.25, 1.0, None),
        ),
    )


@pytest.fixture(scope="session")
def combined():
    """Several analyses at once, each named by a letter. The covariate and one level have an awkward name."""
    columns = trial(["x", "site"], 60)
    columns |= {ODD: columns["x"], "site": np.where(columns["site"], ODD, "!")}
    options = {
        "e": {"external": "registry", "where": None},
        "a": {"adjust": ODD},
        "c": {"event": "why", "cause": [1, 2]},
        "w": {"weight": "w"},
        "s": {"stratify": "site"},
        "p": {"standardize_to": "new"},
        "n": {"external_worth": 25},
        "l": {"landmark": 0.05},
    }

    @functools.cache
    def analysed(letters):
        keywords = {"event": "event", "where": {"group": ["control", "new"]}, "horizons": 0.5, "draws": 1000}
        return compared(columns, **keywords | {k: v for letter in letters for k, v in options[letter].items()})

    return analysed
