"""How the shared weight pulls two groups' curves together.

The three sets of weights and the 150 subjects per group are the paper's. The two Weibull populations, the absence of
censoring, the Exponential(0.3) baseline and the precision of 1 are ours.
"""

from collections.abc import Sequence

from examples.paper import common

WEIGHTS = ((0, 0.5, 0.5), (1, 0, 0), (0.5, 0.25, 0.25))


def main(argv: Sequence[str] | None = None) -> dict[float, dict[str, float]]:
    """Returns the largest error, and the largest gap between the two curves, by shared weight."""
    options = common.start(__doc__, argv)
    data = common.simulate(common.SEPARATED, common.SMALL_SUBJECTS if options.small else 150, options)
    figure, axes = common.panels(1, 3, width=3.4)
    results = {}
    for ax, weights in zip(axes.flat, WEIGHTS, strict=True):
        posterior = common.prior(weights).condition(data)
        error = common.plot_against_truth(ax, posterior)
        first, second = posterior.survival(common.SEPARATED_TIMES).T
        gap = float(abs(first - second).max())
        ax.set_title(f"Weights {weights}")
        ax.label_outer()
        print(f"weights {weights}: largest error {error:.3f}, largest gap between the curves {gap:.3f}")
        results[float(weights[0])] = {"error": error, "gap": gap}
    common.save(figure, "borrowing", options)
    return results


if __name__ == "__main__":
    main()
