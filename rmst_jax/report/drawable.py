"""What a comparison's figures are drawn from."""

import dataclasses

from rmst_jax.analysis.fitted import Fitted
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.plain import not_stored


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Drawable(ComparisonRecord):
    """A comparison's record, and the model behind it.

    Attributes:
        fitted: that model. It is internal, and may change.
    """

    fitted: Fitted = not_stored()
