"""Quick ways with short arrays, for which calling NumPy takes longer than its work."""

from collections.abc import Iterable, Mapping

import numpy as np

_STACKED = 4096  # entries, beyond which copying an array takes longer than a call


def has_any(array: np.ndarray) -> bool:
    """Whether some entry is not zero. Searching the bytes is far quicker than ``any``."""
    return True in array.astype(bool).tobytes()


def has_all(array: np.ndarray) -> bool:
    """Whether no entry is zero."""
    return False not in array.astype(bool).tobytes()


def is_finite(array: np.ndarray) -> bool:
    """Whether no entry is infinite or NaN."""
    return False not in np.isfinite(array).tobytes()


def stacks(arrays: Mapping[str, np.ndarray]) -> Iterable[tuple[list[str], np.ndarray]]:
    """Short arrays of one shape and type side by side along a new second axis, with their names."""
    alike: dict[object, list[str]] = {}
    for name, each in arrays.items():
        kind = (each.shape, each.dtype.char) if each.size <= _STACKED else name
        alike.setdefault(kind, []).append(name)
    for names in alike.values():
        parts = [arrays[name] for name in names]
        yield names, (np.array(parts) if len(parts) > 1 else parts[0][None]).swapaxes(0, 1)
