"""Baselines, scores, Laplace exponents, the likelihood and path sampling."""
