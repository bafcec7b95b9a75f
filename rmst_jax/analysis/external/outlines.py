"""The numbers behind the figure of external controls."""

import dataclasses

import numpy as np

from rmst_jax.analysis.outlines import Outline, survival_outline
from rmst_jax.analysis.result import Comparison


def reference_outlines(result: Comparison, position: int, times: np.ndarray) -> list[Outline]:
    """The reference arm's curve without, with and pooled, each with shape (times,)."""
    assert result._external is not None
    outlines = [
        survival_outline(dataclasses.replace(result, _model=model), times, result.settings["level"], "pointwise", None)
        for model in (result._external.without, result._model, result._external.pooled)
    ]
    return [Outline(*np.array(outline)[:, :, position]) for outline in outlines]
