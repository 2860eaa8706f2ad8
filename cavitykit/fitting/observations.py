"""Measured values as rows, however they were held."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from cavitykit.fitting.sources import as_axis, cause_in, is_duration, likely_cause
from cavitykit.support.checks import as_array, as_positive, is_number
from cavitykit.support.messages import show

MAX_ROWS = 10**7
#: The dimensions of results that pick one of several values, and do not set anything.
LABELS = (
    "cavity_mode",
    "level",
    "m_ground",
    "m_excited",
    "component",
    "component2",
    "atom",
    "atom2",
    "level2",
    "pair_level",
    "pair_level2",
)

Columns = dict[str, np.ndarray]


@attrs.frozen(eq=False)
class Observations:
    """The rows without NaN."""

    columns: Columns  #: each coordinate in each row, with the data's dimensions last and in order
    values: np.ndarray
    sigma: np.ndarray | None
    are_counts: bool
    fixed: dict[str, Any]  #: the coordinates that have one value
    widths: np.ndarray | None = None  #: of each row along the last dimension, if those are bins

    @classmethod
    def of(cls, data: Any, sigma: Any, wanted: Any) -> "Observations":
        """Check the arguments of ``fit``. Of further coordinates, only the ``wanted`` are kept."""
        if isinstance(data, pd.Series | xr.DataArray) and data.size > MAX_ROWS:
            raise ValueError(
                f"data has {data.size:,} rows, and the limit is {MAX_ROWS:,}. Average neighbouring "
                "rows, as with DataArray.coarsen, or fit a part."
            )
        dims, given, fixed = _coordinates(data)
        names = [name for name in given if name not in dims and name in wanted] + dims
        columns, widths = {}, None
        for name in names:
            if name in LABELS:
                columns[name] = np.asarray(given[name])
            else:
                places, widths = as_axis(given[name])
                columns[name] = _numbers(places, f"data's {name}", whole=data)
        cells = data.values.ravel() if isinstance(data, xr.DataArray) else data
        values = _numbers(cells, "data", False, data)
        are_counts = isinstance(sigma, str) and sigma == "poisson"
        errors = None if are_counts else _as_sigma(sigma, data)
        numbers = [column for name, column in columns.items() if name not in LABELS]
        kept = ~np.isnan(values + sum(numbers) + (0 if errors is None else errors))
        if not kept.any():
            raise ValueError(
                f"data has no row without NaN. {cause_in(data) or 'Check how it was read.'}"
            )
        if errors is not None and (errors[kept] <= 0).any():
            raise ValueError(
                f"sigma must be positive, but holds {errors[kept].min():g}. For counts, pass "
                "sigma='poisson'."
            )
        if are_counts:
            _require_counts(values[kept])
        columns = {name: column[kept] for name, column in columns.items()}
        errors, widths = (None if each is None else each[kept] for each in (errors, widths))
        return cls(columns, values[kept], errors, are_counts, fixed, widths)

    def with_column(self, name: str) -> "Observations":
        """The same rows, with a coordinate that has one value as their first column."""
        fixed = dict(self.fixed)
        column = _numbers(np.full(len(self.values), fixed.pop(name)), f"data's {name}")
        return attrs.evolve(self, columns={name: column} | self.columns, fixed=fixed)

    @property
    def is_complex(self) -> bool:
        """Whether each row holds two numbers."""
        return self.values.dtype.kind == "c"

    @property
    def has_errors(self) -> bool:
        """Whether the noise is known beforehand."""
        return self.sigma is not None or self.are_counts

    @property
    def swing(self) -> float:
        """How much the values vary; for constant ones, their size."""
        return float(self.values.std() or abs(self.values[0]) or 1.0)


def _coordinates(data: Any) -> tuple[list[Any], dict[Any, Any], dict[Any, Any]]:
    """The dimensions, each coordinate row by row, and the coordinates that are single values."""
    if isinstance(data, pd.Series):
        dims, fixed = list(data.index.names), {}
        dims = ["time"] if dims == [None] and is_duration(data.index) else dims
        columns = {name: data.index.get_level_values(k) for k, name in enumerate(dims)}
    elif isinstance(data, xr.DataArray):
        dims, fixed = list(data.dims), {k: v.item() for k, v in data.coords.items() if not v.ndim}
        columns = {
            name: coordinate.variable.set_dims(dict(data.sizes)).values.ravel()
            for name, coordinate in data.coords.items()
            if coordinate.ndim
        }
    else:
        raise TypeError(
            f"data must be a pandas Series or an xarray DataArray, but got {show(data)}. Pass "
            "pd.Series(values, pd.Index(frequencies, name='pump_frequency')), say."
            + f" {cause_in(data)}".rstrip()
        )
    if not dims:
        raise ValueError("data is a single value. Pass a trace over a name such as pump_frequency.")
    if len(set(dims)) < len(dims):
        raise ValueError(f"data's index has the levels {dims}. Give each a name of its own.")
    if bare := [dim for dim in dims if dim not in columns]:
        raise ValueError(f"data has no coordinate for {bare[0]!r}. Assign its values.")
    return dims, columns, fixed


def _numbers(values: Any, name: str, real: bool = True, whole: Any = None) -> np.ndarray:
    """Text that spells a number is read, and an empty cell is NaN."""
    if np.asarray(values).dtype.kind in "OUS":
        values = np.array([_cell(each, name, whole) for each in np.asarray(values, dtype=object)])
        values = values if values.imag.any() else values.real
    return as_array(values, name, real=real, allow_nan=True)


def _cell(cell: Any, name: str, whole: Any) -> complex:
    try:
        is_empty = not cell.strip() if isinstance(cell, str) else pd.isna(cell)
        if isinstance(cell, str) and "(" in cell and "j" not in cell:
            raise ValueError  # to a spreadsheet this is a negative number, but not to Python
        return complex(np.nan if is_empty else cell)
    except (TypeError, ValueError):
        remedy = likely_cause(cell) or cause_in(whole) or "Correct that cell."
        raise ValueError(
            f"{name} holds {show(cell)}, which is not a number. {remedy} To skip such rows, use "
            "pd.to_numeric(..., errors='coerce')."
        ) from None


def _require_counts(values: np.ndarray) -> None:
    if (wrong := values[(values != np.rint(values.real)) | (values.real < 0)]).size:
        raise ValueError(
            f"sigma='poisson' needs raw counts, but data holds {show(wrong[0])}. Pass the counts "
            "as they were recorded, with scale=True and background=True."
        )


def _as_sigma(sigma: Any, data: Any) -> np.ndarray | None:
    if sigma is None:
        return None
    if isinstance(sigma, str):
        raise ValueError(f"sigma={show(sigma)} is unknown. Pass numbers, or 'poisson' for counts.")
    if is_number(sigma):
        return np.full(data.size, as_positive(sigma, "sigma"))
    try:
        if isinstance(sigma, pd.Series | xr.DataArray):
            sigma = _by_label(sigma, data)
        elif np.ma.isMaskedArray(sigma):
            sigma = np.ma.filled(sigma.astype(float), np.nan)
        sigma = np.broadcast_to(sigma, data.shape)
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"sigma must be a number or match data, which has the shape {data.shape}, but got "
            f"{show(sigma)}. Give it the labels of data, each once, or none."
        ) from None
    return _numbers(sigma.ravel(), "sigma")


def _by_label(sigma: Any, data: Any) -> np.ndarray:
    """Errors with labels of their own, in the order of the data."""
    if isinstance(sigma, xr.DataArray) and not sigma.indexes and isinstance(data, xr.DataArray):
        return sigma.broadcast_like(data).transpose(*data.dims).values
    errors, rows = (
        each if isinstance(each, pd.Series) else each.to_series() for each in (sigma, data)
    )
    names = errors.index.names
    if names == [None] and not errors.index.equals(pd.RangeIndex(len(errors))):
        names = rows.index.names[-1:]
    if names == [None] or (errors.index.equals(rows.index) and names == rows.index.names):
        return errors.to_numpy().reshape(data.shape)
    labels = pd.MultiIndex.from_arrays([rows.index.get_level_values(name) for name in names])
    errors = errors.set_axis(pd.MultiIndex.from_frame(errors.index.to_frame()))
    if not errors.index.is_unique or (places := errors.index.get_indexer(labels)).min() < 0:
        raise KeyError
    return errors.to_numpy()[places].reshape(data.shape)
