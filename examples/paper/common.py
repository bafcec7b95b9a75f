"""What the scripts share: options, simulated populations, the paper's model, and saving figures."""

import argparse
import dataclasses
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.integrate import trapezoid

import rmst_jax as rj

GROUPS = ("Group 1", "Group 2")
SMALL_SUBJECTS = 60  # per group
SMALL_ROWS = 128  # every small data set is padded to this, so that they share their compilations


@dataclasses.dataclass(frozen=True)
class Options:
    small: bool
    out: Path

    @property
    def pad_to(self) -> int | None:
        return SMALL_ROWS if self.small else None


def start(description: str | None, argv: Sequence[str] | None) -> Options:
    """Read the command line and turn on float64."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="a quick run on little data; not the paper's settings")
    parser.add_argument("--out", type=Path, default=Path("docs/figures"), metavar="DIR", help="where figures go")
    options = Options(**vars(parser.parse_args(argv)))
    jax.config.update("jax_enable_x64", True)
    return options


@dataclasses.dataclass(frozen=True)
class Population:
    """An equal mixture of Weibull distributions."""

    shapes: tuple[float, ...]
    scales: tuple[float, ...]

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-((times[:, None] / self.scales) ** self.shapes)).mean(axis=1)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        component = rng.integers(len(self.shapes), size=count)
        return np.take(self.scales, component) * rng.weibull(np.take(self.shapes, component))

    def restricted(self, horizon: float) -> dict[str, float]:
        """The mean and variance of min(T, horizon)."""
        times = np.linspace(0, horizon, 20_001)
        mean, square = (float(trapezoid(factor * self.survival(times), times)) for factor in (1, 2 * times))
        return {"mean": mean, "variance": square - mean**2}


# The paper does not give the populations behind its borrowing and stratification figures. These are ours.
SEPARATED = (Population((2.0,), (3.0,)), Population((3.0,), (7.0,)))
SEPARATED_TIMES = np.linspace(0, 12, 256)


def simulate(
    populations: Sequence[Population], subjects: int, options: Options, censoring_rates: Sequence[float] | None = None
) -> rj.SurvivalData:
    """`subjects` from each population, always with the same seed."""
    rng = np.random.default_rng(0)
    time = np.concatenate([population.draw(rng, subjects) for population in populations])
    limit = np.inf if censoring_rates is None else rng.exponential(1 / np.repeat(censoring_rates, subjects))
    group = np.repeat(GROUPS, subjects)
    return rj.SurvivalData.from_arrays(np.minimum(time, limit), time <= limit, group, pad_to=options.pad_to)


def prior(weights: Any, splits: Sequence[float] = (), rate: float = 0.3) -> rj.CompoundBetaStacy:
    return rj.CompoundBetaStacy(rj.Exponential(rate=rate), precision=1.0, weights=weights, splits=splits)


def fit_two_periods(data: rj.SurvivalData, rate: float = 0.3) -> rj.Posterior:
    """The paper's model: one split and both periods' weights at their mode, under our flat hyperpriors."""
    fitted = rj.fit(prior(np.full((2, 3), 1 / 3), splits=[1 / rate], rate=rate), data)
    before, after = np.asarray(fitted.prior.weights).round(3).tolist()
    print(f"  split {fitted.prior.splits[0]:.2f}, weights {before} then {after}")
    print(f"  log marginal likelihood {fitted.log_marginal_likelihood:.4f}")
    return fitted.prior.condition(data)


def plot_against_truth(ax: Axes, posterior: rj.Posterior) -> float:
    """Draw the mean curves over those of SEPARATED, and return the largest distance between them."""
    truth = np.column_stack([population.survival(SEPARATED_TIMES) for population in SEPARATED])
    ax.plot(SEPARATED_TIMES, truth, "k--", linewidth=0.9, label=["Truth", "_"], zorder=3)
    rj.plots.survival(posterior, until=SEPARATED_TIMES[-1], band=None, kaplan_meier=False, at_risk=False, ax=ax)
    return float(abs(np.asarray(posterior.survival(SEPARATED_TIMES)) - truth).max())


def plot_correlations(quantity: str, functional: Any, options: Options) -> dict[tuple[float, float], float]:
    """Draw the simplex at the paper's horizons, and return the correlations by horizon and shared weight."""
    figure, axes = panels(1, 2, width=4.8, height=3.8)
    correlations = {}
    for ax, horizon in zip(axes.flat, (5.0, 10.0), strict=True):
        rj.plots.prior_correlation(
            prior(None).replace(groups=GROUPS), horizon, quantity=quantity, divisions=6 if options.small else 40, ax=ax
        )
        for shared in (0.0, 0.25, 0.5, 0.75, 1.0):
            own = (1 - shared) / 2
            value = float(prior([shared, own, own]).correlation(functional(0), functional(1), horizon))
            print(f"horizon {horizon:g}, weights ({shared}, {own}, {own}): correlation {value:z.3f}")
            correlations[horizon, shared] = value
    save(figure, f"{quantity}_correlation", options)
    return correlations


def density_or_default(posterior: rj.Posterior, functional: rj.Functional, horizon: float, **paper: Any) -> rj.Density:
    """The density by the paper's settings or, where they fail, by the package's own. It says when they do."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", rj.RmstWarning)
            return posterior.density(functional, horizon, **paper)
    except (rj.InputError, rj.RmstWarning) as failure:
        print(f"  The paper's settings fail for the next line, so it uses the defaults: {str(failure).split('. ')[0]}.")
        return posterior.density(functional, horizon)


def summary(density: rj.Density) -> str:
    region = " and ".join(f"[{lower:.3f}, {upper:.3f}]" for lower, upper in np.asarray(density.hpd(0.95)))
    source = f"{density.order} moments" if density.computed_by == "moments" else "draws"
    return f"{density.mean:.3f}, sd {density.sd:.3f}, 95% HPD {region} from {source}"


def panels(rows: int, columns: int, width: float = 4.2, height: float = 3.0) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, name: str, options: Options) -> None:
    """As a PNG with a palette, which is a third of the size."""
    options.out.mkdir(parents=True, exist_ok=True)
    path, full_colour = options.out / f"{name}.png", io.BytesIO()
    figure.savefig(full_colour, format="png", dpi=100)
    Image.open(full_colour).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"wrote {path}")
