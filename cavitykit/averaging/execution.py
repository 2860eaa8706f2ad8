"""The settings of how a call is run."""

import concurrent.futures
from pathlib import Path
from typing import Any

import attrs

from cavitykit.support.checks import as_count, as_path, checked
from cavitykit.support.messages import show


def _as_executor(value: Any, name: str) -> Any:
    if not isinstance(value, concurrent.futures.Executor) and not hasattr(value, "get_executor"):
        raise TypeError(
            f"{name} must be a concurrent.futures executor or a dask.distributed Client, but got "
            f"{show(value)}. For a number of local threads, use threads=."
        )
    return value


def _as_progress(value: Any, name: str) -> bool | str:
    if not isinstance(value, bool | str) or value not in (True, False, "auto"):
        raise ValueError(f"{name} must be True, False or 'auto', but got {show(value)}.")
    return value


@attrs.frozen
class Execution:
    """How a call is run. None of this changes a single bit of the result.

    Parameters
    ----------
    executor
        Any ``concurrent.futures`` executor or a ``dask.distributed.Client``. It is left running.
    threads
        Without an executor, this is the number of threads. Its default is ``CAVITYKIT_THREADS``, or
        else the cores that the container or batch job may use. With an executor, it is the number
        of workers to keep busy, which is otherwise asked of the executor.
    progress
        True or False, or ``"auto"`` for a bar after two seconds in a terminal or notebook.
    checkpoint
        A file for the progress so far. The same call resumes from it.

    Examples
    --------
    >>> Execution(threads=1, progress=False)
    Execution(executor=None, threads=1, progress=False, checkpoint=None)
    """

    executor: Any = checked(_as_executor, None)
    threads: int | None = checked(as_count, None, minimum=1, maximum=10**5)
    progress: bool | str = checked(_as_progress, "auto")
    checkpoint: str | Path | None = checked(as_path, None)
