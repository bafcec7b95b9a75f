"""Survival past the follow-up. Each posterior draw goes on from its own recent hazards, so nothing needs MCMC."""
