"""New arrays inside kernels, against NumPy's."""

import numba
import numpy as np
import pytest

from cavitykit.numerics import allocation
from cavitykit.numerics.pipeline import KernelCompiler

entry = numba.njit(pipeline_class=KernelCompiler)


def filled(shape, like):
    return np.zeros(shape), np.ones(shape, np.complex128), np.ones(shape, like.dtype)


def blank(length):
    return np.empty((length, 2), np.int64)


@pytest.mark.parametrize("shape", [3, (2, 3, 4), (2, 0), (np.int32(2), 5)])
def test_new_arrays_are_numpys(shape):
    like = np.array([False])
    for ours, theirs in zip(entry(filled)(shape, like), filled(shape, like), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
        assert ours.flags.c_contiguous


def test_an_impossible_size_is_an_error():
    compiled = entry(blank)
    assert compiled(3).strides == blank(3).strides
    for length in (-1, 2**62):  # the bytes of the second would wrap around to none
        with pytest.raises(MemoryError):
            compiled(length)


def test_numba_exchanges_the_names(monkeypatch):
    """This fails if numba no longer runs ``QuickArrays``."""
    monkeypatch.setitem(allocation._ALLOCATORS, "zeros", allocation._ALLOCATORS["ones"])
    assert entry(lambda: np.zeros(2))().sum() == 2
