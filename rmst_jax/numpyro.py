"""The model inside NumPyro: a likelihood for your own models, a ready model, and posteriors from their samples."""

from rmst_jax.inference.numpyro_model import Model
from rmst_jax.inference.numpyro_sites import observe, posterior

__all__ = ["Model", "observe", "posterior"]
