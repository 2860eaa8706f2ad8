"""How kernels give records their values at a time.

A *signal* is a real function of time, held as a Chebyshev series on each piece of the run. Some
numbers in the records of atoms and points are linear in the signals. An integrator overwrites those
before it asks for a derivative, so that the equations themselves know nothing of time.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, by_reference, copy, helper, hot, inlined
from cavitykit.numerics.lanes import as_reals, with_lanes

#: The rows of ``Varying.terms``.
REST, SLOPE = range(2)


class Varying(NamedTuple):
    """Entry e adds ``slope × signals[e]`` to the number at ``places[e]``, which starts at rest."""

    places: Array
    signals: Array
    terms: Array  #: for each realization or point: the rest and the slope of each entry


class Timetable(NamedTuple):
    """All that changes in a call of ``evolve``."""

    times: Array
    edges: Array  #: the pieces' boundaries
    series: Array  #: pieces × signals × coefficients
    at_times: Array  #: times × signals, exactly
    atoms: Varying
    points: Varying

    def of_one(self, row: int, numbers: int, p: int) -> "Timetable":
        """The timetable of one point and one realization, whose records hold so many numbers."""
        places, signals, terms = self.atoms
        kept = places < numbers
        atoms = Varying(places[kept], signals[kept], terms[row : row + 1].compress(kept, axis=-1))
        points = self.points._replace(terms=self.points.terms[p : p + 1])
        return self._replace(atoms=atoms, points=points)


class Timeline(NamedTuple):
    """The records of one realization at one point, with their terms of a timetable."""

    table: Timetable
    signals: Array  #: their present values
    atoms: Array  #: as a row of real numbers
    atom_terms: Array
    points: Array
    point_terms: Array


@helper
def make_timeline(table: Timetable, atoms: Array, row: int, points: Array, p: int) -> Timeline:
    """The timeline that overwrites the given records, of realization ``row`` and point p."""
    signals = np.empty(table.series.shape[1])
    of_atoms, of_points = table.atoms.terms[row], table.points.terms[p]
    return by_reference(
        Timeline(table, signals, as_reals(atoms), of_atoms, as_reals(points), of_points)
    )


@helper
def timeline_with_lanes(table: Timetable, atoms: Array, points: Array) -> Timeline:
    """A timeline for records with lanes. Each lane's terms are still to be put in."""
    signals = with_lanes(table.at_times[0])
    of_atoms, of_points = with_lanes(table.atoms.terms[0]), with_lanes(table.points.terms[0])
    return by_reference(
        Timeline(table, signals, as_reals(atoms), of_atoms, as_reals(points), of_points)
    )


@inlined
def _overwrite(varying: Varying, terms: Array, signals: Array, numbers: Array) -> None:
    places = varying.places
    for entry in range(len(places)):
        numbers[places[entry]] = terms[REST, entry]
    for entry in range(len(places)):
        numbers[places[entry]] += terms[SLOPE, entry] * signals[varying.signals[entry]]


@inlined
def _apply_signals(timeline: Timeline) -> None:
    _overwrite(timeline.table.atoms, timeline.atom_terms, timeline.signals, timeline.atoms)
    _overwrite(timeline.table.points, timeline.point_terms, timeline.signals, timeline.points)


@hot
def go_to(timeline: Timeline, piece: int, x: float) -> None:
    """Set the records for the time at which a piece has run from −1 to x, on its way to 1."""
    series = timeline.table.series
    for signal in range(series.shape[1]):
        last = before = 0 * x
        for term in range(series.shape[2] - 1, 0, -1):  # Clenshaw's recurrence
            last, before = series[piece, signal, term] + 2 * x * last - before, last
        timeline.signals[signal] = series[piece, signal, 0] + x * last - before
    _apply_signals(timeline)


@hot
def go_to_output(timeline: Timeline, index: int) -> None:
    """Set them for one of the output times, which may lie exactly on a jump."""
    copy(timeline.table.at_times[index], timeline.signals)
    _apply_signals(timeline)
