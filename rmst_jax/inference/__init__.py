"""Fitting hyperparameters, and averaging over them."""
