"""The adjusted analysis against the same model worked out by other means."""

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.inference.regression import coefficients, population
from tests.analysis.adjustment.trials import HORIZON, adjusted, rows_of, simulated

DRAWS = 20_000


def arm_model(result, columns, label):
    own, settings = rows_of(columns, columns["group"] == label), result.settings
    (horizon,) = settings["horizons"]
    time, event = np.minimum(own["time"], horizon), own["event"] & (own["time"] < horizon)
    data = rj.SurvivalData.from_arrays(time, event, entry=own.get("entry"), count=own.get("count"))
    return rj.CompoundBetaStacy(rj.Exponential(settings["baseline"]["rate"]), settings["precision"], [[1.0]]), data


def standardized(values, counts=None):
    centred = values - np.average(values, weights=counts)
    return centred / np.sqrt(np.average(centred**2, weights=counts))


def on_a_grid(result, columns, label, grid):
    """The posterior of the standardized coefficient of x, by the public likelihood."""
    prior, data = arm_model(result, columns, label)
    x = standardized(columns["x"], columns.get("count"))[columns["group"] == label]
    logs = np.array([prior.log_marginal_likelihood(data, log_risk=one * x) for one in grid]) - grid**2 / 2
    masses = np.exp(logs - logs.max())
    return masses / masses.sum()


def with_counts(columns, most):
    return columns | {"count": np.random.default_rng(1).integers(1, most, len(columns["time"]))}


@pytest.mark.parametrize("most", [4, 100_000], ids=["expanded", "bundled"])
def test_the_likelihood_is_the_models(most):
    columns = with_counts(simulated(size=60, rounding=0.5, delayed=True), most)
    order = np.argsort(columns["time"], kind="stable")  # that of the arm's matrix
    columns = {name: np.asarray(column)[order] for name, column in columns.items()}
    result = adjusted(columns, ["x", "z"], precision=3.0)
    (arm,), (law,), *_ = result.fitted.built.model.regressions[0]
    assert arm.table.merged == (most > 4)
    prior, data = arm_model(result, columns, "a")
    points = np.array([[0.0, 0.0], [0.7, -0.2], [-2.0, 1.0]])
    expected = np.array([prior.log_marginal_likelihood(data, log_risk=arm.matrix @ one) for one in points])
    np.testing.assert_allclose(np.diff(arm.log_likelihood(law, points)), np.diff(expected), rtol=1e-9)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (simulated(size=40), {}),
        (simulated(size=40), {"precision": 100.0}),
        (simulated(size=30), {"horizons": 30.0}),
        (with_counts(simulated(size=60, rounding=0.5, delayed=True), 4), {}),
        (simulated(size=1500), {}),
    ],
    ids=["small", "strong prior", "past the follow-up", "ties, entry and counts", "merged events"],
)
def test_a_groups_rmst_has_the_mean_and_sd_that_the_laplace_exponent_gives(columns, options):
    """The coefficient by quadrature, and the Dirichlet weights on four kinds of subject in closed form."""
    columns = columns | {"x": np.floor(columns["x"]).clip(-2, 1)}
    result, counts = adjusted(columns, draws=DRAWS, **options), columns.get("count", np.ones(len(columns["x"])))
    x, row, horizon = standardized(columns["x"], counts), result.coefficients[0], options.get("horizons", HORIZON)
    grid = np.ptp(columns["x"]) / np.ptp(x) * (row.mean + row.sd * np.linspace(-4.5, 4.5, 11))
    (prior, data), (kinds, kind) = arm_model(result, columns, "a"), np.unique(x, return_inverse=True)
    sizes = np.bincount(kind, counts)
    pair_weights = (np.outer(sizes, sizes) + np.diag(sizes)) / sizes.sum() / (sizes.sum() + 1)
    edges = np.unique(np.append(np.linspace(0, horizon, 1000), columns["time"].clip(0, horizon)))
    times, widths, moments = (edges[1:] + edges[:-1]) / 2, np.diff(edges), []
    for value in grid:
        posterior, risks = prior.condition(data, log_risk=value * x[columns["group"] == "a"]), np.exp(value * kinds)
        alone = np.asarray(posterior.survival(times, log_risk=np.log(risks)))[..., 0]
        # For s < t, E S(s)^u S(t)^v = E S(s)^(u + v) E S(t)^v / E S(s)^v.
        early = widths * np.asarray(posterior.survival(times, log_risk=np.log(risks + risks[:, None])))[..., 0] / alone
        products = 2 * ((early.cumsum(axis=-1) - early / 2) * alone) @ widths
        moments.append([sizes @ alone @ widths / sizes.sum(), (pair_weights * products).sum()])
    mean, square = on_a_grid(result, columns, "a", grid) @ moments
    found = result.estimate("rmst", "a")
    assert found.mean == pytest.approx(mean, abs=0.03 * found.sd)
    assert found.sd == pytest.approx(np.sqrt(square - mean**2), rel=0.025)


def rare_and_eventless():
    columns = simulated(size=200)
    x = 1.0 * (np.arange(200) < 12)
    return columns | {"x": x, "event": columns["event"] & (x == 0)}


@pytest.mark.parametrize(("columns", "is_moved"), [(simulated(), False), (rare_and_eventless(), True)])
def test_the_coefficients_posterior_is_the_exact_one(columns, is_moved, monkeypatch):
    if is_moved:
        monkeypatch.setattr(coefficients, "_ENOUGH_EFFECTIVE", 1.0)
    result = adjusted(columns, draws=DRAWS)
    check, row = result.settings["coefficient_checks"][0], result.coefficients[0]
    assert check["converged"] and (check["metropolis_sweeps"] > 0) == is_moved
    grid = np.linspace(-5, 2, 201)
    masses, values = on_a_grid(result, columns, "a", grid), grid / columns["x"].std()
    mean = masses @ values
    sd = np.sqrt(masses @ (values - mean) ** 2)
    assert row.mean == pytest.approx(mean, abs=0.1 * sd)
    assert row.sd == pytest.approx(sd, rel=0.08)
    below = np.interp(np.log([row.lower, row.hazard_ratio, row.upper]), values, np.cumsum(masses) - masses / 2)
    assert np.all(abs(below - [0.025, 0.5, 0.975]) < [0.012, 0.04, 0.012])


def test_a_correction_that_does_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr(coefficients, "_ENOUGH_EFFECTIVE", 1.0)
    monkeypatch.setattr(coefficients, "_MOST_SWEEPS", 1)
    result = adjusted(rare_and_eventless())
    assert not result.settings["coefficient_checks"][0]["converged"]
    assert any("did not converge" in warning for warning in result.warnings)


def test_a_sample_of_the_subjects_stands_in_for_dirichlet_weights_on_all():
    rng = np.random.default_rng(0)
    counts, values = rng.integers(1, 5, 5000), rng.normal(size=5000)
    changes = [one.departures @ values[one.rows] for one in population.draw_reweightings(rng, counts, 8_000)]
    assert np.var(changes) == pytest.approx(np.cov(values, fweights=counts, ddof=0) / (counts.sum() + 1), rel=0.06)


def test_the_groups_share_their_weights_on_the_subjects():
    """So their RMSTs covary as the subjects' own do, over the number of subjects."""
    columns = simulated(size=1000)
    result, means = adjusted(columns, draws=DRAWS), 4 * np.exp(-0.8 * columns["x"]) * [[1], [2]]
    covariance = (
        result.estimate("rmst", "a").sd ** 2 + result.estimate("rmst", "b").sd ** 2 - result.estimate().sd ** 2
    ) / 2
    assert covariance == pytest.approx(np.cov(-means * np.expm1(-HORIZON / means))[0, 1] / 1001, rel=0.25)


def test_the_monte_carlo_error_is_as_reported():
    columns = simulated(size=120)
    columns["x"] = columns["x"] + (columns["group"] == "b")  # so that the coefficients matter to the answer
    found = [adjusted(columns, seed=seed).estimate() for seed in range(24)]
    assert 0.6 < np.std([one.mean for one in found], ddof=1) / found[0].mc_error < 1.5
