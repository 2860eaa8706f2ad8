"""A tuple that is passed by its address reads like any other, and its memory is returned."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from cavitykit.numerics.compiling import by_reference, helper, hot
from cavitykit.numerics.private.pipeline import KernelCompiler

entry = numba.njit(pipeline_class=KernelCompiler)


class Inner(NamedTuple):
    values: np.ndarray
    factor: complex


class Outer(NamedTuple):
    is_on: bool
    inner: Inner


@helper
def nested(values, factor):
    return by_reference(Outer(len(values) > 0, by_reference(Inner(values, factor))))


@hot
def doubled(outer):
    outer.inner.values[0] *= 2
    return outer.inner.values[0] * outer.inner.factor * outer.is_on


@entry
def twice_doubled(values, factor):
    outer = nested(values, factor)
    return doubled(outer) + doubled(outer)


def test_fields_outlive_the_function_that_made_them_and_share_their_arrays():
    values = np.array([3.0])
    assert twice_doubled(values, 1j) == 18j
    assert values[0] == 12


def test_an_array_is_released_with_the_last_reference():
    values = np.array([3.0])
    twice_doubled(values, 1j)  # compiling may keep it for a while
    holders = sys.getrefcount(values)
    twice_doubled(values, 1j)
    assert sys.getrefcount(values) == holders


def test_an_unknown_field_does_not_compile():
    with pytest.raises(numba.TypingError, match="valves"):
        entry(lambda values: nested(values, 1j).inner.valves)(np.ones(1))
