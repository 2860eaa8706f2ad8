"""Parts of error messages: values that are quoted briefly, and help with an unknown name."""

import difflib
import reprlib
from collections.abc import Iterable

import numpy as np


def show(value: object) -> str:
    """A value as an error message or a repr quotes it: long ones are cut short."""
    if isinstance(value, np.ndarray) and value.size > 24:
        return f"<array of shape {value.shape}>"
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, list | tuple | str):
        return reprlib.repr(value)
    if hasattr(value, "__code__"):
        return f"<function {getattr(value, '__name__', '')}>"
    return repr(value)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The closing sentence of an error about an unknown name."""
    names = list(known)
    close = difflib.get_close_matches(str(word), names, n=1)
    close = close or [name for name in names if name.endswith(f"_{word}")]
    if close:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"Choose from {', '.join(map(repr, names))}."
