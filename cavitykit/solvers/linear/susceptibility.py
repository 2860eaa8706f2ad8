"""One atom with any levels, to second order in a weak probe.

Without the probe the atom is in the state ρ₀. The probe adds x, the elements of ρ whose left level
has one more quantum than the right one. At second order it fills the levels with as many quanta as
none in ρ₀ has. The populations of ρ₀ itself are frozen.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cavitykit.model.levels import Levels
from cavitykit.numerics.lindblad import dagger
from cavitykit.numerics.stationary import reachable
from cavitykit.solvers.physics.generators import BY_BEAM, BY_TERMS, FIXED, LISTED, Generators
from cavitykit.solvers.physics.superoperators import (
    Dipoles,
    commutator,
    on_real_vectors,
    packed,
    superoperators,
)

#: The parameters that the expansion holds for. A repump would excite the atom without the probe.
_USED = frozenset({"transverse", "shift", "larmor", "gamma", "dephasing"})


@attrs.frozen(eq=False)
class Susceptibility:
    """x′ = (Σ cₖAₖ)x + Σ Ω_q B_q, and σ_q = C_q·x. The last B is that of the transverse beam."""

    levels: Levels
    state: np.ndarray  #: ρ₀, row by row
    first: np.ndarray  #: the indices of x in ρ
    second: np.ndarray  #: the indices of the elements of second order
    motion: np.ndarray  #: the Aₖ, for the generators that need no light
    inputs: np.ndarray  #: B
    outputs: np.ndarray  #: C
    shares: np.ndarray  #: see ``Dipoles``
    _operators: list[Any]
    _lowerings: list[Any]  #: how each Ω* takes x to the elements of second order

    @property
    def is_diagonal(self) -> bool:
        """Whether each element of x is an oscillator of its own."""
        return np.count_nonzero(self.motion) == np.count_nonzero(np.diagonal(self.motion, 0, 1, 2))

    @functools.cached_property
    def by_shift(self) -> np.ndarray:
        """The motion of the second order under a shift of one."""
        kind = BY_TERMS + [term.coefficient for term in LISTED].index("shift")
        return self._operators[kind][self.second][:, self.second].toarray()

    def filling(self, rates: Sequence[float], floor: float, shift: Any = 0.0) -> np.ndarray:
        """F, such that the elements of second order are Σ Ω_q* F_q x and its adjoint.

        ``rates`` are the coefficients of the jumps among the terms. Of the energies, only a shift
        with weights of its own matters here; an array of shifts gives leading axes.
        """
        jumps = [self._operators[k] for k, term in enumerate(LISTED, BY_TERMS) if term.is_jump]
        motion: Any = sum(map(operator.mul, rates, jumps), self._operators[FIXED])
        block = 2 * floor * np.eye(len(self.second)) - motion[self.second][:, self.second].toarray()
        block = block - np.multiply.outer(shift, self.by_shift)[..., None, :, :]
        return np.linalg.solve(block, np.array([each.toarray() for each in self._lowerings]))

    @functools.cached_property
    def generators(self) -> Generators:
        """The linear equations for ``mean_field``: on second order, then first order, then a 1."""
        from scipy import sparse

        size, elements = self.levels.size, self.elements
        order = np.concatenate([np.full(len(self.second), 2), np.ones(2 * len(self.first)), [0]])
        constant = (self.state.real + self.state.imag)[:, None]
        embedding = sparse.hstack(
            [sparse.eye_array(size**2, format="csc")[:, elements], sparse.csc_array(constant)]
        )
        operators, by_knobs = [], len(self._operators) - self.levels.turn_count
        for kind, generator in enumerate(self._operators):
            entries = (on_real_vectors(generator)[elements] @ embedding).tocoo()
            kept = order[entries.row] - order[entries.col] == (BY_BEAM <= kind < by_knobs)
            places = entries.row[kept], entries.col[kept]
            operators.append(
                sparse.coo_array((entries.data[kept], places), (len(order), len(order)))
            )
        return packed(self.levels, operators, constant, elements, order)

    @property
    def elements(self) -> np.ndarray:
        """The elements of ρ that belong to second order, to x, and to its adjoint."""
        return np.concatenate([self.second, self.first, _mirrored(self.first, self.levels.size)])

    def real_vectors(self, x: np.ndarray, half: np.ndarray) -> np.ndarray:
        """The y of ``generators``, where ``half`` and its adjoint are the second order."""
        partner = np.searchsorted(self.second, _mirrored(self.second, self.levels.size))
        rho = np.concatenate([half + half[..., partner].conj(), x, x.conj()], axis=-1)
        return np.concatenate([rho.real + rho.imag, np.ones((*x.shape[:-1], 1))], axis=-1)


@functools.lru_cache(maxsize=16)
def susceptibility_of(levels: Levels, gamma: float) -> Susceptibility:
    """The susceptibility of an atom whose state without the probe is reached at the given γ."""
    operators, (dipoles, shares) = superoperators(levels, _USED), Dipoles.of(levels)
    decay = operators[BY_TERMS + [term.coefficient for term in LISTED].index("gamma")]
    state = _without_probe(gamma * decay + operators[FIXED], np.diag(levels.populations).ravel())
    feeds, lit = sum(abs(each) for each in operators[:BY_BEAM]), [*dipoles, levels.pump]
    inputs = np.array([commutator(dagger(each)) @ state for each in lit])
    inputs[abs(inputs) < 1e-14 * abs(inputs).max()] = 0
    first = np.flatnonzero(reachable(feeds, abs(inputs).sum(axis=0) > 0))

    is_empty = ~np.isin(levels.quanta, levels.quanta[abs(state[:: levels.size + 1]) > 1e-14])
    is_upper = (np.equal.outer(levels.quanta, levels.quanta) & is_empty).ravel()
    lowerings = [commutator(each)[:, first] for each in lit]
    fed = np.sum([abs(each).sum(axis=1) for each in lowerings], axis=0).reshape(levels.size, -1)
    second = np.flatnonzero(is_upper & reachable(feeds, is_upper & ((fed + fed.T).ravel() > 0)))
    return Susceptibility(
        levels=levels,
        state=state,
        first=first,
        second=second,
        motion=np.array([each[first][:, first].toarray() for each in operators[:BY_BEAM]]),
        inputs=inputs[:, first],
        outputs=np.array([each.T.ravel()[first] for each in dipoles]),
        shares=shares,
        operators=operators,
        lowerings=[each[second] for each in lowerings],
    )


def _without_probe(liouvillian: Any, start: np.ndarray) -> np.ndarray:
    """The time average that ``start`` leads to: its projection on the steady states."""
    kept = np.flatnonzero(reachable(abs(liouvillian), start != 0))
    left, singular, right = np.linalg.svd(liouvillian[kept][:, kept].toarray())
    is_steady = singular <= 1e-13 * abs(liouvillian).max()
    conserved, steady = left[:, is_steady].conj().T, right[is_steady].conj().T
    state = np.zeros(start.shape, complex)
    state[kept] = steady @ np.linalg.solve(conserved @ steady, conserved @ start[kept])
    return np.where(abs(state) < 1e-14, 0, state)


def _mirrored(elements: np.ndarray, size: int) -> np.ndarray:
    return elements % size * size + elements // size
