"""Holding the BLAS libraries to one thread, from any number of threads at once."""

import concurrent.futures
import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from cavitykit.numerics.private.libraries import thread_setter

_creating = threading.Lock()
_limits: list["Limit"] = []


class Limit:
    """The limit on some of threadpoolctl's libraries; on none, with Apple's Accelerate.

    OpenBLAS with its own threads has one limit for the process, which the last holder restores.
    With OpenMP, and in MKL, each thread has its own, and must set and restore it itself.
    """

    def __init__(self, libraries: Sequence[Any]) -> None:
        is_shared = [_is_shared(library) for library in libraries]
        self._shared = [each for each, shared in zip(libraries, is_shared, strict=True) if shared]
        self._own = [each for each, shared in zip(libraries, is_shared, strict=True) if not shared]
        self._lock, self._holders = threading.Lock(), 0
        self._before: list[int] = []

    @contextlib.contextmanager
    def one_thread(self) -> Iterator[None]:
        """Hold all the libraries to one thread, as the calling thread sees them."""
        own = _exchange(self._own, [1] * len(self._own))
        with self._lock:
            if self._holders == 0:
                self._before = _exchange(self._shared, [1] * len(self._shared))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    _exchange(self._shared, self._before)
            _exchange(self._own, own)


def blas_limit() -> Limit:
    """The limit on the libraries that NumPy and SciPy have loaded."""
    with _creating:
        if not _limits:
            import threadpoolctl

            controller = threadpoolctl.ThreadpoolController()
            _limits.append(Limit(controller.select(user_api="blas").lib_controllers))
    return _limits[0]


def _exchange(libraries: Sequence[Any], counts: Sequence[int]) -> list[int]:
    """Set each library's number of threads, and return what it was."""
    before = [library.get_num_threads() for library in libraries]
    for library, count in zip(libraries, counts, strict=True):
        thread_setter(library)(count)
    return before


def _is_shared(library: Any) -> bool:
    """Whether a limit that another thread sets holds for this one too."""
    before = _exchange([library], [2])
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        pool.submit(_exchange, [library], [1]).result()
    return _exchange([library], before) == [1]
