"""The equation of one atom with any levels, as kernels apply it.

Its density matrix is held as the real vector y = Re ρ + Im ρ, with y′ = Σₖ cₖ Lₖ y. The sparse
generators Lₖ and their coefficients cₖ come in this order:

    the detuning Δ, and a 1 for the atom's own Hamiltonian and further jumps;
    the parameters of ``terms``, with those that differ between atoms first;
    the two parts of the transverse beam's h;
    for D dipoles that the cavity meets, those of the D² self-couplings c, and of the D drives Ω;
    the turns of the atom's knobs, if it has any.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll

from cavitykit.model.parameters import ATOM, COLUMNS
from cavitykit.numerics.compiling import Array, clear, hot, scaled, summing
from cavitykit.solvers.physics.coefficients import Atom, Point, set_dipole
from cavitykit.solvers.physics.terms import TERMS, OnAtom

#: The terms on one atom that the kernels apply, with those whose coefficient is the atom's first.
LISTED = [
    next(term for term in TERMS if isinstance(term, OnAtom) and term.coefficient == name)
    for name in ("shift", "larmor", "gamma", "dephasing", "repump")
]
#: Where each kind of coefficient begins.
DETUNING, FIXED, BY_TERMS = range(3)
BY_BEAM = BY_TERMS + len(LISTED)
BY_CAVITY = BY_BEAM + 2

_OF_ATOM = tuple(term.coefficient for term in LISTED if term.coefficient in COLUMNS[ATOM])
_OF_POINT = tuple(term.coefficient for term in LISTED[len(_OF_ATOM) :])
_IS_JUMP = np.array([term.is_jump for term in LISTED])


class Generators(NamedTuple):
    """The sparse generators, and how to read observables from a state."""

    starts: Array  #: where each generator's entries begin
    rows: Array
    columns: Array
    values: Array
    excited: Array  #: the row that gives the population of all excited levels
    populations: Array  #: rows that give the population of each level
    dipoles: Array  #: rows that give Re σ_q and Im σ_q, for each dipole q that the cavity meets
    products: Array  #: rows that give each σ_q†σ_r
    order: Array
    splitting: float  #: the largest Zeeman shift of a transition, over the Larmor frequency
    spread: float  #: the largest shift of a transition by the atom's own Hamiltonian


@summing
def dot(first: Array, second: Array) -> float:
    """The scalar product."""
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@hot
def read_complex(rows: Array, index: int, y: Array) -> complex:
    """The value whose two parts a pair of rows gives."""
    return complex(dot(rows[2 * index], y), dot(rows[2 * index + 1], y))


@hot
def set_own_coefficients(atom: Atom, point: Point, strength: float, out: Array) -> None:
    """Fill in those before ``BY_CAVITY``. ``strength`` scales the beam."""
    out[DETUNING], out[FIXED], kind = point.detuning - atom.shift, 1.0, BY_TERMS
    for of_atom in literal_unroll(_OF_ATOM):
        out[kind] = atom[of_atom]
        kind += 1
    for of_point in literal_unroll(_OF_POINT):
        out[kind] = point[of_point]
        kind += 1
    set_dipole(out[BY_BEAM:], 0, scaled(strength, atom.transverse))


@hot
def rate_of_jumps(coefficients: Array) -> float:
    """The sum of the half-widths among them."""
    total = 0.0
    for index in range(len(_IS_JUMP)):
        total += _IS_JUMP[index] * coefficients[BY_TERMS + index]
    return total


@hot
def _add(generators: Generators, kind: int, factor: float, y: Array, out: Array) -> None:
    if factor != 0:
        for entry in range(generators.starts[kind], generators.starts[kind + 1]):
            term = factor * generators.values[entry] * y[generators.columns[entry]]
            out[generators.rows[entry]] += term


@hot
def apply_terms(generators: Generators, terms: Any, y: Array, out: Array) -> None:
    """y′."""
    clear(out)
    for kind in range(len(terms)):
        _add(generators, kind, terms[kind], y, out)


@hot
def drive_directions(generators: Generators, y: Array, out: Array) -> None:
    """The derivatives of y′ by each Re Ω and Im Ω."""
    for part in range(len(out)):
        clear(out[part])
        _add(generators, BY_CAVITY + len(out) ** 2 // 2 + part, 1.0, y, out[part])
