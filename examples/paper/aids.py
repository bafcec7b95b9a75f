"""The AIDS trial of ddC against ddI: the fitted curves, and differences of means and variances at four horizons.

The baseline, precision, horizons, meshes and rule for the number of moments are the paper's; the flat hyperpriors are
ours. The paper takes tied times literally, as ties="exact" does. The package's default, "spread", is shown beside it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import rmst_jax as rj
from examples.paper import common

DIFFERENCES = {
    "mean": rj.rmst("ddC") - rj.rmst("ddI"),
    "variance": rj.restricted_variance("ddC") - rj.restricted_variance("ddI"),
}
MESHES = {"mean": np.linspace(-6, 6, 600), "variance": np.linspace(-21, 21, 1200)}


def kaplan_meier(patients: np.ndarray, horizon: float) -> dict[str, float]:
    """The restricted mean and variance, with the curve carried on level past the last patient."""
    time = patients["time"]
    deaths, counts = np.unique(time[(patients["event"] == 1) & (time < horizon)], return_counts=True)
    survival = np.r_[1, np.cumprod(1 - counts / (time >= deaths[:, None]).sum(axis=1))]
    mean, square = (float(survival @ np.diff(np.r_[0, deaths, horizon] ** power)) for power in (1, 2))
    return {"mean": mean, "variance": square - mean**2}


def main(argv: Sequence[str] | None = None) -> dict[tuple[str, str, float], tuple[rj.Density, float]]:
    """Returns each difference's density and Kaplan-Meier's estimate, by tie rule, quantity and horizon."""
    options = common.start(__doc__, argv)
    patients = np.genfromtxt(rj.example_path("aids"), delimiter=",", names=True, dtype=None, encoding="utf-8")
    patients, tie_rules = (patients[::4], ["spread"]) if options.small else (patients, ["exact", "spread"])
    horizons = np.quantile(patients["time"], [0.5, 1] if options.small else [0.25, 0.5, 0.75, 1]).tolist()
    arms = [patients[patients["group"] == drug] for drug in ("ddC", "ddI")]
    fits_figure, fits_axes = common.panels(1, len(tie_rules), width=4.8, height=4.0)
    figure, axes = common.panels(2, len(horizons), width=2.7, height=2.6)
    results = {}
    for ties, fit_ax in zip(tie_rules, fits_axes.flat, strict=True):
        print(f"{ties} ties")
        data = rj.SurvivalData.from_arrays(
            patients["time"], patients["event"], patients["group"], ties=ties, pad_to=options.pad_to
        )
        posterior = common.fit_two_periods(data, rate=0.1)
        fit_ax.axvline(float(posterior.prior.splits[0]), color="grey", linestyle=":", label="Split")
        rj.plots.survival(posterior, band=None if options.small else "pointwise", ax=fit_ax).set_title(f'ties="{ties}"')

        for (name, difference), row in zip(DIFFERENCES.items(), axes, strict=True):
            settings: dict[str, Any] = {"mesh": MESHES[name], "rule": "paper"}
            if options.small and name == "variance":
                settings = {"order": 2}
            for horizon, ax in zip(horizons, row, strict=True):
                density = common.density_or_default(posterior, difference, horizon, **settings)
                classical = kaplan_meier(arms[0], horizon)[name] - kaplan_meier(arms[1], horizon)[name]
                print(
                    f"  {name} difference at {horizon:g}: {common.summary(density)}; "
                    f"P(> 0) {density.prob_greater(0):.3f}; Kaplan-Meier {classical:.3f}"
                )
                results[ties, name, horizon] = density, classical
                rj.plots.density(density, label=f"{ties} ties", ax=ax)
                if ties == tie_rules[-1]:
                    ax.plot(classical, 0, "kD", markersize=5, clip_on=False, zorder=4, label="Kaplan-Meier")
                    ax.axvline(0, color="grey", linewidth=0.8)
                    ax.set(title=f"Horizon {horizon:g}", xlabel=f"{name.capitalize()}, ddC − ddI", ylabel="", yticks=[])
                    ax.legend().remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    common.save(fits_figure, "aids_survival", options)
    common.save(figure, "aids_differences", options)
    return results


if __name__ == "__main__":
    main()
