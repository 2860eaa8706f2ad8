"""Correlations of the light in time, by the formulas in ``physics.regression``."""

import attrs
import numpy as np

from cavitykit.numerics.linear_motion import Readout, in_frequency, in_time, read_reduced
from cavitykit.solvers.symmetric.coefficients import eliminated_fields
from cavitykit.solvers.symmetric.dicke_basis import ANNIHILATE, ONE
from cavitykit.solvers.symmetric.liouvillian import Vectors
from cavitykit.solvers.symmetric.resolvent import resolvent
from cavitykit.solvers.symmetric.solution import Solution

_UNIT = np.eye(6)[ONE]
_BLUR = 1e-9  # a linewidth, over the typical rate, that keeps the steady state's pole away


@attrs.frozen(eq=False)
class Light:
    """One mode of a steady state. Operators are rows over the six of ``dicke_basis``."""

    steady: Solution
    field: np.ndarray  #: a

    @classmethod
    def of_each_mode(cls, steady: Solution) -> list["Light"]:
        """The light in the modes of a cavity that is kept or eliminated."""
        if steady.frame.shot.keeps_cavity:
            return [cls(steady, steady.frame.alpha * _UNIT + np.eye(6)[ANNIHILATE])]
        return [cls(steady, each) for each in eliminated_fields(steady.frame.shot.system())]

    def coherence(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """⟨a†(τ)a⟩, ⟨a†a†(τ)a(τ)a⟩ and whether they have converged."""
        vectors, state = self.steady.frame.vectors, self.steady.last
        intensity, after_click = (
            _reader(vectors, self.field, self.field),
            self._sandwich(vectors, self.field, self.field),
        )
        photons = (intensity @ state).real
        first, has_converged = self._of_fluctuation(delays, None)
        second, is_resolved = self._read(
            vectors, (after_click - photons * state).real, intensity, delays, None
        )
        return (
            abs(self._mean) ** 2 + first,
            np.maximum(photons**2 + second.real, 0),
            has_converged and is_resolved,
        )

    def emission(self, offsets: np.ndarray) -> tuple[np.ndarray, bool]:
        """The spectrum of the incoherent light, and whether it has converged."""
        values, has_converged = self._of_fluctuation(None, offsets)
        return np.maximum(values.real, 0) / np.pi, has_converged

    @property
    def _mean(self) -> complex:
        return _reader(self.steady.frame.vectors, _UNIT, self.field) @ self.steady.last

    def _of_fluctuation(
        self, delays: np.ndarray | None, offsets: np.ndarray | None
    ) -> tuple[np.ndarray, bool]:
        """tr[δa† exp(Lτ) δa ρ]. If the state has no odd orders, then δa ρ has only those."""
        vectors, change = self.steady.frame.vectors, self.field - self._mean * _UNIT
        if 1 not in (orders := vectors.basis.orders):
            odd = attrs.evolve(vectors.basis, orders=tuple(each + 1 for each in orders))
            vectors = attrs.evolve(vectors, basis=odd)
        source, output = self._sandwich(vectors, change, _UNIT), _reader(vectors, change, _UNIT)
        return self._read(vectors, source, output, delays, offsets)

    def _sandwich(self, vectors: Vectors, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """left ρ right†, as one of some vectors."""
        own = self.steady.frame.vectors
        (kets, bras), operators = own.basis.elements, own.basis.operators
        rho, found = own.unpacked(self.steady.last), np.zeros(len(vectors.sizes), complex)
        for a, b in np.argwhere(factors := np.outer(left, right.conj())):
            first, second = operators[a], operators[b]
            places, exists = vectors.basis.find(first.target[kets], second.target[bras])
            values = factors[a, b] * first.amplitude[kets] * second.amplitude[bras] * rho
            np.add.at(found, places[exists], values[exists])
        return vectors.packed(found)

    def _read(
        self,
        vectors: Vectors,
        source: np.ndarray,
        output: np.ndarray,
        delays: np.ndarray | None,
        offsets: np.ndarray | None,
    ) -> tuple[np.ndarray, bool]:
        """The output of the motion from a source, at some delays or else at some offsets."""
        longest = 0.0 if delays is None else delays.max()
        if offsets is None and not longest:
            return np.atleast_1d(output @ source), True
        coefficients = self.steady.frame.equations().flat
        liouvillian = vectors.liouvillian(coefficients)
        rate = float(np.linalg.norm(liouvillian @ source) / (np.linalg.norm(source) or 1))
        rate = rate or float(abs(coefficients).max()) or 1.0
        shift = rate / np.sqrt(max(rate * longest / 30, 1))
        read: Readout = (
            in_time(delays)
            if delays is not None
            else in_frequency(_BLUR * rate + 1j * np.asarray(offsets))
        )
        solve = resolvent(vectors.basis, liouvillian, shift)
        values, has_converged = read_reduced(read, solve, shift, source, output[None])
        return values[0], has_converged


def _reader(vectors: Vectors, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The row that gives ⟨first† second⟩ from a vector."""
    places = np.argwhere(factors := np.outer(first.conj(), second))
    if not len(places):
        return np.zeros(len(vectors.sizes))
    return factors[tuple(places.T)] @ vectors.reader([vectors.product(*each) for each in places])
