"""The short cuts in translating a kernel, against the same function in Python."""

import itertools

import numba
import numpy as np
import pytest

from cavitykit.numerics import lowering
from cavitykit.numerics.pipeline import KernelCompiler

entry = numba.njit(pipeline_class=KernelCompiler, error_model="numpy")
REALS = [-2.5, -0.0, 0.75, 1e300, np.inf, np.nan]


def arithmetic(a, b):
    total = a
    total += b
    return a + b, a - b, a * b, a / b, a**2, total


def comparisons(a, b):
    return a < b, a <= b, a == b, a != b, a >= b, a > b


def indexing(cube, i, j):
    cube[i, j, -1] = 7
    cube[j][i][0] += cube[i, j, 1]
    row = cube[i, j]
    return cube[-1, i, j], row.sum(), len(row), cube[j].shape, cube[i, 1:, j].sum()


@pytest.mark.parametrize("values", [REALS, [-3, 1, 2**30], [1.5 - 2j, -0.25j, 4 + 0j]])
def test_arithmetic_is_numpys(values):
    compiled = entry(arithmetic)
    for a, b in itertools.product(np.array(values), repeat=2):
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(compiled(a, b), arithmetic(a, b), rtol=1e-15)


@pytest.mark.parametrize("values", [REALS, [-3, 0, 2**40]])
def test_comparisons_are_pythons_also_with_nan(values):
    compiled = entry(comparisons)
    for a, b in itertools.product(values, repeat=2):
        assert compiled(a, b) == comparisons(a, b)


@pytest.mark.parametrize("order", "CF")
def test_indices_count_from_either_end_in_any_layout(order):
    compiled = entry(indexing)
    for i, j in itertools.product([-3, -1, 0, 2], repeat=2):
        ours, theirs = (np.arange(60.0).reshape(3, 4, 5).copy(order) for _ in range(2))
        assert compiled(ours, i, j) == indexing(theirs, i, j)
        np.testing.assert_array_equal(ours, theirs)


def test_numba_takes_the_short_cuts(monkeypatch):
    """This fails if numba renames the methods that ``LeanLower`` overrides."""
    monkeypatch.setitem(lowering._SHORT_CUTS, numba.float64, lambda builder, _, a, b: b)
    monkeypatch.setattr(lowering.LeanLower, "_address", lambda it, a, _: it._field(a, "data"))
    assert entry(lambda values: 1.0 + values[1])(np.array([5.0, 6.0])) == 5


def test_a_loop_of_unknown_length_is_not_copied():
    def thirds(value, times):
        for _ in range(times):
            value = value / 3
        return value

    compiled = entry(thirds)
    assert compiled(9.0, 2) == 1
    assert compiled.inspect_llvm(compiled.signatures[0]).count("fdiv") == 1
