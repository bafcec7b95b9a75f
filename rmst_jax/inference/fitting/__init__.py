"""Hyperparameters that maximize the marginal likelihood.

The likelihood jumps as a split passes an event, so its gradient there misleads. `annealing` finds starting points on a
smoothed likelihood, and `split_search` finishes on the exact one. Several splits are moved one at a time, which may end
at a local maximum. At each candidate `simplex` gives the best weights, by an interior-point method. `smooth_fit` then
moves the precision and the baseline.
"""
