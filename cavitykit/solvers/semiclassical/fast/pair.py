"""The motion of two single atoms in a cavity that is eliminated, as in most of the paper.

The field need not be worked out, since each atom is driven by the pumps and by the other alone:
iΩ₁ = direct₁ + exchange₁ σ₂. That halves the arithmetic of ``two_level``, whose state this shares.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, helper, hot, implements, plus_product, times_i
from cavitykit.numerics.lanes import with_lanes
from cavitykit.numerics.private.on_demand import vectorized_on_demand
from cavitykit.numerics.private.references import by_reference, by_value
from cavitykit.numerics.runge_kutta import derivative, observe, refresh
from cavitykit.solvers.physics.coefficients import dipole
from cavitykit.solvers.semiclassical.fast.two_level import TwoLevel, move_atom
from cavitykit.solvers.semiclassical.windows import Window, integrate

_SIZE, _MOVING = 8, 6  # the variables of the state, and those besides the field
_DRIVE = np.dtype([("direct", complex), ("exchange", complex)])


class Pair(NamedTuple):
    """Another view of a medium with lanes."""

    medium: TwoLevel
    drives: Array
    order: Array


@hot
def are_pairs(atoms: Array, eliminated: bool) -> bool:
    """Whether each of these realizations is one."""
    for row in range(len(atoms)):
        if atoms.shape[1] != 2 or atoms[row, 0].weight != 1 or atoms[row, 1].weight != 1:
            return False
    return eliminated


@helper
def as_pair(medium: TwoLevel) -> Pair:
    """It follows all changes to the medium."""
    return by_reference(Pair(medium, with_lanes(np.empty(2, _DRIVE)), medium.order))


@vectorized_on_demand
def run_pairs(pair: Pair, window: Window) -> None:
    """As ``run_window``. Once the sizes are checked, the compiler can write every loop out."""
    pair, window = by_value(pair), by_value(window)
    is_whole = len(window.state) == len(pair.order) == window.stepper.rows.shape[1] == _SIZE
    if not (is_whole and len(pair.medium.atoms) == 2 and window.stepper.vectors == _MOVING):
        raise ValueError("The window is not that of a pair.")
    integrate(pair, window)


@implements(refresh, Pair, inline=True)
def _refresh(self: Pair) -> None:
    refresh(self.medium)
    atoms, cavity = self.medium.coefficients, self.medium.cavity[0]
    for j in range(2):
        gain = times_i(atoms[j].coupling * cavity.response)
        self.drives[j].direct = gain * cavity.pump + times_i(atoms[j].beam)
        self.drives[j].exchange = gain * atoms[1 - j].emission


@implements(derivative, Pair, inline=True)
def _derivative(self: Pair, state: Array, out: Array) -> None:
    for j in range(2):
        drive = plus_product(self.drives[j].direct, self.drives[j].exchange, dipole(state, 1 - j))
        move_atom(self.medium.coefficients[j], drive, state, 2, j, out)


@implements(observe, Pair, inline=True)
def _observe(self: Pair, state: Array, out: Array) -> None:
    observe(self.medium, state, out)
