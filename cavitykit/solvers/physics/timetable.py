"""The parameters over time, tabulated for kernels."""

from collections.abc import Callable

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.timeline import Timetable, Varying

#: The records that a kernel takes of some atoms and points.
Records = Callable[[Batch, Points], tuple[np.ndarray, np.ndarray]]


def plain_records(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """One record for each atom, and one for each point."""
    return as_records(batch), as_records(points)


def timetable(
    batch: Batch, points: Points, protocol: Protocol, records: Records = plain_records
) -> Timetable:
    """How the records, which must be linear in the parameters, follow the protocol."""
    signals = protocol.signals
    if not len(signals.rows):
        nothing = [np.zeros((len(each), 0)) for each in (batch, points)]
        return Timetable(*signals.arrays, *(_varying([each]) for each in nothing))
    moments = [records(*each) for each in protocol.unit_moments(batch, points)]
    atoms, shared = ([_numbers(each) for each in own] for own in zip(*moments, strict=True))
    return Timetable(*signals.arrays, _varying(atoms), _varying(shared))


def _numbers(records: np.ndarray) -> np.ndarray:
    return records.reshape(len(records), records[:1].size).view(float)


def _varying(moments: list[np.ndarray]) -> Varying:
    """The numbers that change in time, from their values at rest and with each signal at one."""
    rest, *others = moments
    columns = [np.flatnonzero((each != rest).any(axis=0)) for each in others]
    places = np.concatenate([np.zeros(0, np.intp), *columns])
    signals = np.repeat(np.arange(len(columns)), [len(own) for own in columns] or 0)
    ends = [each[:, own] for each, own in zip(others, columns, strict=True)]
    slopes = np.hstack([rest[:, :0], *ends]) - rest[:, places]
    terms = np.ascontiguousarray(np.stack([rest[:, places], slopes], axis=1))
    return Varying(places.astype(np.uintp), signals.astype(np.uintp), terms)
