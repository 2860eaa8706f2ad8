"""A Dataset from arrays that are known to fit.

The public constructors of xarray and pandas check and convert for longer than a small run takes.
So their objects are filled in directly, unless a release has changed what they hold.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing
from xarray.indexes import PandasIndex


def _slots(kind: type) -> set[str]:
    return {name for each in kind.__mro__ for name in vars(each).get("__slots__", ())}


_Labels: Any = getattr(indexing, "PandasIndexingAdapter", object)
#: Whether the private parts of both libraries are as this module knows them.
IS_DIRECT = (
    hasattr(xr.Dataset, "_construct_direct")
    and hasattr(pd.Index, "_simple_new")
    and _slots(xr.IndexVariable) == _slots(xr.Variable) == {"_dims", "_data", "_attrs", "_encoding"}
    and _slots(_Labels) == {"array", "_dtype"}
)


def dataset_of(
    data: dict[str, tuple[tuple[str, ...], np.ndarray]],
    coordinates: dict[str, Any],
    attributes: dict[str, Any],
) -> xr.Dataset:
    """It keeps the arrays of the data. A dimension without a coordinate is counted from zero."""
    sizes: dict[Any, int] = {}
    for dims, shape in {(dims, values.shape): None for dims, values in data.values()}:
        _fit(sizes, dims, shape)
    counted = {dim: np.arange(size) for dim, size in sizes.items() if dim not in coordinates}
    coordinates = coordinates | counted
    if not IS_DIRECT:
        return xr.Dataset(data, coordinates, attributes)
    variables = {name: _variable(xr.Variable, *each) for name, each in data.items()}
    indexes: dict[Any, Any] = {}
    for name, given in coordinates.items():
        dim, values = given if isinstance(given, tuple) else (name, np.asarray(given))
        _fit(sizes, (dim,), values.shape)
        if dim == name:
            indexes[name], variables[name] = _indexed(name, values)
        else:
            variables[name] = xr.Variable(dim, values)
    return xr.Dataset._construct_direct(variables, set(coordinates), sizes, attributes, indexes)


def _fit(sizes: dict[str, int], dims: tuple[str, ...], shape: tuple[int, ...]) -> None:
    for dim, size in zip(dims, shape, strict=True):
        if sizes.setdefault(dim, size) != size:
            raise ValueError(f"The result has both {sizes[dim]} and {size} values along {dim}.")


def _variable(kind: type, dims: tuple[str, ...], data: Any) -> Any:
    variable: Any = object.__new__(kind)
    variable._dims, variable._data, variable._attrs, variable._encoding = dims, data, None, None
    return variable


def _indexed(name: str, values: np.ndarray) -> tuple[PandasIndex, xr.Variable]:
    """A dimension's index, and its coordinate."""
    if values.dtype.char != "d":
        index = PandasIndex(values, name, values.dtype)
        return index, index.create_variables()[name]
    labels = object.__new__(_Labels)
    labels.array = pd.Index._simple_new(values.copy(), name)
    labels._dtype = values.dtype
    index = PandasIndex(labels.array, name, values.dtype, fastpath=True)
    return index, _variable(xr.IndexVariable, (name,), labels)
