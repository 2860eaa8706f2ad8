"""The linear steady state over a whole sweep, averaged as it is found.

Each lane holds one sweep point, and no realizations × points array is stored. The rare points at
which these formulas would lose digits go to :func:`amplitudes.amplitudes`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    helper,
    hot,
    inlined,
    inverse,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import in_any_lane, put, take, where, with_lanes
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.linear.fast.amplitudes import STIFF, amplitudes
from cavitykit.solvers.linear.fast.incoherent import bath_of, yields
from cavitykit.solvers.linear.fast.sums import SUMS, Means, add_shot, store_means
from cavitykit.solvers.physics.coefficients import Point, linewidth

_BLOCK = 208  # sweep points whose records fit in the first-level cache

# Rates in the first two records are in a unit that keeps their products in range.
_LINE = np.dtype(
    [
        ("strength", float),  # |g|², times the weight
        ("shift", float),
        ("coupling", complex),
        ("transverse", complex),
        ("overlap", complex),  # g*h, times the weight
        ("weight", float),
        ("photons", float),  # the incoherent ones that dephasing adds, over the atom's |σ|²
        ("heat", float),  # the excitation that dephasing adds, over the atom's |σ|²
    ]
)
_POINT = np.dtype(
    [
        ("detuning", float),
        ("gamma", float),
        ("kappa_bar", complex),
        ("pump", complex),
        ("power", float),  # |η|²
        ("loss", float),  # γ²
    ]
)
_SHOT = np.dtype([("field", complex), ("excited", float), ("noise", float)])


class Columns(NamedTuple):
    """The arrays of a batch that matter here. Records of all its rows take too long to make."""

    coupling: Array
    shift: Array
    transverse: Array
    weight: Array


@helper
def _in_lanes(points: Array) -> tuple[Array, Array, float]:
    """The points, padded with the last; room for their sums; and the factor on all rates."""
    vectors, one = -(-len(points) // LANES), np.empty(1, _POINT)
    wide, sums = with_lanes(np.empty(vectors, _POINT)), with_lanes(np.empty(vectors, SUMS))
    unit, record = 2.0 ** -math.frexp(abs(points[0].kappa_bar))[1], one[0]
    for p in range(len(wide) * LANES):
        point = points[min(p, len(points) - 1)]
        record.detuning, record.gamma = unit * point.detuning, unit * linewidth(point)
        record.kappa_bar = scaled(unit, point.kappa_bar)
        record.pump = scaled(unit, times_i(point.eta))
        record.power, record.loss = abs2(record.pump), record.gamma**2
        put(one, wide[p // LANES :], p % LANES)
    return wide, sums, unit


@inlined
def _load_lines(columns: Columns, row: int, unit: float, is_axial: bool, lines: Array) -> None:
    """``lines`` is padded to a multiple of four, with atoms that do not couple."""
    count = columns.shift.shape[1]
    for j in range(count):
        line, g = lines[j], scaled(unit, columns.coupling[row, j])
        line.strength, line.shift = columns.weight[row, j] * abs2(g), unit * columns.shift[row, j]
        if not is_axial:
            line.coupling, line.transverse = g, scaled(unit, columns.transverse[row, j])
            line.weight = columns.weight[row, j]
            line.overlap = scaled(line.weight, g.conjugate() * line.transverse)
    for j in range(count, len(lines)):
        lines[j].shift = lines[count - 1].shift


@hot
def _load_atoms(columns: Columns, row: int, atoms: Array) -> None:
    for j in range(len(atoms)):
        atom = atoms[j]
        atom.coupling, atom.shift = columns.coupling[row, j], columns.shift[row, j]
        atom.transverse, atom.weight = columns.transverse[row, j], columns.weight[row, j]


@hot
def _load_yields(atoms: Array, point: Point, lines: Array) -> None:
    bath = bath_of(atoms, point)
    for j in range(len(atoms)):
        lines[j].photons, heat = yields(atoms[j], point, bath)
        lines[j].heat = heat if atoms[j].coupling != 0 or atoms[j].transverse != 0 else 0.0


class _Fractions(NamedTuple):
    """Two sums of terms in |χ|², for two atoms over one denominator."""

    first: float
    second: float
    denominator: float


@inlined
def _of_two_atoms(one: tuple, two: tuple, point: Any, are_yields: bool) -> _Fractions:
    """Each atom is its shift, its strength and its two yields."""
    delta1, delta2 = point.detuning - one[0], point.detuning - two[0]
    width1, width2 = delta1 * delta1 + point.loss, delta2 * delta2 + point.loss
    term1, term2 = one[1] * width2, two[1] * width1
    if are_yields:
        return _Fractions(
            term1 * one[2] + term2 * two[2], term1 * one[3] + term2 * two[3], width1 * width2
        )
    return _Fractions(term1 + term2, term1 * delta1 + term2 * delta2, width1 * width2)


@inlined
def _numbers(line: Any) -> tuple:
    return line.shift, line.strength, line.photons, line.heat


@inlined
def _sum_over_atoms(lines: Array, wide: Array, are_yields: bool, out: Array) -> None:
    """Σ|gχ|² times 1 and Δ, or times each yield, for each record of points.

    The loop over points is the inner one, since its few numbers fit in any processor's registers.
    """
    for j in range(0, len(lines), 4):  # division limits the speed, so four atoms share one
        one, two = _numbers(lines[j]), _numbers(lines[j + 1])
        three, four = _numbers(lines[j + 2]), _numbers(lines[j + 3])
        for v in range(len(wide)):
            a = _of_two_atoms(one, two, wide[v], are_yields)
            b = _of_two_atoms(three, four, wide[v], are_yields)
            shared = 1.0 / (a.denominator * b.denominator)
            first = (a.first * b.denominator + b.first * a.denominator) * shared
            second = (a.second * b.denominator + b.second * a.denominator) * shared
            out[v] = out[v] + complex(first, second) if j else complex(first, second)


@inlined
def _axial(point: Any, sums: complex, yields: complex) -> tuple[complex, float, float]:
    """⟨a⟩, excitation and noise without a transverse pump, from the sums over atoms."""
    even, odd = sums.real, sums.imag
    load = point.kappa_bar + complex(point.gamma * even, odd)
    scale = 1.0 / abs2(load)
    photons = point.power * scale
    field = scaled(scale, point.pump * load.conjugate())
    return field, photons * (even + yields.imag), photons * yields.real


@inlined
def _transverse(lines: Array, point: Any, squares: Array) -> tuple[complex, float, float]:
    """⟨a⟩, excitation and noise for any pump, with NaN where cancellation would cost digits."""
    even = odd = stiffness = 0.0
    by_gamma = by_delta = 0j  # the two parts of Σ g*χh
    for j in range(len(lines)):
        line, delta = lines[j], point.detuning - lines[j].shift
        squares[j] = square = 1.0 / (delta * delta + point.loss)
        even, odd = even + line.strength * square, odd + line.strength * (square * delta)
        by_gamma += line.overlap * square
        by_delta += line.overlap * (square * delta)
        stiffness += line.strength * line.strength * square
    source = point.pump - point.gamma * by_gamma - times_i(by_delta)
    field, noise = source * inverse(point.kappa_bar + complex(point.gamma * even, odd)), 0.0
    excited = where(stiffness < STIFF * abs2(point.kappa_bar), 0.0, np.nan)
    for j in range(len(lines)):
        line = lines[j]
        square = squares[j] * abs2(line.coupling * field + line.transverse)
        excited += line.weight * (1 + line.heat) * square
        noise += line.weight * line.photons * square
    return field, excited, noise


@hot
def _with_care(atoms: Array, point: Point, lines: Array, coherence: Array, shot: Any) -> None:
    """Solve one point again."""
    shot.field, shot.excited, shot.noise = amplitudes(atoms, point, coherence), 0.0, 0.0
    for j in range(len(atoms)):
        square = atoms[j].weight * abs2(coherence[j])
        shot.excited += (1 + lines[j].heat) * square
        shot.noise += lines[j].photons * square if point.dephasing else 0.0


class _Spare(NamedTuple):
    """Working memory."""

    squares: Array  #: each atom's |χ|², with lanes
    atoms: Array
    coherence: Array
    sums: Array  #: two pairs of sums over atoms for each record of points, as complex numbers
    shots: Array  #: what one realization gives for each record of points
    shot: Array  #: one record without lanes


@hot
def _recover(columns: Columns, row: int, points: Array, lines: Array, spare: _Spare) -> None:
    """Mend the points of ``spare.shots`` that have no finite answer."""
    _load_atoms(columns, row, spare.atoms)
    for p in range(len(points)):
        take(spare.shots[p // LANES :], spare.shot, p % LANES)
        if not spare.shot[0].excited < np.inf:
            _with_care(spare.atoms, points[p], lines, spare.coherence, spare.shot[0])
            put(spare.shot, spare.shots[p // LANES :], p % LANES)


@inlined
def _solve(
    columns: Columns,
    row: int,
    points: Array,
    wide: Array,
    lines: Array,
    is_axial: bool,
    spare: _Spare,
) -> None:
    """Fill ``spare.shots`` for one realization."""
    if is_axial:
        _sum_over_atoms(lines, wide, False, spare.sums[0])
    if is_axial and points[0].dephasing:
        _sum_over_atoms(lines, wide, True, spare.sums[1])
    total, own = 0.0, lines[: len(spare.squares)]
    for v in range(len(wide)):
        shot, sums = spare.shots[v], spare.sums
        if is_axial:
            shot.field, shot.excited, shot.noise = _axial(wide[v], sums[0, v], sums[1, v])
        else:
            shot.field, shot.excited, shot.noise = _transverse(own, wide[v], spare.squares)
        total += shot.excited
    if in_any_lane((total < np.inf) == 0):
        _recover(columns, row, points, lines, spare)


@kernel
def pooled_steady_states(
    columns: Columns, atoms: Array, points: Array, is_axial: bool, out: Means
) -> None:
    """Fill in the means, where realization r belongs to group ``r % groups``.

    ``atoms`` is room for the records of one realization. With dephasing, the points may differ only
    in the pump's frequency and strength.
    """
    groups, rows = len(out.field), len(columns.shift)
    lines, shot = np.zeros(len(atoms) + -len(atoms) % 4, _LINE), np.empty(1, _SHOT)
    squares = with_lanes(np.empty(0 if is_axial else len(atoms)))
    coherence = np.empty(len(atoms), np.complex128)
    over_atoms = with_lanes(np.empty((2, _BLOCK // LANES), np.complex128))
    shots = with_lanes(np.empty(_BLOCK // LANES, _SHOT))
    spare = _Spare(squares, atoms, coherence, over_atoms, shots, shot)
    one_sum = np.empty(1, SUMS)
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        wide, sums, unit = _in_lanes(block)
        for group in range(groups):
            for row in range(group, rows, groups):
                poll()
                _load_lines(columns, row, unit, is_axial, lines)
                if block[0].dephasing:
                    _load_atoms(columns, row, atoms)
                    _load_yields(atoms, block[0], lines)
                _solve(columns, row, block, wide, lines, is_axial, spare)
                for v in range(len(wide)):
                    add_shot(
                        sums[v], shots[v].field, shots[v].excited, shots[v].noise, row == group
                    )
            store_means(sums, len(range(group, rows, groups)), one_sum, out, (group, start, 0))
