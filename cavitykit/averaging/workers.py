"""Where chunks run: on threads, on any executor or on a Dask cluster."""

import collections
import concurrent.futures
import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from cavitykit.averaging.execution import Execution
from cavitykit.averaging.job import Chunk
from cavitykit.numerics.private.libraries import dask_client, pool_size
from cavitykit.numerics.stopping import Stop

Key = TypeVar("Key")

_QUEUED_PER_WORKER = 8
# An adaptive cluster grows only if the tasks that it sees would keep it busy for many seconds.
_QUEUED_ON_A_CLUSTER = (64, 512)  # for each worker, and at least
_QUEUED_BYTES = 2**30  # of results that wait for an earlier one
_HEAVY_BYTES = 2**16  # a system beyond this is sent to a cluster once, and not with every task


def shares_memory(executor: Any) -> bool:
    """Whether tasks run in this process, and so need not be copied."""
    return executor is None or isinstance(executor, concurrent.futures.ThreadPoolExecutor)


def chosen_threads() -> int | None:
    """``CAVITYKIT_THREADS``, if it is set."""
    if not (text := os.environ.get("CAVITYKIT_THREADS", "").strip()):
        return None
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(
            f"The environment variable CAVITYKIT_THREADS must be a positive whole number, but "
            f"is {text!r}. Correct it, or unset it."
        )
    return int(text)


def default_threads() -> int:
    """The number in ``CAVITYKIT_THREADS``, or else the cores that this process may use."""
    if threads := chosen_threads():
        return threads
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")  # not every cluster binds jobs to cores
    return max(min(_cores(), int(granted)), 1) if granted.isdecimal() else _cores()


@functools.cache
def _cores() -> int:
    import joblib  # which knows of affinity and of a container's quota

    return joblib.cpu_count()


class Workers:
    """Runs chunks with a bounded number in flight, and hands back their results in order."""

    def __init__(self, execution: Execution, while_waiting: Callable[[], None]) -> None:
        self._execution, self._while_waiting, self._stop = execution, while_waiting, Stop()
        self._pending: collections.deque[tuple[Any, concurrent.futures.Future]]
        self._pending = collections.deque()
        executor = self._executor = execution.executor
        # A Dask client, or the one behind ``client.get_executor()``.
        self._client: Any = executor if hasattr(executor, "get_executor") else dask_client(executor)
        self._sent: tuple[tuple[Any, Any], Any] = ((None, None), None)
        if executor is None:
            self._executor = concurrent.futures.ThreadPoolExecutor(self.count(), "cavitykit")
        elif hasattr(executor, "get_executor"):
            self._executor = executor.get_executor(pure=False)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, error: type | None, *details: object) -> None:
        self._stop.set()
        for _, future in self._pending:
            future.cancel()
        if self._execution.executor is None:
            # After Ctrl-C or an error, do not wait for the chunks that are running.
            self._executor.shutdown(wait=error is None, cancel_futures=True)

    def count(self) -> int:
        """The number of workers just now."""
        if self._execution.threads is not None:
            return self._execution.threads
        if hasattr(self._client, "nthreads"):
            return max(1, sum(self._client.nthreads().values()))
        return pool_size(self._execution.executor) or default_threads()

    def in_order(self, chunks: Iterable[tuple[Key, Chunk]]) -> Iterator[tuple[Key, Any]]:
        """Each chunk's key with its result."""
        for number, (key, chunk) in enumerate(chunks):
            if number % 64 == 0:  # a cluster may grow
                window = self._window(chunk)
            self._pending.append((key, self._submit(chunk)))
            while len(self._pending) >= window:
                yield self._oldest()
        while self._pending:
            yield self._oldest()

    def _window(self, chunk: Chunk) -> int:
        workers = self.count()
        if self._client is None:
            return _QUEUED_PER_WORKER * workers
        wanted = max(_QUEUED_ON_A_CLUSTER[0] * workers, _QUEUED_ON_A_CLUSTER[1])
        return max(min(wanted, _QUEUED_BYTES // chunk.result_bytes), _QUEUED_PER_WORKER * workers)

    def _submit(self, chunk: Chunk) -> concurrent.futures.Future:
        if shares_memory(self._executor):
            return self._executor.submit(self._stop.watching, chunk)
        import cloudpickle  # unlike pickle, it sends lambdas and classes from a notebook

        parts = (chunk.sampler.narrowed(chunk.first, chunk.shots), chunk.measurement)
        if any(new is not old for new, old in zip(parts, self._sent[0], strict=True)):
            packed: Any = cloudpickle.dumps(parts)
            if (
                self._client is not None
                and len(packed) > _HEAVY_BYTES
                and parts[0] is chunk.sampler
            ):
                # Unlike scattered data, the result of a task outlives the loss of its worker.
                packed = self._client.submit(bytes, packed, pure=False)
            self._sent = parts, packed
        rest = cloudpickle.dumps(
            (chunk.points, chunk.first, chunk.shots, chunk.earlier, chunk.line)
        )
        return self._executor.submit(_run_chunk, self._sent[1], rest)

    def _oldest(self) -> tuple[Any, Any]:
        key, future = self._pending[0]
        # Waiting in short spells lets Ctrl-C through on every platform.
        while not future.done():
            self._while_waiting()
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=0.2)
        self._pending.popleft()
        return key, future.result()


def _run_chunk(parts: bytes, rest: bytes) -> Any:
    import cloudpickle

    return Chunk(*cloudpickle.loads(parts), *cloudpickle.loads(rest))()
