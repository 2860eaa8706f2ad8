"""The state along a protocol: in steps, or by a few implicit solves where it is stiff."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.schedule import Protocol
from cavitykit.numerics.linear_motion import reduced_states
from cavitykit.numerics.stiff_motion import Integrator
from cavitykit.solvers.contract.solver import ROUGH_TOLERANCE
from cavitykit.solvers.cumulants.answers import TOLERANCE
from cavitykit.solvers.cumulants.motion import EquationsInTime
from cavitykit.solvers.cumulants.shot import Shot
from cavitykit.solvers.symmetric.dicke_basis import DickeBasis
from cavitykit.solvers.symmetric.resolvent import fastest_rate, is_direct, resolvent
from cavitykit.solvers.symmetric.solution import (
    Frame,
    Settings,
    Solution,
    centred,
    converged,
    equations_of,
    steady_in,
)
from cavitykit.solvers.symmetric.states import Start

_SHIFT, _MOST_MODES = 30.0, 175  # of implicit solves: times the length of time, and their number
_CHECKS = 32  # the times between the outputs at which the basis is checked, over the whole motion
_MOST_IMPLICIT = 30_000  # elements, for implicit steps through a smooth envelope


def moved(shot: Shot, settings: Settings, protocol: Protocol) -> Solution:
    """The motion of one shot, in a basis that holds it at all times."""
    start, is_steady = (
        Start.of(shot.batch, shot.row, protocol.initial),
        protocol.initial == "steady",
    )
    typical = EquationsInTime(shot, protocol, functools.partial(equations_of, shot)).typical
    peaks = zip(protocol.parameters, protocol.schedule.peaks, strict=True)
    values = [peak if each.is_rate else each.neutral for each, peak in peaks]
    strongest = equations_of(shot, *protocol.at(shot.batch, shot.point, values))
    # No atom jumps by itself more often than this, and each jump changes J by one at most.
    jumps = np.trace(strongest.local).real * np.ptp(protocol.schedule.times)
    jumps = np.inf if is_steady else jumps
    first = Frame.first(shot, [equations_of(shot), *typical], start, settings, jumps)

    def solve(frame: Frame) -> Solution:
        vector, is_accurate = start.vector(frame.vectors), True
        if is_steady:
            steady = steady_in(frame)
            vector, is_accurate = steady.last, steady.is_accurate
        return Solution.of(frame, _Motion(frame, protocol).states(vector), is_accurate)

    return converged(centred(first) if is_steady else first, solve)


@attrs.frozen(eq=False, slots=False)
class _Motion:
    """The Liouvillian of one frame while the signals of a protocol change."""

    frame: Frame
    protocol: Protocol

    def states(self, vector: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
        """The states, each with whether it is at an output time. A lost motion stops short."""
        schedule = self.protocol.signals.schedule
        duration = np.ptp(schedule.times) or 1.0
        # A kept cavity may hold a tiny share of the quanta, which loose steps would drown.
        rough = ROUGH_TOLERANCE / (100 if self.frame.shot.keeps_cavity else 1)
        tolerance = rough if self.frame.settings.is_rough else TOLERANCE
        steps = Integrator(vector, lambda y: np.full(len(y), np.sqrt(y @ y / len(y))), tolerance)
        for piece, (_, own, elapsed) in enumerate(schedule.stretches()):
            checks = np.linspace(0, elapsed[-1], 2 + int(_CHECKS * elapsed[-1] / duration))[1:]
            times = np.union1d(elapsed, checks)
            is_output, count = np.isin(times, elapsed[: own.stop - own.start]), 0
            for count, state in enumerate(self._on_piece(piece, steps, times), start=1):
                yield state, bool(is_output[count - 1])
            if count < len(times):
                return

    def _on_piece(self, piece: int, steps: Integrator, times: np.ndarray) -> Iterator[np.ndarray]:
        schedule, vectors = self.protocol.signals.schedule, self.frame.vectors

        def at(time: float) -> np.ndarray:
            return self._equations.at(schedule.on_piece(piece, time)).flat

        if schedule.series[piece, :, 1:].any():
            is_small = len(steps.state) <= _MOST_IMPLICIT and is_direct(vectors.basis)
            jacobian = (lambda t, _: vectors.liouvillian(at(t))) if is_small else None
            yield from steps.follow(lambda t, y: self._rates(at(t), y), jacobian, times)
            return
        yield from _constant_motion(vectors.basis, vectors.liouvillian(at(0)), steps, times)

    def _rates(self, coefficients: np.ndarray, vector: np.ndarray) -> np.ndarray:
        fixed, places, varying = self._parts
        changes = (varying @ vector).reshape(len(places), len(vector))
        return fixed @ vector + coefficients.view(float)[places] @ changes

    @functools.cached_property
    def _equations(self) -> EquationsInTime:
        return EquationsInTime(self.frame.shot, self.protocol, self.frame.equations)

    @functools.cached_property
    def _parts(self) -> tuple[Any, np.ndarray, Any]:
        """L is a fixed matrix, plus one for each real or imaginary part that the signals change."""
        from scipy import sparse

        first, second = (each.flat.view(float) for each in self._equations.typical)
        liouvillian, places = self.frame.vectors.liouvillian, np.flatnonzero(first != second)
        fixed = liouvillian(np.where(first == second, first, 0).view(complex))
        units = [liouvillian(each.view(complex)) for each in np.eye(len(first))[places]]
        return fixed, places, sparse.vstack([fixed[:0], *units], "csr")


def _constant_motion(
    basis: DickeBasis, liouvillian: Any, steps: Integrator, times: np.ndarray
) -> Iterator[np.ndarray]:
    """The states under a constant L, window by window.

    Explicit steps cost in proportion to the fastest rate. Repeated implicit solves span the whole
    motion of a window at a fixed cost, unless too much happens in it. It is then made shorter.
    """
    size, rate = len(steps.state), fastest_rate(liouvillian)
    by_steps = 2 * rate * (3e-5 + 1e-8 * size + 1.5e-9 * liouvillian.nnz)  # seconds for a unit time
    by_solves = min(size / _MOST_MODES, 1) * 0.3 + size * (3e-5 if is_direct(basis) else 1e-3)
    solver = functools.lru_cache(1)(functools.partial(resolvent, basis, liouvillian))
    now, length = 0.0, times[-1]
    yield from [steps.state] * int((times == 0).sum())
    while now < times[-1] and not steps.is_lost:
        end = times[-1] if now + 1.2 * length > times[-1] else now + length
        inside = times[(times > now) & (times <= end)] - now
        window, shift = np.append(inside, end - now), _SHIFT / length
        if by_steps * length < by_solves:
            states = steps.follow(lambda _, y: liouvillian @ y, None, window)
            yield from (state for k, state in enumerate(states) if k < len(inside))
            now, length = end, 2 * length
        elif found := reduced_states(solver(shift), shift, steps.state, window, _MOST_MODES):
            weights, modes = found[0].real, found[1]
            yield from (each @ modes for each in weights[:-1])
            steps.state, now = weights[-1] @ modes, end
            length *= 3 if len(modes) < _MOST_MODES / 3 else 1
        else:
            length /= 3
