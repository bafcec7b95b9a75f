"""Choose a trial's horizon by gradient on simulated trials, for a treatment whose early benefit is later lost.

python -m examples.modelling.choose_horizon [--small]

Every trial goes from raw arrays to the default posterior inside one compiled program.
"""

import argparse
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax

import rmst_jax as rj

SUBJECTS = 300
CONTROL_RATE = 0.08  # a month
EARLY_RATE = 0.04  # on the treatment, until it wears off
LATE_RATE = 0.14
WEARS_OFF = 6.0
MEAN_STAY = 60.0  # until a subject drops out
ARMS = ["control", "new"]


def simulated(trials: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the times, events and arms, each with shape (trials, subjects)."""
    rng = np.random.default_rng(0)
    shape = trials, SUBJECTS
    arm = np.broadcast_to(np.arange(SUBJECTS) % 2, shape)
    hazard = rng.exponential(size=shape)
    later = WEARS_OFF + (hazard - EARLY_RATE * WEARS_OFF) / LATE_RATE
    treated = np.where(later < WEARS_OFF, hazard / EARLY_RATE, later)
    life = np.where(arm == 1, treated, hazard / CONTROL_RATE)
    stay = rng.exponential(MEAN_STAY, shape)
    return np.minimum(life, stay), life <= stay, arm


def z_score(horizon: jax.Array, time: jax.Array, event: jax.Array, arm: jax.Array) -> jax.Array:
    """Return one trial's posterior mean gain, in posterior sds."""
    data = rj.SurvivalData.from_arrays(time, event, arm, groups=ARMS)
    prior = rj.CompoundBetaStacy(rj.Exponential(CONTROL_RATE))
    posterior = rj.average(prior, data, weights_prior=[0.3, 1, 1])
    gain = posterior.moments(rj.rmst("new") - rj.rmst("control"), horizon, order=2)
    return gain.mean / gain.sd


@jax.jit
def z_scores_and_slopes(horizon: jax.Array, trials: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    """With one parameter, forward mode is quicker than jax.grad, and it compiles sooner."""
    each_trial = jax.vmap(z_score, in_axes=(None, 0, 0, 0))
    return jax.jvp(lambda end: each_trial(end, *trials), (horizon,), (jnp.ones(()),))


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description="Choose a horizon by gradient.")
    parser.add_argument("--small", action="store_true", help="fewer trials")
    count = 32 if parser.parse_args(argv).small else 400
    jax.config.update("jax_enable_x64", True)

    trials = simulated(count)
    steps = 25
    optimizer = optax.sgd(optax.cosine_decay_schedule(12.0, steps))
    start = horizon = jnp.asarray(np.float64(18.0))
    state = optimizer.init(horizon)
    for _ in range(steps):
        _, slopes = z_scores_and_slopes(horizon, trials)
        update, state = optimizer.update(-slopes.mean(), state)
        horizon = horizon + update

    powers = []
    for end in (start, horizon):
        z_scores, _ = z_scores_and_slopes(end, trials)
        powers.append(float(np.mean(z_scores > 1.96)))
        print(f"Horizon {end:4.1f} months: mean z {z_scores.mean():.2f}, and power {powers[-1]:.2f} in {count} trials")
    return {"horizon": float(horizon), "power_at_start": powers[0], "power": powers[1]}


if __name__ == "__main__":
    main()
