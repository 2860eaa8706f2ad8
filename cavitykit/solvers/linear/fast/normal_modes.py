"""The motion of many broadened atoms as a sum of normal modes, whatever their detunings.

On a constant piece, the oscillators x = (σ, a) obey x′ = Mx + d. With the modes vₖ of M, their
rates μₖ, and Mx(0) + d = Σ cₖvₖ, the motion is x(t) = x(0) + Σ cₖvₖ (exp(μₖt) − 1)/μₖ. The secular
equation gives the modes in O(N²), whereas steps would have to follow the far tail of the line.
"""

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, initial_of, part_of
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.paths import Cost
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, blank
from cavitykit.solvers.linear.fast import oscillators

_MOST_ATOMS = 2000
_RADIANS = 300  # on each piece, and three more for each atom, from which steps would take longer
_CANCELLING = (
    1e5  # how much larger than their sum the modes' parts may be, as at an exceptional point
)


def is_worthwhile(request: Request) -> bool:
    """Whether the envelopes are stepwise, and the atoms' frequencies far apart."""
    if request.schedule is None or not request.is_stepwise or request.atoms > _MOST_ATOMS:
        return False
    spread = np.ptp(request.first_shots().shift) if request.atoms else 0.0
    radians = spread * np.ptp(request.schedule.times) / len(request.schedule.series)
    return bool(request.atoms and radians >= _RADIANS * (1 + request.atoms / 100))


def cost(request: Request) -> Cost:
    """That of the modes on each piece, and of their sum at each time."""
    assert request.schedule is not None
    atoms, pieces = request.atoms, len(request.schedule.series)
    seconds = pieces * (5e-4 + 6e-8 * atoms**2 + 1e-10 * atoms**3) + 5e-8 * atoms * request.outputs
    return Cost(seconds, 200 + 64 * atoms)


def evolve(batch: Batch, points: Points, protocol: Protocol, eliminated: bool) -> Response | None:
    """The motion; None if it starts from the steady state, or if the modes are no good basis."""
    if protocol.initial == "steady":
        return None
    start, times = initial_of(batch, protocol.initial), len(protocol.schedule.times)
    field, excited = blank(batch, points, times, dtype=complex), blank(batch, points, times)
    at_times = protocol.over_time(points)
    scale = protocol.values_of("cavity_g0").real
    for row, p in np.ndindex(len(batch), len(points)):
        present = np.flatnonzero(batch.present[row])
        atoms = part_of(attrs.evolve(batch, start=None), np.s_[row : row + 1, present])
        root, count = np.sqrt(atoms.weight[0]), len(present)
        x = np.append(root * start.dipole[row, present], [start.field][: not eliminated])
        for values, own, elapsed in protocol.schedule.stretches():
            with serial_lapack():
                moved = _moved(
                    *protocol.at(atoms, points[p : p + 1], values), eliminated, x, elapsed
                )
            if moved is None:
                return None
            x, sigma = moved[-1], moved[:-1, :count]
            excited[row, p, own] = (abs(sigma) ** 2).sum(axis=1)
            radiated = scale[own] * (sigma @ (root * atoms.coupling[0].conj()))
            field[row, p, own] = radiated if eliminated else moved[:-1, -1]
    if eliminated:
        eta, kappa_bar = (
            each.reshape(len(points), times) for each in (at_times.eta, at_times.kappa_bar)
        )
        field = 1j * (eta + field) / kappa_bar
    marks = {name: blank(batch, points, dtype=bool) for name in ("lost", "undamped")}
    return Response(field=field, excited=excited, marks=marks)


def _moved(
    atoms: Batch, point: Points, eliminated: bool, x: np.ndarray, times: np.ndarray
) -> np.ndarray | None:
    """x at the times, for one shot at one point. A class counts with the root of its weight."""
    root, (kappa_bar,), (eta,) = np.sqrt(atoms.weight[0]), point.kappa_bar, point.eta
    g, count = root * atoms.coupling[0], atoms.atoms
    rates = point.gamma + 1j * (atoms.shift[0] - point.detuning)
    source = 1j * (eta + g.conj() @ x[:count])
    field = source / kappa_bar if eliminated else x[-1]
    slope = 1j * (g * field + root * atoms.transverse[0]) - rates * x[:count]
    slope = np.append(slope, [source - kappa_bar * field][: not eliminated])

    modes = oscillators.modes(atoms, point, True, eliminated)
    assert modes.vectors is not None
    mu = -modes.decay_rate[0, 0] - 1j * (modes.frequency[0, 0] - point.frequency)
    vectors = root * modes.vectors[0, 0]
    with np.errstate(all="ignore"):
        if not eliminated:  # each mode's field follows from the equation of the cavity
            fields = np.where(vectors.any(axis=1), 1j * vectors @ g.conj() / (mu + kappa_bar), 1)
            vectors = np.column_stack([vectors, fields])
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        if not np.isfinite(vectors).all() or modes.marks["no_roots"].any():
            return None
        try:
            parts = np.linalg.solve(vectors.T, slope)
        except np.linalg.LinAlgError:
            return None
        if not np.linalg.norm(parts) <= _CANCELLING * np.linalg.norm(slope):
            return None
        growth = np.where(mu != 0, np.expm1(np.outer(times, mu)) / mu, times[:, None])
    return x + (parts * growth) @ vectors
