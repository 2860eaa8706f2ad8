"""The steady state of the 16 two-body correlation functions of two atoms.

They are the elements of a 4×4 matrix ρ, with ρ′ = −i(Kρ − ρK†) + 2 Re(1/κ̄) JρJ† + 2γ Σ σρσ†, where
K = H − iJ†J Re(1/κ̄) − iγN and N counts excitations. Dephasing and repump add terms like those
of γ. The basis is ground, bright (J†|ground⟩),
dark and doubly excited. In it, the slow rates of a nearly dark state are products of small
numbers and not differences of large ones, so they keep their digits.
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, blank_atoms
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
from cavitykit.numerics.lanes import as_vectors
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, blank, from_observables
from cavitykit.solvers.physics.coefficients import Atom, Point, linewidth
from cavitykit.solvers.physics.observables import columns_of, observable_count, set_observables

_GROUND, _BRIGHT, _DARK, _BOTH = range(4)
_SIZE = 16
_SAME = 1e-26  # the squared relative difference below which two atoms count as identical


def is_accurate(request: Request) -> bool:
    """Whether there are at most two atoms; or one, where the smallest elements of ρ count too."""
    return request.atoms <= (1 if request.verb in ("coherence", "emission") else 2)


def response_of(batch: Batch, points: Points) -> Response:
    """The observables alone. Atoms are driven only if they couple to the cavity."""
    response = from_observables(_solved(batch, points, 0)[0], batch)
    return response.marked(ill_conditioned=~np.isfinite(response.excited))


def densities_of(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """ρ, and an error that is zero unless the solve has failed."""
    (table, densities), size = _solved(batch, points, 4), 2**batch.atoms
    return densities[..., :size, :size], 0 * columns_of(table).excited[..., 0]


def _solved(batch: Batch, points: Points, size: int) -> tuple[np.ndarray, np.ndarray]:
    atoms = blank_atoms(2 * len(batch)).reshape(-1, 2)
    atoms[:, : batch.atoms] = as_records(batch)
    table = blank(batch, points, observable_count())
    densities = blank(batch, points, size, size, dtype=complex)
    steady_states(atoms, as_records(points), table, densities)
    return table, densities


class _Pair(NamedTuple):
    """Two atoms in the basis bright = (u, v) and dark = (v*, −u*), over which atom is excited."""

    coupling: float  #: G = √(|g₁|² + |g₂|²), so that J is G times the bright lowering operator
    u: complex  #: g₁/G
    v: complex  #: g₂/G
    #: The bright lowering takes |both⟩ to 2m|bright⟩ − b|dark⟩, and the dark one takes it to
    #: −b|bright⟩ − 2m*|dark⟩, where m is ``mixing`` and b is ``imbalance``.
    mixing: complex  #: (uv)*
    imbalance: float  #: |u|² − |v|²
    bright_shift: float
    gap: float  #: the first atom's shift less the second's
    h_bright: complex
    h_dark: complex


@hot
def _pair(first: Atom, second: Atom) -> _Pair:
    """The pair, with differences that are only rounding set to zero."""
    coupling = math.sqrt(abs2(first.coupling) + abs2(second.coupling))
    u, v = 1 + 0j, 0j
    if coupling > 0:
        u, v = scaled(1 / coupling, first.coupling), scaled(1 / coupling, second.coupling)
    imbalance, gap = abs2(u) - abs2(v), first.shift - second.shift
    h_bright = u.conjugate() * first.transverse + v.conjugate() * second.transverse
    h_dark = v * first.transverse - u * second.transverse
    return _Pair(
        coupling=coupling,
        u=u,
        v=v,
        mixing=(u * v).conjugate(),
        imbalance=imbalance if imbalance**2 > _SAME else 0.0,
        bright_shift=abs2(u) * first.shift + abs2(v) * second.shift,
        gap=gap if gap**2 > _SAME * first.shift**2 else 0.0,
        h_bright=h_bright,
        h_dark=h_dark if abs2(h_dark) > _SAME * abs2(h_bright) else 0j,
    )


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
    last, halves = _SIZE - 1, as_vectors(matrix)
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
        left, right, scale = halves[best, 0], halves[best, 1], -1 / matrix[best, pivot]
        halves[best, 0], halves[best, 1] = halves[pivot, 0], halves[pivot, 1]
        halves[pivot, 0], halves[pivot, 1] = left, right
        x[best], x[pivot] = x[pivot], scale
        for row in range(pivot + 1, last):
            if matrix[row, pivot] != 0:
                factor = scale * matrix[row, pivot]
                halves[row, 0] += factor * left
                halves[row, 1] += factor * right
    x[last] = 1.0
    for row in range(last - 1, -1, -1):
        total = 0.0
        for column in range(last, row, -1):
            total += matrix[row, column] * x[column]
        x[row] *= total


@inlined
def _element(x: Array, a: int, b: int) -> complex:
    return complex(x[15 - (4 * a + b)], x[15 - (4 * b + a)] if a != b else 0.0)


@inlined
def _generator(pair: _Pair, point: Point, drive: complex, k: Array) -> None:
    """k = −iK, where ``drive`` is that of the bright state."""
    own = complex(-point.gamma, point.detuning - pair.bright_shift)
    loss = scaled(pair.coupling**2, inverse(point.kappa_bar))
    k[_BRIGHT, _BRIGHT] = own - loss
    k[_DARK, _DARK] = own + complex(0.0, pair.gap * pair.imbalance)
    k[_BOTH, _BOTH] = k[_BRIGHT, _BRIGHT] + k[_DARK, _DARK]
    # The repump empties the ground state of each atom that couples.
    other = point.repump * (pair.mixing != 0)
    k[_GROUND, _GROUND] = -point.repump - other
    k[_BRIGHT, _BRIGHT] -= other
    k[_DARK, _DARK] -= point.repump
    twice, h_dark = scaled(2.0, pair.mixing), pair.h_dark
    for lower, upper, raising in (
        (_GROUND, _BRIGHT, drive),
        (_GROUND, _DARK, h_dark),
        (_BRIGHT, _BOTH, drive * twice.conjugate() - scaled(pair.imbalance, h_dark)),
        (_DARK, _BOTH, -scaled(pair.imbalance, drive) - h_dark * twice),
        (_DARK, _BRIGHT, scaled(-pair.gap, pair.mixing)),
    ):
        k[upper, lower], k[lower, upper] = times_i(raising), times_i(raising.conjugate())
    # States that the ground state never reaches are drained, to make the answer unique.
    are_twins = pair.imbalance == 0 and pair.gap == 0 and h_dark == 0
    if pair.mixing == 0 or (are_twins and linewidth(point) == 0):
        k[_DARK, _DARK] -= abs(loss)


@inlined
def _add_jump(
    matrix: Array, rate: float, single: int, to_bright: complex, to_dark: complex
) -> None:
    """Add rate × LρL†, where L takes ``single`` to ground and |both⟩ to the two given parts."""
    _add(matrix, _GROUND, _BRIGHT, single, _BOTH, scaled(rate, to_bright.conjugate()))
    _add(matrix, _GROUND, _DARK, single, _BOTH, scaled(rate, to_dark.conjugate()))
    _add(matrix, _BRIGHT, _DARK, _BOTH, _BOTH, scaled(rate, to_bright * to_dark.conjugate()))
    _add(matrix, _BRIGHT, _BRIGHT, _BOTH, _BOTH, complex(rate * abs2(to_bright)))
    _add(matrix, _DARK, _DARK, _BOTH, _BOTH, complex(rate * abs2(to_dark)))


@inlined
def _add_repump(
    matrix: Array, rate: float, single: int, to_bright: complex, to_dark: complex
) -> None:
    """Add 2 rate × L†ρL, for the L of :func:`_add_jump`."""
    twice = 2 * rate
    _add(matrix, single, single, _GROUND, _GROUND, complex(twice))
    for a, amplitude in ((_BRIGHT, to_bright), (_DARK, to_dark)):
        _add(matrix, single, _BOTH, _GROUND, a, scaled(twice, amplitude))
        _add(matrix, _BOTH, _BOTH, a, _BRIGHT, scaled(twice, amplitude.conjugate() * to_bright))
        _add(matrix, _BOTH, _BOTH, a, _DARK, scaled(twice, amplitude.conjugate() * to_dark))


@inlined
def _add_dephasing(matrix: Array, rate: float, pair: _Pair) -> None:
    """The jumps σ†σ of the two atoms, as their sum N and their difference Z."""
    for single in (_BRIGHT, _DARK):
        _add(matrix, _GROUND, single, _GROUND, single, complex(-rate))
        _add(matrix, single, _BOTH, single, _BOTH, complex(-rate))
    _add(matrix, _GROUND, _BOTH, _GROUND, _BOTH, complex(-2 * rate))
    # With one excitation ρ′ = rate × (ZρZ − ρ), where Z has the rows (b, m) and (m*, −b).
    b, m = pair.imbalance, scaled(2.0, pair.mixing)
    for a, sign in ((_BRIGHT, rate), (_DARK, -rate)):
        _add(matrix, a, a, _BRIGHT, _BRIGHT, complex(-sign * abs2(m)))
        _add(matrix, a, a, _DARK, _DARK, complex(sign * abs2(m)))
        _add(matrix, a, a, _BRIGHT, _DARK, scaled(2 * sign * b, m.conjugate()))
    _add(matrix, _BRIGHT, _DARK, _BRIGHT, _BRIGHT, scaled(rate * b, m))
    _add(matrix, _BRIGHT, _DARK, _DARK, _DARK, scaled(-rate * b, m))
    _add(matrix, _BRIGHT, _DARK, _BRIGHT, _DARK, complex(-rate * (1 + b * b)))
    _add(matrix, _BRIGHT, _DARK, _DARK, _BRIGHT, scaled(rate, m * m))


@hot
def _equations(pair: _Pair, point: Point, k: Array, matrix: Array) -> None:
    """The equations of all elements but ρ_00."""
    clear(matrix.reshape(-1))
    for a in range(4):
        for b in range(max(a, 1), 4):
            for c in range(4):
                _add(matrix, a, b, c, b, k[a, c])
                _add(matrix, a, b, a, c, k[b, c].conjugate())
    # The atoms' own decay is that of both lowerings, and the cavity adds to the bright one.
    cavity = pair.coupling**2 * inverse(point.kappa_bar).real
    twice, crossed = scaled(2.0, pair.mixing), complex(-pair.imbalance)
    if point.dephasing:
        _add_dephasing(matrix, point.dephasing, pair)
    if point.repump:
        _add_repump(matrix, point.repump, _BRIGHT, twice, crossed)
        if pair.mixing != 0:  # or else the dark state is that of an atom that is left out
            _add_repump(matrix, point.repump, _DARK, crossed, -twice.conjugate())
    _add_jump(matrix, 2 * (point.gamma + cavity), _BRIGHT, twice, crossed)
    _add_jump(matrix, 2 * point.gamma, _DARK, crossed, -twice.conjugate())


@inlined
def _trace(x: Array) -> float:
    total = 0.0
    for a in range(4):
        total += _element(x, a, a).real
    return total


@inlined
def _observe(pair: _Pair, point: Point, x: Array, out: Array) -> None:
    scale, emission = 1 / _trace(x), scaled(pair.coupling, times_i(inverse(point.kappa_bar)))
    raised = _element(x, _GROUND, _BRIGHT) - scaled(pair.imbalance, _element(x, _DARK, _BOTH))
    lowered = raised.conjugate() + 2 * pair.mixing * _element(x, _BRIGHT, _BOTH).conjugate()
    field = scaled(scale, emission * lowered)
    bright, dark = _element(x, _BRIGHT, _BRIGHT).real, _element(x, _DARK, _DARK).real
    both = _element(x, _BOTH, _BOTH).real
    noise = max(abs2(emission) * scale * (bright + both) - abs2(field), 0.0)
    field += times_i(point.eta) * inverse(point.kappa_bar)
    set_observables(out, field, noise, scale * (bright + dark + 2 * both))


@hot
def _to_atoms(pair: _Pair, x: Array, basis: Array, out: Array) -> None:
    """ρ in the basis gg, eg, ge, ee. ``basis`` is working memory that starts as zeros."""
    basis[0, _GROUND] = basis[3, _BOTH] = 1.0
    basis[1, _BRIGHT], basis[2, _BRIGHT] = pair.u, pair.v
    basis[1, _DARK], basis[2, _DARK] = pair.v.conjugate(), -pair.u.conjugate()
    scale = 1 / _trace(x)
    clear(out.reshape(-1))
    for a in range(4):
        for b in range(4):
            element = _element(x, a, b) if a <= b else _element(x, b, a).conjugate()
            for i in range(4):
                for j in range(4):
                    out[i, j] += scaled(scale, basis[i, a] * element * basis[j, b].conjugate())


@kernel
def steady_states(atoms: Array, points: Array, observed: Array, densities: Array) -> None:
    """Fill the observables, and ρ in the basis gg, eg, ge, ee unless ``densities`` is empty.

    ``atoms`` has two columns. An atom without coupling must have no drive.
    """
    k, basis = np.zeros((4, 4), np.complex128), np.zeros((4, 4), np.complex128)
    matrix, x = np.empty((_SIZE, _SIZE)), np.empty(_SIZE)
    for row in range(len(atoms)):
        pair = _pair(atoms[row, 0], atoms[row, 1])
        for p in range(len(points)):
            point = points[p]
            empty_field = times_i(point.eta) * inverse(point.kappa_bar)
            drive = scaled(pair.coupling, empty_field) + pair.h_bright
            if pair.coupling == 0 or (drive == 0 and pair.h_dark == 0 and point.repump == 0):
                clear(x)
                x[-1] = 1.0  # the ground state
            else:
                _generator(pair, point, drive, k)
                _equations(pair, point, k, matrix)
                _solve(matrix, x)
            _observe(pair, point, x, observed[row, p])
            if densities.size:
                _to_atoms(pair, x, basis, densities[row, p])
