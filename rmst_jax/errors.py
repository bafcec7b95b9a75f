"""The package's error and warning types."""


class InputError(ValueError):
    """Input that cannot be analysed. It is a `ValueError`, whose message says what is wrong and what to do."""


class RmstWarning(UserWarning):
    """A result was computed, but something about it needs attention."""
