"""A prior on the RMST difference, for analyses and predictions alike: its posterior, and the curves that follow."""
