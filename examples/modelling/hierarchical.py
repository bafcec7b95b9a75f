"""Several trials of one treatment: each has its own event rate, and all share the weights.

python -m examples.modelling.hierarchical [--small]
"""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import rmst_jax as rj

GROUPS = ("control", "treated")
HAZARD_RATIO = 0.5
HORIZON = 8.0
PER_ARM = 30
# The baseline counts for as much as one arm, so that the trials' rates matter to the answer.
PRECISION = 30.0


def simulate(rng: np.random.Generator, control_rate: float) -> rj.SurvivalData:
    rates = np.repeat([control_rate, HAZARD_RATIO * control_rate], PER_ARM)
    time, censoring = rng.exponential(1 / rates), rng.uniform(HORIZON, 2 * HORIZON, len(rates))
    group = np.repeat(GROUPS, PER_ARM)
    return rj.SurvivalData.from_arrays(np.minimum(time, censoring), time <= censoring, group, pad_to=64)


def true_gain(control_rate: float) -> float:
    treated, control = (-np.expm1(-rate * HORIZON) / rate for rate in (HAZARD_RATIO * control_rate, control_rate))
    return treated - control


def trial_prior(sample: Mapping[str, Any]) -> rj.CompoundBetaStacy:
    """Used both in the model and on its samples, so that the two cannot differ."""
    return rj.CompoundBetaStacy(rj.Exponential(jnp.exp(sample["log_rate"])), PRECISION, sample["weights"])


def model(trials: rj.SurvivalData, count: int) -> None:
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.ones(3)))
    centre = numpyro.sample("centre", dist.Normal(np.log(0.2), 1.0))
    spread = numpyro.sample("spread", dist.LogNormal(np.log(0.4), 0.5))
    with numpyro.plate("trial", count):
        log_rates = numpyro.sample("log_rate", dist.Normal(centre, spread))
    priors = jax.vmap(lambda log_rate: trial_prior({"log_rate": log_rate, "weights": weights}))(log_rates)
    rj.numpyro.observe("trials", priors, trials)


def main(argv: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    parser = argparse.ArgumentParser(description="A hierarchical model across simulated trials.")
    parser.add_argument("--small", action="store_true", help="fewer trials and samples")
    count, draws = (4, 200) if parser.parse_args(argv).small else (8, 1000)
    jax.config.update("jax_enable_x64", True)

    rng = np.random.default_rng(0)
    rates = np.geomspace(0.08, 0.4, count)
    trials = [simulate(rng, rate) for rate in rates]
    mcmc = MCMC(NUTS(model), num_warmup=draws, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), jax.tree.map(lambda *columns: np.stack(columns), *trials), count)
    samples = jax.device_get(mcmc.get_samples())
    print(f"Divergences: {np.sum(mcmc.get_extra_fields()['diverging'])}")
    print(f"Mean weights (shared, control, treated): {samples['weights'].mean(axis=0).round(2)}")
    print(f"Spread of the trials' log rates: {samples['spread'].mean():.2f} (true {np.log(rates).std(ddof=1):.2f})")

    print(f"\ntrial  control rate  baseline rate  RMST gain to {HORIZON:g}  true gain")
    rows = []
    for index, (data, rate) in enumerate(zip(trials, rates, strict=True)):
        own = {"log_rate": samples["log_rate"][:, index], "weights": samples["weights"]}
        posterior = rj.numpyro.posterior(trial_prior, own, data)
        gain = posterior.moments(rj.rmst("treated") - rj.rmst("control"), HORIZON, order=2)
        baseline_rate, truth = np.exp(own["log_rate"]).mean(), true_gain(rate)
        print(f"{index:5}  {rate:12.3f}  {baseline_rate:13.3f}  {gain.mean:7.2f} ± {gain.sd:.2f}  {truth:9.2f}")
        rows.append((baseline_rate, gain.mean, gain.sd, truth))
    return dict(zip(("baseline_rate", "mean", "sd", "truth"), np.array(rows).T, strict=True))


if __name__ == "__main__":
    main()
