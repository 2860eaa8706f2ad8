"""Where chunks run: on threads, on any executor or on a Dask cluster."""

import collections
import concurrent.futures
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import attrs

from cavitykit.support.checks import as_count, as_path, checked, show

Key = TypeVar("Key")

_QUEUED_PER_WORKER = 8


def _as_executor(value: Any, name: str) -> Any:
    if not isinstance(value, concurrent.futures.Executor) and not hasattr(value, "get_executor"):
        raise TypeError(
            f"{name} must be a concurrent.futures executor or a dask.distributed Client, but got "
            f"{show(value)}. For a number of local threads, use threads=."
        )
    return value


def _as_progress(value: Any, name: str) -> bool | str:
    if not isinstance(value, bool) and value != "auto":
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
        Without an executor, the number of threads: one for each core by default. With one, the
        number of workers to keep busy, which is otherwise asked of the executor.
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


def shares_memory(executor: Any) -> bool:
    """Whether tasks run in this process, and so need not be copied."""
    return executor is None or isinstance(executor, concurrent.futures.ThreadPoolExecutor)


class Workers:
    """Runs tasks with a bounded number in flight, and hands back their results in order."""

    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._pending: collections.deque[tuple[Any, concurrent.futures.Future]]
        self._pending = collections.deque()
        executor = execution.executor
        if executor is None:
            executor = concurrent.futures.ThreadPoolExecutor(self._count(), "cavitykit")
        elif hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        self._executor = executor

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, error: type | None, *details: object) -> None:
        for _, future in self._pending:
            future.cancel()
        if self._execution.executor is None:
            # After Ctrl-C or an error, do not wait for the chunks that are running.
            self._executor.shutdown(wait=error is None, cancel_futures=True)

    def in_order(self, tasks: Iterable[tuple[Key, Callable[[], Any]]]) -> Iterator[tuple[Key, Any]]:
        """Each task's key with its result."""
        workers = self._count()
        for number, (key, task) in enumerate(tasks, start=1):
            self._pending.append((key, self._submit(task)))
            while len(self._pending) >= _QUEUED_PER_WORKER * workers:
                yield self._oldest()
            if number % (16 * workers) == 0:  # a cluster may grow
                workers = self._count()
        while self._pending:
            yield self._oldest()

    def _submit(self, task: Callable[[], Any]) -> concurrent.futures.Future:
        if shares_memory(self._executor):
            return self._executor.submit(task)
        import cloudpickle  # unlike pickle, it sends lambdas and classes from a notebook

        return self._executor.submit(_run_chunk, cloudpickle.dumps(task))

    def _oldest(self) -> tuple[Any, Any]:
        key, future = self._pending[0]
        # Waiting in short spells lets Ctrl-C through on every platform.
        while not future.done():
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=0.2)
        self._pending.popleft()
        return key, future.result()

    def _count(self) -> int:
        executor, threads = self._execution.executor, self._execution.threads
        if threads is not None:
            return threads
        if hasattr(executor, "nthreads"):
            return max(1, sum(executor.nthreads().values()))
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return getattr(executor, "_max_workers", None) or cores or 1


def _run_chunk(payload: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(payload)()
