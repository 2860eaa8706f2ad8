"""The attributes of a Dataset or a variable, in a form that netCDF gives back as it was.

Text and plain numbers are stored as they are, so that other programs show them. All else is JSON
that names its types, and so is anything whose name would make a reader rescale or convert the data.
"""

import base64
import datetime
import json
import pathlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cavitykit.support.messages import show

_EXACT = "cavitykit_attributes"  # the JSON list of names and values
_OLD_JSON = "__json"  # formats 1 and 2 had JSON without types, under names that end in this
_PLAIN_NAME = re.compile(r"(?!cavitykit_)[a-zA-Z][a-zA-Z0-9_ .-]{0,200}(?<! )")
_ACTED_ON = {
    *("scale_factor", "add_offset", "missing_value", "valid_min", "valid_max", "valid_range"),
    *("calendar", "coordinates", "bounds", "dtype"),
    *("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"),
}
_TIME_UNITS = re.compile(r".*since.*|(day|hour|minute|(milli|micro|nano)?second)s", re.DOTALL)
_CONTAINERS = {kind.__name__: kind for kind in (tuple, set, frozenset)}
_DATES: dict[str, Any] = {
    kind.__name__: kind for kind in (datetime.datetime, datetime.date, datetime.time)
}


def packed(attributes: Mapping[Any, Any], reserved: str = "") -> dict[str, Any]:
    """What to store. The name ``reserved`` is left free, for the file's own use."""
    plain, exact = {}, []
    for name, value in attributes.items():
        if name != reserved and _is_plain(name, value):
            plain[name] = value
            continue
        try:
            exact.append([_typed(name), _typed(value)])
        except TypeError:
            raise TypeError(
                f"The attribute {name!r} is {show(value)}, which cannot be saved. Make it text, "
                "numbers, arrays, dates, True, False or None, or lists and dicts of those."
            ) from None
    return plain | ({_EXACT: json.dumps(exact)} if exact else {})


def unpacked(stored: Mapping[Any, Any], format_version: int) -> dict[Any, Any]:
    """The attributes that :func:`packed` was given."""
    attributes, exact = {}, {}
    for name, value in stored.items():
        if format_version < 3 and name.endswith(_OLD_JSON):
            attributes[name.removesuffix(_OLD_JSON)] = json.loads(value, object_hook=_old_complex)
        elif format_version >= 3 and name == _EXACT:
            exact = dict(map(_restored, json.loads(value)))
        else:
            attributes[name] = value.item() if isinstance(value, np.generic) else value
    return attributes | exact


def _is_plain(name: Any, value: Any) -> bool:
    if type(name) is not str or name in _ACTED_ON or not _PLAIN_NAME.fullmatch(name):
        return False
    if type(value) is str:
        is_time = name == "units" and _TIME_UNITS.fullmatch(value)
        return not is_time and value.replace("\n", "").isprintable()
    if type(value) is np.ndarray:
        return value.ndim == 1 and 1 < value.size < 1000 and value.dtype in (np.int64, np.float64)
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _typed(value: Any) -> Any:
    """JSON data, in which anything that JSON lacks is ``{type: contents}``."""
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        if array.dtype.kind == "V" or np.ma.is_masked(value):
            raise TypeError
        contents = list(array.flat) if array.dtype == object else array.tobytes()
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return {kind: _typed([array.dtype.str, list(array.shape), contents])}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return list(map(_typed, value))
    if isinstance(value, dict):
        return {"dict": [[_typed(key), _typed(item)] for key, item in value.items()]}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, datetime.timedelta):
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if isinstance(value, pathlib.PurePath):
        return {"path": str(value)}
    kinds: dict[str, Any] = _CONTAINERS | _DATES
    for name, known in kinds.items():
        if isinstance(value, known):
            return {name: value.isoformat() if name in _DATES else list(map(_typed, value))}
    raise TypeError


def _restored(data: Any) -> Any:
    """The inverse of :func:`_typed`."""
    if isinstance(data, list):
        return list(map(_restored, data))
    if not isinstance(data, dict):
        return data
    ((kind, contents),) = data.items()
    contents = _restored(contents)
    if kind in ("array", "scalar"):
        array = _array(*contents)
        return array if kind == "array" else array[()]
    if kind in _DATES:
        return _DATES[kind].fromisoformat(contents)
    makers: dict[str, Any] = {
        "dict": dict,
        "complex": lambda parts: complex(*parts),
        "bytes": base64.b64decode,
        "timedelta": lambda parts: datetime.timedelta(*parts),
        "path": pathlib.Path,
    }
    return (makers | _CONTAINERS)[kind](contents)


def _array(dtype: str, shape: list[int], contents: bytes | list[Any]) -> np.ndarray:
    if isinstance(contents, list):
        return np.fromiter(contents, object).reshape(shape)
    return np.frombuffer(contents, dtype).reshape(shape).copy()


def _old_complex(data: dict[str, Any]) -> Any:
    return complex(*data["complex"]) if data.keys() == {"complex"} else data
