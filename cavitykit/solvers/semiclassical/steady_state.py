"""The steady states of a batch: on a branch, of a laser, or along a scan."""

import itertools
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, Scan, in_pump_frame
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.physics.spin import WINDINGS
from cavitykit.solvers.semiclassical import kernels
from cavitykit.solvers.semiclassical.branches import RISING
from cavitykit.solvers.semiclassical.hysteresis import Marks
from cavitykit.solvers.semiclassical.scan import Stop, Track, follow, start_track
from cavitykit.solvers.semiclassical.settling import MOVING, SAME_STATE
from cavitykit.solvers.semiclassical.states import Medium, Steady


def is_free_running(batch: Batch, points: Points) -> np.ndarray:
    """Where atoms are repumped and nothing drives the cavity (realizations × points)."""
    is_lit = (batch.coupling * batch.transverse).any(axis=1, keepdims=True) | (points.eta != 0)
    return ~is_lit & ((points.repump > 0) | (batch.levels is not None and batch.levels.has_gain))


def on_branch(
    medium: Medium, batch: Batch, points: Points, eliminated: bool, branch: int
) -> Steady:
    """The states on one branch; where there is no drive to raise or lower, those of the laser."""
    with serial_lapack():
        states, observed, marks = medium.steady(batch, points, eliminated, branch)
        if (free := is_free_running(batch, points)).any():
            rows, places = np.nonzero(free)
            found = (states[free], observed[free], marks.unsettled[free])
            atoms, records = medium.records(batch, points)
            modes = batch.by_mode.shape[-1]
            kernels.lasers(medium.kind, atoms[rows], records[places], eliminated, modes, *found)
            states[free], observed[free], marks.unsettled[free] = found
    return Steady(states, observed, marks)


def without_phase(response: Response, batch: Batch, points: Points) -> Response:
    """A laser has every phase alike, so its mean field is zero and all its light is noise."""
    if not (free := is_free_running(batch, points)).any():
        return response
    atoms = response.atoms
    if atoms is not None:
        has_phase = ~free[..., None] | (batch.coupling == 0)[:, None]
        atoms = attrs.evolve(
            atoms, coherence=has_phase * atoms.coherence, unlocked=~has_phase * atoms.coherence
        )
    if (spin := response.spin) is not None:
        is_lost = np.expand_dims(free, tuple(range(2, spin.ndim))) & (WINDINGS > 0)
        response = attrs.evolve(response, spin=~is_lost * spin)
    free = np.expand_dims(free, tuple(range(2, response.field.ndim)))
    noise = response.quantum_noise + free * abs(response.field) ** 2
    return attrs.evolve(response, field=~free * response.field, quantum_noise=noise, atoms=atoms)


def along_scan(
    medium: Medium, batch: Batch, points: Points, eliminated: bool, scan: Scan
) -> Steady:
    """The states that a slow scan reaches, from the rising state at its first value."""
    rising = on_branch(medium, batch, points, eliminated, RISING)
    found = Steady(rising.states.copy(), rising.observed.copy(), Marks(*map(np.copy, rising.marks)))
    stops: Any
    places: list[Any]
    if scan.batches:  # every point is the end of a scan through other atoms
        first = on_branch(medium, scan.batches[0], scan.points[0], eliminated, RISING)
        way = [*zip(scan.batches, scan.points, strict=True), (batch, points)]
        stops = [_stop(medium, *each, slice(None)) for each in way]
        places = [None] * (len(way) - 1) + [slice(None)]
    else:
        first, places = rising, [slice(start, None, scan.line) for start in range(scan.line)]
        stops = (_stop(medium, batch, points, place) for place in places)

    def step(stop: Stop, budgets: np.ndarray, track: Track) -> None:
        kernels.scan_step(medium.kind, *stop, eliminated, budgets, track)

    start = (
        each[:, :: scan.line] for each in (first.states, first.observed, first.marks.unsettled)
    )
    track = start_track(medium.drives, *(each.reshape(-1, *each.shape[2:]) for each in start))
    with serial_lapack():
        for (before, after), place in zip(itertools.pairwise(stops), places[1:], strict=True):
            follow(step, track, before, after)
            if place is not None:
                ends = (track.reported, track.observed, track.outcome == MOVING)
                for array, end in zip(
                    (found.states, found.observed, found.marks.unsettled), ends, strict=True
                ):
                    array[:, place] = end.reshape(array[:, place].shape)

    free = is_free_running(batch, points)  # a laser without a drive has no memory
    for array, own in zip(
        (*found[:2], found.marks.unsettled), (*rising[:2], rising.marks.unsettled), strict=True
    ):
        array[free] = own[free]
    gap, size = (abs(each).max(axis=-1) for each in (found.states - rising.states, rising.states))
    found.marks.multistable[(gap > SAME_STATE * size) & ~found.marks.unsettled] = True
    return found


def _stop(medium: Medium, batch: Batch, points: Points, place: slice) -> Stop:
    """One row for each realization at each of some points. A pump may be turned up from zero."""
    atoms, records = medium.records(batch, in_pump_frame(points[place]))
    return Stop(np.repeat(atoms, len(records), axis=0), np.tile(records, (len(batch), 1)))
