"""Regression by NUTS on the pbc trial: hazard ratios, the standardized RMST difference, and a choice of covariates.

python -m examples.modelling.regression [--small]
"""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import rmst_jax as rj

COVARIATES = ("age", "log_bili", "albumin")
HORIZON = 3652.5  # ten years, in days


def make_prior(sample: Mapping[str, Any]) -> rj.CompoundBetaStacy:
    return rj.CompoundBetaStacy(rj.Exponential(1 / 5000), precision=1.0, weights=sample["weights"])


def model(data: rj.SurvivalData, x: np.ndarray) -> None:
    weights = numpyro.sample("weights", dist.Dirichlet(np.ones(3)))
    coefficients = numpyro.sample("coefficients", dist.Normal(np.zeros(x.shape[1]), 1.0))
    rj.numpyro.observe("trial", make_prior({"weights": weights}), data, log_risk=x @ coefficients)


def fitted(data: rj.SurvivalData, x: np.ndarray, draws: int) -> tuple[dict[str, np.ndarray], rj.SampledPosterior]:
    mcmc = MCMC(NUTS(model), num_warmup=min(draws, 500), num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), data, x)
    samples = jax.device_get(mcmc.get_samples())
    return samples, rj.numpyro.posterior(make_prior, samples, data, log_risk=lambda one: x @ one["coefficients"])


def main(argv: Sequence[str] | None = None) -> dict[str, Any]:
    parser = argparse.ArgumentParser(description="Regression by NUTS on the pbc trial.")
    parser.add_argument("--small", action="store_true", help="fewer samples, and no comparison of models")
    small = parser.parse_args(argv).small
    jax.config.update("jax_enable_x64", True)

    trial = np.genfromtxt(rj.example_path("pbc_covariates"), delimiter=",", names=True, dtype=None, encoding="utf-8")
    data = rj.SurvivalData.from_arrays(trial["time"], trial["event"], trial["group"])
    raw = np.stack([trial[name] for name in COVARIATES], axis=1)
    x = (raw - raw.mean(axis=0)) / raw.std(axis=0)  # the prior is for the curve at a log risk of 0

    samples, posterior = fitted(data, x, 300 if small else 1000)
    per_unit = samples["coefficients"] / raw.std(axis=0)
    for name, draws in zip(COVARIATES, per_unit.T, strict=True):
        print(
            "{}: hazard ratio {:.3f} ({:.3f} to {:.3f})".format(name, *np.exp(np.quantile(draws, [0.5, 0.025, 0.975])))
        )

    rmst = np.asarray(posterior.standardized_rmst(jax.random.key(1), posterior.log_risk, HORIZON, len(per_unit) * 4))
    gain = rmst[:, 0] - rmst[:, 1]
    print(f"Standardized RMST to ten years, {' - '.join(data.groups)}: {gain.mean():.0f} ± {gain.std():.0f} days")

    if not small:
        import arviz  # an optional dependency

        fewer_samples, fewer = fitted(data, x[:, :2], 1000)
        candidates = {
            "all three": rj.numpyro.to_arviz(posterior, samples),
            "without albumin": rj.numpyro.to_arviz(fewer, fewer_samples),
        }
        print(arviz.compare(candidates))
    return {"coefficients": per_unit, "rmst": rmst}


if __name__ == "__main__":
    main()
