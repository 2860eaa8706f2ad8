"""Look-ups of what other libraries do not make public. Each copes with finding nothing."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cavitykit.numerics.private.fence import IS_CLOSED


def _hidden(owner: Any, name: str) -> Any:
    return None if IS_CLOSED else getattr(owner, name, None)


def thread_setter(library: Any) -> Callable[[int], None]:
    """The function that limits the threads of a BLAS library.

    From threadpoolctl 3.8 on, the public one obeys only the first thread that called it.
    """
    return _hidden(library, "_real_set_num_threads") or library.set_num_threads


def dask_client(executor: Any) -> Any:
    """The client behind Dask's ``client.get_executor()``; None for any other executor."""
    return _hidden(executor, "_client")


def pool_size(executor: Any) -> int | None:
    """The number of workers in a pool of ``concurrent.futures``; None if it is not known."""
    return _hidden(executor, "_max_workers")


def sobol_table() -> tuple[np.ndarray, np.ndarray] | None:
    """Each dimension's polynomial and first numbers, from SciPy's file; None if that has moved."""
    import scipy

    path = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
    if not IS_CLOSED:
        with contextlib.suppress(OSError, KeyError), np.load(path) as file:
            return file["poly"], file["vinit"]
    return None


def while_compiling(
    on_start: Callable[[], None], on_end: Callable[[], None] = lambda: None
) -> contextlib.AbstractContextManager:
    """A context in which two functions are called around each compilation, if numba reports it.

    The functions only inform the user, so they are called on any version of numba.
    """
    try:
        from numba.core.event import Listener, install_listener

        methods = {"on_start": lambda *_: on_start(), "on_end": lambda *_: on_end()}
        return install_listener("numba:compile", type("Listener", (Listener,), methods)())
    except (ImportError, TypeError):
        return contextlib.nullcontext()
