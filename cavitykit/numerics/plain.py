"""Compiling with nothing but what numba documents. ``private.tuned`` has the same functions.

The numbers are the same to rounding, but the first call of a solver takes several times as long.
"""

import contextlib
import functools
import sys
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from cavitykit.numerics.cache import digest


def entry_point(function: Any, **options: Any) -> Any:
    """Numba's dispatcher for a function whose machine code is kept on disk, if any folder allows.

    Numba's cache would miss an edit to a helper in another file, so the name holds a stamp of all.
    """
    with contextlib.suppress(OSError, AttributeError, RuntimeError):
        function.__qualname__ += f"_{_package_stamp(function.__module__.partition('.')[0])}"
        return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


@functools.cache
def _package_stamp(name: str) -> str:
    files = sorted(Path(sys.modules[name].__path__[0]).rglob("*.py"))
    return digest("".join(file.read_text("utf-8") for file in files))


def inner_function(function: Any, allocates: bool, **options: Any) -> Any:
    """A function that only kernels call. Unlike ``njit``, this needs no way back to Python."""
    return register_jitable(**options)(function)


def method_options(allocates: bool) -> dict[str, Any]:
    """The options for a function that only kernels call."""
    return {}


def part(function: Any, has_long_loops: bool, **options: Any) -> tuple[Any, None]:
    """A large helper. It is compiled with its kernel, and so has no dispatcher to be kept."""
    return register_jitable(**options)(function), None


@register_jitable
def by_reference(contents: Any) -> Any:
    """The named tuple itself, which kernels then pass by value."""
    return contents


def note_method(owner: type, module: str) -> None:
    """Nothing to note: a kernel's own stamp covers the methods that it uses."""


def compile_parts(dispatchers: list[Any]) -> None:
    """Nothing to compile: each kernel holds all its parts."""


def files_of(dispatcher: Any) -> list[Path]:
    """The files that hold a kernel's machine code."""
    folder = dispatcher.stats.cache_path
    return [*Path(folder).glob(f"*.{dispatcher.py_func.__qualname__}-*.nbc")] if folder else []
