"""A small neural network as the risk score, fitted with optax together with the baseline.

python -m examples.modelling.neural_risk [--small]
"""

import argparse
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import rmst_jax as rj

HIDDEN, PENALTY = 8, 1.0


def true_log_risk(x: np.ndarray) -> np.ndarray:
    """Risk is high at both ends of the first covariate, which no linear score can say."""
    return 1.5 * abs(x[:, 0]) + 0.5 * x[:, 1]


def network(layers: dict[str, Any], x: np.ndarray) -> jax.Array:
    return jnp.tanh(x @ layers["inner"] + layers["bias"]) @ layers["outer"]


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description="A neural risk score.")
    parser.add_argument("--small", action="store_true", help="fewer subjects and steps")
    subjects, steps = (500, 400) if parser.parse_args(argv).small else (3000, 1500)
    jax.config.update("jax_enable_x64", True)

    rng = np.random.default_rng(0)
    x, new_x = rng.standard_normal((2, subjects, 2))
    time, censoring = rng.exponential(15 * np.exp(-true_log_risk(x))), rng.exponential(20.0, subjects)
    data = rj.SurvivalData.from_arrays(np.minimum(time, censoring), time <= censoring)
    prior = rj.CompoundBetaStacy(rj.Exponential(0.1), weights=[1.0])

    def loss(parameters: dict[str, Any]) -> jax.Array:
        scores = network(parameters["layers"], x)
        candidate = prior.from_unconstrained(parameters["prior"])
        penalty = PENALTY * sum((layer**2).sum() for layer in parameters["layers"].values()) / 2
        return penalty - candidate.log_marginal_likelihood(data, log_risk=scores - scores.mean())

    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    @jax.jit
    def step(parameters: dict[str, Any], state: Any) -> tuple[dict[str, Any], Any]:
        updates, state = optimizer.update(jax.grad(loss)(parameters), state)
        return optax.apply_updates(parameters, updates), state

    layers = {"inner": rng.normal(size=(2, HIDDEN)), "bias": rng.normal(size=HIDDEN), "outer": np.zeros(HIDDEN)}
    # The precision is left out, and so held: only real ties identify it.
    parameters = {"layers": layers, "prior": {"baseline": prior.unconstrained()["baseline"]}}
    state = optimizer.init(parameters)
    for _ in range(steps):
        parameters, state = step(parameters, state)

    scores, new_scores = (np.asarray(network(parameters["layers"], one)) for one in (x, new_x))
    correlation = np.corrcoef(new_scores, true_log_risk(new_x))[0, 1]
    print(f"Correlation with the true log risk, in new subjects: {correlation:.3f}")
    posterior = prior.from_unconstrained(parameters["prior"]).condition(data, log_risk=scores - scores.mean())
    predicted = np.asarray(posterior.survival(5.0, log_risk=new_scores[:100] - scores.mean()))[:, 0]
    error = abs(predicted - np.exp(-5 / 15 * np.exp(true_log_risk(new_x[:100])))).mean()
    print(f"Mean absolute error of their predicted survival at time 5: {error:.3f}")
    return {"correlation": correlation, "error": error}


if __name__ == "__main__":
    main()
