"""The steady state of all 4ᴺ correlation functions of N two-level atoms.

They are the elements ρ_ab, where bit j of a or b says whether atom j is excited, and they obey
ρ′ = kρ + ρk† + 2 Re(1/κ̄) JρJ† + 2γ Σ σρσ†. Only the drive changes an element's *order*, the
excitations in a less those in b, and only by one. So the equations are block tridiagonal, and
negative orders mirror positive ones.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    clear,
    helper,
    hot,
    inverse,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.lapack import factorize, solve

_SAME = 1e-24  # the squared relative difference below which two atoms count as identical


@hot
def excitations(bits: int) -> int:
    """The number of excited atoms in a basis state."""
    count = 0
    while bits:
        count, bits = count + 1, bits & (bits - 1)
    return count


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
    entries = blocks[-1] * (2 + 2 * atoms + 2 * atoms * atoms)
    starts, columns = np.empty(blocks[-1] + 1, np.int64), np.empty(entries, np.int64)
    return _Equations(blocks, places, elements, starts, columns, np.empty(entries, np.complex128))


@hot
def _generator(atoms: tuple, point: tuple, k: Array) -> None:
    """k = −iH − Re(1/κ̄) J†J − γN, with a drain on the states that are never reached."""
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = point
    response = inverse(kappa_bar)
    clear(k.reshape(-1))
    for j in range(len(coupling)):
        g, drive = coupling[j], coupling[j] * times_i(eta) * response + transverse[j]
        for a in range(len(k)):
            if a >> j & 1:
                k[a, a] += complex(-gamma, detuning - shift[j]) - scaled(abs2(g), response)
                k[a, a ^ 1 << j], k[a ^ 1 << j, a] = times_i(drive), times_i(drive.conjugate())
        for m in range(len(coupling)):
            other = coupling[m]
            exchange = g * other.conjugate()
            # Identical atoms without decay stay symmetric. Draining their singlet changes nothing
            # in the state reached from the ground state, and makes it the only steady one.
            are_twins = (
                gamma == 0
                and (abs2(g) - abs2(other)) ** 2 <= _SAME * abs2(g) ** 2
                and (shift[j] - shift[m]) ** 2 <= _SAME * shift[j] ** 2
                and abs2(transverse[j] * other - transverse[m] * g)
                <= _SAME * abs2(transverse[j] * g)
            )
            drain = abs(response) if are_twins else 0.0
            for a in range(len(k)):
                if a >> j & 1 and not a >> m & 1:
                    k[a, a ^ 1 << j ^ 1 << m] = exchange * (drain - response)
                    k[a, a] -= drain * abs2(g)


@hot
def _assemble(
    equations: _Equations, k: Array, coupling: Array, cavity: float, gamma: float
) -> None:
    _, places, elements, starts, columns, values = equations
    entry = 0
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
        for j in range(len(coupling)):
            for m in range(len(coupling)):
                if not (a >> j & 1 or b >> m & 1):
                    rate = scaled(cavity, coupling[j].conjugate() * coupling[m]) + gamma * (j == m)
                    columns[entry], values[entry] = (
                        places[a | 1 << j, b | 1 << m],
                        scaled(2.0, rate),
                    )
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
def _steady_state(equations: _Equations, x: Array) -> float:
    """Solve with ρ_00 = 1, and return the relative error that iterative refinement sees."""
    blocks, elements = equations.blocks, equations.elements
    orders, size = len(blocks) - 2, blocks[1]
    pivots, above = np.empty(blocks[-1], np.int32), np.zeros((0, 0), np.complex128)
    factors = [above for _ in range(orders)]
    for order in range(orders - 1, -1, -1):
        factors[order], drive = _eliminate(equations, order, above)
        if order:
            if not factorize(factors[order], pivots[blocks[order] :]):
                return np.inf
            solve(factors[order], pivots[blocks[order] :], drive.reshape(-1), False)
            above = np.empty((drive.shape[1], len(drive)), np.complex128)
            for column in range(len(drive)):
                for row in range(len(above)):
                    above[row, column] = drive[column, row]

    # Order zero is Hermitian, so y = Re ρ + Im ρ holds all of it in real numbers.
    half, real, y = factors[0], np.empty((size, size)), np.empty(size)
    mirror = np.empty(size, np.int64)
    for place in range(size):
        mirror[place] = equations.places[elements[place, 1], elements[place, 0]]
    for row in range(size):
        own, other = half[row], half[mirror[row]]
        for column in range(size):
            swap = mirror[column]
            real[row, column] = (
                own[column].real + other[swap].real + own[swap].imag - other[column].imag
            )
    clear(real[0])
    real[0, 0] = abs(real[1, 1]) + abs(real[size - 1, size - 1])
    if not factorize(real, pivots):
        return np.inf

    residual, change, work = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    clear(x)
    x[0], error = 1.0, np.inf
    for _ in range(3):
        clear(change)
        for order in range(orders):
            _multiply(equations, order, x, residual)
        for order in range(orders - 1, -1, -1):
            _multiply(equations, order, change, work)
            for place in range(blocks[order], blocks[order + 1]):
                change[place] = -residual[place] - work[place]
            if order:
                solve(
                    factors[order],
                    pivots[blocks[order] :],
                    change[blocks[order] : blocks[order + 1]],
                    False,
                )
        for place in range(size):
            y[place] = (change[place].real + change[place].imag) * (place > 0)
        solve(real, pivots, y, False)
        for place in range(size):
            change[place] = complex(y[place] + y[mirror[place]], y[place] - y[mirror[place]]) / 2
        for order in range(1, orders):
            start, stop = blocks[order], blocks[order + 1]
            _back_substitute(equations, order, change, work)
            solve(factors[order], pivots[start:], work[start:stop], False)
            for place in range(start, stop):
                change[place] -= work[place]
        moved = excited = 0.0
        for place in range(len(x)):
            x[place] += change[place]
            if 0 < place < size:
                moved, excited = max(moved, abs(change[place])), max(excited, abs(x[place]))
        error = moved / excited if excited > 0 else 0.0
        if error < 1e-10:
            break
    return error


@hot
def _back_substitute(equations: _Equations, order: int, x: Array, out: Array) -> None:
    """The drive of one order by the order below."""
    start = equations.blocks[order]
    for row in range(start, equations.blocks[order + 1]):
        out[row] = 0
        for entry in range(equations.starts[row], equations.starts[row + 1]):
            if equations.columns[entry] < start:
                out[row] += equations.values[entry] * x[equations.columns[entry]]


@kernel
def steady_states(atoms: tuple, points: tuple, densities: Array, errors: Array) -> None:
    """ρ (realizations × points × 2ᴺ × 2ᴺ) and its estimated error, for atoms that all couple."""
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = points
    equations, states = _layout(coupling.shape[1]), densities.shape[-1]
    k, x = np.empty((states, states), np.complex128), np.empty(equations.blocks[-1], np.complex128)
    for row in range(len(coupling)):
        for p in range(len(detuning)):
            point = (detuning[p], gamma[p], kappa_bar[p], eta[p])
            _generator((coupling[row], shift[row], transverse[row]), point, k)
            drive = 0.0
            for atom in range(coupling.shape[1]):
                drive += abs2(k[1 << atom, 0])
            clear(x)
            x[0], errors[row, p] = 1.0, 0.0
            if drive > 0:
                _assemble(equations, k, coupling[row], inverse(kappa_bar[p]).real, gamma[p])
                errors[row, p] = _steady_state(equations, x)
            trace = 0.0
            for a in range(states):
                trace += x[equations.places[a, a]].real
            for a in range(states):
                for b in range(states):
                    place = equations.places[a, b]
                    element = x[place] if place >= 0 else x[~place].conjugate()
                    densities[row, p, a, b] = scaled(1 / trace, element)
