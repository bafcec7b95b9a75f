"""NumPyro and ArviZ."""
