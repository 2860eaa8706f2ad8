"""The entry points for Zeeman atoms."""

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    copy,
    helper,
    kernel,
)
from cavitykit.numerics.runge_kutta import evolve, make_stepper
from cavitykit.solvers.semiclassical.branches import QUENCH, Marks, find_steady_state
from cavitykit.solvers.semiclassical.multilevel.equations import Generators, make_medium

# These two modules implement the rest of the medium's methods.
from cavitykit.solvers.semiclassical.multilevel.response import _respond  # noqa: F401
from cavitykit.solvers.semiclassical.multilevel.stability import _linearize  # noqa: F401
from cavitykit.solvers.semiclassical.settling import make_search
from cavitykit.solvers.terms import (
    kept_field,
    set_kept_field,
)


@helper
def _gather(state: Array, size: int) -> Array:
    """The variables of the atoms that are present, and the field."""
    own = np.empty(size)
    copy(state[: size - 2], own)
    set_kept_field(own, kept_field(state))
    return own


@kernel
def steady_states(
    atoms: Array,
    points: Array,
    eliminated: bool,
    branch: int,
    tableau: Array,
    states: Array,
    observed: Array,
    marks: Marks,
    generators: Generators,
) -> None:
    """As for two-level atoms, with the initial ``states`` given and then overwritten."""
    columns = observed.shape[-1]
    for row in range(len(atoms)):
        for p in range(len(points)):
            medium = make_medium(atoms[row], points[p], eliminated, generators)
            state, size = states[row, p], len(medium.order)
            search = make_search(len(medium.atoms), size, columns, tableau)
            ends, seen = np.empty((QUENCH + 1, size)), np.empty((QUENCH + 1, columns))
            found = find_steady_state(medium, search, _gather(state, size), branch, ends, seen)
            marks.unsettled[row, p], marks.multistable[row, p] = found
            copy(ends[branch, : size - 2], state)
            set_kept_field(state, kept_field(ends[branch]))
            copy(seen[branch], observed[row, p])


@kernel
def evolve_states(
    atoms: Array,
    points: Array,
    eliminated: bool,
    schedule: tuple,
    tableau: Array,
    tolerance: float,
    states: Array,
    out: Array,
    generators: Generators,
) -> None:
    """Fill ``out`` (… × times × observables), starting from ``states``."""
    for row in range(len(atoms)):
        for p in range(len(points)):
            medium = make_medium(atoms[row], points[p], eliminated, generators)
            state = _gather(states[row, p], len(medium.order))
            stepper = make_stepper(tableau, tolerance, len(state))
            evolve(medium, stepper, schedule, state, out[row, p])
