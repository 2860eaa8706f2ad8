"""Ctrl-C while the main thread compiles a kernel or loads one from the cache.

LLVM calls back into Python, and drops any exception that such a callback raises. An interrupt that
arrives there would be lost, so it is held until the next function starts or finishes compiling.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


class _Holder:
    """A signal handler that stands in for the usual one, and calls that one later."""

    def __init__(self, usual: Callable[..., Any]) -> None:
        self._usual, self._is_pending = usual, False

    def __call__(self, *_: object) -> None:
        self._is_pending = True

    def deliver(self) -> None:
        if self._is_pending:
            self._is_pending = False
            self._usual(signal.SIGINT, None)


@contextlib.contextmanager
def holding_interrupts() -> Iterator[None]:
    """Ctrl-C takes effect only when this context, or one inside it, opens or closes."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    holder = usual if isinstance(usual, _Holder) else _Holder(usual)
    holder.deliver()
    signal.signal(signal.SIGINT, holder)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        holder.deliver()
