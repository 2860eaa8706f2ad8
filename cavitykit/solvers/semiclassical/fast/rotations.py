"""The motion of atoms whose levels lie far apart, as those of a whole hyperfine line do.

Each element ρₐᵦ turns at the difference of two energies, and a kept field at its detuning. The
integrator of ``exponential_adams`` follows those rotations exactly, so they do not limit its steps.
"""

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.levels import two_levels
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.physics.mean_field import Rotations, trajectories
from cavitykit.solvers.physics.rates import linewidth
from cavitykit.solvers.semiclassical.states import GeneralMedium

_RADIANS = 5000  # on each piece of time, from which the longer steps repay their start
_APART = 30  # the fastest rotation over the fastest decay, from which steps can be longer


def _energies(batch: Batch, points: Points) -> np.ndarray:
    """The energy of each level in the pump's frame, over realizations × points × atoms × levels."""
    levels = batch.levels or two_levels()
    own = batch.shift[..., None] * levels.shift_weights + batch.larmor[..., None] * levels.moments
    shared = levels.hamiltonian.diagonal().real - points.detuning[:, None] * levels.quanta
    return own[:, None] + shared[:, None]


def _half_widths(batch: Batch, points: Points) -> np.ndarray:
    """Half the rate at which each level decays, over points × levels."""
    levels = batch.levels or two_levels()
    fixed, by_gamma = (
        (abs(each) ** 2).sum(axis=(0, 1)) for each in (levels.collapse, levels.decays)
    )
    return fixed / 2 + points.gamma[:, None] * by_gamma


def fastest_rotation(request: Request) -> float:
    """The largest difference between the energies of two levels of an atom."""
    batch = request.first_shots()
    return float(np.ptp(_energies(batch, request.points), axis=-1).max(initial=0))


def is_worthwhile(request: Request, eliminated: bool) -> bool:
    """Whether a rotation is much faster than every decay, and goes on for many turns."""
    if request.schedule is None:
        return False
    fastest, schedule = fastest_rotation(request), request.schedule
    if fastest * np.ptp(schedule.times) < _RADIANS * len(schedule.series):
        return False
    batch, kappa_bar = request.first_shots(), request.points.kappa_bar
    collective = (batch.weight[..., None] * abs(batch.by_mode) ** 2).sum(axis=(1, 2)).max()
    by_cavity = collective / abs(kappa_bar) if eliminated else kappa_bar.real + collective**0.5
    return bool(fastest >= _APART * (linewidth(request.points) + by_cavity).max())


@attrs.frozen(eq=False)
class RotatingMedium(GeneralMedium):
    """The general medium, which moves by exponential steps."""

    def trajectories(
        self, points: Points, protocol: Protocol, eliminated: bool, states: np.ndarray
    ) -> Response:
        rotations = self._rotations(points, eliminated)
        return trajectories(self.kind, self.batch, points, protocol, eliminated, states, rotations)

    def _rotations(self, points: Points, eliminated: bool) -> Rotations:
        """Each variable's partner, and its complex rate for each realization and point."""
        row, column = np.divmod(self.elements, self.levels)
        places = dict(zip(self.elements, range(len(row)), strict=True))
        mirrors = np.array(
            [places.get(each, k) for k, each in enumerate(column * self.levels + row)]
        )
        energies = _energies(self.batch, points)
        widths = _half_widths(self.batch, points)[:, None]
        of_atoms = (
            1j * (energies[..., column] - energies[..., row])
            - widths[..., column]
            - widths[..., row]
        )
        # Populations are left to the rest of the equations, which keeps the trace.
        of_atoms *= mirrors != range(len(row))
        of_modes = -points.by_mode[0].diagonal(0, 1, 2) * (not eliminated)
        of_fields = np.stack([of_modes.conj(), of_modes], axis=-1).reshape(len(points), -1)
        shape = (len(self.batch), len(points), -1)
        rates = [np.tile(of_fields, (len(self.batch), 1, 1)), of_atoms.reshape(shape)]
        fields, atoms = self.variables.fields, self.variables.atoms
        return Rotations(np.append(fields ^ 1, atoms[:, mirrors]), np.concatenate(rates, axis=-1))
