"""The example data sets that ship with the package. Each has the columns time, event and group."""

from pathlib import Path
from typing import NamedTuple

from rmst_jax.errors import InputError


class Example(NamedTuple):
    description: str
    time_unit: str
    credit: str


EXAMPLES = {
    "aids": Example("ddC against ddI in 467 patients with HIV infection", "months", "Goldman et al. (1996)"),
    "leukaemia": Example("Remission under 6-MP or control in 42 patients", "weeks", "Freireich et al. (1963)"),
    "pbc": Example(
        "D-penicillamine against placebo in 312 patients with primary biliary cirrhosis", "days", "Mayo Clinic trial"
    ),
    "veteran": Example("Four cell types of lung cancer in 137 patients", "days", "Kalbfleisch and Prentice"),
}


def example_path(name: str) -> Path:
    """The CSV file of an example."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example called {name!r}. The examples are {', '.join(EXAMPLES)}.")
    return Path(__file__).parent / "examples" / f"{name}.csv"
