"""The master equation of equal atoms as a few numbers, from the list of terms.

With the six operators O of ``dicke_basis``, and s = σ, σ†σ − ½ and σ† of atom j, it is

    ρ′ = Kρ + ρK† + Σ jumps_ab O_a ρ O_b† + Σⱼ Σ local_ab s_a ρ s_b†,   K = Σ drift_ab O_a†O_b.

A cavity that is kept has the field a = α + b. The displacement α is free, and is chosen so that b
needs few Fock states.
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.solvers.cumulants.basis import without_rounding
from cavitykit.solvers.physics.open_system import OpenSystem, eliminated
from cavitykit.solvers.symmetric.dicke_basis import (
    ANNIHILATE,
    CREATE,
    EXCITED,
    ONE,
    QUANTA,
)

OF_ATOMS = slice(1, 4)  #: S⁻, the number of excited atoms, and S⁺
_QUADRATURES = np.array([[0, 0, 0, 0, 1, 1], [0, 0, 0, 0, -1j, 1j]]) / np.sqrt(2)


class Coefficients(NamedTuple):
    """The three matrices of that equation."""

    drift: np.ndarray
    jumps: np.ndarray
    local: np.ndarray

    @classmethod
    def of(cls, system: OpenSystem, keeps_cavity: bool, alpha: complex = 0) -> "Coefficients":
        """The equation of a system that has one class of atoms, or none."""
        system = system if keeps_cavity else eliminated(system)
        atoms, found = system.weights.sum(), cls(*(np.zeros((n, n), complex) for n in (6, 6, 3)))
        found.drift[ONE, 1:] -= 1j * summed(system.hamiltonians, atoms)[1:]
        for jump in system.jumps.swapaxes(0, 1):
            found._add_local_jump(jump, atoms)
        for strength, operators in system.pairs:
            parts = summed(operators, atoms)
            exchange = without_rounding(parts.conj().T @ strength[0, 0] @ parts)
            found.drift[...] -= exchange
            found.jumps[...] += exchange.T + exchange.conj()
        if keeps_cavity:
            found._add_mode(system, alpha)
        return found

    @property
    def flat(self) -> np.ndarray:
        """All coefficients in one row."""
        return np.concatenate([each.ravel() for each in self])

    @property
    def order_step(self) -> int:
        """The steps in which the equation changes an element's order. Zero if it keeps it."""
        gaps = np.subtract.outer(QUANTA, QUANTA)
        used = (
            gaps[self.drift != 0],
            gaps[self.jumps != 0],
            gaps[OF_ATOMS, OF_ATOMS][self.local != 0],
        )
        return math.gcd(*np.concatenate(used).tolist())

    def _add_local_jump(self, jump: np.ndarray, atoms: float) -> None:
        """The jump is mean + Σ parts_a s_a. Terms in which its mean stands on one side are sums."""
        whole = summed(jump, atoms)
        mean, parts = np.trace(jump, axis1=1, axis2=2).sum() / 2, whole[OF_ATOMS]
        self.local[...] += np.outer(parts, parts.conj())
        self.drift[ONE] += mean.conjugate() * whole - summed(jump.conj().mT @ jump, atoms) / 2
        self.drift[ONE, ONE] -= atoms * abs(mean) ** 2 / 2

    def _add_mode(self, system: OpenSystem, alpha: complex) -> None:
        """Without atoms the mode obeys a′ = drive − rate × a, and gains photons from its bath."""
        cavity, parts = system.cavity, summed(system.couplings, system.weights.sum())
        rate, gain = -complex(*cavity.drift[:, 0]), cavity.diffusion[0, 0]
        drive = complex(*cavity.drive) / np.sqrt(2) - rate * alpha
        self.drift[...] -= 1j * without_rounding(_QUADRATURES.conj().T @ parts)
        self.drift[ONE, 1:] -= 1j * np.sqrt(2) * ([alpha.real, alpha.imag] @ parts)[1:]
        self.drift[ONE, [CREATE, ANNIHILATE]] += drive, -drive.conjugate()
        self.drift[[ANNIHILATE, CREATE], [ANNIHILATE, CREATE]] -= rate + gain / 2, gain / 2
        self.jumps[[ANNIHILATE, CREATE], [ANNIHILATE, CREATE]] += 2 * rate.real + gain, gain


def summed(matrices: np.ndarray, atoms: float) -> np.ndarray:
    """Σⱼ Mⱼ as a row over the six operators. The first axis holds one class of atoms, or none."""
    (ground, lower), (upper, excited) = np.moveaxis(matrices.sum(axis=0), (-2, -1), (0, 1))
    row = np.stack([atoms * ground, lower, excited, upper, 0 * ground, 0 * ground], axis=-1) + 0j
    row[..., EXCITED] -= ground
    return row


def eliminated_fields(system: OpenSystem) -> np.ndarray:
    """Each eliminated mode's operator a, as a row over the six operators."""
    cavity, parts = system.cavity, summed(system.couplings, system.weights.sum())
    sources = 2 * cavity.vacuum.imag @ parts  # the commutators of the quadratures with H
    sources[:, ONE] += cavity.drive
    x, p = np.split(np.linalg.solve(-cavity.drift, sources), 2)
    fields = (x + 1j * p) / np.sqrt(2)
    fields[:, 1:] = without_rounding(fields[:, None, 1:])[:, 0]
    return fields
