"""The names and the terms that the kernels of all theories share."""

from typing import Any

import numpy as np

from cavitykit.numerics.compiling import Array, helper, inlined, times_i

#: Records with the fields of ``Batch`` for one atom, and of ``Points`` for one sweep point.
Atom = Any
Point = Any

#: The envelopes that multiply η, h and the shift, in the order of ``model.schedule.ENVELOPES``.
AXIAL, TRANSVERSE, SHIFT = range(3)

#: The columns of a table of observables: ⟨a⟩, the quantum noise, the number of excited atoms, and
#: from the last on the atoms in each level. An eliminated cavity counts only the atoms' light.
FIELD_REAL, FIELD_IMAG, NOISE, EXCITED, POPULATIONS = range(5)


@helper
def make_envelopes() -> Array:
    """Envelopes that leave everything as it is."""
    envelopes = np.empty(SHIFT + 1, np.complex128)
    for index in range(len(envelopes)):
        envelopes[index] = 1.0
    return envelopes


@inlined
def bare_rate(atom: Atom, point: Point, envelopes: Array) -> complex:
    """γ − iΔⱼ, at which an atom's dipole decays and turns without any light."""
    return complex(point.gamma, envelopes[SHIFT].real * atom.shift - point.detuning)


@inlined
def dipole(state: Array, j: int) -> complex:
    """σⱼ, in a state that starts with σ₁ … σ_N as pairs of real numbers."""
    return complex(state[2 * j], state[2 * j + 1])


@inlined
def set_dipole(state: Array, j: int, sigma: complex) -> None:
    """The inverse of :func:`dipole`."""
    state[2 * j], state[2 * j + 1] = sigma.real, sigma.imag


@inlined
def kept_field(state: Array) -> complex:
    """The last two numbers of a state, which hold a if the cavity is kept and zero if not."""
    return complex(state[-2], state[-1])


@inlined
def set_kept_field(state: Array, field: complex) -> None:
    """The inverse of :func:`kept_field`."""
    state[-2], state[-1] = field.real, field.imag


@inlined
def radiated(atoms: Array, state: Array) -> complex:
    """iΣ gⱼ*σⱼ, the atoms' drive of the cavity."""
    total = 0j
    for j in range(len(atoms)):
        total += atoms[j].coupling.conjugate() * dipole(state, j)
    return times_i(total)


@inlined
def set_observables(out: Array, field: complex, noise: float, excited: float) -> None:
    """Fill the first columns of a table of observables."""
    out[FIELD_REAL], out[FIELD_IMAG] = field.real, field.imag
    out[NOISE], out[EXCITED] = noise, excited
