"""An atom's Hermitian matrices as real vectors, and the maps between them as real matrices.

A vector holds the trace, the populations of all levels but the first, and √2 times the real and the
imaginary part of each coherence. So no motion can lose the trace, and an atom near its first level
is described by small numbers, which keep their digits.
"""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-14  # of a matrix's largest element


class Basis(NamedTuple):
    """The elements of such a vector that are in use. The first is always the trace."""

    size: int  #: the number of levels
    elements: np.ndarray  #: the flat indices into a matrix; those below its diagonal stand for Im

    @classmethod
    def whole(cls, size: int) -> "Basis":
        """The basis with all elements."""
        return cls(size, np.arange(size**2))

    def vectors(self, matrices: np.ndarray) -> np.ndarray:
        """The vector of each Hermitian matrix along the last two axes."""
        rows, columns = np.divmod(self.elements, self.size)
        entries = matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
        vectors = np.where(rows > columns, entries.imag, entries.real)
        vectors[..., 0] = np.trace(matrices, axis1=-2, axis2=-1).real
        return vectors

    @property
    def matrices(self) -> np.ndarray:
        """The matrix of each unit vector."""
        rows, columns = np.divmod(self.elements, self.size)
        halves = np.zeros((len(rows), self.size, self.size), complex)
        entries = np.select([rows == columns, rows < columns], [0.5, 0.5**0.5], 0.5**0.5 * 1j)
        halves[np.arange(len(rows)), rows, columns] = entries
        halves[(rows == columns) & (rows > 0), 0, 0] = -0.5
        return halves + halves.conj().mT

    def means(self, operators: np.ndarray) -> np.ndarray:
        """For each operator O, the row that gives Tr(Oρ) from the vector of ρ."""
        return np.einsum("...ab,nba->...n", operators, self.matrices)

    def action(self, operators: np.ndarray) -> np.ndarray:
        """For each operator M, the map ρ ↦ −iMρ + iρM†. If M is Hermitian, that is −i[M, ρ]."""
        half = -1j * without_rounding(operators)[..., None, :, :] @ self.matrices
        return without_rounding(self.vectors(half + half.conj().mT).mT)

    def decay(self, jumps: np.ndarray) -> np.ndarray:
        """For each collapse operator C, the map ρ ↦ CρC† − ½{C†C, ρ}."""
        adjoints = jumps.conj().mT
        landed = jumps[..., None, :, :] @ self.matrices @ adjoints[..., None, :, :]
        return without_rounding(self.vectors(landed).mT + self.action(-0.5j * adjoints @ jumps))


def without_rounding(matrices: np.ndarray) -> np.ndarray:
    """Zeros in place of the rounding that terms leave when they cancel.

    Rounding would otherwise excite the vacuum, and break symmetries that the terms have.
    """
    floor = _ROUNDING * abs(matrices).max(axis=(-2, -1), keepdims=True, initial=0)
    return np.where(abs(matrices) > floor, matrices, 0)
