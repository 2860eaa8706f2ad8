"""The poles with which atoms with any levels answer a small change of the field.

Only what that change can reach matters, as the rest decays as in a lone atom. So each atom's
equations are first reduced to a basis of that subspace, which is often far smaller.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, copy, helper, hot, scaled, times_i
from cavitykit.numerics.lapack import eigensystem, factorize, solve
from cavitykit.solvers.physics.generators import (
    FIXED,
    Generators,
    apply_terms,
    dot,
    drive_directions,
    read_complex,
)

# The relative length below which a direction is only rounding. Leaving one out moves the poles by
# as much, and the slow ones of weak optical pumping must not seem to grow.
_NEW = 1e-13


@hot
def _extend(basis: Array, count: int, vector: Array, floor: float) -> int:
    """Add what is new in ``vector`` to the orthonormal rows of ``basis``, if over ``floor``."""
    if count == len(basis):
        return count
    new = basis[count]
    copy(vector, new)
    for _ in range(2):
        for row in range(count):
            overlap = dot(basis[row], new)
            for index in range(len(new)):
                new[index] -= overlap * basis[row, index]
    norm = math.sqrt(dot(new, new))
    for index in range(len(new)):
        new[index] /= norm
    return count + (norm > floor)


@hot
def _span(
    generators: Generators, terms: Any, own: Array, inputs: Array, basis: Array, images: Array
) -> int:
    """Fill ``basis`` with what the ``inputs`` can reach, and return its dimension.

    ``images`` gets the Jacobian at a fixed total field, applied to each of its rows.
    """
    scale, count, done = generators.spread, 0, 0
    for kind in range(len(terms)):
        scale += abs(terms[kind]) * (kind != FIXED)
    for part in range(len(inputs)):
        count = _extend(basis, count, inputs[part], _NEW)
    while done < count:
        image = images[done]
        apply_terms(generators, terms, basis[done], image)
        count = _extend(basis, count, image, _NEW * scale)
        # The atom's own light is part of the total field, but not of its drive.
        for q in range(len(own)):
            feedback = 0j
            for r in range(len(own)):
                feedback -= times_i(own[q, r] * read_complex(generators.dipoles, r, basis[done]))
            for index in range(len(image)):
                image[index] += feedback.real * inputs[2 * q, index]
                image[index] += feedback.imag * inputs[2 * q + 1, index]
        done += 1
    return count


class Poles(NamedTuple):
    """One atom's modes. A residue is what a mode takes in times what it emits."""

    values: Array
    taken: Array  #: from each real part of the total drive (parts × modes)
    emitted: Array  #: into each real part of the dipoles
    are_found: bool


@helper
def poles_of(generators: Generators, terms: Any, own: Array, y: Array) -> Poles:
    """The modes about the state y of an atom with the matrix of self-couplings ``own``."""
    size, parts = len(y), len(generators.dipoles)
    inputs, basis, images = np.empty((parts, size)), np.empty((size, size)), np.empty((size, size))
    drive_directions(generators, y, inputs)
    count = _span(generators, terms, own, inputs, basis, images)
    reduced, vectors = np.empty((count, count)), np.empty((count, count), np.complex128)
    values, pivots = np.empty(count, np.complex128), np.empty(count, np.int64)
    taken = np.empty((parts, count), np.complex128)
    emitted = np.zeros((parts, count), np.complex128)
    for row in range(count):
        for column in range(count):
            reduced[column, row] = dot(basis[row], images[column])
    if count == 0 or not eigensystem(reduced, values, vectors):
        return Poles(values, taken, emitted, count == 0)
    for part in range(parts):
        for row in range(count):
            taken[part, row] = dot(basis[row], inputs[part])
            seen = dot(generators.dipoles[part], basis[row])
            for mode in range(count):
                emitted[part, mode] += scaled(seen, vectors[mode, row])
    return Poles(
        values, taken, emitted, factorize(vectors, pivots) and solve(vectors, pivots, taken, True)
    )
