"""Hyperparameters that maximize the marginal likelihood."""
