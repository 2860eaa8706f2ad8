"""Results as netCDF-4 files, with checksums.

A complex variable has a last dimension ``real_imag`` of length 2. Dates and durations are counts
with ``units``, and ``cavitykit_dtype`` records any type that netCDF lacks. Attributes that netCDF
cannot hold, or that would make a reader convert the data, are a JSON list of names and typed values
in ``cavitykit_attributes``. Formats 1 and 2 have plain JSON instead, under the name with ``__json``
added. From format 4, ``cavitykit_checksums`` covers what HDF5's own checksums do not.

A fit is such a file whose variables are its rows, and those of the solver's results under the
prefix ``result1_`` and so on. The attribute ``cavitykit_fit`` holds the rest.
"""

import contextlib
import io
import json
import math
import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import xarray as xr

from cavitykit.fitting import Fit
from cavitykit.storage.attributes import packed, unpacked
from cavitykit.storage.checksum import CHECKSUMS, changed_entries, checksums, has_own_checksum
from cavitykit.storage.fits import MARK, as_dataset, as_fit
from cavitykit.storage.variables import mapped, restored, storable
from cavitykit.support.checks import as_instance, as_path
from cavitykit.support.files import replacing, require_plausible_size
from cavitykit.support.versions import FORMAT_VERSION, require_known_format

_ENGINE: Any = "h5netcdf"
_UNDECODED: Any = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
_COORDINATES = "cavitykit_coordinates"  # netCDF's own list of them cannot hold a name with a space
_UNVERSIONED = "cavitykit_unversioned"  # marks a Dataset that had no format_version of its own
_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle and checksums; HDF5 looks for others in plugins


def save(result: xr.Dataset | Fit, path: str | os.PathLike[str]) -> None:
    """Write a result or a fit to a netCDF file. If that fails, any old file stays whole.

    Plain ``xarray.open_dataset`` reads the file too, and shows each complex variable with a last
    dimension ``real_imag``.
    """
    result = as_dataset(result) if isinstance(result, Fit) else result
    as_instance(result, "result", xr.Dataset, "what System.steady_state returned")
    path = as_path(path, "path")
    stored = mapped(result, storable)
    spaced = [name for name in stored.coords if name not in stored.dims and " " in str(name)]
    notes = {_COORDINATES: spaced} if spaced else {}
    notes |= {} if "format_version" in result.attrs else {_UNVERSIONED: []}
    stored = stored.reset_coords(spaced)
    stored.attrs = packed(result.attrs | notes, reserved="format_version")
    stored.attrs["format_version"] = FORMAT_VERSION
    encoding = {
        name: {"fletcher32": True} for name, v in stored.variables.items() if has_own_checksum(v)
    }
    stored.attrs[CHECKSUMS] = json.dumps(checksums(stored))
    # HDF5 crashes Python once a write has failed, as on a full disk. So it writes to memory.
    content = _Buffer()
    stored.to_netcdf(content, engine=_ENGINE, encoding=encoding)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getbuffer())


class _Buffer(io.BytesIO):
    """A file in memory that stays readable after xarray has closed it."""

    def close(self) -> None:
        """Keep the contents."""


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result or a fit exactly as :func:`save` was given it.

    Loading runs no code, and reads no other file.
    """
    path = as_path(path, "path")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file at path={str(path)!r}. Check the name.")
    source = f"path={str(path)!r}"
    with path.open("rb") as file:
        with _undamaged(source):
            version, declared, foreign = _outline(file)
        if foreign:
            raise ValueError(
                f"{source} has the entry {foreign[0]!r}, which is a group or needs another file. "
                "cavitykit.save writes none such: remove it, or pass the file as it was saved."
            )
        require_known_format(version, source)
        require_plausible_size(declared, path, source)
        with _undamaged(source):
            stored = xr.open_dataset(file, engine=_ENGINE, phony_dims="sort", **_UNDECODED)
        with stored:
            # A variable is padded to the length of a dimension that can grow.
            require_plausible_size(stored.nbytes, path, source)
            with _undamaged(source):
                changed = changed_entries(stored.load(), stored.attrs.pop(CHECKSUMS, "{}"))
            if changed:
                raise ValueError(
                    f"{source} is damaged: the {changed[0]} has changed since it was saved. Copy "
                    f"the file again or, if you edited it, remove its attribute {CHECKSUMS}."
                )
            with _undamaged(source):
                result = _restored(stored, version)
                return as_fit(result) if MARK in result.attrs else result


@contextlib.contextmanager
def _undamaged(source: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise ValueError(
            f"{source} is damaged, cut short or not a netCDF file. "
            "Pass a file that cavitykit.save wrote, or copy it again."
        ) from error


def _restored(stored: xr.Dataset, version: int) -> xr.Dataset:
    result = mapped(stored, lambda variable: restored(variable, version))
    attributes = unpacked(stored.attrs, version)
    if attributes.pop(_UNVERSIONED, None) is not None:
        del attributes["format_version"]
    return result.set_coords(attributes.pop(_COORDINATES, [])).assign_attrs(attributes)


def _outline(file: IO[bytes]) -> tuple[Any, int, list[str]]:
    """The format's version, the bytes declared, and the entries that are not plain arrays."""
    import h5py

    declared, foreign = 0, []
    with h5py.File(file) as root:
        for name in root:
            is_own = isinstance(root.get(name, getlink=True), h5py.HardLink)
            if is_own and isinstance(entry := root[name], h5py.Dataset) and _is_inside(entry):
                declared += max(entry.nbytes, math.prod(entry.chunks or ()) * entry.dtype.itemsize)
            else:
                foreign.append(name)
        return np.ravel(root.attrs.get("format_version")).tolist()[0], declared, foreign


def _is_inside(dataset: Any) -> bool:
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(index)[0] for index in range(settings.get_nfilters())}
    return not (dataset.is_virtual or dataset.external) and filters <= _BUILT_IN_FILTERS
