"""A trial in several centres, whose subjects share their centre's unknown relative risk.

python -m examples.modelling.frailty [--small]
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

SPREAD, HAZARD_RATIO, MEAN_LIFE = 0.7, 0.6, 5.0
PER_CENTRE, HORIZON = 30, 8.0


def make_prior(_: Mapping[str, Any]) -> rj.CompoundBetaStacy:
    """No weight on the shared score, so that the arms have only the centres in common."""
    return rj.CompoundBetaStacy(rj.Exponential(1 / MEAN_LIFE), weights=[0.5, 0.5], scores=np.eye(2))


def log_frailties(sample: Mapping[str, Any]) -> jax.Array:
    """They average 0, since the curves themselves carry the overall level."""
    return sample["spread"] * (sample["scores"] - sample["scores"].mean())


def model(data: rj.SurvivalData, centre: np.ndarray, centres: int) -> None:
    sample = {
        "spread": numpyro.sample("spread", dist.HalfNormal(1.0)),
        "scores": numpyro.sample("scores", dist.Normal(np.zeros(centres), 1.0)),
    }
    rj.numpyro.observe("trial", make_prior(sample), data, log_risk=log_frailties(sample)[centre])


def main(argv: Sequence[str] | None = None) -> dict[str, Any]:
    parser = argparse.ArgumentParser(description="A frailty by centre.")
    parser.add_argument("--small", action="store_true", help="fewer centres and samples, and no RMST")
    small = parser.parse_args(argv).small
    centres, draws = (8, 150) if small else (20, 1000)
    jax.config.update("jax_enable_x64", True)

    rng = np.random.default_rng(0)
    truth, centre = SPREAD * rng.standard_normal(centres), np.repeat(np.arange(centres), PER_CENTRE)
    treated = np.arange(len(centre)) % 2
    rates = np.exp(truth[centre]) / MEAN_LIFE * np.array([[1.0], [HAZARD_RATIO]])  # under each treatment
    time, censoring = rng.exponential(1 / np.choose(treated, rates)), rng.uniform(HORIZON, 2 * HORIZON, len(centre))
    data = rj.SurvivalData.from_arrays(
        np.minimum(time, censoring), time <= censoring, np.choose(treated, ["control", "treated"])
    )

    mcmc = MCMC(NUTS(model), num_warmup=draws, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), data, centre, centres)
    samples = jax.device_get(mcmc.get_samples())
    frailties = np.asarray(jax.vmap(log_frailties)(samples))
    print(f"Spread of the log frailties: {samples['spread'].mean():.2f} (true {truth.std(ddof=1):.2f})")
    for position, (true, own) in enumerate(zip(truth - truth.mean(), frailties.T, strict=True)):
        print(f"centre {position:2}: {own.mean():+.2f} ± {own.std():.2f} (true {true:+.2f})")

    if not small:
        posterior = rj.numpyro.posterior(make_prior, samples, data, log_risk=frailties[:, centre])
        gain = np.diff(posterior.standardized_rmst(jax.random.key(1), frailties, HORIZON, 4000))
        true_gain = np.diff((-np.expm1(-rates * HORIZON) / rates).mean(axis=1))[0]
        print(f"RMST gain over these centres: {gain.mean():.2f} ± {gain.std():.2f} (true {true_gain:.2f})")
    return {"frailties": frailties, "truth": truth - truth.mean()}


if __name__ == "__main__":
    main()
