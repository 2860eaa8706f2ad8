"""The verbs for atoms that are independent oscillators in one mode.

A Zeeman atom is one oscillator for each of its transitions.
"""

import warnings

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, blank_atoms
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.flags import LONG_MOTION, STIFF_CAVITY, ConvergenceWarning, Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import (
    Modes,
    Response,
    blank,
    blank_observables,
    from_trajectories,
)
from cavitykit.solvers.contract.solver import STEP_TOLERANCE
from cavitykit.solvers.linear.fast import amplitudes, dynamics, exponential, secular, spectrum
from cavitykit.solvers.linear.fast.incoherent import MOMENTS, steady_moments
from cavitykit.solvers.linear.fast.sums import blank_means, response_of
from cavitykit.solvers.linear.transitions import Transitions, as_oscillators, steady_response
from cavitykit.solvers.physics.observables import columns_of, observable_count
from cavitykit.solvers.physics.timetable import plain_records, timetable

NO_ROOTS = Flag(
    "no_roots",
    ConvergenceWarning,
    "The mode frequencies did not converge in {share}. Change a parameter slightly.",
)


def count(request: Request) -> int:
    """The number of oscillators."""
    return request.atoms * _kinds(request)


def _kinds(request: Request) -> int:
    return 1 if request.levels is None else len(Transitions.of(request.levels))


def steady_state(batch: Batch, points: Points, pairs: bool = False) -> Response:
    """The response, with each atom's state."""
    field, coherence, moments = _steady(as_oscillators(batch), points)
    excited = coherence.real**2 + coherence.imag**2
    if moments.size:
        excited += moments[..., :-1:MOMENTS]
    return steady_response(batch, field, moments[..., -1:].sum(axis=-1), coherence, excited)


def are_independent(request: Request) -> bool:
    """Dephasing would leave two transitions from one ground level coherent with each other."""
    is_coupled = request.levels is not None and request.levels.has_coupled_transitions
    return not (is_coupled and "dephasing" in request.features)


def is_plain_scan(request: Request) -> bool:
    """Whether the incoherent light of each atom, if any, has one fate at all points."""
    if not (points := request.points).dephasing.any():
        return True
    rates = (points.gamma, points.dephasing, points.kappa_bar.real)
    offset = points.detuning + points.kappa_bar.imag  # the cavity's frequency less the atoms'
    return not any(map(np.ptp, rates)) and np.ptp(offset) <= 1e-9 * points.kappa_bar[0].real


def pooled_steady_state(batch: Batch, points: Points, groups: int) -> Response:
    """The means over groups of realizations, for a plain scan."""
    means, is_axial = blank_means(groups, len(points)), not batch.transverse.view(float).any()
    columns = spectrum.Columns(*batch.arrays, batch.weight)
    spectrum.pooled_steady_states(
        columns, blank_atoms(batch.atoms), as_records(points), is_axial, means
    )
    return response_of(means, has_modes=False)


def is_stiff(request: Request) -> bool:
    """Whether a cavity that is kept is too fast to step through, and the motion fits in memory."""
    if (schedule := request.schedule) is None:
        return False
    values = count(request) * len(schedule.times) * observable_count(levels=_kinds(request))
    is_fast = schedule.favours_exponentials(abs(request.points.kappa_bar).max())
    return is_fast and values < exponential.MOST_VALUES


def evolve(
    batch: Batch, points: Points, protocol: Protocol, eliminated: bool, by_exponentials: bool
) -> Response | None:
    """The response over time; None if too many modes take part for exponentials."""
    transitions = None if batch.levels is None else Transitions.of(batch.levels)
    atoms = as_oscillators(batch)
    states = _initial_states(atoms, batch, points, protocol.initial, eliminated)
    undamped = ~np.isfinite(states).all(axis=-1)
    kinds = len(transitions or ())
    out = blank_observables(batch, points, len(protocol.schedule.times), levels=kinds)
    seen = columns_of(out, levels=kinds)
    if by_exponentials:
        with serial_lapack():
            if not exponential.evolve_states(batch, points, protocol, states, seen):
                if abs(points.kappa_bar).max() * np.ptp(protocol.schedule.times) > LONG_MOTION:
                    warnings.warn(STIFF_CAVITY, stacklevel=2)  # as it will now be stepped through
                return None
    else:
        table = timetable(batch, points, protocol, lambda a, p: plain_records(as_oscillators(a), p))
        dynamics.evolve_states(
            as_records(atoms), as_records(points), eliminated, table, STEP_TOLERANCE, states, out
        )
    response = from_trajectories(out, batch, kinds)
    if transitions is not None:
        populations = transitions.populations(seen.populations, batch)
        response = attrs.evolve(response, populations=populations)
    return response.marked(undamped=undamped, lost=response.marks["lost"] & ~undamped)


def modes(batch: Batch, points: Points, vectors: bool, eliminated: bool) -> Modes:
    """The roots of the secular equation."""
    found = _modes(as_oscillators(batch), points, eliminated, vectors)
    if found.vectors is None or batch.levels is None:
        return found
    return attrs.evolve(found, vectors=Transitions.of(batch.levels).coherence(found.vectors))


def _initial_states(
    atoms: Batch, batch: Batch, points: Points, initial: str, eliminated: bool
) -> np.ndarray:
    field = blank(atoms, points, dtype=complex)
    coherence = blank(atoms, points, atoms.atoms, dtype=complex)
    moments = _blank_moments(atoms, points)
    if initial == "steady":
        field, coherence, moments = _steady(atoms, points)
    elif batch.start is not None:
        field += batch.start.field
        if batch.levels is None:
            coherence += batch.start.dipole[:, None]
    kept = (not eliminated) * field[..., None]
    return np.concatenate([coherence.view(float), moments, kept.view(float)], axis=-1)


def _blank_moments(batch: Batch, points: Points) -> np.ndarray:
    return blank(batch, points, MOMENTS * batch.atoms + 1 if points.dephasing.any() else 0)


def _steady(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """⟨a⟩, each ⟨σⱼ⟩, and the moments of the incoherent light if there is dephasing."""
    field, moments = blank(batch, points, dtype=complex), _blank_moments(batch, points)
    coherence = blank(batch, points, batch.atoms, dtype=complex)
    records = (as_records(batch), as_records(points))
    amplitudes.steady_states(*records, field, coherence)
    if moments.size:
        steady_moments(*records, coherence, moments)
    return field, coherence, moments


def _modes(batch: Batch, points: Points, eliminated: bool, vectors: bool) -> Modes:
    order = np.argsort(np.where(batch.present, batch.shift, np.inf), axis=1, kind="stable")
    unit = 2.0 ** np.frexp(abs(points.kappa_bar[0]))[1]
    atoms = as_records(batch).take(order + batch.atoms * np.arange(len(batch))[:, None])
    root = np.sqrt(batch.weight)  # a class is one oscillator, with the coupling of all its atoms
    atoms["coupling"] *= np.sqrt(atoms["weight"]) / unit
    atoms["shift"] /= unit
    constant = 1j * points.kappa_bar - (
        0 if eliminated else points.detuning + 1j * points.linewidth
    )
    count = batch.atoms + (not eliminated)
    values = (blank(batch, points, count * secular.MODE.itemsize // 8) + np.nan).view(secular.MODE)
    shapes = blank(batch, points, count, batch.atoms if vectors else 0, dtype=complex)
    converged = blank(batch, points, dtype=bool)
    secular.oscillator_modes(
        atoms, batch.present.sum(axis=1), constant / unit, float(not eliminated),
        values, shapes, converged,
    )  # fmt: skip
    if vectors:
        shapes = np.take_along_axis(shapes, np.argsort(order, axis=1)[:, None, None], axis=-1)
        shapes /= np.where(root > 0, root, 1)[:, None, None]
    return Modes(
        frequency=(points.frequency - points.detuning)[:, None] + unit * values["frequency"],
        decay_rate=points.linewidth[:, None] + constant.imag[:, None] * values["cavity_share"],
        cavity_overlap=np.minimum(values["overlap"], 1),
        vectors=shapes if vectors else None,
        marks={"no_roots": ~converged},
    )
