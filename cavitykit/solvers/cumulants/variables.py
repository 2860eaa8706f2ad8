"""The entries of a ``State`` that can change, as one vector for integrators and Newton's method."""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cavitykit.solvers.cumulants.equations import Equations, State

_COLUMNS = 2**22  # the numbers in all the states that a Jacobian works on at once
_STEP = 1e-100  # an imaginary step, which gives a derivative without any cancellation


@attrs.frozen(eq=False)
class Variables:
    """Where each variable lies in a state. All other entries keep the values of the ``start``."""

    start: State
    places: np.ndarray  #: each variable's index among all the entries of a state
    sources: np.ndarray  #: for each entry, its variable; one beyond the last if it is constant
    groups: np.ndarray  #: a label that variables of like size share
    floors: np.ndarray  #: each variable's size in a fully excited system
    orders: np.ndarray  #: the power of a weak drive at which each appears
    crowding: np.ndarray  #: how much larger than its floor many atoms can make each

    @classmethod
    def of(
        cls,
        equations: Sequence[Equations],
        start: State,
        orders: np.ndarray,
        takes_all: bool = False,
    ) -> "Variables":
        """The entries that any of the equations can change from the start, or else all.

        Leaving the others out keeps each symmetry exactly, so that a laser gets no phase.
        ``orders`` holds the quanta of each element of an atom's vector.
        """
        weights, index = equations[0].weights, _unflat(np.arange(_flat(start).size), start)
        twins = _flat(index._replace(s=index.s.T, c=index.c.swapaxes(0, 1).mT))
        is_free = _unflat(np.ones(twins.size, bool), start)
        is_free.rho[:, 0] = is_free.u[..., 0] = is_free.c[..., 0] = is_free.c[..., 0, :] = False
        if start.c.size:  # an atom that stands for itself alone forms no pair with itself
            is_free.c[np.diag(weights == 1)] = False
        moves = _flat(is_free)
        if not takes_all:
            moves = _changing(equations, start, moves, twins)
        places = np.flatnonzero(moves & (twins >= np.arange(twins.size)))
        sources = np.full(twins.size, len(places))
        sources[places] = sources[twins[places]] = np.arange(len(places))

        def each(*values: float | np.ndarray) -> np.ndarray:
            parts = (np.broadcast_to(v, part.shape) for v, part in zip(values, start, strict=True))
            return _flat(State(*parts))[places]

        # Each of w atoms has a correlation of about 1/w with another, and of 1/√w with the light.
        share = np.maximum(weights[: len(start.c)], 1) ** -0.5
        floors = each(1, 1, 1, share[:, None, None], np.outer(share, share)[..., None, None])
        powers = each(np.minimum(orders, 2), 1, 2, 2, 2)
        atoms = max(weights.sum(), 1)
        crowding = each(1, atoms**0.5, atoms, 1, 1)
        return cls(
            start, places, sources, each(0, 3, 4, 5, 6) + powers * 7, floors, powers, crowding
        )

    def __len__(self) -> int:
        return len(self.places)

    def packed(self, state: State) -> np.ndarray:
        """The vector of a state."""
        return _flat(state)[..., self.places]

    def unpacked(self, vector: np.ndarray) -> State:
        """The state of a vector, or of each along the last axis."""
        padded = np.concatenate([vector, np.zeros((*vector.shape[:-1], 1))], axis=-1)
        return _unflat(padded[..., self.sources] + self._constants, self.start)

    def changes(self, vector: np.ndarray) -> State:
        """The change of a state, for a change of the variables."""
        return _unflat(np.append(vector, 0)[self.sources], self.start)

    @functools.cached_property
    def _constants(self) -> np.ndarray:
        return np.where(self.sources == len(self), _flat(self.start), 0)

    def rates(self, equations: Equations, vector: np.ndarray) -> np.ndarray:
        """The derivative of a vector by time."""
        return self.packed(equations.rates(self.unpacked(vector)))

    def jacobian(self, equations: Equations, vector: np.ndarray) -> np.ndarray:
        """The derivative of the rates by each variable."""
        return exact_jacobian(functools.partial(self.rates, equations), vector, self.sources.size)

    def slope(self, equations: Equations, vector: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The Jacobian times one change of the variables."""
        return self.rates(equations, vector + 1j * _STEP * change).imag / _STEP

    def sizes(self, vector: np.ndarray, amplitude: float) -> np.ndarray:
        """What a change of each variable is measured against.

        That is the largest variable of its kind, or else what a drive of this amplitude gives it.
        """
        largest = np.zeros(self.groups.max(initial=0) + 1)
        np.maximum.at(largest, self.groups, abs(vector) / self.floors)
        return self.floors * np.maximum(largest[self.groups], amplitude**self.orders)


def exact_jacobian(
    rates: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, entries: int
) -> np.ndarray:
    """The derivatives of rates that are polynomials, and work on states of so many entries."""
    steps = vector + 1j * _STEP * np.eye(len(vector))
    parts = np.array_split(steps, 1 + len(vector) * entries // _COLUMNS)
    return np.vstack([rates(part).imag for part in parts]).T / _STEP


def _changing(
    equations: Sequence[Equations], start: State, is_free: np.ndarray, twins: np.ndarray
) -> np.ndarray:
    """Which entries can change. Arbitrary values in those found so far show which they move."""
    values, moves = (
        np.random.default_rng(0).uniform(0.1, 0.2, twins.size),
        np.zeros(twins.size, bool),
    )
    while True:
        state = _unflat(np.where(moves, values + values[twins], _flat(start)), start)
        moved = sum(abs(_flat(each.rates(state))) for each in equations) > 0
        if not (moved & is_free & ~moves).any():
            return moves
        moves = moves | moved & is_free


def _flat(state: State) -> np.ndarray:
    leading = state.x.shape[:-1]
    sizes = (math.prod(part.shape[len(leading) :]) for part in state)
    parts = [part.reshape(*leading, size) for part, size in zip(state, sizes, strict=True)]
    return np.concatenate(parts, axis=-1)


def _unflat(entries: np.ndarray, like: State) -> State:
    parts, stop = [], 0
    for part in like:
        start, stop = stop, stop + part.size
        parts.append(entries[..., start:stop].reshape(entries.shape[:-1] + part.shape))
    return State(*parts)
