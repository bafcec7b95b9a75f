"""The second layer with NumPyro and optax."""
