"""Relative risks that covariates give: the posterior of their coefficients, and curves for a population."""
