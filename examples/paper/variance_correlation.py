"""The prior correlation between two groups' restricted variances, over the weights.

The horizons, 5 and 10, are the paper's. The Exponential(0.3) baseline and the precision of 1 are ours.
"""

from collections.abc import Sequence

import rmst_jax as rj
from examples.paper import common


def main(argv: Sequence[str] | None = None) -> dict[tuple[float, float], float]:
    """Returns correlations by horizon and shared weight."""
    return common.plot_correlations("variance", rj.restricted_variance, common.start(__doc__, argv))


if __name__ == "__main__":
    main()
