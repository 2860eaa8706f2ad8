"""The poles with which Zeeman atoms answer a small change of the field.

Only what that change can reach matters, as the rest decays as in a lone atom. So each atom's
equations are first reduced to a basis of that subspace, which is often far smaller.
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    copy,
    helper,
    hot,
    implements,
    scaled,
    times_i,
)
from cavitykit.numerics.lapack import eigensystem, factorize, solve
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.multilevel.generators import (
    Generators,
    Terms,
    apply_terms,
    dot,
    drive_directions,
    own_part,
    sigma_of,
)
from cavitykit.solvers.semiclassical.mean_field import (
    Root,
    attracts_everything,
    linearize,
)
from cavitykit.solvers.semiclassical.multilevel.equations import Multilevel, terms_of
from cavitykit.solvers.semiclassical.nyquist import store_pole

# The relative length below which a direction is only rounding. Leaving one out moves the poles by
# as much, and the slow ones of weak optical pumping must not seem to grow.
_NEW = 1e-13


@implements(attracts_everything, Multilevel)
def _attracts_everything(self: Multilevel, state: Array) -> bool:
    """A lone atom obeys a linear master equation."""
    coupled = 0.0
    for j in range(len(self.atoms)):
        coupled += self.atoms[j].weight * (self.atoms[j].coupling != 0)
    return self.eliminated and coupled <= 1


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


class _Subspace(NamedTuple):
    """What a change of one atom's drive can reach."""

    inputs: Array  #: the derivatives of y′ by Re Ω and Im Ω
    basis: Array  #: orthonormal rows
    images: Array  #: the Jacobian at a fixed total field, applied to each of them


@hot
def _span(generators: Generators, terms: Terms, y: Array, space: _Subspace) -> int:
    """Fill in the subspace about the state y, and return its dimension."""
    inputs, basis, images = space
    own, scale = complex(terms.cavity_decay, terms.lamb_shift), 0.0
    for coefficient in terms:
        scale += abs(coefficient)
    drive_directions(generators, y, inputs)
    count = done = 0
    for part in range(2):
        count = _extend(basis, count, inputs[part], _NEW)
    while done < count:
        image = images[done]
        apply_terms(generators, terms, basis[done], image)
        count = _extend(basis, count, image, _NEW * scale)
        # The atom's own light is part of the total field, but not of its drive.
        feedback = -times_i(own * sigma_of(generators.readout, basis[done]))
        for index in range(len(image)):
            image[index] += feedback.real * inputs[0, index] + feedback.imag * inputs[1, index]
        done += 1
    return count


@helper
def _store_poles(
    readout: Array, g: complex, space: _Subspace, count: int, poles: Array, first: int
) -> bool:
    """Diagonalize within the subspace. A residue is what a mode takes in times what it emits."""
    inputs, basis, images = space
    reduced, vectors = np.empty((count, count)), np.empty((count, count), np.complex128)
    values, taken = np.empty(count, np.complex128), np.empty((2, count), np.complex128)
    emission, pivots = np.empty(count, np.complex128), np.empty(count, np.int32)
    for row in range(count):
        for column in range(count):
            reduced[column, row] = dot(basis[row], images[column])
        by_field = g * complex(dot(basis[row], inputs[0]), -dot(basis[row], inputs[1])) / 2
        taken[0, row], taken[1, row] = by_field, by_field.conjugate()  # from δa and from δa*
        emission[row] = times_i(g.conjugate() * sigma_of(readout, basis[row]))
    if not eigensystem(reduced, values, vectors):
        return False
    emitted = np.empty_like(taken)
    for mode in range(count):
        emitted[0, mode] = emitted[1, mode] = 0j
        for row in range(count):
            emitted[0, mode] += emission[row] * vectors[mode, row]
            emitted[1, mode] += emission[row].conjugate() * vectors[mode, row]
    if not (factorize(vectors, pivots) and solve(vectors, pivots, taken, True)):
        return False
    for mode in range(count):
        r11, r12 = emitted[0, mode] * taken[0, mode], emitted[0, mode] * taken[1, mode]
        r21, r22 = emitted[1, mode] * taken[0, mode], emitted[1, mode] * taken[1, mode]
        store_pole(poles, first + mode, values[mode], r11, r12, r21, r22)
    return True


@implements(linearize, Multilevel, allocates=True)
def _linearize(self: Multilevel, root: Root, poles: Array) -> int:
    generators, size, stored = self.generators, len(self.generators.order), 0
    space = _Subspace(np.empty((2, size)), np.empty((size, size)), np.empty((size, size)))
    for j in range(len(self.atoms)):
        poll()
        g = scaled(math.sqrt(self.atoms[j].weight), self.atoms[j].coupling)
        terms = terms_of(self, self.atoms[j], root.drive[j])
        count = _span(generators, terms, own_part(root.state, size, j), space) if g else 0
        if count and not _store_poles(generators.readout, g, space, count, poles, stored):
            return -1
        stored += count
    return stored
