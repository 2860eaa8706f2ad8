"""What a fit returns."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from cavitykit.fitting.alternatives import Alternative
from cavitykit.fitting.curve import Curve, Prediction
from cavitykit.fitting.observations import LABELS
from cavitykit.support.checks import as_array, as_choice, as_count
from cavitykit.support.messages import suggestion

#: The columns of ``Fit.rows`` that are not coordinates.
FOUND = ("trace", "data", "model", "sigma")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """The outcome of :func:`fit`. It prints as a report, pickles, and can be saved.

    In a joint fit, ``system``, ``result``, ``variable`` and ``instrument`` are dicts by label.
    """

    values: dict[str, float]  #: the best value of each parameter, and of each derived quantity
    errors: dict[str, float]  #: its standard error; infinite if the data does not fix it
    correlations: pd.DataFrame  #: between the parameters that were varied
    reduced_chi_square: float  #: without ``sigma``, the variance of the residuals
    system: Any  #: with the best values
    #: The solver's result at the data's points, before the instrument; a list if it took several.
    result: Any
    lmfit: Any  #: the ``lmfit.MinimizerResult``
    variable: Any  #: the one that was fitted
    #: The rows that were used: their coordinates, ``data``, ``model``, and any ``sigma``. In a
    #: joint fit, ``trace`` holds their labels.
    rows: pd.DataFrame
    warnings: tuple[str, ...]  #: the fit's own; the solver's warnings are in ``result``
    instrument: Any = None  #: with the best values
    #: Other solutions that fit about as well, each with its ``values`` and its ``chi_square``.
    alternatives: tuple[Alternative, ...] = ()
    #: By label: each trace's curve, and the best values under the names that it knows.
    _curves: Mapping[str | None, tuple[Curve, dict[str, float]]] = attrs.field(factory=dict)

    def model(
        self, trace: str | None = None, alternative: int | None = None, **coordinates: Any
    ) -> xr.DataArray:
        """The fitted curve on the grid of the given coordinates, by default those of the data.

        ``trace`` is the label of one trace of a joint fit. ``alternative`` is an index into
        ``alternatives``, for the curve of that solution. For a histogram, the curve is not averaged
        over the bins, as ``rows["model"]`` is.
        """
        if not self._curves:
            raise ValueError(
                "This fit was loaded from a file, and needs functions of your own, whereas code is "
                "never saved. Use its rows, or keep such a fit with pickle."
            )
        if None not in self._curves or trace is not None:
            as_choice(trace, "trace", map(str, self._curves))
        (curve, values), rows = self._curves[trace], self.rows
        if alternative is not None:
            values = values | self._other_values(alternative, trace, {*values, *curve.fields})
        if unknown := [name for name in coordinates if name not in curve.dims]:
            raise ValueError(
                f"The data does not run over {unknown[0]!r}. {suggestion(unknown[0], curve.dims)}"
            )
        rows = rows if trace is None else rows[rows["trace"] == trace]
        axes = {
            name: np.atleast_1d(coordinates.get(name, np.unique(rows[name]))) for name in curve.dims
        }
        axes = {k: v if k in LABELS else as_array(v, k) for k, v in axes.items()}
        grids = np.meshgrid(*axes.values(), indexing="ij")
        columns = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
        found = Prediction(curve, columns)(values).reshape(grids[0].shape)
        single = {name: 0 for name, each in coordinates.items() if not np.ndim(each)}
        return xr.DataArray(found, axes, list(axes), curve.variable).isel(single)

    def _other_values(self, index: Any, trace: str | None, names: set[str]) -> dict[str, float]:
        """The parameters of an alternative, under those of the names that one trace knows."""
        if as_count(index, "alternative") >= len(self.alternatives):
            raise ValueError(
                f"alternative is {index}, but this fit has {len(self.alternatives)}. Leave it out "
                "for the best curve."
            )
        other = self.alternatives[index].values
        own = {name: other.get(f"{name}_{trace}", other.get(name)) for name in names}
        return {name: each for name, each in own.items() if each is not None}

    def __reduce__(self) -> tuple:
        import cloudpickle  # which takes the lambdas among the derived functions

        fields = {field.alias: getattr(self, field.name) for field in attrs.fields(Fit)}
        return _unpickled, (cloudpickle.dumps(fields),)

    def __repr__(self) -> str:
        width = max(map(len, self.values))
        what = self.variable if isinstance(self.variable, str) else f"{len(self.variable)} traces"
        lines = [f"Fit of {what} to {len(self.rows):,} points"]
        lines += [
            f"  {name:{width}} = {_with_error(value, self.errors[name])}"
            for name, value in self.values.items()
        ]
        lines.append(f"Reduced chi-square: {self.reduced_chi_square:.4g}")
        names, matrix = self.correlations.index, self.correlations.to_numpy()
        for first, second in zip(*np.nonzero(np.triu(abs(matrix) > 0.5, 1)), strict=True):
            lines.append(
                f"Correlation of {names[first]} and {names[second]}: {matrix[first, second]:+.3f}"
            )
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def _unpickled(content: bytes) -> Fit:
    import cloudpickle

    return Fit(**cloudpickle.loads(content))


def _with_error(value: float, error: float) -> str:
    digits = 3 + int(np.log10(max(abs(value) / error, 1))) if 0 < error < np.inf else 6
    return f"{value:.{min(digits, 16)}g} +/- {error:.2g}"
