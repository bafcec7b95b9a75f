"""Plots. The public ones are listed in `rmst_jax.plots`."""
