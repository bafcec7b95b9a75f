"""Starting points for the splits. ln L jumps as a split passes an event, so a sigmoid gate smooths it for optax."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rmst_jax.inference.event_terms import EventTerms
from rmst_jax.numerics.kernel import Kernel

_STEPS = 60


@Kernel
def anneal(
    terms: EventTerms,
    weights: Float[Array, "periods scores"],
    starts: Float[Array, "starts splits"],
    *,
    free_weights: bool,
) -> Float[Array, "starts splits"]:
    """Move each start's splits uphill while the gate narrows. Splits are shares of the events.

    `terms` must hold the exposure up to each event.
    """
    import optax  # only to trace: it is slow to import, and a kernel loaded from disk does without

    total = terms.repeats.sum()
    share = (jnp.cumsum(terms.repeats) - terms.repeats / 2) / total
    exposure = jnp.diff(terms.exposure, axis=1, prepend=0.0) * (terms.repeats > 0)

    def loss(parameters: tuple[jax.Array, jax.Array], width: jax.Array) -> jax.Array:
        logits, splits = parameters
        by_period = jax.nn.softmax(logits, axis=-1) if free_weights else weights
        passed = jax.nn.sigmoid((share - 0.1 * splits[:, None]) / width)
        in_force = by_period[0][:, None] + jnp.diff(by_period, axis=0).T @ passed
        chance = jnp.maximum(sum(in_force * terms.rates), 1e-12)
        return ((in_force * exposure).sum() - terms.repeats @ jnp.log(chance)) / total

    def descend(splits: jax.Array) -> jax.Array:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.3, _STEPS))

        def step(state: tuple, width: jax.Array) -> tuple[tuple, None]:
            parameters, memory = state
            updates, memory = optimizer.update(jax.grad(loss)(parameters, width), memory)
            logits, splits = optax.apply_updates(parameters, updates)
            return ((logits, jax.lax.cummax(jnp.clip(splits, 0.0, 10.0))), memory), None

        # In tenths of the events, so that one learning rate suits the splits and the logits.
        parameters = (jnp.log(0.8 * weights + 0.2 / weights.shape[1]), 10 * splits)
        widths = 0.1 * (0.5 / total) ** np.linspace(0, 1, _STEPS)
        return 0.1 * jax.lax.scan(step, (parameters, optimizer.init(parameters)), widths)[0][0][1]

    return jax.vmap(descend)(starts)
