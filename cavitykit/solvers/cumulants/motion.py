"""The equations of a shot along a protocol, and the states that they lead through."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.stiff_motion import Integrator
from cavitykit.solvers.cumulants.equations import Equations
from cavitykit.solvers.cumulants.shot import Shot

Rates = Callable[[Equations, np.ndarray], Any]


@attrs.define(eq=False)
class EquationsInTime:
    """The equations for any values of a protocol's signals."""

    shot: Shot
    protocol: Protocol
    #: Makes a named tuple of arrays from atoms and a point, in place of ``Shot.equations``.
    make: Callable[[Batch, Points], Any] | None = None
    _kind: Any = Equations
    #: Where the equations are a polynomial in the signals: the coefficients of each array, and
    #: for each coefficient the factors that it multiplies, as places in (1, *signals).
    _polynomial: tuple[list[np.ndarray], np.ndarray] | None = None
    _latest: tuple[bytes, Any] = (b"?", None)

    def __attrs_post_init__(self) -> None:
        # Most terms are linear in the signals. An eliminated cavity brings the coupling's square.
        if count := len(self.protocol.signals.rows):
            self._polynomial = self._fitted(count, 1) or self._fitted(count, 2)

    def _fitted(self, count: int, degree: int) -> tuple[list[np.ndarray], np.ndarray] | None:
        """The polynomial through a few values of the signals, if it also meets a further one."""
        factors = np.array([*itertools.combinations_with_replacement(range(count + 1), degree)])
        # A cavity that is eliminated must not lose all its loss, so no signal is set to zero.
        nodes = np.linspace(0.7, 0.9, count) + np.eye(count + 1, count, -1)[factors].sum(axis=1)
        inverse = np.linalg.inv([_products(each, factors) for each in nodes])
        at_nodes, coefficients = [self._anew(each) for each in nodes], []
        for values in (np.stack(each, axis=-1) for each in zip(*at_nodes, strict=True)):
            terms, rounding = values @ inverse.T, 4e-15 * (abs(values) @ abs(inverse.T))
            coefficients.append(np.where(abs(terms) > rounding, terms, 0))
        self._kind, probe = type(at_nodes[0]), np.linspace(0.45, 0.2, count)
        for each, true in zip(coefficients, self._anew(probe), strict=True):
            slack = 1e-14 * abs(true).max(initial=0)
            if not np.allclose(each @ _products(probe, factors), true, 1e-12, slack):
                return None
        return coefficients, factors

    def at(self, signals: np.ndarray) -> Any:
        """The equations while the signals have these values."""
        if self._latest[0] != signals.tobytes():
            if self._polynomial is None:
                found = self._anew(signals)
            else:
                coefficients, factors = self._polynomial
                products = _products(signals, factors)
                found = self._kind(*(each @ products for each in coefficients))
            self._latest = signals.tobytes(), found
        return self._latest[1]

    @property
    def typical(self) -> list[Any]:
        """The equations at two arbitrary moments, which differ in every term that varies."""
        count = len(self.protocol.signals.rows)
        return [self.at(np.linspace(*ends, count)) for ends in ((0.71, 0.93), (0.43, 0.19))]

    def states(
        self, motion: Integrator, rates: Rates, jacobian: Rates | None
    ) -> Iterator[np.ndarray]:
        """The state at each output time, as far as the motion gets."""
        schedule = self.protocol.signals.schedule
        for piece, (_, own, elapsed) in enumerate(schedule.stretches()):

            def in_time(function: Any, piece: int = piece) -> Any:
                return function and (lambda t, y: function(self.at(schedule.on_piece(piece, t)), y))

            states = motion.follow(in_time(rates), in_time(jacobian), elapsed)
            for index, state in enumerate(states):
                if index < own.stop - own.start:
                    yield state
            if motion.is_lost:
                return

    def _anew(self, signals: np.ndarray) -> Any:
        shot, (rows, units, *_) = self.shot, self.protocol.signals
        values = np.array([each.neutral for each in self.protocol.parameters], complex)
        values[rows] = 0
        np.add.at(values, rows, units * signals)
        return (self.make or shot.equations)(*self.protocol.at(shot.batch, shot.point, values))


def _products(signals: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The monomials of a polynomial. Each row of ``factors`` has places in (1, *signals)."""
    return np.append(1, signals)[factors].prod(axis=1)
