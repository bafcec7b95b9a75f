"""Sizes past which input is refused at once, before anything is compiled."""

MAX_ROWS = 10_000_000
MAX_SUBJECTS = 10**10  # once rows are multiplied by their counts
MAX_GROUPS = 20
# Of a stratified analysis, and of a categorical covariate.
MAX_LEVELS = 100
MAX_CAUSES = 10
MAX_ORDER = 16
MAX_HORIZONS = 100
MAX_PERIODS = 1_000
# Terms in the moment recursion; they grow steeply with a functional's degree and its number of axes.
MAX_RECURSION_TERMS = 1_000_000
