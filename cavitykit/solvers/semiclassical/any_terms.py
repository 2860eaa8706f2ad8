"""The general path of mean field: the equations of ``cumulants`` without any correlation."""

import functools

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.flags import too_fast_to_eliminate
from cavitykit.solvers.contract.response import Response, blank
from cavitykit.solvers.cumulants import mean_field
from cavitykit.solvers.cumulants.answers import Answers
from cavitykit.solvers.cumulants.shot import Shot
from cavitykit.solvers.physics.spectators import is_undamped


def steady_state(
    batch: Batch, points: Points, pairs: bool = False, *, eliminated: bool, branch: str
) -> Response:
    """The steady state on a branch, with the state of each atom."""
    answers = Answers(batch, points, ("unsettled", "multistable"))
    is_broken = blank(batch, points, 1, dtype=bool)
    with serial_lapack():
        for where, shot in Shot.each(batch, points, not eliminated, False):
            found = mean_field.steady_state(shot, branch)
            is_broken[where] = found.breaks_symmetry
            answers.add(where, found.seen)
            answers.add_atoms(where, shot, found.state)
            answers.marks["unsettled"][where] = not found.is_settled
            answers.marks["multistable"][where] = found.is_multistable
    answers.marks["unsettled"] |= is_undamped(batch, points)
    assert answers.atoms is not None
    locked, unlocked = (
        np.where(is_so, answers.atoms.coherence, 0) for is_so in (~is_broken, is_broken)
    )
    answers.atoms = attrs.evolve(answers.atoms, coherence=locked, unlocked=unlocked)
    return answers.response()


def evolve(
    batch: Batch, points: Points, protocol: Protocol, *, eliminated: bool, branch: str
) -> Response:
    """The motion. If it starts from a steady state without a phase, its field stays zero."""
    is_steady = protocol.initial == "steady"
    answers = Answers(batch, points, ("lost", *("unsettled", "multistable") * is_steady), protocol)
    with serial_lapack():
        for where, shot in Shot.each(batch, points, not eliminated, False, protocol):
            if not is_steady:
                answers.add_motion(where, shot, protocol, shot.start(protocol.initial))
                continue
            found = mean_field.steady_state(shot, branch)
            answers.marks["unsettled"][where] = not found.is_settled
            answers.marks["multistable"][where] = found.is_multistable
            without_phase = functools.partial(mean_field.seen_without_phase, shot)
            read = without_phase if found.breaks_symmetry else None
            answers.add_motion(where, shot, protocol, found.state, read=read)
    response = answers.response()
    return (
        response.marked(fast_atoms=too_fast_to_eliminate(batch, points)) if eliminated else response
    )
