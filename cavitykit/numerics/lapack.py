"""LAPACK for compiled code, called directly: no copies, no exceptions and little to compile.

LAPACK reads a C-ordered array as its transpose. The functions here allow for that.

SciPy's LAPACK may take integers of 32 or of 64 bits. Every integer here has 64, and is small and
positive. On a little-endian processor, LAPACK of either kind then reads it rightly, and cannot
write beyond it.
"""

import contextlib
import functools
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types

from cavitykit.numerics.blas_threads import blas_limit
from cavitykit.numerics.compiling import Array, helper

_ARGUMENTS = {"dgetrf": 6, "dgetrs": 9, "zgetrf": 6, "zgetrs": 9, "dgeev": 14}
_dgetrf, _dgetrs, _zgetrf, _zgetrs, _dgeev = (
    types.ExternalFunction(f"cavitykit_{name}", types.void(*[types.voidptr] * count))
    for name, count in _ARGUMENTS.items()
)
_INTEGER = re.compile(r"(int|long|long long|\w*int(32|64)(_t)?|\w*blas_int) \*")
_NO, _TRANSPOSE, _VECTORS = ord("N"), ord("T"), ord("V")


def require_known_signature(name: str, exported: str) -> None:
    """Refuse a routine unless its exported C signature has the arguments that kernels give it."""
    found = re.search(r"void \((.*)\)", exported)
    kinds = found[1].split(", ") if found else []
    is_known = len(kinds) == _ARGUMENTS[name] and all(kind.endswith("*") for kind in kinds)
    # The last argument is the status, and so shows what an integer is.
    if not (is_known and _INTEGER.fullmatch(kinds[-1]) and sys.byteorder == "little"):
        raise RuntimeError(
            f"SciPy exports LAPACK's {name} as {exported}, which cavitykit cannot call safely on "
            "this machine. Install SciPy 1.17 on a little-endian processor, or upgrade cavitykit."
        )


@functools.cache
def _link() -> None:
    import llvmlite.binding
    from numba.extending import get_cython_function_address
    from scipy.linalg import cython_lapack

    for name in _ARGUMENTS:
        require_known_signature(name, repr(cython_lapack.__pyx_capi__[name]))
        address = get_cython_function_address("scipy.linalg.cython_lapack", name)
        llvmlite.binding.add_symbol(f"cavitykit_{name}", address)


@contextlib.contextmanager
def serial_lapack() -> Iterator[None]:
    """Link LAPACK and hold it to one thread. Any kernel that uses this module must run inside.

    Chunks already fill the cores, and LAPACK's rounding depends on its number of threads.
    """
    _link()
    with blas_limit().one_thread():
        yield


@helper
def _integers(first: int, second: int, third: int) -> tuple[Any, Any, Any, Any, Array]:
    """Addresses of three arguments and of a status, then the array that owns them."""
    values = np.zeros(4, np.int64)
    values[0], values[1], values[2] = first, second, third
    start = values.ctypes.data
    return start, start + 8, start + 16, start + 24, values


@helper
def factorize(matrix: Array, pivots: Array) -> bool:
    """Overwrite a real or complex matrix with its LU factors; False if it is exactly singular.

    ``pivots`` holds an integer of 64 bits for each row, which only :func:`solve` can read.
    """
    size, _, _, status, values = _integers(len(matrix), 0, 0)
    if matrix.itemsize == 8:
        _dgetrf(size, size, matrix.ctypes, size, pivots.ctypes, status)
    else:
        _zgetrf(size, size, matrix.ctypes, size, pivots.ctypes, status)
    return values[3] == 0


@helper
def solve(factors: Array, pivots: Array, rows: Array, transposed: bool) -> bool:
    """Overwrite each row b of ``rows`` with the x that solves A x = b, or Aᵀx = b."""
    operation = _NO if transposed else _TRANSPOSE
    size, count, how, status, values = _integers(len(factors), rows.size // len(factors), operation)
    if factors.itemsize == 8:
        _dgetrs(how, size, count, factors.ctypes, size, pivots.ctypes, rows.ctypes, size, status)
    else:
        _zgetrs(how, size, count, factors.ctypes, size, pivots.ctypes, rows.ctypes, size, status)
    return values[3] == 0


@helper
def eigensystem(transposed: Array, values: Array, vectors: Array) -> bool:
    """Eigenvalues of the real matrix whose transpose is given, which is destroyed.

    The right eigenvectors go to the rows of ``vectors``, unless that is empty.
    """
    count = len(transposed)
    size, length, no, status, integers = _integers(count, 64 * count, _NO)
    wanted, _, _, _, flag = _integers(_VECTORS if vectors.size else _NO, 0, 0)
    parts, packed = np.empty((2, count)), np.empty((count, count))
    work = np.empty(64 * count)
    _dgeev(
        no, wanted, size, transposed.ctypes, size, parts[0].ctypes, parts[1].ctypes,
        packed.ctypes, size, packed.ctypes, size, work.ctypes, length, status,
    )  # fmt: skip
    for mode in range(count):
        imag = parts[1, mode]
        values[mode] = complex(parts[0, mode], imag)
        # A conjugate pair shares two rows: the real part, then the imaginary part of the first.
        first = mode - 1 if imag < 0 else mode
        for index in range(count if flag[0] == _VECTORS else 0):
            other = packed[first + 1, index] if imag != 0 else 0.0
            vectors[mode, index] = complex(packed[first, index], other if imag > 0 else -other)
    return integers[3] == 0 and work[0] >= 0
