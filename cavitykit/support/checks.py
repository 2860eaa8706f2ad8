"""Validated attrs fields, and checks whose errors name the argument, the value and the remedy."""

import cmath
import numbers
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cavitykit.support.messages import outline, show, suggestion

Check = Callable[..., Any]

_LONGEST_FILE_NAME = 765  # bytes: the 255 characters that the most lenient file systems allow


def is_number(value: object) -> bool:
    """Whether this is one number; True and False do not count."""
    if type(value) is float:
        return True
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iufc"
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def as_complex(value: Any, name: str) -> complex:
    """A finite number, which stays a float if it has no imaginary part."""
    if type(value) is float and cmath.isfinite(value):
        return value
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if not is_number(value):
        several = np.iterable(value) and not isinstance(value, str)
        hint = " To try several values, use sweep=." if several else ""
        raise TypeError(f"{name} must be a number, but got {show(value)}.{hint}")
    number = complex(value)
    if not cmath.isfinite(number):
        raise ValueError(f"{name} must be finite, but got {show(value)}.")
    return number if number.imag else number.real


def as_real(value: Any, name: str, minimum: float = -np.inf) -> float:
    """A finite real number of at least ``minimum``."""
    number = as_complex(value, name)
    if number.imag:
        raise TypeError(f"{name} must be a real number, but got {show(value)}.")
    if number.real < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, but got {show(value)}.")
    return number.real


def as_positive(value: Any, name: str) -> float:
    """A finite real number above zero."""
    number = as_real(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, but got {show(value)}.")
    return number


def as_share(value: Any, name: str) -> float:
    """A number from 0 to 1."""
    number = as_real(value, name)
    if not 0 <= number <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, but got {show(value)}.")
    return number


def as_count(value: Any, name: str, minimum: int = 0, maximum: float = np.inf) -> int:
    """A whole number within limits; ``1e4`` is one."""
    if not as_real(value, name, minimum).is_integer():
        raise ValueError(f"{name} must be a whole number, but got {show(value)}.")
    if int(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, but got {show(value)}.")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but got {show(value)}.")
    return bool(value)


def as_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"Unknown {name} {show(value)}. {suggestion(value, choices)}")
    return value


def as_path(value: Any, name: str) -> Path:
    """The path of a file, with ``~`` expanded."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be the path of a file, but got {show(value)}.")
    path = Path(value).expanduser()
    if len(os.fsencode(path.name)) > _LONGEST_FILE_NAME:
        raise ValueError(f"{name}={show(value)} is too long for the name of a file. Shorten it.")
    return path


def as_instance(value: Any, name: str, kind: type | tuple[type, ...], example: str) -> Any:
    """An object of the given class, or of one of them."""
    if not isinstance(value, kind):
        uncalled = isinstance(value, type) and issubclass(value, kind)
        remedy = f"Call it: {value.__name__}(...)." if uncalled else f"Pass {example}, say."
        kinds = " or ".join(each.__name__ for each in (kind if isinstance(kind, tuple) else [kind]))
        raise TypeError(f"{name} must be an instance of {kinds}, but got {show(value)}. {remedy}")
    return value


def _with_gaps(value: Any) -> np.ndarray:
    """An array with NaN for whatever is missing: masked, None, or NA in a pandas column."""
    if isinstance(value, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in value):
        return np.array([_with_gaps(row) for row in value])
    array = np.asarray(value)
    if array.dtype == object:
        is_missing = pd.isna(array)
        given = np.array(array[~is_missing].tolist())
        if given.dtype.kind == "b" or (given.dtype.kind in "iufc" and given.ndim == 1):
            array = np.full(array.shape, np.nan, np.result_type(given, float))
            array[~is_missing] = given
    if np.ma.is_masked(value) and array.dtype.kind in "biufc":
        return np.where(np.ma.getmaskarray(value), np.nan, array)
    return array


def as_array(
    value: Any,
    name: str,
    *,
    ndim: tuple[int, ...] = (1,),
    real: bool = True,
    minimum: float = -np.inf,
    allow_nan: bool = False,
) -> np.ndarray:
    """A read-only copy as floats, or as complex numbers where allowed and needed."""
    try:
        is_plain = type(value) is np.ndarray and value.dtype.kind != "O"
        array = value if is_plain else _with_gaps(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, but got {show(value)}.") from None
    except TypeError:  # as for a whole Dataset
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a list or array of numbers, but got {show(value)}.")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but got {show(value)}.")
    if array.ndim not in ndim:
        raise ValueError(
            f"{name} must be a {' or '.join(f'{n}-D' for n in ndim)} list or array, "
            f"but got {show(value)}."
        )
    array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    if (
        not np.isfinite(array).all()
        and (bad := np.isinf(array) if allow_nan else ~np.isfinite(array)).any()
    ):
        raise ValueError(f"{name} must be finite, but holds {show(array[bad][0])}.")
    if minimum > -np.inf and (array.real < minimum).any():
        raise ValueError(f"{name} must be at least {minimum:g}, but holds {show(array.min())}.")
    array.setflags(write=False)
    return array


def as_coordinates(**coordinates: Any) -> list[np.ndarray]:
    """Real arrays of any shapes that broadcast together. NaN stands for a missing atom."""
    arrays = [
        value
        if type(value) is np.ndarray and value.dtype == float and not np.isinf(value).any()
        else as_array(value, name, ndim=tuple(range(9)), allow_nan=True)
        for name, value in coordinates.items()
    ]
    try:
        np.broadcast(*arrays)
    except ValueError:
        shapes = dict(zip(coordinates, map(np.shape, arrays), strict=True))
        raise ValueError(f"The shapes {shapes} do not match. Give them one shape.") from None
    return arrays


def as_increasing(value: Any, name: str, at_least: int) -> np.ndarray:
    """A strictly increasing 1-D array."""
    array = as_array(value, name)
    if array.size < at_least:
        raise ValueError(f"{name} needs at least {at_least} value(s), but got {show(value)}.")
    if (falls := np.flatnonzero(np.diff(array) <= 0)).size:
        before, after = array[falls[0] : falls[0] + 2]
        raise ValueError(
            f"{name} must increase strictly, but {before:g} is followed by {after:g}. "
            "Sort them and remove repeats, for example with numpy.unique."
        )
    return array


def as_weights(value: Any, name: str) -> np.ndarray:
    """Non-negative numbers that can be normalized to probabilities."""
    weights = as_array(value, name, minimum=0)
    if not weights.any():
        raise ValueError(
            f"{name} cannot be normalized: got {show(value)}. Make at least one entry positive."
        )
    return weights


def _comparable(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_comparable, value))
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def checked(check: Check, default: Any = attrs.NOTHING, **options: Any) -> Any:
    """An attrs field whose value passes through ``check(value, "Class.field", **options)``.

    A field whose default is None also accepts None.
    """

    def convert(value: Any, owner: Any, field: Any) -> Any:
        if value is None and default is None:
            return None
        return check(value, f"{type(owner).__name__}.{field.name}", **options)

    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(default=default, converter=converter, eq=_comparable, repr=outline)
