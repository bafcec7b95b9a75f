"""More data do not mend fixed borrowing between unlike groups; fitted periods do.

The 150 and 1500 subjects per group are the paper's. The two Weibull populations, the absence of censoring, the fixed
weights, the flat hyperpriors, the Exponential(0.3) baseline and the precision of 1 are ours.
"""

from collections.abc import Sequence

import rmst_jax as rj
from examples.paper import common

FIXED_WEIGHTS = (0.5, 0.25, 0.25)


def main(argv: Sequence[str] | None = None) -> dict[tuple[str, int], float]:
    """Returns the largest error of the mean curves, by model and subjects per group."""
    options = common.start(__doc__, argv)
    sizes = (common.SMALL_SUBJECTS,) if options.small else (150, 1500)
    figure, axes = common.panels(len(sizes), 3, width=3.4, height=2.8)
    errors = {}
    for row, subjects in zip(axes, sizes, strict=True):
        print(f"{subjects} per group")
        data, fixed = common.simulate(common.SEPARATED, subjects, options), common.prior(FIXED_WEIGHTS)
        posteriors = {
            "One period, fixed": fixed.condition(data),
            # Not in the paper: it tells the gain from fitting apart from the gain from periods.
            "One period, fitted": rj.fit(fixed, data).prior.condition(data),
            "Two periods, fitted": common.fit_two_periods(data),
        }
        for ax, (name, posterior) in zip(row, posteriors.items(), strict=True):
            for split in posterior.prior.splits.tolist():
                ax.axvline(split, color="grey", linestyle=":", label="Split")
            errors[name, subjects] = common.plot_against_truth(ax, posterior)
            ax.set_title(f"{name}, n = {subjects}", fontsize="medium")
            ax.label_outer()
            shared = ", ".join(f"{weight:.3f}" for weight in posterior.prior.weights[:, 0])
            print(f"  {name}: largest error {errors[name, subjects]:.3f}, shared weight {shared}")
    common.save(figure, "stratification", options)
    return errors


if __name__ == "__main__":
    main()
