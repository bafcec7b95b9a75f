"""The output of a design and of an interim prediction."""

from rmst_jax.batch.interim.prediction import Prediction
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.report.simulations.interim import interim_sheet
from rmst_jax.report.simulations.planned import design_sheet
from rmst_jax.report.simulations.sheet import Sheet


def sheet_of(result: Design | Prediction) -> Sheet:
    return design_sheet(result) if isinstance(result, Design) else interim_sheet(result)
