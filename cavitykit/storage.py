"""Results as netCDF files, and the way back from a result to the objects that made it."""

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from cavitykit.model.encoding import decode
from cavitykit.solvers.catalog import SOLVER_CLASSES
from cavitykit.support.checks import as_instance, as_path
from cavitykit.support.files import replacing
from cavitykit.support.versions import FORMAT_VERSION, require_known_format
from cavitykit.system import System

# Plain netCDF has no complex type, so real and imaginary parts lie along this last dimension.
_PARTS = "real_imag"
_ENGINE: Any = "h5netcdf"


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF file. If that fails, any old file stays whole.

    Plain ``xarray.open_dataset`` reads the file too, and shows each complex variable with a last
    dimension ``real_imag``.
    """
    as_instance(result, "result", xr.Dataset, "what System.steady_state returned")
    path = as_path(path, "path")
    stored = _mapped(result, _split).drop_encoding()
    stored.attrs = {**result.attrs, "format_version": FORMAT_VERSION}
    encoding = {
        name: {"fletcher32": True} for name, v in stored.variables.items() if _is_checked(v)
    }
    with replacing(path) as temporary:
        stored.to_netcdf(temporary, engine=_ENGINE, encoding=encoding)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that :func:`save` wrote. Loading runs no code."""
    path = as_path(path, "path")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file at path={str(path)!r}. Check the name.")
    with path.open("rb") as file:
        try:
            stored = xr.load_dataset(file, engine=_ENGINE, decode_times=False, phony_dims="sort")
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise ValueError(
                f"path={str(path)!r} is damaged, cut short or not a netCDF file. "
                "Pass a file that cavitykit.save wrote, or copy it again."
            ) from error
    result = _mapped(stored, _join).drop_encoding()
    result.attrs = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in stored.attrs.items()
    }
    require_known_format(result.attrs.get("format_version"), f"path={str(path)!r}")
    return result


def rebuild(result: xr.Dataset) -> tuple[System, Any]:
    """The system and the solver that made a result; after ``compare``, the list of solvers.

    Code is never saved, so a plain callable or a class of your own raises ``ValueError``.

    Examples
    --------
    >>> import cavitykit as ck
    >>> system = ck.System(
    ...     cavity=ck.Cavity(g0=1, kappa=1), state=ck.FixedPositions([0.25]), pump=ck.Pump()
    ... )
    >>> rebuild(system.steady_state(ck.LinearStochastic())) == (system, ck.LinearStochastic())
    True
    """
    as_instance(result, "result", xr.Dataset, "what System.steady_state returned")
    if not {"system", "solver"} <= result.attrs.keys():
        raise ValueError(
            "result has no record of its system and solver. Pass it as it was returned or loaded."
        )
    solver = decode(json.loads(result.attrs["solver"]), "The solver", SOLVER_CLASSES)
    return System.from_json(result.attrs["system"]), solver


def _mapped(dataset: xr.Dataset, convert: Any) -> xr.Dataset:
    data, coordinates = (
        {name: convert(array.variable) for name, array in group.items()}
        for group in (dataset.data_vars, dataset.coords)
    )
    return xr.Dataset(data, coordinates)


def _split(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind != "c":
        return variable
    parts = np.stack([variable.values.real, variable.values.imag], axis=-1)
    return xr.Variable((*variable.dims, _PARTS), parts, variable.attrs)


def _join(variable: xr.Variable) -> xr.Variable:
    if variable.dims[-1:] != (_PARTS,):
        return variable
    values = np.ascontiguousarray(variable.values, dtype=float).view(complex)[..., 0]
    return xr.Variable(variable.dims[:-1], values, variable.attrs)


def _is_checked(variable: xr.Variable) -> bool:
    """Whether HDF5 can store a checksum with it."""
    return variable.dtype.kind in "iuf" and variable.ndim > 0 and variable.size > 0
