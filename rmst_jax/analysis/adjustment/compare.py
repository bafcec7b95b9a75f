"""A comparison of standardized curves."""

from rmst_jax.analysis.assemble import Display
from rmst_jax.analysis.result import Comparison
from rmst_jax.analysis.settings import Settings
from rmst_jax.errors import InputError
from rmst_jax.io.records import Records


def adjusted(records: Records, given: Settings, display: Display) -> Comparison:
    raise InputError("This version cannot adjust for covariates. Leave out adjust.")
