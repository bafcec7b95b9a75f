"""The forms in which a simulation's result can be had."""

from typing import Any

from rmst_jax.analysis.result import SCHEMA, as_plain


class Outputs:
    """For a dataclass with `settings` and `warnings`."""

    settings: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            A dict with a key for each attribute, which is valid JSON: None stands in for anything that is not finite.
        """
        return {"schema": SCHEMA} | as_plain(self, set())
