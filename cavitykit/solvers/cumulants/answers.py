"""The observables of single shots, gathered into the ``Response`` of a whole batch."""

from collections.abc import Callable, Iterable

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.stiff_motion import DENSE, Integrator
from cavitykit.solvers.contract.response import Response, blank, blank_atom_states, blank_extras
from cavitykit.solvers.contract.solver import STEP_TOLERANCE
from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.kalman import Filtered
from cavitykit.solvers.cumulants.motion import EquationsInTime
from cavitykit.solvers.cumulants.shot import Seen, Shot
from cavitykit.solvers.cumulants.steady_state import amplitude_of, fastest_rate
from cavitykit.solvers.physics.open_system import levels_in
from cavitykit.solvers.physics.spin import WINDINGS, as_if_sharp

#: The error in a step. Each variable is held to its own size, more strictly than in kernels.
TOLERANCE = 10 * STEP_TOLERANCE
_CHECKS = 20  # the output times at which a motion is checked to be physical


class Answers:
    """Arrays over realizations × points, and over a protocol's times. They are NaN until filled."""

    def __init__(
        self,
        batch: Batch,
        points: Points,
        marks: Iterable[str],
        protocol: Protocol | None = None,
        pairs: bool = False,
    ) -> None:
        self._batch, self._levels = batch, levels_in(batch)
        times = () if protocol is None else (len(protocol.schedule.times),)
        modes, spin = batch.by_mode.shape[-1], len(WINDINGS) * (batch.spin_phase is not None)
        kinds = (modes, complex), (modes, float), (self._levels.size, float), (spin, complex)
        self._seen = [blank(batch, points, *times, n, dtype=kind) + np.nan for n, kind in kinds]
        self._extras = blank_extras(batch, points, *times)
        self.marks = {name: blank(batch, points, dtype=bool) for name in marks}
        self.atoms = None if times else blank_atom_states(batch, points, pairs)

    def add(self, where: tuple[int, ...], seen: Seen) -> None:
        """Fill in the observables of one shot at one point, and at one time of a motion."""
        for array, values in zip(self._seen, seen[:-1], strict=True):
            array[where] = values
        for name, values in seen.extras.items():
            self._extras[name][where] = values

    def add_atoms(self, where: tuple[int, int], shot: Shot, state: State) -> None:
        """Fill in what ``profiles`` needs of each atom, and of each pair if that is asked for."""
        assert self.atoms is not None
        kinds, levels = shot.classes.of_column, self._levels
        sigma, excited, one = (
            shot.basis.means(each)
            for each in (levels.cavity, np.diag(levels.is_excited), np.eye(levels.size))
        )
        rho, count = state.rho[kinds], len(kinds)
        self.atoms.coherence[where][:count] = rho @ sigma
        self.atoms.excited[where][:count] = (rho @ excited).real
        for array, first, second in (
            (self.atoms.ground_coherence, one - excited, sigma),
            (self.atoms.exchange, sigma, sigma.conj()),
        ):
            if array is not None:
                covariance = (
                    (state.c @ second @ first)[np.ix_(kinds, kinds)] if shot.is_correlated else 0
                )
                array[where][:count, :count] = np.outer(rho @ first, rho @ second) + covariance

    def add_motion(
        self,
        where: tuple[int, int],
        shot: Shot,
        protocol: Protocol,
        start: State,
        tolerance: float = TOLERANCE,
        read: Callable[[Equations, State], Seen] | None = None,
    ) -> bool:
        """Fill in the motion of one shot from a start, and say whether it has stayed physical."""
        typical, in_time = shot.typical_equations(protocol), EquationsInTime(shot, protocol)
        own, duration = shot.variables(typical, start), np.ptp(protocol.schedule.times)
        detector = shot.batch.readout.detector
        variables = own if detector is None else Filtered(shot, own, detector)
        fast = max(fastest_rate(typical[-1], shot.keeps_cavity), 1 / duration if duration else 0)
        amplitude = amplitude_of(own, typical[-1], own.packed(start), fast)
        vector = variables.packed(start)
        motion = Integrator(vector, lambda y: variables.sizes(y, amplitude / 30), tolerance)
        jacobian = variables.jacobian if len(variables) <= DENSE else None
        signals, peak, is_physical = protocol.signals.at_times, 0.0, True
        for time, vector in enumerate(in_time.states(motion, variables.rates, jacobian)):
            state = variables.unpacked(vector)
            self.add((*where, time), (read or shot.seen)(in_time.at(signals[time]), state))
            if isinstance(variables, Filtered):
                self._extras["recorded_spin"][*where, time] = variables.recorded_spin(vector)
            if (
                shot.is_correlated
                and (len(signals) - 1 - time) % (1 + len(signals) // _CHECKS) == 0
            ):
                peak = max(peak, shot.excitation(state), shot.excitation(start))
                is_physical &= shot.is_physical(state, peak)
        self.marks["lost"][where] = motion.is_lost
        return is_physical and not motion.is_lost

    def response(self) -> Response:
        """All that has been filled in."""
        (field, noise, populations, spin), batch = self._seen, self._batch
        light = np.s_[..., 0] if batch.couplings is None else np.s_[...]
        populations, spin_noise = np.maximum(populations, 0), spin * (np.arange(spin.shape[-1]) > 1)
        return Response(
            field=field[light],
            quantum_noise=noise[light],
            excited=populations @ self._levels.is_excited,
            populations=None if batch.levels is None else populations,
            spin=None if batch.spin_phase is None else as_if_sharp(spin) + spin_noise,
            spin_noise=None if batch.spin_phase is None else spin_noise,
            atoms=self.atoms,
            marks=self.marks,
            extras=self._extras,
        )
