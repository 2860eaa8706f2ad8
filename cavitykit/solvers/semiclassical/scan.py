"""The state that a slow scan of the last swept name leads to.

Between two of its values all parameters change linearly. Each realization takes steps of its own
along that way: long ones while Newton's method keeps to its root, and ever shorter ones towards a
fold, past which the motion is integrated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavitykit.solvers.semiclassical.branches import LOST_ROOT
from cavitykit.solvers.semiclassical.settling import MOVING

# As shares of the way between two values: the step that marks a fold, and the one that passes it.
_SHORTEST, _KICK = 1 / 512, 1 / 16
_PASSING, _FINAL = 10.0, 100.0  # lifetimes of motion on the way, and at a value that is reported


class Track(NamedTuple):
    """Where some scans have got to; each array has a row for each."""

    state: np.ndarray
    drive: np.ndarray  #: see ``branches.move_on``
    reported: np.ndarray  #: the state, or its time average
    observed: np.ndarray
    outcome: np.ndarray


class Stop(NamedTuple):
    """The records of each scan's atoms and point, at one value of the name."""

    atoms: np.ndarray
    points: np.ndarray


def start_track(
    atoms: int, states: np.ndarray, observed: np.ndarray, unsettled: np.ndarray
) -> Track:
    """A track that starts from the given steady states."""
    drive = np.full((len(states), atoms + 1), np.nan, complex)
    return Track(
        states.copy(), drive, states.copy(), observed.copy(), MOVING * unsettled.astype(np.int64)
    )


def follow(
    step: Callable[[Stop, np.ndarray, Track], None], track: Track, start: Stop, end: Stop
) -> None:
    """Take every scan from one value to the next. ``step`` is the kernel, given budgets."""
    position, length = np.zeros(len(track.state)), np.ones(len(track.state))
    is_jumping = track.outcome == MOVING
    while (rows := np.flatnonzero(position < 1)).size:
        ahead = np.minimum(position[rows] + np.where(is_jumping[rows], _KICK, length[rows]), 1)
        budgets = is_jumping[rows] * np.where(ahead == 1, _FINAL, _PASSING)
        trial = Track(*(array[rows] for array in track))
        step(
            Stop(*(_between(a[rows], b[rows], ahead) for a, b in zip(start, end, strict=True))),
            budgets,
            trial,
        )
        has_moved = trial.outcome != LOST_ROOT
        for array, new in zip(track, trial, strict=True):
            array[rows[has_moved]] = new[has_moved]
        length[rows] = (ahead - position[rows]) * np.where(has_moved, 2, 0.4)
        position[rows[has_moved]] = ahead[has_moved]
        is_jumping[rows] = np.where(has_moved, trial.outcome == MOVING, length[rows] < _SHORTEST)


def _between(start: np.ndarray, end: np.ndarray, share: np.ndarray) -> np.ndarray:
    blend, back = end.copy(), (1 - share).reshape(-1, *[1] * (end.ndim - 1))
    for name in end.dtype.names or ():
        if end.dtype[name].kind != "b":
            blend[name] += back * (start[name] - end[name])
    return blend
