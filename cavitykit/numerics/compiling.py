"""The decorators that compile kernels and their helpers, and the few helpers that all use."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from cavitykit.numerics import plain
from cavitykit.numerics.interrupts import holding_interrupts
from cavitykit.numerics.private.fence import tuned_compiler

Array = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])

_TUNED = "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else tuned_compiler()
#: Why the tuned compiler is not used; None if it is.
WHY_PLAIN = _TUNED if isinstance(_TUNED, str) else None
#: The module that compiles: ``private.tuned``, or else ``plain``.
COMPILER: Any = plain if WHY_PLAIN else _TUNED

#: The dispatchers of all entry points, and of the parts that are compiled on demand.
KERNELS: list[Any] = []

#: Moves a named tuple to where kernels can pass it cheaply. Its fields are then read only by name.
by_reference = COMPILER.by_reference

# Fused multiply-adds are the only liberty taken: several formulas are arranged against
# cancellation, and NaN carries meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile an entry point, which releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_run  # type: ignore[return-value]
    KERNELS.append(_interruptible(COMPILER.entry_point(function, nogil=True, **_OPTIONS)))
    return KERNELS[-1]


def _refuse_to_run(*arguments: Any) -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but cavitykit's kernels work on raw memory and cannot run "
        "uncompiled. Unset that environment variable."
    )


def _interruptible(dispatcher: Any) -> Any:
    if hasattr(dispatcher, "compile"):
        dispatcher.compile = holding_interrupts()(dispatcher.compile)
    return dispatcher


def _inner(function: Function, allocates: bool = False, **options: Any) -> Function:
    return _interruptible(COMPILER.inner_function(function, allocates, **_OPTIONS | options))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _inner(function, allocates=True)


def hot(function: Function) -> Function:
    """Compile a helper that allocates nothing, and so can skip all reference counting."""
    return _inner(function)


def inlined(function: Function) -> Function:
    """Compile a ``hot`` helper into its callers, where passing its arguments would cost most."""
    return _inner(function, forceinline=True)


def pasted(function: Function) -> Function:
    """Paste a helper's source into its callers, which lets it return views and records."""
    return numba.njit(inline="always")(function)


def summing(function: Function) -> Function:
    """Compile a ``hot`` helper whose sums may be reordered, so that they vectorize."""
    return _inner(function, fastmath={"contract", "reassoc", "nsz"})


def on_demand(function: Function, has_long_loops: bool = False) -> Function:
    """Compile a large ``hot`` helper apart from its kernel, and only once the kernel reaches it.

    The helper's annotation must say what it returns, in plain numbers.
    """
    called, dispatcher = COMPILER.part(function, has_long_loops, **_OPTIONS)
    if dispatcher is not None:
        KERNELS.append(_interruptible(dispatcher))
    return called


def vectorized_on_demand(function: Function) -> Function:
    """Compile a helper on demand, and take the time to unroll and vectorize its loops."""
    return on_demand(function, has_long_loops=True)


def method_options(allocates: bool = False, inline: bool = False) -> dict[str, Any]:
    """The ``jit_options`` with which numba's ``overload`` compiles a function as a helper."""
    return _OPTIONS | COMPILER.method_options(allocates) | {"forceinline": inline}


def optional(method: Function) -> Function:
    """Make a method's own body serve all the named tuples for which none ``implements`` it."""
    owners: set[type] = set()
    method.owners = owners  # type: ignore[attr-defined]

    def select(*types: Any) -> Function | None:
        return None if getattr(types[0], "instance_class", None) in owners else method

    overload(method, strict=False, jit_options=method_options())(select)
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

        overload(method, strict=False, jit_options=method_options(allocates, inline))(select)
        if hasattr(method, "owners"):
            method.owners.add(owner)
        COMPILER.note_method(owner, function.__module__)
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
