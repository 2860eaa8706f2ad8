"""What the kernels of all theories read: each atom's rates, the dipoles and the field."""

from typing import Any

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    hot,
    inlined,
    inverse,
    plus_product,
    scaled,
    times_i,
)

#: Records with the fields of ``Batch`` for one atom, and of ``Points`` for one sweep point.
Atom = Any
Point = Any

#: One atom's coefficients at the present time, which spare each derivative their arithmetic.
COEFFICIENTS = np.dtype(
    [
        ("coupling", complex),  # g
        ("emission", complex),  # iwg*
        ("beam", complex),  # h
        ("rate", complex),  # of its dipole
        ("own", complex),  # c
        ("decay", float),  # half that of its population
        ("repump", float),
    ]
)
#: The cavity's coefficients: a = response × source if eliminated, else a′ = source − rate × a.
CAVITY = np.dtype([("pump", complex), ("rate", complex), ("response", complex)])


@inlined
def linewidth(point: Point) -> float:
    """The rate at which a dipole decays without the cavity."""
    return point.gamma + point.dephasing + point.repump


@inlined
def bare_rate(atom: Atom, point: Point) -> complex:
    """The decay rate of atom j's dipole, less iΔⱼ: how it decays and turns without any light."""
    return complex(linewidth(point), atom.shift - point.detuning)


@inlined
def repumping(atom: Atom, point: Point) -> float:
    """Half the rate at which an atom's ground state is emptied; zero if it is missing."""
    return point.repump * (atom.weight > 0)


@inlined
def dipole(state: Array, j: int) -> complex:
    """σⱼ, in a state that starts with σ₁ … σ_N as pairs of real numbers."""
    return complex(state[2 * j], state[2 * j + 1])


@inlined
def set_dipole(state: Array, j: int, sigma: complex) -> None:
    """Write σⱼ into a state that starts with σ₁ … σ_N as pairs of real numbers."""
    state[2 * j], state[2 * j + 1] = sigma.real, sigma.imag


@inlined
def kept_field(state: Array) -> complex:
    """The last two numbers of a state, which hold a if the cavity is kept and zero if not."""
    return complex(state[-2], state[-1])


@inlined
def set_kept_field(state: Array, field: complex) -> None:
    """Write the field of a cavity that is kept into a state."""
    state[-2], state[-1] = field.real, field.imag


@inlined
def radiated(atoms: Array, state: Array) -> complex:
    """iΣ gⱼ*σⱼ, the atoms' drive of the cavity."""
    total = 0j
    for j in range(len(atoms)):
        total += scaled(atoms[j].weight, atoms[j].coupling.conjugate()) * dipole(state, j)
    return times_i(total)


@hot
def fill_coefficients(
    atoms: Array,
    point: Point,
    strength: float,
    eliminated: bool,
    has_own_decay: bool,
    out: Array,
    cavity: Any,
) -> None:
    """Fill a table of ``COEFFICIENTS`` and a ``CAVITY`` record. ``strength`` scales the pumps."""
    cavity.pump, cavity.rate = scaled(strength, times_i(point.eta)), point.kappa_bar
    cavity.response = inverse(cavity.rate) if eliminated else 0j
    for j in range(len(atoms)):
        atom, terms = atoms[j], out[j]
        own = scaled(has_own_decay * abs2(atom.coupling), cavity.response)
        terms.coupling, terms.beam = atom.coupling, scaled(strength, atom.transverse)
        terms.emission = scaled(atom.weight, times_i(atom.coupling.conjugate()))
        terms.rate, terms.own = bare_rate(atom, point) + own, own
        terms.decay, terms.repump = point.gamma + point.repump + own.real, repumping(atom, point)


@inlined
def move_field(
    coefficients: Array, cavity: Any, eliminated: bool, state: Array, out: Array
) -> complex:
    """Write a′ to ``out``, and return a."""
    source = cavity.pump
    for j in range(len(coefficients)):
        source = plus_product(source, coefficients[j].emission, dipole(state, j))
    if eliminated:
        set_kept_field(out, 0j)
        return cavity.response * source
    set_kept_field(out, source - cavity.rate * kept_field(state))
    return kept_field(state)
