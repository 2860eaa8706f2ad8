"""Results as netCDF files, and the way back from a result to the objects that made it."""

import datetime
import json
import os
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from cavitykit.measurements.compare import Comparison
from cavitykit.measurements.fingerprint import is_from_another_run
from cavitykit.model.encoding import decode
from cavitykit.solvers.catalog import SOLVER_CLASSES
from cavitykit.support.checks import as_instance, as_path, show
from cavitykit.support.files import PARTS, replacing
from cavitykit.support.names import flat_fields
from cavitykit.support.versions import FORMAT_VERSION, require_known_format
from cavitykit.system import System

# Attributes that netCDF would refuse or change are stored as JSON, under names that end in this.
_AS_JSON = "__json"
_OWN_DIMENSIONS = {
    *("solver", "time", "x", "x2", "realization", "mode", "delay", "offset"),
    *("m_ground", "m_excited", "level", "cavity_mode", "temperature"),
}
_ENGINE: Any = "h5netcdf"


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF file. If that fails, any old file stays whole.

    Plain ``xarray.open_dataset`` reads the file too, and shows each complex variable with a last
    dimension ``real_imag``.
    """
    as_instance(result, "result", xr.Dataset, "what System.steady_state returned")
    path = as_path(path, "path")
    stored = _mapped(result, _split).drop_encoding()
    stored.attrs = _packed({**result.attrs, "format_version": FORMAT_VERSION})
    for variable in stored.variables.values():
        variable.attrs = _packed(variable.attrs)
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
            stored = xr.load_dataset(
                file, engine=_ENGINE, decode_timedelta=False, phony_dims="sort"
            )
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise ValueError(
                f"path={str(path)!r} is damaged, cut short or not a netCDF file. "
                "Pass a file that cavitykit.save wrote, or copy it again."
            ) from error
    result = _mapped(stored, _join).drop_encoding()
    result.attrs = _unpacked(stored.attrs)
    for variable in result.variables.values():
        variable.attrs = _unpacked(variable.attrs)
    require_known_format(result.attrs.get("format_version"), f"path={str(path)!r}")
    return result


def rebuild(result: xr.Dataset) -> tuple[System, Any]:
    """The system and the solver that made a result; after ``compare``, the list of solvers.

    They follow a selection: after ``result.sel(pump_eta=0.1)`` the system has that pump. Results
    that were joined from several runs have only the first one's record, and are refused. Code is
    never saved, so a plain callable or a class of your own raises ``ValueError`` too.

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
    result = _mapped(result, _join).assign_attrs(result.attrs)  # in case plain xarray opened it
    if not {"system", "solver"} <= result.attrs.keys():
        raise ValueError(
            "result has no record of its system and solver. Pass it as it was returned or loaded."
        )
    system = System.from_json(result.attrs["system"])
    solver = decode(json.loads(result.attrs["solver"]), "The solver", SOLVER_CLASSES)
    names = dict(flat_fields(system))
    if _is_joined(result, names):
        raise ValueError(
            "result holds values that the run in its attributes did not give: it was joined from "
            "several runs, or changed. Rebuild a result as it was returned, loaded or selected."
        )
    if lost := [
        name for name in json.loads(result.attrs.get("sweep", "[]")) if name not in result.coords
    ]:
        raise ValueError(
            f"result was swept over {lost[0]!r}, and no longer says at which value it is. "
            "Select without drop=True, or rebuild before you average."
        )
    chosen = {str(k): v.item() for k, v in result.coords.items() if k in names and v.size == 1}
    if isinstance(solver, list) and "solver" in result.coords:
        by_label = dict(zip(Comparison.of(solver, None).labels, solver, strict=True))
        solver = [by_label[label] for label in np.atleast_1d(result.solver)]
        solver = solver if result.solver.ndim else solver[0]
    return system.replace(**chosen), solver


def _is_joined(result: xr.Dataset, names: Collection[str]) -> bool:
    if any(dim not in names and dim not in _OWN_DIMENSIONS for dim in result.dims):
        return "fingerprint" not in result.attrs or is_from_another_run(result)
    # A mean over the modes of all realizations, say, has new values but is of the same run.
    inner = {"modes": ("realization", "mode"), "profiles": ("x",), "evolve": ("time",)}
    is_reduced = any(
        dim not in result.coords for dim in inner.get(result.attrs.get("verb", ""), ())
    )
    return "fingerprint" in result.attrs and not is_reduced and is_from_another_run(result)


def _packed(attributes: dict[Any, Any]) -> dict[str, Any]:
    packed = {}
    for name, value in attributes.items():
        is_array = isinstance(value, np.ndarray) and value.ndim == 1 and value.size > 1
        is_number = isinstance(value, int | float | np.number) or is_array
        if isinstance(value, str) or (is_number and np.asarray(value).dtype.kind in "iuf"):
            packed[name] = value
            continue
        try:
            packed[f"{name}{_AS_JSON}"] = json.dumps(value, default=_as_plain)
        except TypeError:
            raise TypeError(
                f"The attribute {name!r} is {show(value)}, which cannot be saved. Make it text, "
                "numbers, True, False or None, or lists and dicts of those."
            ) from None
    return packed


def _as_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, datetime.date | os.PathLike):
        return str(value)
    raise TypeError


def _unpacked(attributes: dict[Any, Any]) -> dict[str, Any]:
    def restore(data: dict[str, Any]) -> Any:
        return complex(*data["complex"]) if data.keys() == {"complex"} else data

    unpacked = {}
    for name, value in attributes.items():
        if name.endswith(_AS_JSON):
            unpacked[name.removesuffix(_AS_JSON)] = json.loads(value, object_hook=restore)
        else:
            unpacked[name] = value.item() if isinstance(value, np.generic) else value
    return unpacked


def _mapped(dataset: xr.Dataset, convert: Any) -> xr.Dataset:
    data, coordinates = (
        {name: convert(array.variable) for name, array in group.items()}
        for group in (dataset.data_vars, dataset.coords)
    )
    return xr.Dataset(data, coordinates)


def _split(variable: xr.Variable) -> xr.Variable:
    if variable.dtype == object and all(isinstance(each, str) for each in variable.values.flat):
        # Older versions of xarray cannot write the strings of pandas 3.
        return xr.Variable(variable.dims, np.array(variable.values.tolist(), str), variable.attrs)
    if variable.dtype.kind != "c":
        return variable
    parts = np.stack([variable.values.real, variable.values.imag], axis=-1)
    return xr.Variable((*variable.dims, PARTS), parts, variable.attrs)


def _join(variable: xr.Variable) -> xr.Variable:
    if variable.dims[-1:] != (PARTS,):
        return variable
    values = np.ascontiguousarray(variable.values, dtype=float).view(complex)[..., 0]
    return xr.Variable(variable.dims[:-1], values, variable.attrs)


def _is_checked(variable: xr.Variable) -> bool:
    """Whether HDF5 can store a checksum with it."""
    return variable.dtype.kind in "iuf" and variable.ndim > 0 and variable.size > 0
