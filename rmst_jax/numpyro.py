"""The model inside NumPyro: a likelihood for your own models, a ready model, and posteriors from their samples."""

from rmst_jax.interop.arviz import from_arviz, to_arviz
from rmst_jax.interop.model import Model
from rmst_jax.interop.sites import observe, posterior

__all__ = ["Model", "from_arviz", "observe", "posterior", "to_arviz"]
