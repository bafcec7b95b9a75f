"""The package's error and warning types."""


class InputError(ValueError):
    """Input that cannot be analysed. The message names the cause and the mend."""


class RmstWarning(UserWarning):
    """A result was computed, but something about it needs attention."""
