"""Files and frames become checked records. Nothing here imports JAX."""
