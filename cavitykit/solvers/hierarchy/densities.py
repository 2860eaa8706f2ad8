"""The steady density matrix of up to ten atoms, and the ways to find it.

Atoms that do not couple to the cavity are left out, so each shot takes the path that suits the
number of those that do.
"""

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, batch_of
from cavitykit.model.initial import Initial
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.lindblad import Lindblad
from cavitykit.solvers.contract.paths import Cost, Path, first_path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import blank
from cavitykit.solvers.hierarchy.fast import elimination, two_atoms
from cavitykit.solvers.hierarchy.operators import master_equation, quanta_of
from cavitykit.solvers.physics.jump_map import reached_state
from cavitykit.solvers.physics.regression import rough_excitations
from cavitykit.solvers.physics.spectators import are_spectators, spectator_states


def steady_densities(
    batch: Batch, points: Points, verb: str = "steady_state"
) -> tuple[np.ndarray, np.ndarray]:
    """ρ and its relative error, over realizations × points."""
    densities = blank(batch, points, 2**batch.atoms, 2**batch.atoms, dtype=complex)
    errors, records = blank(batch, points), as_records(batch)
    patterns = ((batch.coupling != 0) << np.arange(batch.atoms)).sum(axis=1)
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        coupled = batch_of(records[np.ix_(rows, pattern >> np.arange(batch.atoms) & 1 == 1)])
        states = np.flatnonzero(np.arange(2**batch.atoms) & ~pattern == 0)
        path = path_to_densities(Request.of(verb, coupled, points, None))
        with serial_lapack():
            part, errors[rows] = path.run(coupled, points)
        densities[np.ix_(rows, np.arange(len(points)), states, states)] = part
    for atom in range(batch.atoms):
        _add_spectator(densities, batch, points, atom)
    return densities, errors


def path_to_densities(request: Request) -> Path:
    """The first of ``PATHS`` that covers the terms and the size of a request."""
    request = attrs.evolve(request, features=request.features & _RATES)
    return first_path(PATHS, request) or PATHS[-1]


def _by_jumps(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The general way: the whole master equation, given to ``jump_map``."""
    from scipy.sparse import csr_array

    atoms, records, quanta = as_records(batch), as_records(points), quanta_of(batch.atoms)
    guesses = rough_excitations(batch, points).sum(axis=-1) + (points.repump > 0) * batch.atoms
    densities = blank(batch, points, len(quanta), len(quanta), dtype=complex)
    densities[..., 0, 0], errors = 1, blank(batch, points)
    for row, p in zip(*np.nonzero(guesses), strict=True):
        equation, _ = master_equation(atoms[row], records[p])
        equation = Lindblad(csr_array(equation.drift), list(map(csr_array, equation.jumps)))
        densities[row, p], errors[row, p] = reached_state(
            equation, atoms[row], records[p], quanta, guesses[row, p]
        )
    return densities, errors


_RATES = frozenset({"dephasing", "repump"})
PATHS = [
    Path(
        "two atoms",
        _RATES,
        two_atoms.densities_of,
        lambda request: Cost(1.5e-6, 64 * 4**request.atoms),
        two_atoms.is_accurate,
    ),
    Path(
        "elimination",
        _RATES,
        elimination.densities_of,
        lambda request: Cost(
            4e-6 * 2**request.atoms + 6e-10 * 29**request.atoms, 64 * 4**request.atoms
        ),
        elimination.is_fastest,
    ),
    Path(
        "jump map",
        _RATES,
        _by_jumps,
        lambda request: Cost(1e-7 * 8**request.atoms, 1000 * 4**request.atoms),
    ),
]


def _add_spectator(densities: np.ndarray, batch: Batch, points: Points, atom: int) -> None:
    """Replace the ground state of a driven, uncoupled atom by its own steady state."""
    if not (rows := are_spectators(batch, points)[:, atom]).any():
        return
    coherence, excited = (values[rows, :, atom] for values in spectator_states(batch, points))
    part = densities[rows]
    set_atom(part, atom, Initial.of_two_levels(coherence, excited).atoms)
    densities[rows] = part


def set_atom(densities: np.ndarray, atom: int, state: np.ndarray) -> None:
    """Put an atom that is in its ground state into the given one, uncorrelated with the rest."""
    lower = np.flatnonzero(~np.arange(densities.shape[-1]) >> atom & 1)
    others = densities[..., lower[:, None], lower]
    for a, b in np.ndindex(2, 2):
        densities[..., lower[:, None] | a << atom, lower | b << atom] = (
            state[..., a, b, None, None] * others
        )
