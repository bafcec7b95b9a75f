"""What the commands return: a record, any model behind it, and the ways to show and store them.

The report is imported when it is first used, since much of it is slow to load.
"""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.destination import FilePath, Input, check_destination, write_whole
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import is_tracing
from rmst_jax.numerics.variates import stream_of_key
from rmst_jax.process.drawn import checked_count, checked_key
from rmst_jax.process.extrapolated import Extrapolated
from rmst_jax.process.prior import Posterior
from rmst_jax.report.document import Result, monitored_of
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.draws import check_for_draws, draws_as_csv
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.plain import Json
from rmst_jax.results.prediction import PredictionRecord
from rmst_jax.sampling.paths import Wanted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sources_of(record: ComparisonRecord | DesignRecord | PredictionRecord) -> list[Input]:
    """Return the tables and the earlier looks that a result was read from."""
    source = record.used.source
    inputs = [] if source is None else [Input(file.file, file.sha256) for file in source.files]
    monitored = monitored_of(record)
    if monitored is not None:
        inputs += [Input(look.file, look.sha256) for look in monitored.earlier_looks]
    return inputs


class _Shown:
    """The ways in which every kind of result is shown."""

    @functools.cached_property
    def settings(self) -> Json:
        """All that is needed to repeat the run, as plain data: the value used for each keyword.

        A comparison's differ from its keywords in these keys.

        - `splits`: the times between periods; empty without borrowing. Default ones have the horizon among them if
          follow-up goes past it. They read "auto" with several times, medians, strata, causes or external controls.
        - `baseline`: its `family` and parameters. With several times or causes, a default one has the family "auto"
          and the latest horizon's rates. One given for each cause has the family "by cause".
        - `precision`, `borrowing`: what was chosen, or "auto" if that differs between times, causes, subgroups or
          trials, or would not alone repeat the run.
        - `by_time`: with several times or either of those "auto", each `time` with its `baseline`, `splits`,
          `precision`, `borrowing` and the end of the follow-up used, `until`. For medians both times are None.
        - `chosen`: the settings that came from the data; "fitted_precision" marks a fit.
        - `weights`: each period's, if the analysis has one model.
        - `approximation`, `coefficient_checks`: the numerical checks on large data and on coefficients.
        - `input`: the `files` with their roles and SHA-256, `options`, `columns`, `event_coding`, `time_unit` and
          counts of rows.
        - `versions`: of the software.
        """
        return self._record.used.as_json()

    def to_html(self, path: FilePath) -> None:
        """Write the report: one self-contained page with the findings, tables, figures and settings.

        Args:
            path: the file to write.
        """
        from rmst_jax.report.page import as_page

        write_whole(self._destination(path), as_page(self._record))

    def to_json(self, path: FilePath | None = None) -> str | None:
        """Give `to_dict` as JSON, which is the format to store.

        Args:
            path: a file to write, if any.

        Returns:
            The text, or None if it was written to the path.
        """
        from rmst_jax.report.exports import as_json

        return self._text_or_file(as_json(self._record), path)

    def __repr__(self) -> str:
        from rmst_jax.report.terminal import as_text

        return as_text(self._record)

    def _repr_html_(self) -> str:
        from rmst_jax.report.page import as_fragment

        return as_fragment(self._record)

    @property
    def _record(self) -> Result:
        return cast(Result, self)

    def _text_or_file(self, text: str, path: FilePath | None) -> str | None:
        if path is None:
            return text
        write_whole(self._destination(path), text)
        return None

    def _destination(self, path: FilePath) -> Path:
        return check_destination(path, self._inputs)

    @property
    def _inputs(self) -> list[Input]:
        """The files that the result came from, which nothing may replace."""
        record = self._record
        inputs = sources_of(record)
        if record.plan is not None:
            inputs.append(Input(record.plan.file, record.plan.sha256))
        if isinstance(record, DesignRecord) and record.used.written_plan is not None:
            inputs.append(Input(record.used.written_plan.file, record.used.written_plan.sha256))
        return inputs


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(_Shown, Drawable):
    __doc__ = ComparisonRecord.__doc__

    @functools.cached_property
    def posterior(self) -> Posterior | Extrapolated | None:
        """The posterior behind the latest horizon's estimates, given all the data.

        Its questions need float64 turned on. It is None where the analysis joins several models, as with weights,
        strata, causes, covariates or external controls, and under a prior on the effect. If that horizon is
        extrapolated, it is an `Extrapolated`.
        """
        return self.fitted.posterior()

    def sample_survival(self, key: jax.Array, times: ArrayLike, num_samples: int = 1_000) -> np.ndarray:
        """Draw the survival curves behind the latest horizon's estimates, for any analysis.

        With strata, covariates or weights they are the population's curves, and with a landmark those of the subjects
        who pass it. With causes they are free of all. Past the horizon, where fewer than ten are at risk, they are
        extrapolated.

        Args:
            key: a JAX random key.
            times: where to read the curves.
            num_samples: how many draws.

        Returns:
            Probabilities with shape `(num_samples, *times.shape, groups)`, in the order of `groups`.

        Example:
            >>> result = rj.compare(rj.example_path("aids"), horizons=18)
            >>> result.sample_survival(jax.random.key(0), [6.0, 12.0], 500).shape
            (500, 2, 2)
        """
        if is_tracing():
            raise InputError("A comparison's draws cannot be traced. Draw them first, and pass the array in.")
        asked = checks.times_array("times", times)
        if not asked.size:
            raise InputError("There are no times to draw at. Give at least one.")
        increasing, positions = np.unique(asked.ravel(), return_inverse=True)
        with self.fitted.at_work():
            stream = stream_of_key(checked_key(key))
            curves = self.fitted.model.paths(stream, increasing, Wanted(), checked_count(num_samples)).survival
        return curves[positions].transpose(2, 0, 1).reshape(num_samples, *asked.shape, -1)

    def export_draws(self, path: FilePath, cycle: float | None = None, *, overwrite: bool = False) -> None:
        """Write draws of the curves up to the latest horizon, as CSV with the columns draw, group, time and survival.

        There are as many draws as the analysis took, or else as fit in one sheet of a spreadsheet.

        Args:
            path: the file to write.
            cycle: the step between the times, which start at 0. By default a round step, for up to 100 cycles.
            overwrite: whether to replace a file that holds anything but such draws.
        """
        target = check_for_draws(path, self._inputs, overwrite)
        write_whole(target, draws_as_csv(self.fitted, cycle))

    def to_csv(self, path: FilePath | None = None) -> str | None:
        """Give one row per estimate, as CSV.

        Args:
            path: a file to write, if any.

        Returns:
            The text, or None if it was written to the path.
        """
        from rmst_jax.report.exports import as_csv

        return self._text_or_file(as_csv(self), path)

    def to_frame(self, library: str | None = None) -> Any:
        """Return the rows of `to_csv`, as a data frame.

        Args:
            library: "pandas" or "polars"; by default the first of them that is installed.

        Returns:
            The frame.
        """
        from rmst_jax.report.exports import as_frame

        return as_frame(self, library)

    def plot(self) -> "Figure":
        """Draw an overview of the curves and the posterior.

        Returns:
            One matplotlib figure.
        """
        from rmst_jax.report.plots.comparison import comparison_figure

        return comparison_figure(self)

    def to_text(self, details: bool = False) -> str:
        """Return what `print` shows.

        Args:
            details: whether to add the method, the prior, and the tables that a report has in its appendix.

        Returns:
            The text, in 80 columns.
        """
        from rmst_jax.report.terminal import as_text

        return as_text(self, details=details)


class _Simulated(_Shown):
    def plot(self) -> "Figure":
        """Draw an overview.

        Returns:
            One matplotlib figure.
        """
        from rmst_jax.report.plots.simulations import simulation_figure

        return simulation_figure(cast(DesignRecord | PredictionRecord, self))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Design(_Simulated, DesignRecord):
    __doc__ = DesignRecord.__doc__


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(_Simulated, PredictionRecord):
    __doc__ = PredictionRecord.__doc__
