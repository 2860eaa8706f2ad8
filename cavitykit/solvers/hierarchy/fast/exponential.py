"""One or two atoms under piecewise constant envelopes, by the exponential of their equations."""

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lindblad import dagger
from cavitykit.numerics.linear_motion import states_at
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.hierarchy.operators import collective_dipole, master_equation, quanta_of
from cavitykit.solvers.physics.observables import columns_of


def is_worthwhile(request: Request) -> bool:
    """Whether there are few atoms, and several output times for each constant piece."""
    if (schedule := request.schedule) is None or not schedule.is_stepwise():
        return False
    return 0 < request.atoms <= 2 and len(schedule.times) > 8 * len(schedule.series)


def evolve_states(
    batch: Batch, points: Points, protocol: Protocol, densities: np.ndarray, out: np.ndarray
) -> None:
    """Move density matrices by matrix exponentials, as the real vectors y = Re ρ + Im ρ."""
    size = 2**batch.atoms
    mirror = np.arange(size**2).reshape(size, size).T.ravel()
    y = (densities.real + densities.imag).reshape(*out.shape[:2], 1, -1)
    collective = collective_dipole(as_records(batch).T[..., None, None, None])
    seen, steps = columns_of(out), len(protocol.schedule.times)
    for values, own, elapsed in protocol.schedule.stretches():
        now, at = protocol.at(batch, points, values)
        atoms, records = as_records(now), as_records(at)
        equation, _ = master_equation(atoms.T[..., None, None, None], records[:, None, None])
        liouvillian = equation.matrix()
        moved = states_at(liouvillian.real + liouvillian.imag[..., mirror], y, elapsed)[:, :, 0]
        y, states = moved[:, :, -1:], moved[:, :, :-1]
        seen.field[:, :, own, 0] = _mean(collective, states)
        seen.noise[:, :, own, 0] = _mean(dagger(collective) @ collective, states).real
        seen.excited[:, :, own, 0] = _mean(np.diag(quanta_of(batch.atoms)), states).real

    # So far those are ⟨J⟩ and ⟨J†J⟩.
    at = protocol.over_time(points)
    response, eta = (each.reshape(-1, steps, 1) for each in (1j / at.kappa_bar, at.eta))
    # An envelope on g0 is the same for all atoms.
    factor = protocol.values_of("cavity_g0").real[:, None]
    seen.field[:], seen.noise[:] = factor * seen.field, factor**2 * seen.noise
    seen.noise[:] = abs(response) ** 2 * np.maximum(seen.noise - abs(seen.field) ** 2, 0)
    seen.field[:] = response * (seen.field + eta)


def _mean(operator: np.ndarray, states: np.ndarray) -> np.ndarray:
    """tr(Oρ) at each time, where ρ = [(1 + i) y + (1 − i) yᵀ]/2."""
    row = ((1 + 1j) * operator.swapaxes(-1, -2) + (1 - 1j) * operator) / 2
    parts = row.reshape(*row.shape[:-2], -1, 1).view(float)
    return (states @ parts).view(complex)[..., 0]
