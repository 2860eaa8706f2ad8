"""What a theory reads from its state.

Kernels hold the observables as one row of real numbers, which can be averaged over time or put in
lanes. Only :func:`observables_in` knows where each lies.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, inlined, pasted
from cavitykit.solvers.physics.spin import WINDINGS


class Observables(NamedTuple):
    """Views of a row, each with a length of its own."""

    excited: Array  #: one number: the excited atoms
    field: Array  #: ⟨a⟩ of each mode, as pairs of real numbers
    noise: Array  #: each mode's ⟨a†a⟩ − |⟨a⟩|²
    populations: Array  #: the atoms in each level, where a theory counts them
    spin: Array  #: the complex moments of ``physics.spin``, if they are asked for


@pasted
def observables_in(row: Array, modes: int, levels: int) -> Observables:
    """The parts of a row."""
    noise, populations, spin = 1 + 2 * modes, 1 + 3 * modes, 1 + 3 * modes + levels
    return Observables(
        row[:1], row[1:noise], row[noise:populations], row[populations:spin], row[spin:]
    )


def observable_count(modes: int = 1, levels: int = 0, has_spin: bool = False) -> int:
    """The length of a row."""
    return 1 + 3 * modes + levels + 2 * len(WINDINGS) * has_spin


def columns_of(table: np.ndarray, modes: int = 1, levels: int = 0) -> Observables:
    """The parts of all the rows along a table's last axis. Field and spin are complex here."""
    split: Any = observables_in
    parts = split.py_func(np.moveaxis(table, -1, 0), modes, levels)
    seen = Observables(*(np.moveaxis(each, 0, -1) for each in parts))
    return seen._replace(field=seen.field.view(complex), spin=seen.spin.view(complex))


@inlined
def set_observables(row: Array, field: complex, noise: float, excited: float) -> None:
    """Fill in the observables of a system with one mode."""
    seen = observables_in(row, 1, 0)
    seen.field[0], seen.field[1] = field.real, field.imag
    seen.noise[0], seen.excited[0] = noise, excited
