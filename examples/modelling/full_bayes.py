"""Full Bayes on the AIDS trial: NUTS over the weights and the split, then the RMST difference mixed over them.

python -m examples.modelling.full_bayes [--small]
"""

import argparse
from collections.abc import Sequence

import jax
import numpy as np
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS

import rmst_jax as rj

HORIZON = 20.0  # months


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description="Full Bayes on the AIDS trial.")
    parser.add_argument("--small", action="store_true", help="fewer samples, and no density")
    small = parser.parse_args(argv).small
    jax.config.update("jax_enable_x64", True)

    trial = np.genfromtxt(rj.example_path("aids"), delimiter=",", names=True, dtype=None, encoding="utf-8")
    data = rj.SurvivalData.from_arrays(trial["time"], trial["event"], trial["group"])
    model = rj.numpyro.Model(data, rj.Exponential(rate=0.1), precision=1.0)

    mcmc = MCMC(
        NUTS(model), num_warmup=500, num_samples=1000, num_chains=4, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    chains = jax.device_get(mcmc.get_samples(group_by_chain=True))
    r_hat = max(split_gelman_rubin(values).max() for values in chains.values())
    divergences = np.sum(mcmc.get_extra_fields()["diverging"])
    print(f"Largest R-hat {r_hat:.4f}, {divergences} divergences")
    print("Split: quartiles {:.1f}, {:.1f}, {:.1f} months".format(*np.quantile(chains["splits"], [0.25, 0.5, 0.75])))
    for side, weights in zip(("before", "after"), chains["weights"].mean(axis=(0, 1)), strict=True):
        print(f"Mean weights {side} it (shared, {', '.join(data.groups)}): {weights.round(2)}")

    # Neighbouring samples are alike, and each costs a pass of the moment recursion.
    step = 10 if small else 4
    posterior = model.posterior({name: values[::step] for name, values in jax.device_get(mcmc.get_samples()).items()})
    gain = rj.rmst("ddC") - rj.rmst("ddI")
    moments = posterior.moments(gain, HORIZON, order=2 if small else 6)
    print(f"RMST to {HORIZON:g} months, ddC - ddI: {moments.mean:.3f} (Monte Carlo error {moments.mc_error:.3f})")
    print(f"Posterior sd {moments.sd:.3f}")
    if not small:
        density = posterior.density(gain, HORIZON)
        print(f"95% HPD region {np.round(density.hpd(0.95), 2)}; P(ddC is better) {density.prob_greater(0.0):.3f}")
    return {"r_hat": r_hat, "divergences": divergences, "mean": float(moments.mean), "sd": float(moments.sd)}


if __name__ == "__main__":
    main()
