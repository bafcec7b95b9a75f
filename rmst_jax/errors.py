"""The package's error and warning types."""


class InputError(ValueError):
    """Input that cannot be analysed. It is a `ValueError`, whose message says what is wrong and what to do."""


class RmstWarning(UserWarning):
    """A result was computed, but something about it needs attention."""


class UnwrittenPlan(InputError):
    """A run was completed, but its plan could not be written."""

    result: object = None  # what the run would have returned
