"""Whether the values of a result are still those of the run that its attributes describe.

When xarray joins results it keeps the attributes of the first, and a selection from the others
then carries a record that is not its own. A coordinate would travel with the values, but would get
in the way of merging and comparing results. So the record holds a short hash of each value.
"""

import base64
from collections.abc import Mapping

import numpy as np
import xarray as xr

_WITNESSES = ("field", "photon_number", "polarization", "frequency")


def fingerprint(variables: Mapping[str, np.ndarray]) -> str:
    """Four bytes for each value of the main variables, as text."""
    numbers = [_numbers(variables[name]) for name in _WITNESSES if name in variables]
    return base64.b64encode(_hashes(np.concatenate(numbers, axis=None)).tobytes()).decode()


def is_from_another_run(result: xr.Dataset) -> bool:
    """Whether each main variable that the result still has holds a value that is not recorded."""
    known = np.frombuffer(base64.b64decode(result.attrs["fingerprint"]), "<u4")
    witnesses = [result[name].values for name in _WITNESSES if name in result.data_vars]
    matches = [
        np.isin(_hashes(_numbers(each[np.isfinite(each)])), known).all() for each in witnesses
    ]
    return bool(matches) and not any(matches)


def _numbers(values: np.ndarray) -> np.ndarray:
    """One real number for each value. Adding turns −0 into 0."""
    return values.real + (np.pi * values.imag if values.dtype.kind == "c" else 0.0)


def _hashes(numbers: np.ndarray) -> np.ndarray:
    # The low bits of a float are as good as random.
    words = np.asarray(numbers, "<f8").view("<u4")
    return words[0::2] ^ words[1::2]
