"""From the state of one atom to the blocks of all, and from the blocks back to two atoms."""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, initial_of
from cavitykit.solvers.cumulants.basis import Basis
from cavitykit.solvers.cumulants.equations import State
from cavitykit.solvers.symmetric.dicke_basis import ANNIHILATE, ONE, DickeBasis, Step
from cavitykit.solvers.symmetric.liouvillian import Vectors

_PURE = 1e-14  # the smaller eigenvalue of an atom's ρ, up to which it counts as zero
_NEGLIGIBLE = 1e-20  # the weight of a block that is left empty
#: 1, σ, σ†σ and σ† of one atom, and the rows that give their means from its vector.
_OPERATORS = np.array([np.eye(2), [[0, 1], [0, 0]], [[0, 0], [0, 1]], [[0, 0], [1, 0]]])
_FROM_MEANS = np.linalg.inv(Basis.whole(2).means(_OPERATORS))
_OF_PRODUCTS = Basis.whole(2).means(_OPERATORS.mT[:, None] @ _OPERATORS)
_PRODUCTS = [(a, b) for a in range(4) for b in range(4)] + [(ONE, ANNIHILATE), (ANNIHILATE,) * 2]


class Start(NamedTuple):
    """Uncorrelated atoms that are all in one state, and the light."""

    atom: np.ndarray = np.diag([1.0, 0.0])  #: the density matrix of each
    field: complex = 0.0
    photons: int = 0  #: a Fock state, in place of the field

    @classmethod
    def of(cls, batch: Batch, row: int, initial: str) -> "Start":
        """The start of a shot's first atom. A steady state is sought from the ground state."""
        if initial == "steady" or not batch.atoms:
            return cls()
        start = initial_of(batch, initial)
        return cls(start.atoms[row, 0], start.field, start.photons)

    @property
    def is_pure(self) -> bool:
        """Whether the atoms are in a pure state, which has the largest total spin."""
        return bool(np.linalg.eigvalsh(self.atom)[0] <= _PURE)

    @property
    def has_phase(self) -> bool:
        """Whether the start holds elements whose order is not zero."""
        return bool(self.atom[0, 1] or self.field)

    def vector(self, vectors: Vectors) -> np.ndarray:
        """The start in a basis."""
        from scipy.special import gammaln, xlogy

        (kets, bras), (block, excited, photons) = vectors.basis.elements, vectors.basis.kets
        logarithm = xlogy(photons, abs(self.field)) - gammaln(photons + 1) / 2
        light = np.exp(logarithm - abs(self.field) ** 2 / 2 + 1j * photons * np.angle(self.field))
        light = photons == self.photons if self.photons else light
        rungs, elements = excited - block, light[kets] * light[bras].conj() + 0j
        if not self.atom[0, 1]:
            weights = _weights(vectors.basis, block, excited, *self.atom.diagonal().real)
            elements *= weights[kets] * (rungs[kets] == rungs[bras])
        elif self.is_pure:
            atoms, (lower, upper) = vectors.basis.atoms, self.atom.diagonal().real.clip(0)
            ways = gammaln(atoms + 1) - gammaln(excited + 1) - gammaln(atoms - excited + 1)
            chance = ways + xlogy(atoms - excited, lower) + xlogy(excited, upper)
            spin = np.exp(chance / 2 + 1j * np.angle(self.atom[1, 0]) * excited) * (block == 0)
            elements *= spin[kets] * spin[bras].conj()
        else:
            edges = np.searchsorted(kets, vectors.basis.first_kets)
            for index in range(vectors.basis.blocks):
                own = slice(*edges[index : index + 2])
                elements[own] *= self._mixed(vectors.basis, index)[
                    rungs[kets[own]], rungs[bras[own]]
                ]
        vector = vectors.packed(elements).real
        return vector / (vectors.trace @ vector)

    def _mixed(self, basis: DickeBasis, block: int) -> np.ndarray:
        """One block of mixed atoms, which is diagonal in the spin along their Bloch vector."""
        from scipy.linalg import eigh_tridiagonal

        rungs = np.arange(width := basis.widths[block])
        weights = _weights(basis, block, block + rungs, *np.linalg.eigvalsh(self.atom))
        if weights.sum() < _NEGLIGIBLE or width == 1:
            return np.broadcast_to(weights.sum() * (width == 1), (width, width))
        inversion, dipole = (self.atom[1, 1] - self.atom[0, 0]).real, self.atom[1, 0]
        ladder = abs(dipole) * np.sqrt(rungs[1:] * (width - rungs[1:]))
        states = eigh_tridiagonal(inversion * rungs, ladder)[1]
        return (
            (states * weights) @ states.T * np.exp(1j * np.angle(dipole) * (rungs[:, None] - rungs))
        )


def _weights(basis: DickeBasis, block: Any, excited: Any, lower: float, upper: float) -> np.ndarray:
    """The chance of a ket with all its copies, if each atom has these two populations."""
    from scipy.special import gammaln, xlogy

    atoms = basis.atoms
    copies = gammaln(atoms + 1) - gammaln(block + 1) - gammaln(atoms - block + 2)
    chance = xlogy(atoms - excited, max(lower, 0)) + xlogy(excited, max(upper, 0))
    return (atoms + 1 - 2 * block) * np.exp(copies + chance)


class Moments(NamedTuple):
    """What is read from a state, to give its observables and to check its basis."""

    of_atoms: np.ndarray  #: ⟨O†O′⟩ for 1, S⁻, the number of excited atoms, and S⁺
    field: complex  #: ⟨b⟩
    photons: float  #: ⟨b†b⟩
    pairs: float  #: ⟨b†b†bb⟩
    highest: float  #: the population of the highest Fock state

    @staticmethod
    def reader(vectors: Vectors) -> Any:
        """The rows that give the argument of :meth:`of` from a state's vector."""
        photons, same = vectors.basis.kets[2], vectors.basis.operators[ONE].target
        counts = photons * (photons - 1.0), 1.0 * (photons == vectors.basis.photons)
        products = [vectors.product(*each) for each in _PRODUCTS]
        return vectors.reader(products + [Step(same, each) for each in counts])

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """The moments in the product of a reader and a vector."""
        values = values / values[0].real
        return cls(values[:16].reshape(4, 4), complex(values[16]), *values[17:].real)

    @property
    def centred(self) -> np.ndarray:
        """The means of the three operators of the atoms, above their covariances."""
        means = self.of_atoms[0, 1:]
        return np.vstack([means, self.of_atoms[1:, 1:] - np.outer(means.conj(), means)])

    def as_state(self, atoms: int, alpha: complex | None) -> State:
        """The state of two atoms, and of a mode with this displacement, as ``cumulants`` has it."""
        means = np.append(1, self.of_atoms[0, 1:] / max(atoms, 1))
        rho, covariance = (_FROM_MEANS @ means).real, np.zeros((4, 4), complex)
        if atoms > 1:
            pairs = (self.of_atoms - atoms * _OF_PRODUCTS @ rho) / (atoms * (atoms - 1))
            # Two atoms commute. The products with σ† on the left keep their digits in faint light.
            pairs[[3, 3, 2], [3, 2, 3]] = pairs[[1, 2, 1], [1, 1, 2]]
            covariance[1:, 1:] = (pairs - np.outer(means.conj(), means))[1:, 1:]
        c, classes = (_FROM_MEANS.conj() @ covariance @ _FROM_MEANS.T).real, int(atoms > 0)
        x, noise = np.zeros(0), self.photons - abs(self.field) ** 2
        if alpha is not None:
            x = np.sqrt(2) * np.array([alpha + self.field]).view(float)
        u = np.zeros((classes, len(x), 4))
        return State(
            rho[None][:classes], x, noise * np.eye(len(x)), u, c[None, None][:classes, :classes]
        )
