"""Baselines, scores, the Log-Beta formulas and the likelihood."""
