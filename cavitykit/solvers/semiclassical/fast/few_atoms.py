"""The entry points for a few two-level atoms, whose motion is integrated in lanes.

They take the arguments of their namesakes in ``kernels``. A *cell* is one realization at one point.
"""

from typing import Any

import numpy as np

from cavitykit.numerics.compiling import Array, copy, hot, kernel
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import put, take, with_lanes
from cavitykit.numerics.runge_kutta import evolve, make_stepper, stepper_with_lanes
from cavitykit.numerics.timeline import Timetable, timeline_with_lanes
from cavitykit.solvers.semiclassical.fast.two_level import medium_with_lanes, moving_variables
from cavitykit.solvers.semiclassical.fixed_points import make_medium
from cavitykit.solvers.semiclassical.hysteresis import (
    Hysteresis,
    Marks,
    advance,
    make_hysteresis,
    marks_of,
    renew,
)
from cavitykit.solvers.semiclassical.windows import (
    Bundle,
    enter,
    is_running,
    leave,
    make_bundle,
    run_window,
)

#: With more, the lanes outgrow the processor's cache.
MOST_ATOMS = 64
#: With fewer, too many lanes are idle.
FEWEST_CELLS = 3

_IDLE = -1


@hot
def _keep_busy(
    bundle: Bundle,
    lane: int,
    medium: Any,
    hysteresis: Hysteresis,
    cell: int,
    following: int,
    job: tuple,
) -> tuple[int, int]:
    """Give a lane its next window, and return its cell and the first that no lane has taken yet."""
    atoms, points, branch, states, observed, marks = job
    if cell != _IDLE:
        leave(bundle, lane, hysteresis.search.window)
    while cell != _IDLE or following < marks.unsettled.size:
        if cell == _IDLE:
            cell, following = following, following + 1
            row, p = divmod(cell, len(points))
            copy(atoms[row], medium.atoms)
            copy(points[p], medium.points)
            copy(states[row, p], hysteresis.ground)
            renew(hysteresis)
        if not advance(medium, hysteresis, branch):
            enter(bundle, lane, medium, hysteresis.search.window)
            break
        row, p = divmod(cell, len(points))
        marks.unsettled[row, p], marks.multistable[row, p] = marks_of(medium, hysteresis, branch)
        copy(hysteresis.states[branch], states[row, p])
        copy(hysteresis.observed[branch], observed[row, p])
        cell = _IDLE
    return cell, following


@kernel
def steady_states(
    kind: Any,
    atoms: Array,
    points: Array,
    eliminated: bool,
    branch: int,
    states: Array,
    observed: Array,
    marks: Marks,
) -> None:
    """Each lane takes the next cell as soon as it has finished one."""
    media, hystereses = [], []
    for _ in range(LANES):
        medium = make_medium(kind, np.empty_like(atoms[0]), np.empty_like(points[0]), eliminated)
        hysteresis = make_hysteresis(medium, observed.shape[-1])
        media.append(medium)
        hystereses.append(hysteresis)
    bundle = make_bundle(
        medium_with_lanes(medium), hysteresis.search.window, moving_variables(medium)
    )
    job = atoms, points, branch, states, observed, marks
    cells, following, is_busy = [_IDLE] * LANES, 0, True
    while is_busy:
        is_busy = False
        for lane in range(LANES):
            has_work = cells[lane] != _IDLE or following < marks.unsettled.size
            if has_work and not is_running(bundle, lane):
                cells[lane], following = _keep_busy(
                    bundle, lane, media[lane], hystereses[lane], cells[lane], following, job
                )
            is_busy |= cells[lane] != _IDLE
        if is_busy:
            run_window(bundle.medium, bundle.window)


@kernel
def evolve_states(
    kind: Any,
    atoms: Array,
    points: Array,
    eliminated: bool,
    table: Timetable,
    tolerance: float,
    states: Array,
    out: Array,
) -> None:
    """The lanes wait for each other at every output time, so they work on one point."""
    like, cells = make_medium(kind, atoms[0], points[0], eliminated), len(atoms) * len(points)
    medium, state, seen = medium_with_lanes(like), with_lanes(states[0, 0]), with_lanes(out[0, 0])
    stepper = stepper_with_lanes(make_stepper(tolerance, len(state)), moving_variables(like))
    timeline = timeline_with_lanes(table, medium.atoms, medium.points)
    medium.strength[0] = 1.0
    for first in range(0, cells, LANES):
        for lane in range(LANES):
            p, row = divmod(min(first + lane, cells - 1), len(atoms))
            put(atoms[row], medium.atoms, lane)
            put(points[p], medium.points, lane)
            put(table.atoms.terms[row], timeline.atom_terms, lane)
            put(table.points.terms[p], timeline.point_terms, lane)
            put(states[row, p], state, lane)
        evolve(medium, stepper, timeline, state, seen)
        for lane in range(min(LANES, cells - first)):
            p, row = divmod(first + lane, len(atoms))
            take(seen, out[row, p], lane)
