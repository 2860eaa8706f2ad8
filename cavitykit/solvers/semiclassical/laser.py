"""The steady state of repumped atoms without a drive.

Above threshold the dark state is unstable, and the bright one rotates at a frequency ν of its own,
with any phase. In the frame that turns with it, it is a fixed point at which the brightest mode has
a real field A. Newton's method finds A, ν and the other modes' fields from the equations
(κ̄a − iΣ G†σ)/A = 0, which the dark state does not solve. Modes that lase at several frequencies
have no such frame, and are averaged over time.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    copy,
    helper,
    hot,
    implements,
    on_demand,
    scaled,
)
from cavitykit.numerics.newton import NewtonStep, improve, iterate
from cavitykit.numerics.runge_kutta import derivative, refresh
from cavitykit.numerics.small import solve_in_place
from cavitykit.solvers.physics.coefficients import linewidth
from cavitykit.solvers.semiclassical.branches import scales_of
from cavitykit.solvers.semiclassical.fixed_points import (
    Root,
    adopt,
    adopt_fields,
    is_attracting,
    net_loss,
)
from cavitykit.solvers.semiclassical.settling import LOOSE, MOVING, Search, report, settle
from cavitykit.solvers.semiclassical.windows import open_window, restart, run_window

_SEED = 0.1  # the drive that starts the motion, over an atom's rate of decay
_WINDOWS, _WINDOW = 12, 4.0  # tries of Newton's method, and the lifetimes of motion before each
_BUDGET = 100.0  # lifetimes to average over, if they all fail
_SOLVED = 1e-12
_NUDGE = 1e-7  # for derivatives by differences
_FREE_PHASE = 1e-7  # the growth that the undamped phase may show, over an atom's rate of decay


class Laser(NamedTuple):
    """A guess at the rotating state, and working memory.

    Each mode has two real unknowns: the parts of its field over A, or for the brightest ln A and ν.
    """

    fields: Array
    frequency: Array  #: one number, ν
    brightest: Array  #: one index
    losses: Array  #: of each mode: at the guess, and beside it
    jacobian: Array
    step: Array


@helper
def make_laser(modes: int) -> Laser:
    """Memory for so many modes."""
    light, size = np.empty((3, modes), np.complex128), 2 * modes
    jacobian, step = np.empty((size, size)), np.empty((size, 1))
    return by_reference(
        Laser(light[0], np.zeros(1), np.empty(1, np.int64), light[1:], jacobian, step)
    )


@hot
def _turn_frame(medium: Any, laser: Laser, frequency: float) -> None:
    """Move the frame up by a frequency. An eliminated cavity keeps its response."""
    laser.frequency[0] += frequency
    for j in range(len(medium.atoms)):
        atom = medium.atoms[j]
        if atom.coupling != 0:  # the others may be driven, and do not turn with the laser
            atom.shift -= frequency
    if not medium.eliminated:
        modes = len(laser.fields)
        medium.points[0].kappa_bar -= complex(0.0, frequency)
        for diagonal in range(1, min(len(medium.points), 1 + modes**2), modes + 1):
            medium.points[diagonal].kappa_bar -= complex(0.0, frequency)


@hot
def _change(medium: Any, laser: Laser, unknown: int, amount: float) -> None:
    """Add to one of the real unknowns. ν counts in the atoms' linewidth."""
    (mode, part), fields, brightest = divmod(unknown, 2), laser.fields, laser.brightest[0]
    if mode != brightest:
        fields[mode] += scaled(amount * fields[brightest].real, 1j if part else 1 + 0j)
    elif part:
        _turn_frame(medium, laser, amount * linewidth(medium.points[0]))
    else:
        for m in range(len(fields)):
            fields[m] *= math.exp(amount)


@hot
def _fill_losses(medium: Any, root: Root, laser: Laser, out: Array) -> None:
    net_loss(medium, root, laser.fields, out)
    for m in range(len(out)):
        out[m] = scaled(1 / laser.fields[laser.brightest[0]].real, out[m])


@implements(improve, Laser)
def _improve(laser: Laser, medium: Any, root: Root) -> NewtonStep:
    """The length is the loss over κ̄, since a phase between the modes may be free."""
    loss, beside, miss = laser.losses[0], laser.losses[1], 0.0
    _fill_losses(medium, root, laser, loss)
    for m in range(len(loss)):
        miss += abs(loss[m]) / abs(medium.points[0].kappa_bar)
        laser.step[2 * m, 0], laser.step[2 * m + 1, 0] = -loss[m].real, -loss[m].imag
    if _SOLVED < miss < math.inf:
        for unknown in range(len(laser.step)):
            _change(medium, laser, unknown, _NUDGE)
            _fill_losses(medium, root, laser, beside)
            _change(medium, laser, unknown, -_NUDGE)
            for m in range(len(loss)):
                slope = scaled(1 / _NUDGE, beside[m] - loss[m])
                laser.jacobian[2 * m, unknown] = slope.real
                laser.jacobian[2 * m + 1, unknown] = slope.imag
        solve_in_place(laser.jacobian, laser.step)
        for unknown in range(len(laser.step)):
            if not abs(laser.step[unknown, 0]) < math.inf:
                return NewtonStep(math.inf, 1.0, True)
            _change(medium, laser, unknown, min(max(laser.step[unknown, 0], -1.0), 1.0))
    return NewtonStep(miss, 1.0, True)


@hot
def _is_lasing_found(medium: Any, search: Search, laser: Laser, lifetime: float) -> bool:
    """Look for a stable rotating state from where the motion is, and put it in ``search.root``."""
    root, fields, changes = search.root, laser.fields, laser.losses[0]
    refresh(medium)
    derivative(medium, search.state, search.trial.state)
    adopt_fields(medium, search.trial.state, root.drive, changes)  # as fields are linear in a state
    adopt_fields(medium, search.state, root.drive, fields)
    brightest = 0
    for m in range(len(fields)):
        brightest = m if abs2(fields[m]) > abs2(fields[brightest]) else brightest
    if not 0 < abs2(fields[brightest]) < math.inf:
        return False
    frequency = -(changes[brightest] * fields[brightest].conjugate()).imag / abs2(fields[brightest])
    to_real = cmath.exp(complex(0.0, -cmath.phase(fields[brightest])))
    for array in (root.drive, fields):
        for index in range(len(array)):
            array[index] *= to_real

    _turn_frame(medium, laser, frequency)
    laser.brightest[0] = brightest
    is_found = iterate(laser, medium, root, _SOLVED, math.inf, math.inf).is_found
    _fill_losses(medium, root, laser, laser.losses[0])  # which leaves the state in the root
    is_found = is_found and is_attracting(medium, root, search.poles, _FREE_PHASE / lifetime)
    _turn_frame(medium, laser, -laser.frequency[0])
    return is_found


@on_demand
def find_laser(medium: Any, search: Search, laser: Laser, state: Array, observed: Array) -> bool:
    """Replace a dark ``state`` and its observables if it is unstable; True if nothing settles.

    The new state has one of all the phases that it could have.
    """
    root, lifetime = search.root, scales_of(medium).lifetime
    copy(state, root.state)
    root.field[0] = adopt(medium, state, root.drive)
    if not lifetime > 0 or is_attracting(medium, root, search.poles, 0.0):
        return False

    strongest = 0.0
    for j in range(len(medium.atoms)):
        strongest = max(strongest, abs(medium.atoms[j].coupling))
    for m in range(len(laser.fields)):  # unequal seeds break any symmetry between the modes
        laser.fields[m] = cmath.rect(_SEED / (lifetime * strongest * (1 + m)), float(m * m))
    net_loss(medium, root, laser.fields, laser.losses[0])
    copy(root.state, search.state)

    moves = True
    restart(search.window, lifetime, LOOSE)
    for _ in range(_WINDOWS):
        open_window(search.window, _WINDOW)
        run_window(medium, search.window)
        if _is_lasing_found(medium, search, laser, lifetime):
            copy(root.state, search.state)
            moves = False
            break
    if moves:
        moves = settle(medium, search, lifetime, _BUDGET) == MOVING
    report(medium, search, moves, state, observed)
    return moves
