"""The quick ways with short arrays, against NumPy's own."""

import numpy as np
import pytest

from cavitykit.support.arrays import has_all, has_any, is_finite, stacks


@pytest.mark.parametrize(
    "values", [[], 0.0, [-0.0, 0], [0, 1e-320], [256, 512], [1j, np.nan], [[0, 1], [np.inf, 2]]]
)
def test_they_answer_as_numpy_does(values):
    array = np.array(values).T
    assert has_any(array) == array.any()
    assert has_all(array) == array.all()
    assert is_finite(array) == np.isfinite(array).all()


def test_only_short_arrays_of_one_shape_and_type_are_stacked():
    short, long = np.arange(6.0).reshape(3, 2), np.ones((3, 5000))
    arrays = {"a": short, "b": 1j * short, "c": -short, "d": long, "e": 2 * long, "f": short.T}
    found = list(stacks(arrays))
    assert ["".join(names) for names, _ in found] == ["ac", "b", "d", "e", "f"]
    for names, stack in found:
        np.testing.assert_array_equal(stack, np.stack([arrays[name] for name in names], 1))
