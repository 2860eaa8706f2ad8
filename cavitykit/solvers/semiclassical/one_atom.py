"""The steady state of one atom with any levels, under a given drive."""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    by_reference,
    clear,
    copy,
    helper,
    hot,
)
from cavitykit.numerics.lapack import factorize, solve
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.physics.generators import (
    BY_BEAM,
    DETUNING,
    Generators,
    dot,
    rate_of_jumps,
)

_LADDER = (1e-5, 1e-8, 1e-11, 1e-14)  # ε, over the rate of optical pumping
_ITERATIONS = 8
_SETTLED = 1e-9  # the change of y in one step


@hot
def _fill_matrix(generators: Generators, terms: Any, epsilon: float, matrix: Array) -> None:
    """The transpose of ε − L."""
    clear(matrix.reshape(-1))
    for index in range(len(matrix)):
        matrix[index, index] = epsilon
    for kind in range(len(terms)):
        for entry in range(generators.starts[kind], generators.starts[kind + 1]):
            row, column = generators.rows[entry], generators.columns[entry]
            matrix[column, row] -= terms[kind] * generators.values[entry]


class Work(NamedTuple):
    """Memory for one atom at a time."""

    matrix: Array
    pivots: Array
    before: Array
    slopes: Array


@helper
def make_work(generators: Generators) -> Work:
    """Memory for atoms with these generators."""
    size = len(generators.order)
    slopes = np.empty((len(generators.dipoles), size))
    return by_reference(
        Work(np.empty((size, size)), np.empty(size, np.int64), np.empty(size), slopes)
    )


@hot
def relax_atom(generators: Generators, terms: Any, pumping: float, y: Array, work: Work) -> bool:
    """Take y to its long-time limit by implicit Euler steps y ← ε(ε − L)⁻¹y with a small ε.

    Unlike a solve for the null vector, this keeps what is conserved, so dark levels get the
    populations that the dynamics give them. Excited levels come first in y: eliminated in that
    order, the ground block is a sum of small terms, and keeps its digits however weak the drive.
    """
    matrix, pivots, before = work.matrix, work.pivots, work.before
    for rate in _LADDER:
        poll()
        _fill_matrix(generators, terms, rate * pumping, matrix)
        if not factorize(matrix, pivots):
            return False
        for iteration in range(_ITERATIONS):
            copy(y, before)
            solve(matrix, pivots, y, True)
            trace, change = 0.0, 0.0
            for level in range(len(generators.populations)):
                trace += dot(generators.populations[level], y)
            for index in range(len(y)):
                y[index] /= trace
                change += (y[index] - before[index]) ** 2
            if change < _SETTLED**2 and iteration > 0:
                return True
    return False


class _Linewidths(NamedTuple):
    """The squared, power-broadened widths of an atom's transitions about the pump."""

    nearest: float
    farthest: float
    pumping: float  #: the rate of optical pumping; without decay, of the slowest Rabi oscillation


@hot
def linewidths(terms: Array, own: complex, power: float, splitting: float, repump: float) -> Any:
    """The linewidths of an atom with these coefficients, self-coupling and |Ω|² from the cavity.

    Its transitions are spread by ``splitting``.
    """
    power += terms[BY_BEAM] ** 2 + terms[BY_BEAM + 1] ** 2
    decay, delta = rate_of_jumps(terms) + own.real, abs(terms[DETUNING] - own.imag)
    nearest = decay**2 + max(delta - splitting, 0.0) ** 2 + 2 * power
    farthest = decay**2 + (delta + splitting) ** 2 + 2 * power
    pumping = (decay if decay > 0 else math.sqrt(farthest)) * max(
        power / farthest, 1e-40 if power else 1.0
    )
    return _Linewidths(nearest, farthest, pumping + repump)
