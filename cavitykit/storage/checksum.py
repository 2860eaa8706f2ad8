"""Checksums of what HDF5 leaves unprotected: attributes, text and single numbers."""

import json
import zlib
from typing import Any

import numpy as np
import xarray as xr

CHECKSUMS = "cavitykit_checksums"


def has_own_checksum(variable: xr.Variable) -> bool:
    """Whether HDF5 can store a checksum with the variable's values."""
    return variable.dtype.kind in "iuf" and variable.ndim > 0 and variable.size > 0


def checksums(stored: xr.Dataset) -> dict[str, int]:
    """The CRC-32 of each unprotected entry of a Dataset in its stored form."""
    entries: dict[str, Any] = {f"attribute {name}": each for name, each in stored.attrs.items()}
    for name, variable in stored.variables.items():
        entries |= {f"attribute {key} of {name}": each for key, each in variable.attrs.items()}
        if not has_own_checksum(variable):
            entries[f"variable {name}"] = variable.values
    return {
        name: zlib.crc32(ascii(np.ravel(each).tolist()).encode()) for name, each in entries.items()
    }


def changed_entries(stored: xr.Dataset, saved: str) -> list[str]:
    """The entries that differ from the JSON of their checksums. Others may be added or removed."""
    expected = dict(json.loads(saved))
    return [name for name, found in checksums(stored).items() if expected.get(name, found) != found]
