"""Sizes past which input is refused at once, before anything is compiled."""

MAX_ROWS = 10_000_000
MAX_SUBJECTS = 10**10  # once rows are multiplied by their counts
MAX_GROUPS = 20
# Of a stratified analysis, and of a categorical covariate.
MAX_LEVELS = 100
MAX_CAUSES = 10
MAX_COEFFICIENTS = 100  # of the covariates, in one group
MAX_TRIALS = 1_000_000  # that a design simulates under one hypothesis, over all its sizes and drifts
MAX_DESIGN_SUBJECTS = 200_000  # in one simulated trial, with its external controls
MAX_DESIGN_COVARIATES = 10  # that a design states
MAX_PLAN_BYTES = 1_048_576
MAX_LOOK_BYTES = 67_108_864  # of an earlier look's JSON
MAX_PRIOR_PARTS = 10  # of a prior on the effect
# Such a prior may be worth so many times the trial, or else so many subjects. A tighter one is in another unit.
MAX_PRIOR_TRIALS = 100
MAX_PRIOR_SUBJECTS = 10_000
MAX_PRIOR_SHIFT = 10  # in the sds of the data alone, that it may move the answer
MAX_REGISTRY_ROWS = 500
MAX_DISCOUNTED_YEARS = 200  # the discount is taken in steps that grow with the horizon
MAX_ORDER = 16
MAX_HORIZONS = 100
MAX_PERIODS = 1_000
# Terms in the moment recursion; they grow steeply with a functional's degree and its number of axes.
MAX_RECURSION_TERMS = 1_000_000
