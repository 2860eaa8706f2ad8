"""LAPACK is called only if its exported signature fits, and with room for integers of 64 bits."""

import numba
import numpy as np
import pytest

from cavitykit.numerics import lapack


def signature(integer):
    return '<capsule object "void (I *, I *, d *, I *, I *, I *)">'.replace("I", integer)


@pytest.mark.parametrize(
    "integer", ["int", "int64_t", "__pyx_t_5scipy_6linalg_13cython_lapack_blas_int"]
)
def test_integers_of_either_width_are_taken(integer):
    assert lapack.require_known_signature("dgetrf", signature(integer)) is None


@pytest.mark.parametrize(
    "exported", [signature("__int128"), signature("int").replace("d *, ", ""), "?"]
)
def test_any_other_signature_is_refused(exported):
    with pytest.raises(RuntimeError, match=r"dgetrf.*cannot call safely"):
        lapack.require_known_signature("dgetrf", exported)


def test_the_arguments_read_the_same_with_32_and_with_64_bits():
    @numba.njit
    def arguments():
        first, second, third, status, values = lapack._integers(7, 300, 65)
        return (second - first, third - first, status - first), values

    offsets, values = arguments()
    for width in (np.int32, np.int64):
        read = [np.frombuffer(values, width, 1, offset)[0] for offset in (0, *offsets)]
        assert read == [7, 300, 65, 0]
