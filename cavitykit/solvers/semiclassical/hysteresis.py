"""The steady state of one realization at one point, with its marks.

The rising and the falling branch are both followed, to see whether they differ. Whenever that needs
a window of the motion, :func:`advance` returns, and is to be called again once it has been run.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, by_reference, copy, helper, hot, on_demand
from cavitykit.solvers.semiclassical.branches import (
    COURSE,
    FALLING,
    RISING,
    RISING_ALONE,
    follow_branch,
    guess,
    scales_of,
    start_branch,
)
from cavitykit.solvers.semiclassical.fixed_points import (
    EXACT,
    adopt,
    attracts_everything,
    converge,
    drive_count,
    has_one_root,
    is_attracting,
)
from cavitykit.solvers.semiclassical.settling import (
    MOVING,
    PENDING,
    SAME_STATE,
    Search,
    amplitude,
    make_search,
    report,
    review,
)
from cavitykit.solvers.semiclassical.windows import distance

_UNBEGUN = -1
_STIFF = 2000  # a kept cavity's rate times an atom's lifetime, from which a motion is very slow


class Marks(NamedTuple):
    """What is doubtful about a steady state."""

    unsettled: Any  #: it is a time average
    multistable: Any  #: the rising and falling states differ


class Hysteresis(NamedTuple):
    """Working memory, and what each branch has ended in."""

    search: Search
    ground: Array
    branch: Array  #: one number: the one that is being followed
    course: Array  #: one record
    states: Array
    observed: Array
    moves: Array


@helper
def make_hysteresis(medium: Any, observables: int) -> Hysteresis:
    """Memory for media of this size."""
    size, branches = len(medium.order), RISING_ALONE + 1
    return by_reference(
        Hysteresis(
            search=make_search(drive_count(medium), size, observables),
            ground=np.empty(size),
            branch=np.empty(1, np.int64),
            course=np.empty(1, COURSE),
            states=np.empty((branches, size)),
            observed=np.empty((branches, observables)),
            moves=np.empty(branches, np.bool_),
        )
    )


@hot
def renew(hysteresis: Hysteresis) -> None:
    """Begin anew, from ``hysteresis.ground``."""
    hysteresis.branch[0] = _UNBEGUN


@hot
def _is_only_attractor(medium: Any, search: Search, ground: Array, is_driven: bool) -> bool:
    """Whether a first guess finds a state that attracts all others; it goes to ``search.state``."""
    # The bound for Zeeman atoms does not depend on the state, so it can spare them this guess.
    if is_driven and not medium.is_two_level and not attracts_everything(medium, ground):
        return False
    found = guess(medium, search.root, ground, search.state, 1.0)
    if found:
        copy(search.root.state, search.state)
    return not is_driven or (found and attracts_everything(medium, search.state))


@on_demand
def _falls_the_same_way(medium: Any, search: Search, rising: Array, moves: bool) -> bool:
    """Whether the falling branch has nowhere else to go, which spares following it for its mark."""
    root = search.trial
    copy(rising, root.state)
    root.field[0] = adopt(medium, rising, root.drive)
    if moves:  # about a root that is unstable
        found, _ = converge(medium, root, np.inf, np.inf, EXACT)
        if not found or is_attracting(medium, root, search.poles, 0.0):
            return False
    return has_one_root(medium, root.field[0])


@hot
def _share_rising_state(hysteresis: Hysteresis) -> None:
    for branch in range(RISING + 1, len(hysteresis.moves)):
        copy(hysteresis.states[RISING], hysteresis.states[branch])
        copy(hysteresis.observed[RISING], hysteresis.observed[branch])
        hysteresis.moves[branch] = hysteresis.moves[RISING]


@on_demand
def advance(medium: Any, hysteresis: Hysteresis, wanted: int) -> bool:
    """Go on until a window must be run; or return True once the ``wanted`` branch is known."""
    search, rising = hysteresis.search, hysteresis.states[RISING]
    if hysteresis.branch[0] == _UNBEGUN and _is_only_attractor(
        medium, search, hysteresis.ground, scales_of(medium).is_driven
    ):
        hysteresis.moves[RISING] = False
        report(medium, search, False, rising, hysteresis.observed[RISING])
        _share_rising_state(hysteresis)
        return True
    return _follow_branches(medium, hysteresis, wanted)


@on_demand
def _follow_branches(medium: Any, hysteresis: Hysteresis, wanted: int) -> bool:
    """The rising one first, and then each other up to the ``wanted`` one."""
    search, course, scales = hysteresis.search, hysteresis.course[0], scales_of(medium)
    branch, rising = hysteresis.branch[0], hysteresis.states[RISING]
    if branch == _UNBEGUN:
        branch, course.is_thorough = RISING, True
        outcome = start_branch(medium, search, course, scales, hysteresis.ground, branch)
    else:
        outcome = review(medium, search)

    while outcome != PENDING:
        stable = rising[: len(rising) if branch == FALLING and not hysteresis.moves[RISING] else 0]
        outcome = follow_branch(medium, search, course, scales, outcome, stable)
        if outcome == PENDING:
            break
        moves = hysteresis.moves[branch] = outcome == MOVING
        report(medium, search, moves, hysteresis.states[branch], hysteresis.observed[branch])
        may_skip = medium.is_two_level and branch == wanted == RISING
        is_same = may_skip and _falls_the_same_way(medium, search, rising, moves)
        if is_same or wanted == RISING_ALONE:
            _share_rising_state(hysteresis)
            return True
        if branch == max(wanted, FALLING):
            return True
        branch += 1
        course.is_thorough = branch == wanted or not hysteresis.moves[RISING]
        outcome = start_branch(medium, search, course, scales, hysteresis.ground, branch)
    is_stiff = not medium.eliminated and abs(medium.points[0].kappa_bar) * scales.lifetime > _STIFF
    if wanted == RISING_ALONE and is_stiff:  # the search gives up, in place of a slow motion
        hysteresis.moves[RISING] = True
        report(medium, search, False, rising, hysteresis.observed[RISING])
        _share_rising_state(hysteresis)
        return True
    hysteresis.branch[0] = branch
    return False


@hot
def marks_of(medium: Any, hysteresis: Hysteresis, wanted: int) -> Marks:
    """Whether a finished search was unsettled, and whether it was multistable."""
    rising, moves = hysteresis.states[RISING], hysteresis.moves
    if moves[RISING] or moves[FALLING]:
        return Marks(moves[wanted], moves[RISING] != moves[FALLING])
    gap = distance(rising, hysteresis.states[FALLING])
    return Marks(moves[wanted], gap > SAME_STATE * amplitude(medium.order, rising))
