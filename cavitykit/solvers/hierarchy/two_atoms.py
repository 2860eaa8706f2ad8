"""The steady state of the 16 two-body correlation functions of two atoms.

They are the elements of a 4×4 matrix ρ, with ρ′ = −i(Kρ − ρK†) + 2 Re(1/κ̄) JρJ† + 2γ Σ σρσ†, where
K = H − iJ†J Re(1/κ̄) − iγN and N counts excitations. The basis is ground, bright (J†|ground⟩),
dark and doubly excited. In it, the slow rates of a nearly dark state are products of small
numbers and not differences of large ones, so they keep their digits.
"""

import math

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    clear,
    hot,
    inlined,
    inverse,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.vectors import LANES, load, multiply_add, store

_GROUND, _BRIGHT, _DARK, _BOTH = range(4)
_SIZE = 16
_SAME = 1e-26  # the squared relative difference below which two atoms count as identical


@inlined
def _add(matrix: Array, a: int, b: int, c: int, d: int, factor: complex) -> None:
    """Add factor × ρ_cd to the equation for ρ_ab, with a ≤ b.

    Unknown 4a + b is Re ρ_ab if a ≤ b, and Im ρ_ba if a > b. The order is reversed, which
    eliminates the most excited first and leaves ρ_00, set to one, as the last column.
    """
    real, imag = 15 - (4 * a + b), 15 - (4 * b + a)
    low, high, sign = min(c, d), max(c, d), 1.0 if c < d else -1.0
    by_real, by_imag = 15 - (4 * low + high), 15 - (4 * high + low)
    matrix[real, by_real] += factor.real
    if c != d:
        matrix[real, by_imag] -= sign * factor.imag
    if a != b:
        matrix[imag, by_real] += factor.imag
        if c != d:
            matrix[imag, by_imag] += sign * factor.real


@hot
def _solve(matrix: Array, x: Array) -> None:
    """Gaussian elimination of the 15 equations, each scaled by its largest coefficient."""
    last = _SIZE - 1
    for row in range(last):
        largest = 0.0
        for column in range(last):
            largest = max(largest, abs(matrix[row, column]))
        x[row] = 1 / largest
    for pivot in range(last):
        best, largest = pivot, 0.0
        for row in range(pivot, last):
            size = abs(matrix[row, pivot]) * x[row]
            best, largest = (row, size) if size > largest else (best, largest)
        a, b = load(matrix, best, 0), load(matrix, best, LANES)
        c, d = load(matrix, best, 2 * LANES), load(matrix, best, 3 * LANES)
        scale = -1 / matrix[best, pivot]
        for start in range(0, _SIZE, LANES):
            store(load(matrix, pivot, start), matrix, best, start)
        for start, part in ((0, a), (LANES, b), (2 * LANES, c), (3 * LANES, d)):
            store(part, matrix, pivot, start)
        x[best], x[pivot] = x[pivot], scale
        for row in range(pivot + 1, last):
            factor = scale * matrix[row, pivot]
            store(multiply_add(factor, a, load(matrix, row, 0)), matrix, row, 0)
            store(multiply_add(factor, b, load(matrix, row, LANES)), matrix, row, LANES)
            store(multiply_add(factor, c, load(matrix, row, 2 * LANES)), matrix, row, 2 * LANES)
            store(multiply_add(factor, d, load(matrix, row, 3 * LANES)), matrix, row, 3 * LANES)
    x[last] = 1.0
    for row in range(last - 1, -1, -1):
        total = 0.0
        for column in range(last, row, -1):
            total += matrix[row, column] * x[column]
        x[row] *= total


@inlined
def _element(x: Array, a: int, b: int) -> complex:
    return complex(x[15 - (4 * a + b)], x[15 - (4 * b + a)] if a != b else 0.0)


@hot
def _equations(k: Array, jumps: tuple, cavity: float, gamma: float, matrix: Array) -> None:
    """The equations, from k = −iK and the elements of J and of the bright and dark lowerings."""
    total, to_bright, to_dark, mixed, crossed = jumps
    clear(matrix.reshape(-1))
    for a in range(4):
        for b in range(max(a, 1), 4):
            for c in range(4):
                _add(matrix, a, b, c, b, k[a, c])
                _add(matrix, a, b, a, c, k[b, c].conjugate())
    # J = total × (bright lowering), and the atoms' own decay is that of both lowerings.
    rate = 2 * cavity * total * total + 2 * gamma
    for upper, bright, dark in ((_BRIGHT, to_bright, mixed), (_DARK, to_dark, crossed)):
        _add(matrix, _GROUND, upper, _BRIGHT, _BOTH, scaled(rate, bright.conjugate()))
        _add(matrix, _GROUND, upper, _DARK, _BOTH, scaled(2 * gamma, dark.conjugate()))
    both = scaled(rate, to_bright * to_dark.conjugate()) + scaled(
        2 * gamma, mixed * crossed.conjugate()
    )
    _add(matrix, _BRIGHT, _DARK, _BOTH, _BOTH, both)
    _add(
        matrix,
        _BRIGHT,
        _BRIGHT,
        _BOTH,
        _BOTH,
        complex(rate * abs2(to_bright) + 2 * gamma * abs2(mixed)),
    )
    _add(
        matrix,
        _DARK,
        _DARK,
        _BOTH,
        _BOTH,
        complex(rate * abs2(to_dark) + 2 * gamma * abs2(crossed)),
    )


@kernel
def steady_states(atoms: tuple, points: tuple, observed: Array, densities: Array) -> None:
    """Fill the observables, and ρ in the basis gg, eg, ge, ee unless ``densities`` is empty.

    The atoms' arrays have two columns. An atom without coupling must have no drive.
    """
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = points
    k, matrix, x = np.zeros((4, 4), np.complex128), np.empty((_SIZE, _SIZE)), np.empty(_SIZE)
    basis = np.zeros((4, 4), np.complex128)
    basis[0, _GROUND] = basis[3, _BOTH] = 1.0
    for row in range(len(coupling)):
        g1, g2, h1, h2 = coupling[row, 0], coupling[row, 1], transverse[row, 0], transverse[row, 1]
        total = math.sqrt(abs2(g1) + abs2(g2))
        # bright = (u, v) and dark = (v*, −u*), over the states with atom 1 or atom 2 excited.
        u, v = (scaled(1 / total, g1), scaled(1 / total, g2)) if total > 0 else (1 + 0j, 0j)
        basis[1, _BRIGHT], basis[2, _BRIGHT] = u, v
        basis[1, _DARK], basis[2, _DARK] = v.conjugate(), -u.conjugate()
        imbalance, product = abs2(u) - abs2(v), (u * v).conjugate()
        imbalance = imbalance if imbalance**2 > _SAME else 0.0
        gap = shift[row, 0] - shift[row, 1]
        gap = gap if gap**2 > _SAME * shift[row, 0] ** 2 else 0.0
        h_bright, h_dark = u.conjugate() * h1 + v.conjugate() * h2, v * h1 - u * h2
        h_dark = h_dark if abs2(h_dark) > _SAME * abs2(h_bright) else 0j
        # ⟨bright| and ⟨dark| of the bright lowering on |both⟩, then of the dark lowering.
        jumps = (
            total,
            2 * product,
            complex(-imbalance),
            complex(-imbalance),
            -2 * product.conjugate(),
        )
        bright_shift = abs2(u) * shift[row, 0] + abs2(v) * shift[row, 1]
        is_single = g1 == 0 or g2 == 0
        is_symmetric = imbalance == 0 and gap == 0 and h_dark == 0

        for p in range(len(detuning)):
            response = inverse(kappa_bar[p])
            loss, drive = (
                scaled(total * total, response),
                scaled(total, times_i(eta[p]) * response) + h_bright,
            )
            if total == 0 or (drive == 0 and h_dark == 0):
                clear(x)
                x[15] = 1.0
            else:
                own = complex(-gamma[p], detuning[p] - bright_shift)
                k[_BRIGHT, _BRIGHT] = own - loss
                k[_DARK, _DARK] = own + complex(0.0, gap * imbalance)
                k[_BOTH, _BOTH] = k[_BRIGHT, _BRIGHT] + k[_DARK, _DARK]
                for lower, upper, raising in (
                    (_GROUND, _BRIGHT, drive),
                    (_GROUND, _DARK, h_dark),
                    (_BRIGHT, _BOTH, drive * jumps[1].conjugate() + h_dark * jumps[3]),
                    (_DARK, _BOTH, drive * jumps[2] + h_dark * jumps[4].conjugate()),
                    (_DARK, _BRIGHT, scaled(-gap, product)),
                ):
                    k[upper, lower], k[lower, upper] = (
                        times_i(raising),
                        times_i(raising.conjugate()),
                    )
                # States that the ground state never reaches are drained, to make the answer unique.
                if is_single or (is_symmetric and gamma[p] == 0):
                    k[_DARK, _DARK] -= abs(loss)
                _equations(k, jumps, response.real, gamma[p], matrix)
                _solve(matrix, x)

            scale = 1 / (x[15] + x[10] + x[5] + x[0])
            lowered = _element(x, _GROUND, _BRIGHT) + jumps[2] * _element(x, _DARK, _BOTH)
            lowered = lowered.conjugate() + jumps[1] * _element(x, _BRIGHT, _BOTH).conjugate()
            field = scaled(scale * total, times_i(lowered * response))
            intensity = total * total * abs2(response) * scale * (x[10] + x[0])
            observed[row, p, 0], observed[row, p, 1] = field.real, field.imag
            observed[row, p, 2] = max(intensity - abs2(field), 0.0)
            observed[row, p, 3] = scale * (x[10] + x[5] + 2 * x[0])
            if densities.size:
                _to_atoms(x, scale, basis, densities[row, p])


@hot
def _to_atoms(x: Array, scale: float, basis: Array, out: Array) -> None:
    clear(out.reshape(-1))
    for a in range(4):
        for b in range(4):
            element = _element(x, a, b) if a <= b else _element(x, b, a).conjugate()
            for i in range(4):
                for j in range(4):
                    out[i, j] += scaled(scale, basis[i, a] * element * basis[j, b].conjugate())
