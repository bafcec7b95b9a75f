"""Choose the baseline's rate and the precision by gradient, so that the prior RMST has a stated mean and sd.

python -m examples.modelling.elicit_prior [--small]
"""

import argparse
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax

import rmst_jax as rj

HORIZON = 24.0
MEAN, SD = 14.0, 2.5  # what a clinician expects of the RMST, in months


def make_prior(logs: jax.Array) -> rj.CompoundBetaStacy:
    rate, precision = jnp.exp(logs)
    return rj.CompoundBetaStacy(rj.Exponential(rate), precision, groups=["control"])


def mismatch(logs: jax.Array) -> tuple[jax.Array, rj.Moments]:
    moments = make_prior(logs).moments(rj.rmst("control"), HORIZON, order=2)
    return jnp.log(moments.mean / MEAN) ** 2 + jnp.log(moments.sd / SD) ** 2, moments


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description="Choose hyperparameters by gradient.")
    parser.add_argument("--small", action="store_true", help="fewer steps")
    steps = 200 if parser.parse_args(argv).small else 500
    jax.config.update("jax_enable_x64", True)

    optimizer = optax.adam(0.1)

    @jax.jit
    def step(logs: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState, rj.Moments]:
        # With so few parameters forward mode is as fast as jax.grad, and it compiles sooner.
        gradient, moments = jax.jacfwd(mismatch, has_aux=True)(logs)
        update, state = optimizer.update(gradient, state)
        return logs + update, state, moments

    logs = jnp.asarray(np.log([0.1, 1.0]))
    state = optimizer.init(logs)
    for _ in range(steps):
        rate, precision = np.exp(logs)
        logs, state, moments = step(logs, state)

    print(f"Wanted: RMST to {HORIZON:g} months with mean {MEAN:g} and sd {SD:g}")
    print(
        f"Found: rate {rate:.5f} and precision {precision:.3f}, giving mean {moments.mean:.4f} and sd {moments.sd:.4f}"
    )
    return {"rate": rate, "precision": precision, "mean": float(moments.mean), "sd": float(moments.sd)}


if __name__ == "__main__":
    main()
