"""The forms in which a simulation's result can be had."""

import os
from typing import TYPE_CHECKING, Any

from rmst_jax.analysis.result import SCHEMA, Json, as_plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outputs:
    """For `Design` and `Prediction`. The report modules are imported on use, since they depend on those."""

    def to_dict(self) -> Json:
        """The result as plain data.

        Returns:
            A dict with a key for each attribute, which is valid JSON. None stands in for anything that is not finite.
        """
        return {"schema": SCHEMA} | as_plain(self, set())

    def to_html(self: Any, path: str | os.PathLike[str]) -> None:
        """Write the report: one self-contained page with the findings, tables, figures and settings.

        Args:
            path: the file to write.
        """
        from rmst_jax.report.files import check_destination, write_whole
        from rmst_jax.report.page import simulation_page

        source = self.settings.get("input", {})
        target = check_destination(path, source.get("file"), source.get("sha256"), source.get("files", ()))
        write_whole(target, simulation_page(self))

    def plot(self: Any) -> "Figure":
        """An overview.

        Returns:
            One matplotlib figure.
        """
        from rmst_jax.report.plots.simulations import simulation_figure

        return simulation_figure(self)

    def __repr__(self: Any) -> str:
        from rmst_jax.report.terminal import simulation_text

        return simulation_text(self)
