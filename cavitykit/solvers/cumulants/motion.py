"""The equations of a shot along a protocol, and the states that they lead through."""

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
    #: Where the equations are linear in the signals: their values at rest, and then each slope.
    _linear: list[np.ndarray] | None = None
    _latest: tuple[bytes, Any] = (b"?", None)

    def __attrs_post_init__(self) -> None:
        if not (count := len(self.protocol.signals.rows)):
            return
        # A cavity that is eliminated must not lose all its loss, so no signal is set to zero.
        usual = np.linspace(0.7, 0.9, count)
        rest, *moved = (self._anew(usual + step) for step in np.eye(count + 1, count, -1))
        linear, self._kind = [], type(rest)
        for value, *others in zip(rest, *moved, strict=True):
            slopes = np.stack(others, axis=-1) - value[..., None]
            size = abs(value) + abs(slopes).sum(axis=-1)
            terms = np.concatenate([(value - slopes @ usual)[..., None], slopes], axis=-1)
            linear.append(np.where(abs(terms) > 1e-14 * size[..., None], terms, 0))
        probe = np.linspace(0.45, 0.2, count)
        pairs = zip(linear, self._anew(probe), strict=True)
        if all(
            np.allclose(each @ np.append(1, probe), true, 1e-12, 1e-14 * abs(true).max(initial=0))
            for each, true in pairs
        ):
            self._linear = linear

    def at(self, signals: np.ndarray) -> Any:
        """The equations while the signals have these values."""
        if self._latest[0] != signals.tobytes():
            if self._linear is None:
                found = self._anew(signals)
            else:
                factors = np.append(1, signals)
                found = self._kind(*(each @ factors for each in self._linear))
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
