"""A way to stop the kernels that worker threads are running, as after Ctrl-C.

Compiled code sees no signals. So each worker thread holds the address of its run's flag in Python's
thread-specific storage, which can be read without the GIL, and long loops look at it now and then.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cavitykit.numerics.compiling import hot

_POINTER = ctypes.c_void_p
_allocate = ctypes.PYFUNCTYPE(_POINTER)(("PyThread_tss_alloc", ctypes.pythonapi))
_create = ctypes.PYFUNCTYPE(ctypes.c_int, _POINTER)(("PyThread_tss_create", ctypes.pythonapi))
_set = ctypes.PYFUNCTYPE(ctypes.c_int, _POINTER, _POINTER)(("PyThread_tss_set", ctypes.pythonapi))
_get = ctypes.PYFUNCTYPE(_POINTER, _POINTER)(("PyThread_tss_get", ctypes.pythonapi))

_KEY = _allocate()
_create(_KEY)
llvmlite.binding.add_symbol("cavitykit_stop_key", _KEY)
llvmlite.binding.add_symbol("cavitykit_stop_flag", ctypes.cast(_get, _POINTER).value)


class Stopped(Exception):
    """Ends the work of a run that nobody waits for any more."""


class Stop:
    """The flag of one run."""

    def __init__(self) -> None:
        self._flag = ctypes.c_int8(0)

    def set(self) -> None:
        """Make all its tasks raise :class:`Stopped`, soon."""
        self._flag.value = 1

    def watching(self, task: Callable[[], Any]) -> Any:
        """Run a task on this thread, under this flag."""
        before = _get(_KEY)
        _set(_KEY, ctypes.addressof(self._flag))
        try:
            return task()
        finally:
            _set(_KEY, before)


def stop_if_asked() -> None:
    """Raise :class:`Stopped` if this thread's run has ended. Kernels call :func:`poll`."""
    if (address := _get(_KEY)) and ctypes.c_int8.from_address(address).value:
        raise Stopped


@intrinsic
def _is_asked(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module, byte = builder.module, ir.IntType(8)
        key = module.globals.get("cavitykit_stop_key") or ir.GlobalVariable(
            module, byte, "cavitykit_stop_key"
        )
        kind = ir.FunctionType(byte.as_pointer(), [byte.as_pointer()])
        get = module.globals.get("cavitykit_stop_flag") or ir.Function(
            module, kind, "cavitykit_stop_flag"
        )
        address = builder.call(get, [key])
        with builder.goto_entry_block():
            never = builder.alloca(byte)
        builder.store(byte(0), never)
        is_watched = builder.icmp_unsigned("!=", address, address.type(None))
        flag = builder.select(is_watched, address, never)
        return builder.icmp_unsigned("!=", builder.load_atomic(flag, "monotonic", 1), byte(0))

    return types.boolean(), emit


@hot
def poll() -> None:
    """:func:`stop_if_asked` for kernels, in a few nanoseconds."""
    if _is_asked():
        raise Stopped
