"""The master equation as a real, sparse matrix.

A Hermitian ρ is held as the real vector y = (Re ρ + Im ρ)/size. Under a weak drive an element is
the smaller the more quanta it has, and the sizes make all of order one, so that none loses digits.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.numerics.lindblad import grades
from cavitykit.solvers.symmetric.dicke_basis import ADJOINT, ONE, DickeBasis, Step


@attrs.frozen(slots=False)
class Vectors:
    """The vectors y of a basis, and the matrices that act on them."""

    basis: DickeBasis
    excitation: float = 1.0  #: the quanta that the sizes are made for

    @functools.cached_property
    def ket_sizes(self) -> np.ndarray:
        """The size of each ket's amplitude."""
        return grades(self.basis.quanta, self.excitation)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """The size of each element."""
        return self.ket_sizes[self.basis.elements[0]] * self.ket_sizes[self.basis.elements[1]]

    @functools.cached_property
    def trace(self) -> np.ndarray:
        """The row that gives the trace of y."""
        return self.sizes * np.equal(*self.basis.elements)

    def packed(self, elements: np.ndarray) -> np.ndarray:
        """The vector of any matrix. It is real if the matrix is Hermitian."""
        return ((1 - 1j) * elements + (1 + 1j) * elements[self.basis.mirror]) / (2 * self.sizes)

    def unpacked(self, vector: np.ndarray) -> np.ndarray:
        """The elements of a vector's matrix."""
        return ((1 + 1j) * vector + (1 - 1j) * vector[self.basis.mirror]) * (self.sizes / 2)

    def reader(self, operators: list[Step]) -> Any:
        """The sparse rows that give Tr(Oρ) from y, for each operator O."""
        from scipy import sparse

        kets, rows, columns, values = np.arange(len(self.ket_sizes)), [], [], []
        for row, (target, amplitude) in enumerate(operators):
            places, exists = self.basis.find(kets, target)
            exists &= amplitude != 0
            places, half = places[exists], amplitude[exists] * self.sizes[places[exists]] / 2
            rows += [np.full(2 * len(places), row)]
            columns += [places, self.basis.mirror[places]]
            values += [(1 + 1j) * half, (1 - 1j) * half]
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, (len(operators), len(self.sizes)))

    def product(self, first: int, second: int) -> Step:
        """O†O′ for two of the six operators."""
        return self.basis.operators[ADJOINT[first]].after(self.basis.operators[second])

    def liouvillian(self, coefficients: np.ndarray) -> Any:
        """The matrix L in y′ = Ly, for ``Coefficients.flat``."""
        from scipy import sparse

        (kets, bras), count = self.basis.elements, len(self.sizes)
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for factor, left, right in self._sandwiches(coefficients):
            amplitudes = left.amplitude[kets] * right.amplitude[bras]
            source = np.flatnonzero(amplitudes)
            target, exists = self.basis.find(left.target[kets[source]], right.target[bras[source]])
            source, target = source[exists], target[exists]
            amplitudes = amplitudes[source] * self.sizes[source] / self.sizes[target]
            # An imaginary factor exchanges Re ρ and Im ρ, which the mirrored element does too.
            for part, column in ((factor.real, source), (factor.imag, self.basis.mirror[source])):
                if part:
                    rows.append(target)
                    columns.append(column)
                    values.append(part * amplitudes)
        places = (
            np.concatenate(each, dtype=np.int32, casting="same_kind") for each in (rows, columns)
        )
        matrix = sparse.csr_array((np.concatenate(values), tuple(places)), (count, count))
        matrix.eliminate_zeros()
        return matrix

    def _sandwiches(self, coefficients: np.ndarray) -> Iterator[tuple[complex, Step, Step]]:
        """Each term of the equation, as factor × left ρ right†."""
        drift, jumps, local = np.split(coefficients, [36, 72])
        operators = self.basis.operators
        for index in np.flatnonzero(drift):
            product = self.product(*divmod(int(index), 6))
            yield drift[index], product, operators[ONE]
            yield drift[index].conjugate(), operators[ONE], product
        for index in np.flatnonzero(jumps):
            yield jumps[index], operators[index // 6], operators[index % 6]
        for index, change in itertools.product(np.flatnonzero(local), range(3)):
            steps = self.basis.local_steps[change]
            yield local[index], steps[index // 3], steps[index % 3]
