"""How kernels are compiled and cached, and the few helpers that they all use."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from cavitykit.numerics.cache import KernelCache, note_method
from cavitykit.numerics.interrupts import holding_interrupts
from cavitykit.numerics.private.pipeline import HelperCompiler, KernelCompiler

Array = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])

#: All entry points, and the parts that they compile on demand.
KERNELS: list[Any] = []

# Fused multiply-adds are the only liberty taken: several formulas are arranged against
# cancellation, and NaN carries meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_INLINE = {**_OPTIONS, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}
_INTERNAL = {**_INLINE, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile an entry point, which releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_run  # type: ignore[return-value]
    return cached(function, nogil=True, pipeline_class=KernelCompiler)


def cached(function: Any, **options: Any) -> Any:
    """Numba's dispatcher for a function whose machine code is kept on disk."""
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS, **options)(function)
    with contextlib.suppress(OSError, KeyError):  # without its source, a kernel is not cached
        compiled._cache = KernelCache(function)
    compiled.compile = holding_interrupts()(compiled.compile)
    KERNELS.append(compiled)
    return compiled


def _refuse_to_run(*arguments: Any) -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but cavitykit's kernels work on raw memory and cannot run "
        "uncompiled. Unset that environment variable."
    )


def _internal(function: Function, **options: Any) -> Function:
    """Compile a helper once for each type, where numba would for each constant that it is given."""
    compiled = numba.njit(**_INTERNAL | options)(function)
    if template := getattr(compiled, "get_call_template", None):
        compiled.compile = holding_interrupts()(compiled.compile)
        compiled.get_call_template = lambda kinds, named: template(
            tuple(map(numba.types.unliteral, kinds)), named
        )
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _internal(function, _nrt=True)


def hot(function: Function) -> Function:
    """Compile a helper that allocates nothing, and so can skip all reference counting."""
    return _internal(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a ``hot`` helper into its callers, where passing its arguments would cost most."""
    return _internal(function, _nrt=False, forceinline=True)


def pasted(function: Function) -> Function:
    """Paste a helper's source into its callers, which lets it return views and records."""
    return numba.njit(inline="always")(function)


def summing(function: Function) -> Function:
    """Compile a ``hot`` helper whose sums may be reordered, so that they vectorize."""
    return _internal(function, _nrt=False, fastmath={"contract", "reassoc", "nsz"})


def optional(method: Function) -> Function:
    """Make a method's own body serve all the named tuples for which none ``implements`` it."""
    owners: set[type] = set()
    method.owners = owners  # type: ignore[attr-defined]

    def select(*types: Any) -> Function | None:
        return None if getattr(types[0], "instance_class", None) in owners else method

    overload(method, strict=False, jit_options={**_INLINE, "_nrt": False})(select)
    return method


def implements(
    method: Callable[..., Any], owner: type, allocates: bool = False, inline: bool = False
) -> Callable[[Function], Function]:
    """Make a function the compiled ``method`` for first arguments of the named tuple ``owner``.

    Unlike passing functions as arguments, this keeps generic algorithms cacheable.
    """

    def register(function: Function) -> Function:
        def select(*types: Any) -> Function | None:
            return function if getattr(types[0], "instance_class", None) is owner else None

        options = {**_INLINE, "_nrt": allocates, "forceinline": inline}
        overload(method, strict=False, jit_options=options)(select)
        if hasattr(method, "owners"):
            method.owners.add(owner)
        note_method(owner, function.__module__)
        return function

    return register


@hot
def abs2(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@hot
def inverse(z: complex) -> complex:
    """1/z, which unlike numba's complex division is quick and never raises."""
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@hot
def plus_product(z: complex, a: complex, b: complex) -> complex:
    """z + ab, in an order that takes just four fused multiply-adds."""
    return complex(
        z.real + a.real * b.real - a.imag * b.imag, z.imag + a.real * b.imag + a.imag * b.real
    )


@hot
def times_i(z: complex) -> complex:
    """iz."""
    return complex(-z.imag, z.real)


@hot
def scaled(factor: float, z: complex) -> complex:
    """A real times a complex number, in two multiplications where numba would use four."""
    return complex(factor * z.real, factor * z.imag)


@hot
def copy(source: Array, target: Array) -> None:
    """Copy a 1-D array. Slice assignment takes a second longer to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@hot
def clear(array: Array) -> None:
    """Set a 1-D array to zero."""
    for index in range(len(array)):
        array[index] = 0
