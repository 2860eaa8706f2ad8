"""The steady state of a few atoms, by eliminating their equations block by block.

The unknowns are the elements ρ_ab, where bit j of a or b says whether atom j is excited. They obey
ρ′ = kρ + ρk† + 2 Re(1/κ̄) JρJ† + Σ CρC†. Only the drive changes an element's *order*, the
excitations in a less those in b, and only by one. So the equations are block tridiagonal, and
negative orders mirror positive ones.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.numerics.compiling import (
    Array,
    abs2,
    clear,
    helper,
    hot,
    inverse,
    kernel,
    scaled,
)
from cavitykit.numerics.lapack import factorize, solve
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import blank
from cavitykit.solvers.hierarchy.one_atom import (
    TRANSFERS,
    OwnTerms,
    excitations,
    fill_own_terms,
    make_own_terms,
)
from cavitykit.solvers.physics.coefficients import Atom, Point, linewidth

_SAME = 1e-24  # the squared relative difference below which two atoms count as identical
_REFINEMENTS = 3
_REFINED = 1e-10  # the relative change at which refinement stops


def is_fastest(request: Request) -> bool:
    """Whether it beats the jump map, which spontaneous decay makes converge soon."""
    return request.atoms <= (5 if request.points.gamma.all() else 6)


def densities_of(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """ρ and its relative error, for atoms that all couple."""
    densities = blank(batch, points, 2**batch.atoms, 2**batch.atoms, dtype=complex)
    steady_states(as_records(batch), as_records(points), densities, errors := blank(batch, points))
    return densities, errors


class _Equations(NamedTuple):
    """The rows of order ≥ 0 as a sparse matrix, with the unknowns sorted by order."""

    blocks: Array  #: where each order's unknowns begin
    places: Array  #: the place of ρ_ab, or of ρ_ba if its order is negative
    elements: Array  #: (a, b) at each place
    starts: Array  #: where each row's entries begin
    columns: Array  #: ~place for the conjugate of an unknown
    values: Array


@helper
def _layout(atoms: int) -> _Equations:
    states = 1 << atoms
    blocks, places = np.empty(atoms + 3, np.int64), np.empty((states, states), np.int64)
    elements, place = np.empty((states * states, 2), np.int64), 0
    for order in range(atoms + 3):
        blocks[order] = place
        for a in range(states):
            for b in range(states):
                if excitations(a) - excitations(b) == order:
                    places[b, a] = ~place
                    places[a, b], elements[place, 0], elements[place, 1] = place, a, b
                    place += 1
    for place in range(blocks[1]):
        places[elements[place, 0], elements[place, 1]] = place
    entries = blocks[-1] * (2 + (2 + len(TRANSFERS)) * atoms + 2 * atoms * atoms)
    starts, columns = np.empty(blocks[-1] + 1, np.int64), np.empty(entries, np.int64)
    return _Equations(blocks, places, elements, starts, columns, np.empty(entries, np.complex128))


@hot
def _are_twins(first: Atom, second: Atom) -> bool:
    """Whether two atoms differ only by a phase, so that without decay they stay symmetric."""
    g, other, h = first.coupling, second.coupling, first.transverse
    return (
        (abs2(g) - abs2(other)) ** 2 <= _SAME * abs2(g) ** 2
        and (first.shift - second.shift) ** 2 <= _SAME * first.shift**2
        and abs2(h * other - second.transverse * g) <= _SAME * abs2(h * g)
    )


@hot
def _generator(atoms: Array, point: Point, own: OwnTerms, k: Array) -> None:
    """k = ΣKⱼ − J†J/κ̄, with a drain on the states that are never reached."""
    response = inverse(point.kappa_bar)
    clear(k.reshape(-1))
    for j in range(len(atoms)):
        g = atoms[j].coupling
        for a in range(len(k)):
            level = a >> j & 1
            k[a, a] += own.drift[j, level, level] - scaled(level * abs2(g), response)
            k[a, a ^ 1 << j] = own.drift[j, level, 1 - level]
        for m in range(len(atoms)):
            exchange = g * atoms[m].coupling.conjugate()
            # Draining the singlet of twins changes nothing in the state reached from the ground
            # state, and makes it the only steady one.
            drain = (
                abs(response) if linewidth(point) == 0 and _are_twins(atoms[j], atoms[m]) else 0.0
            )
            for a in range(len(k)):
                if a >> j & 1 and not a >> m & 1:
                    k[a, a ^ 1 << j ^ 1 << m] = exchange * (drain - response)
                    k[a, a] -= drain * abs2(g)


@hot
def _assemble(equations: _Equations, k: Array, atoms: Array, point: Point, own: OwnTerms) -> None:
    """Fill in the sparse rows: the motion between jumps, then the jumps."""
    _, places, elements, starts, columns, values = equations
    entry, cavity = 0, inverse(point.kappa_bar).real
    for row in range(len(starts) - 1):
        a, b = elements[row, 0], elements[row, 1]
        starts[row] = entry
        for c in range(len(k)):
            if k[a, c] != 0:
                columns[entry], values[entry] = places[c, b], k[a, c]
                entry += 1
            if k[b, c] != 0:
                columns[entry], values[entry] = places[a, c], k[b, c].conjugate()
                entry += 1
        for j in range(len(atoms)):
            for index in range(len(TRANSFERS)):
                to_a, to_b, c, d = TRANSFERS[index]
                if own.rates[j, index] != 0 and (a >> j & 1, b >> j & 1) == (to_a, to_b):
                    columns[entry] = places[a ^ (to_a ^ c) << j, b ^ (to_b ^ d) << j]
                    values[entry] = own.rates[j, index]
                    entry += 1
            for m in range(len(atoms)):
                if not (a >> j & 1 or b >> m & 1):
                    rate = atoms[j].coupling.conjugate() * atoms[m].coupling
                    columns[entry] = places[a | 1 << j, b | 1 << m]
                    values[entry] = scaled(2 * cavity, rate)
                    entry += 1
    starts[-1] = entry


@hot
def _multiply(equations: _Equations, order: int, x: Array, out: Array) -> None:
    """The rows of one order, applied to all the unknowns ``x``."""
    for row in range(equations.blocks[order], equations.blocks[order + 1]):
        total = 0j
        for entry in range(equations.starts[row], equations.starts[row + 1]):
            column = equations.columns[entry]
            total += equations.values[entry] * (
                x[column] if column >= 0 else x[~column].conjugate()
            )
        out[row] = total


@helper
def _eliminate(equations: _Equations, order: int, above: Array) -> tuple[Array, Array]:
    """One order's block once all higher orders are eliminated, and its drive by the order below.

    ``above`` gives minus the next order's unknowns in terms of this order's. The drive is
    transposed. At order zero the diagonal part is halved, as its mirror image adds the rest.
    """
    start, stop = equations.blocks[order], equations.blocks[order + 1]
    below = equations.blocks[max(order - 1, 0)]
    block = np.zeros((stop - start, stop - start), np.complex128)
    drive = np.zeros((start - below, stop - start), np.complex128)
    for row in range(start, stop):
        target = block[row - start]
        for entry in range(equations.starts[row], equations.starts[row + 1]):
            column, value = equations.columns[entry], equations.values[entry]
            if column >= stop:
                source = above[column - stop]
                for index in range(len(target)):
                    target[index] -= value * source[index]
            elif column >= start:
                target[column - start] += value if order else scaled(0.5, value)
            elif column >= 0:
                drive[column - below, row - start] += value
    return block, drive


@helper
def _transposed(matrix: Array) -> Array:
    out = np.empty((matrix.shape[1], len(matrix)), np.complex128)
    for column in range(len(matrix)):
        for row in range(len(out)):
            out[row, column] = matrix[column, row]
    return out


@hot
def _mirror(equations: _Equations, place: int) -> int:
    """The place of ρ_ba, given that of a ρ_ab of order zero."""
    return equations.places[equations.elements[place, 1], equations.elements[place, 0]]


@helper
def _real_block(equations: _Equations, half: Array) -> Array:
    """The block of order zero, which is Hermitian, as it acts on the real y = Re ρ + Im ρ.

    The equation for ρ_00 follows from the others, and gives way to keeping ρ_00 as it is.
    """
    size = len(half)
    real, mirror = np.empty((size, size)), np.empty(size, np.int64)
    for place in range(size):
        mirror[place] = _mirror(equations, place)
    for row in range(size):
        own, other = half[row], half[mirror[row]]
        for column in range(size):
            swap = mirror[column]
            real[row, column] = (
                own[column].real + other[swap].real + own[swap].imag - other[column].imag
            )
    clear(real[0])
    real[0, 0] = abs(real[1, 1]) + abs(real[size - 1, size - 1])
    return real


class _Factors(NamedTuple):
    """The LU factors of each order's block, once the orders above are eliminated."""

    blocks: list  #: complex, for the orders from one on
    real: Array  #: for order zero
    pivots: Array
    is_regular: bool


@helper
def _factorize(equations: _Equations) -> _Factors:
    """Eliminate the orders one by one, from the highest down."""
    starts, orders = equations.blocks, len(equations.blocks) - 2
    pivots, above = np.empty(starts[-1], np.int64), np.zeros((0, 0), np.complex128)
    blocks, is_regular = [above for _ in range(orders)], True
    for order in range(orders - 1, -1, -1):
        poll()
        blocks[order], drive = _eliminate(equations, order, above)
        if order:
            is_regular &= factorize(blocks[order], pivots[starts[order] :])
            solve(blocks[order], pivots[starts[order] :], drive.reshape(-1), False)
            above = _transposed(drive)
    real = _real_block(equations, blocks[0])
    return _Factors(blocks, real, pivots, factorize(real, pivots) and is_regular)


@hot
def _drive_from_below(equations: _Equations, order: int, x: Array, out: Array) -> None:
    """The rows of one order, applied to the order below alone."""
    start = equations.blocks[order]
    for row in range(start, equations.blocks[order + 1]):
        out[row] = 0
        for entry in range(equations.starts[row], equations.starts[row + 1]):
            if equations.columns[entry] < start:
                out[row] += equations.values[entry] * x[equations.columns[entry]]


@helper
def _correction(equations: _Equations, factors: _Factors, x: Array) -> Array:
    """What must be added to ``x`` to solve the equations: down the orders, and up again."""
    starts, orders = equations.blocks, len(factors.blocks)
    residual, change, work = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    clear(change)
    for order in range(orders - 1, -1, -1):
        start, stop = starts[order], starts[order + 1]
        _multiply(equations, order, x, residual)
        _multiply(equations, order, change, work)
        for place in range(start, stop):
            change[place] = -residual[place] - work[place]
        if order:
            solve(factors.blocks[order], factors.pivots[start:], change[start:stop], False)

    y = np.empty(len(factors.real))
    for place in range(len(y)):
        y[place] = (change[place].real + change[place].imag) * (place > 0)
    solve(factors.real, factors.pivots, y, False)
    for place in range(len(y)):
        mirrored = y[_mirror(equations, place)]
        change[place] = complex(y[place] + mirrored, y[place] - mirrored) / 2

    for order in range(1, orders):
        start, stop = starts[order], starts[order + 1]
        _drive_from_below(equations, order, change, work)
        solve(factors.blocks[order], factors.pivots[start:], work[start:stop], False)
        for place in range(start, stop):
            change[place] -= work[place]
    return change


@helper
def _steady_state(equations: _Equations, x: Array) -> float:
    """Take ``x`` from the ground state to the solution with ρ_00 = 1.

    Returns the relative error that iterative refinement sees.
    """
    factors, error = _factorize(equations), np.inf
    for _ in range(_REFINEMENTS if factors.is_regular else 0):
        change, moved, excited = _correction(equations, factors, x), 0.0, 0.0
        for place in range(len(x)):
            x[place] += change[place]
        for place in range(1, len(factors.real)):
            moved, excited = max(moved, abs(change[place])), max(excited, abs(x[place]))
        error = moved / excited if excited > 0 else 0.0
        if error < _REFINED:
            break
    return error


@hot
def _unpack(equations: _Equations, x: Array, density: Array) -> None:
    """The normalized ρ."""
    trace = 0.0
    for a in range(len(density)):
        trace += x[equations.places[a, a]].real
    for a in range(len(density)):
        for b in range(len(density)):
            place = equations.places[a, b]
            density[a, b] = scaled(1 / trace, x[place] if place >= 0 else x[~place].conjugate())


@kernel
def steady_states(atoms: Array, points: Array, densities: Array, errors: Array) -> None:
    """Fill ρ (realizations × points × 2ᴺ × 2ᴺ) and its estimated error."""
    equations, states = _layout(atoms.shape[1]), densities.shape[-1]
    own = make_own_terms(atoms.shape[1])
    k, x = np.empty((states, states), np.complex128), np.empty(equations.blocks[-1], np.complex128)
    for row in range(len(atoms)):
        for p in range(len(points)):
            fill_own_terms(atoms[row], points[p], own)
            _generator(atoms[row], points[p], own, k)
            leaves_ground = False
            for a in range(states):
                leaves_ground |= abs2(k[a, 0]) > 0
            clear(x)
            x[0], errors[row, p] = 1.0, 0.0
            if leaves_ground:
                _assemble(equations, k, atoms[row], points[p], own)
                errors[row, p] = _steady_state(equations, x)
            _unpack(equations, x, densities[row, p])
