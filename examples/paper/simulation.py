"""The simulation study: two Weibull mixtures with similar means and very different variances.

The settings are the paper's, apart from the flat hyperpriors, the seeds, the meshes of the single groups and our
reading of the censoring: 80% of the subjects have an event, and Robbins-Monro tunes a rate by steps of i ** -0.75.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

import rmst_jax as rj
from examples.paper import common

POPULATIONS = (common.Population((2.1, 1.2), (5.0, 5.5)), common.Population((2.1, 5.3), (5.0, 4.75)))
HORIZON = 30.0
FUNCTIONALS = {"mean": rj.rmst, "variance": rj.restricted_variance}
MESHES = {"mean": np.linspace(-6, 6, 600), "variance": np.linspace(-10, 30, 600)}


def censoring_rate(population: common.Population, rng: np.random.Generator, event_share: float = 0.8) -> float:
    """Robbins-Monro: raise the rate after each subject who has an event, and lower it after each who is censored."""
    rate = 3.0
    for step, time in enumerate(population.draw(rng, 10_000), 1):
        has_event = time * rate < rng.exponential()
        rate = max(rate + step**-0.75 * (has_event - event_share), 0.0)
    return float(rate)


def plot_densities(axes: Sequence[Axes], posterior: rj.Posterior, name: str, small: bool) -> rj.Density:
    """Each group's restricted mean or variance on the first axes, and their difference, returned, on the second."""
    first, second = (FUNCTIONALS[name](group) for group in common.GROUPS)
    truths = [population.restricted(HORIZON)[name] for population in POPULATIONS]
    order = 2 if small and name == "variance" else 6
    cases = [
        (common.GROUPS[0], first, truths[0], None, axes[0]),
        (common.GROUPS[1], second, truths[1], None, axes[0]),
        ("Group 1 − Group 2", first - second, truths[0] - truths[1], MESHES[name], axes[1]),
    ]
    for label, functional, truth, mesh, ax in cases[2:] if small else cases:  # each case is compiled separately
        density = common.density_or_default(posterior, functional, HORIZON, order=order, mesh=None if small else mesh)
        ax.axvline(truth, color="black", linestyle="--", linewidth=0.9, label="_" if ax.lines else "Truth")
        rj.plots.density(density, label=label, color=None if mesh is None else "#009E73", ax=ax)
        ax.set(xlabel=f"Restricted {name}" if mesh is None else f"Difference of restricted {name}s", ylabel="Density")
        print(f"  {name}, {label}: truth {truth:.3f}; posterior {common.summary(density)}")
    return density


def check_against_draws(posterior: rj.Posterior, densities: dict[str, rj.Density], count: int = 40_000) -> None:
    differences = [functional(0) - functional(1) for functional in FUNCTIONALS.values()]
    ordered = np.sort(posterior.sample(jax.random.key(1), differences, HORIZON, count), axis=0)
    for name, draws in zip(FUNCTIONALS, ordered.T, strict=True):
        gap = abs(np.asarray(densities[name].cdf(draws)) - np.linspace(0, 1, count)).max()
        beyond = np.mean((draws < MESHES[name][0]) | (draws > MESHES[name][-1]))
        print(
            f"  {name} difference: cdf within {gap:.3f} of that of {count:,} draws, {beyond:.2%} of them off the mesh"
        )


def plot_curve(ax: Axes, posterior: rj.Posterior, horizons: np.ndarray) -> rj.Curve:
    curve = posterior.curve(rj.rmst(0) - rj.rmst(1), horizons)
    first, second = (np.array([one.restricted(horizon)["mean"] for horizon in horizons]) for one in POPULATIONS)
    truth = first - second
    ax.plot(horizons, truth, "k--", linewidth=0.9, label="Truth", zorder=3)
    rj.plots.difference(curve, label="Posterior mean", ax=ax)
    ax.set_ylabel("RMST, Group 1 − Group 2")
    missed = horizons[(truth < curve.lower) | (truth > curve.upper)]
    print(f"  the band holds the truth at {len(horizons) - len(missed)} of {len(horizons)} horizons; not at {missed}")
    return curve


def main(argv: Sequence[str] | None = None) -> dict[int, dict[str, Any]]:
    """Returns the data, both differences' densities and the curve, by subjects per group."""
    options = common.start(__doc__, argv)
    rng = np.random.default_rng(1)
    rates = [censoring_rate(population, rng) for population in POPULATIONS]
    print(f"censoring rates {rates[0]:.4f} and {rates[1]:.4f}")
    sizes = (common.SMALL_SUBJECTS,) if options.small else (300, 3000)
    horizons = np.array([5.0, 6.0]) if options.small else np.r_[np.arange(0.5, 10, 0.5), np.arange(10, HORIZON + 1, 2)]
    curves_figure, curves_axes = common.panels(1, len(sizes), width=4.6, height=3.3)
    results: dict[int, dict[str, Any]] = {}
    for subjects, curve_ax in zip(sizes, curves_axes.flat, strict=True):
        data = common.simulate(POPULATIONS, subjects, options, rates)
        print(f"{subjects} per group, with events in {data.events[0]} and {data.events[1]}")
        posterior = common.fit_two_periods(data)
        figure, axes = common.panels(2, 2, width=4.6, height=2.7)
        figure.suptitle(f"n = {subjects}, horizon {HORIZON:g}, 95% HPD shaded")
        results[subjects] = {"data": data}
        for name, row in zip(FUNCTIONALS, axes, strict=True):
            results[subjects][name] = plot_densities(row, posterior, name, options.small)
        if subjects == 300:  # with ten times the subjects, as many draws take minutes
            check_against_draws(posterior, results[subjects])
        common.save(figure, f"simulation_{subjects}", options)
        results[subjects]["curve"] = plot_curve(curve_ax, posterior, horizons)
        curve_ax.set_title(f"n = {subjects}, 95% pointwise HPD")
        curve_ax.sharey(curves_axes[0, 0])
    curves_axes[0, 0].autoscale()
    common.save(curves_figure, "simulation_curves", options)
    return results


if __name__ == "__main__":
    main()
