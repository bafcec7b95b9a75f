"""The weights' Dirichlet prior, with coordinates in which NUTS and SVI do well.

The data fix each group's share of the events, and say much less about how many jumps were shared. In NumPyro's own
coordinates for a simplex that is a funnel, which narrows as the data grow and slows NUTS or makes it diverge. Here
the two are separate coordinates.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from numpyro.distributions import constraints
from numpyro.distributions.transforms import StickBreakingTransform, Transform, biject_to

from rmst_jax.numerics.arrays import Array


class _SharedFirstSimplex(constraints.Constraint):
    """The simplex of the default scores' weights, given each group's share of the subjects."""

    event_dim = 1

    def __init__(self, shares: Float[Array, " groups"]) -> None:
        self.shares = shares

    def __call__(self, weights: Any) -> Any:
        return constraints.simplex(weights)

    def feasible_like(self, prototype: object) -> Any:
        return constraints.simplex.feasible_like(prototype)

    def tree_flatten(self) -> tuple:
        return (self.shares,), (("shares",), {})


class _FromEventShares(Transform):
    """The first coordinate is the shared weight, against the most it could be. The others give the event shares."""

    domain = constraints.real_vector
    codomain = constraints.simplex

    def __init__(self, shares: Float[Array, " groups"]) -> None:
        self.shares = shares

    def _most_shared(self, event_shares: jax.Array) -> jax.Array:
        return (event_shares / self.shares).min(axis=-1, keepdims=True)

    def __call__(self, x: jax.Array) -> jax.Array:
        event_shares = StickBreakingTransform()(x[..., 1:])
        most = self._most_shared(event_shares)
        # In two parts that are never negative, so that a small weight does not round to 0.
        own_weights = self.shares * (
            jnp.maximum(event_shares / self.shares - most, 0) + most * jax.nn.sigmoid(-x[..., :1])
        )
        return jnp.concatenate([most * jax.nn.sigmoid(x[..., :1]), own_weights], axis=-1)

    def _inverse(self, y: jax.Array) -> jax.Array:
        shared = y[..., :1]
        own_terms = y[..., 1:]
        odds = shared / self._most_shared(own_terms)
        return jnp.concatenate([jnp.log(odds), StickBreakingTransform().inv(own_terms + shared * self.shares)], axis=-1)

    def log_abs_det_jacobian(self, x: jax.Array, y: jax.Array, intermediates: object = None) -> jax.Array:
        event_shares = StickBreakingTransform()(x[..., 1:])
        slope = jax.nn.log_sigmoid(x[..., 0]) + jax.nn.log_sigmoid(-x[..., 0])
        sticks = StickBreakingTransform().log_abs_det_jacobian(x[..., 1:], event_shares)
        return jnp.log(self._most_shared(event_shares)[..., 0]) + slope + sticks

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] + 1)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] - 1)

    def tree_flatten(self) -> tuple:
        return (self.shares,), (("shares",), {})


biject_to.register(_SharedFirstSimplex, lambda simplex: _FromEventShares(simplex.shares))


class WeightsPrior(dist.Dirichlet):
    """A Dirichlet distribution with those coordinates.

    `shares` are the groups' shares of the subjects, or None where the scores are not the default ones.
    """

    pytree_data_fields = ("concentration", "shares")

    def __init__(self, concentration: Float[Array, "*periods scores"], shares: Float[Array, " groups"] | None) -> None:
        self.shares = shares
        super().__init__(concentration)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Any:  # type: ignore[override]
        if self.shares is None:
            return constraints.simplex
        return _SharedFirstSimplex(self.shares)


class _DrawTrace(numpyro.handlers.trace):
    """NumPyro puts a list of intermediates in a site when it draws the value itself. Other sites keep this tuple."""

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample":
            msg["intermediates"] = ()


def sample_weights(prior: WeightsPrior) -> tuple[Float[Array, "periods scores"], bool]:
    """Return the site "weights", and whether it was drawn from the prior.

    Otherwise it was given by a sampler, a guide or the user.
    """
    with _DrawTrace() as sites:
        weights = numpyro.sample("weights", prior.to_event(1))
    return weights, any(isinstance(site.get("intermediates"), list) for site in sites.values())
