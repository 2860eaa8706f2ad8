import concurrent.futures
import threading
import types

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cavitykit.numerics.blas_threads import Limit
from cavitykit.numerics.lapack import serial_lapack


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_lapack_is_serial_for_any_thread_and_restored_afterwards():
    """This fails if threadpoolctl renames the setter that any thread may call."""

    def inside():
        with serial_lapack():
            return counts()

    if not inside():
        pytest.skip("this BLAS, such as Accelerate, has no limit to set")
    with threadpool_limits(2, "blas"), concurrent.futures.ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside).result() == {1}
        assert counts() == {2}


class Library:
    def __init__(self, memory):
        self._memory = memory()

    def get_num_threads(self):
        return getattr(self._memory, "count", 8)

    def set_num_threads(self, count):
        self._memory.count = count


@pytest.mark.parametrize(
    "memory", [threading.local, types.SimpleNamespace], ids=["thread", "process"]
)
def test_overlapping_holders_of_either_kind_of_limit(memory):
    library, both, first_left = Library(memory), threading.Barrier(2), threading.Event()
    limit = Limit([library])

    def hold(is_first):
        with limit.one_thread():
            both.wait()
            if not is_first:
                first_left.wait()
            inside = library.get_num_threads()
        first_left.set()
        both.wait()
        return inside, library.get_num_threads()

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert list(pool.map(hold, [True, False])) == [(1, 8), (1, 8)]
