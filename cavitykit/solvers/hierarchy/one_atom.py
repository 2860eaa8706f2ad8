"""What acts on one two-level atom alone: ρ′ = Kρ + ρK† + Σ CρC†, from the list of terms.

Every equation of the hierarchy takes its K and its C from here.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.model.levels import two_levels
from cavitykit.numerics.compiling import Array, clear, helper, hot, inverse, scaled, times_i
from cavitykit.solvers.physics.coefficients import Point
from cavitykit.solvers.physics.generators import BY_CAVITY, BY_TERMS, LISTED, set_own_coefficients
from cavitykit.solvers.physics.terms import OnAtom


def _operators(term: OnAtom) -> np.ndarray:
    return np.array(term.operators(two_levels()), complex)


def _drift(term: OnAtom) -> np.ndarray:
    each = _operators(term)
    return -(each.conj().mT @ each).sum(axis=0) if term.is_jump else -1j * each.sum(axis=0)


#: For each term with a coefficient of one: what it adds to K, and its C.
DRIFTS = np.array([_drift(term) for term in LISTED])
JUMPS = [np.sqrt(2) * _operators(term)[: None if term.is_jump else 0] for term in LISTED]
#: Whether it acts on the ground state, so that it must be kept from a missing atom.
LIFTS = np.array([drift[:, 0].any() for drift in DRIFTS])

_SANDWICHES = np.array([np.einsum("kac,kbd->abcd", each, each.conj()) for each in JUMPS])
#: Each (a, b, c, d) for which some jump takes ρ_cd to ρ_ab.
TRANSFERS = np.argwhere(_SANDWICHES.any(axis=0))
_RATES = np.ascontiguousarray(_SANDWICHES[:, *TRANSFERS.T])


class OwnTerms(NamedTuple):
    """The terms that act on each atom by itself, in the form that kernels use."""

    drift: Array  #: K, with the drive of the empty cavity and of the beam
    rates: Array  #: of each of ``TRANSFERS``
    coefficients: Array  #: working memory


@helper
def make_own_terms(atoms: int) -> OwnTerms:
    """Memory for so many atoms."""
    drift = np.empty((atoms, 2, 2), np.complex128)
    return OwnTerms(drift, np.empty((atoms, len(TRANSFERS)), np.complex128), np.empty(BY_CAVITY))


@hot
def fill_own_terms(atoms: Array, point: Point, out: OwnTerms) -> None:
    """Work them out from the records."""
    empty_field = times_i(point.eta) * inverse(point.kappa_bar)
    for j in range(len(atoms)):
        atom, drift, rates = atoms[j], out.drift[j], out.rates[j]
        drive = atom.coupling * empty_field + atom.transverse
        drift[0, 0], drift[0, 1] = 0j, times_i(drive.conjugate())
        drift[1, 0], drift[1, 1] = times_i(drive), complex(0.0, point.detuning - atom.shift)
        clear(rates)
        set_own_coefficients(atom, point, 1.0, out.coefficients)
        for term in range(len(DRIFTS)):
            coefficient = out.coefficients[BY_TERMS + term]
            if coefficient != 0 and (atom.present or not LIFTS[term]):
                for a, c in ((0, 0), (0, 1), (1, 0), (1, 1)):
                    drift[a, c] += scaled(coefficient, DRIFTS[term, a, c])
                for index in range(len(rates)):
                    rates[index] += scaled(coefficient, _RATES[term, index])


@hot
def excitations(bits: int) -> int:
    """The number of excited atoms in a basis state, where bit j stands for atom j."""
    count = 0
    while bits:
        count, bits = count + 1, bits & (bits - 1)
    return count
