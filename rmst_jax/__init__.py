"""Bayesian nonparametric comparison of restricted mean survival times."""
