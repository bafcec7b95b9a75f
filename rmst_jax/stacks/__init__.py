"""The default posterior of the RMSTs, for a stack of trials at once. One trial is a stack of one.

steps      the jumps between events, in a few steps of time
rows       all that can happen to a trial's curves, as jumps of one form
nodes      the weights' posterior in each period, on a few nodes
moments    a pair of RMSTs' mixed moments, and from those each density and interval
draws      the same rows drawn, where moments do not settle a density
posterior  those together, with the checks that leave a trial to the general engine

It serves two to four groups under the default prior on the weights; `analysis.models.stacked` has the conditions.
All but the draws work in NumPy and under `jit` alike.
"""
