"""The example data sets that ship with the package. Each has the columns time, event and group."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from rmst_jax.errors import InputError

_FOLDER = Path(__file__).parent / "examples"
US_LIFE_TABLE_PATH = _FOLDER / "us_life_table_1999.csv"
US_LIFE_TABLE_CREDIT = "the US life table for 1999 (National Center for Health Statistics)"


class Example(NamedTuple):
    description: str
    time_unit: str
    credit: str
    keywords: Mapping[str, object] = {}  # of `compare`, for the analysis that the example is meant to show


EXAMPLES = {
    "aids": Example(
        "ddC against ddI in 467 patients with HIV infection", "months", "Goldman et al. (1996)", {"reference": "ddI"}
    ),
    "leukaemia": Example("Remission under 6-MP or control in 42 patients", "weeks", "Freireich et al. (1963)"),
    "pbc": Example(
        "D-penicillamine against placebo in 312 patients with primary biliary cirrhosis", "days", "Mayo Clinic trial"
    ),
    "veteran": Example("Four cell types of lung cancer in 137 patients", "days", "Kalbfleisch and Prentice"),
    "veteran_cells": Example(
        "A test against the standard chemotherapy in 137 patients with lung cancer",
        "days",
        "Kalbfleisch and Prentice",
        {"stratify": ["celltype"], "reference": "standard", "horizons": [90.0]},
    ),
    "mgus": Example(
        "Progression and death, by sex, in 1,384 patients with monoclonal gammopathy",
        "months",
        "Kyle et al. (2002)",
        {"cause": ["progression", "death"], "horizons": [240.0]},
    ),
    "myeloma": Example(
        "Diagnosis before 1980 or later in 3,882 patients with multiple myeloma",
        "days",
        "Mayo Clinic",
        {"entry": "entry", "horizons": [3650.0]},
    ),
    "pbc_covariates": Example(
        "D-penicillamine against placebo in 312 patients with primary biliary cirrhosis, with covariates",
        "days",
        "Mayo Clinic trial",
        {"adjust": ["age", "log_bili", "albumin"], "horizons": [3652.5]},
    ),
    "rotterdam_weighted": Example(
        "Hormonal therapy or none, with inverse-propensity weights, in 2,982 patients with breast cancer",
        "days",
        "Royston and Altman (2013)",
        {"weight": "weight", "reference": "none", "horizons": [3650.0]},
    ),
}


def example_path(name: str) -> Path:
    """Return where an example is installed.

    Args:
        name: "aids", "leukaemia", "pbc" or "veteran"; or, for further analyses, "veteran_cells" (stratify="celltype"),
            "mgus" (cause=["progression", "death"]), "myeloma" (entry="entry"), "pbc_covariates"
            (adjust=["age", "log_bili", "albumin"]) or "rotterdam_weighted" (weight="weight").

    Returns:
        The path of its CSV file.
    """
    if name not in EXAMPLES:
        raise InputError(f"There is no example called {name!r}. The examples are {', '.join(EXAMPLES)}.")
    return _FOLDER / f"{name}.csv"
