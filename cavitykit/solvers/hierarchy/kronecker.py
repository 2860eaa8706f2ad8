"""The general path of the exact solver: the generators of the list of terms, on all atoms at once.

The state is the Kronecker product of the atoms' vectors in ``cumulants.basis``, so its entries are
the correlation functions of the hierarchy. It obeys y′ = Ly, with L = Σ 𝓛ⱼ + Σ F_jμ ⊗ G_jkμ.
"""

import itertools
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.stationary import relax
from cavitykit.numerics.stiff_motion import Integrator
from cavitykit.solvers.contract.flags import too_fast_to_eliminate
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.cumulants.answers import TOLERANCE, Answers
from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.motion import EquationsInTime
from cavitykit.solvers.cumulants.shot import Classes, Shot
from cavitykit.solvers.cumulants.steady_state import fastest_rate
from cavitykit.solvers.physics.spectators import is_undamped

MAX_ATOMS = 6


def steady_state(batch: Batch, points: Points, pairs: bool = True) -> Response:
    """The state that is reached from the ground state."""
    answers = Answers(batch, points, ["ill_conditioned"], pairs=pairs)
    with serial_lapack():
        for where, shot in _shots(batch, points):
            equations = shot.equations()
            vector, is_found = _steady(shot, equations)
            answers.add(where, shot.seen(equations, state := _reduced(shot, vector)))
            answers.add_atoms(where, shot, state)
            answers.marks["ill_conditioned"][where] = not is_found
    return answers.response().marked(unsettled=is_undamped(batch, points))


def evolve(batch: Batch, points: Points, protocol: Protocol) -> Response:
    """The motion."""
    is_steady = protocol.initial == "steady"
    answers = Answers(batch, points, ["lost", *["ill_conditioned"] * is_steady], protocol)
    with serial_lapack():
        for where, shot in _shots(batch, points, protocol):
            vector = _product(shot.start("ground" if is_steady else protocol.initial))
            if is_steady:
                vector, is_found = _steady(shot, shot.equations())
                answers.marks["ill_conditioned"][where] = not is_found
            typical, in_time = shot.typical_equations(protocol)[-1], EquationsInTime(shot, protocol)
            sizes = _sizes(
                shot, abs(vector) + abs(_rates(typical, vector)) / fastest_rate(typical, False)
            )
            motion = Integrator(vector, lambda _, sizes=sizes: sizes / 30, TOLERANCE)  # type: ignore[misc]
            for time, vector in enumerate(in_time.states(motion, _rates, _liouvillian_at)):
                equations = in_time.at(protocol.signals.at_times[time])
                answers.add((*where, time), shot.seen(equations, _reduced(shot, vector)))
            answers.marks["lost"][where] = motion.is_lost
    marks = {"unsettled": is_undamped(batch, points)} if is_steady else {}
    return answers.response().marked(fast_atoms=too_fast_to_eliminate(batch, points), **marks)


def _shots(batch: Batch, points: Points, protocol: Protocol | None = None) -> Any:
    """Each realization at each point, with every atom as a class of its own."""
    for where, shot in Shot.each(batch, points, False, True, protocol):
        atoms = np.flatnonzero(batch.present[where[0]])
        yield where, attrs.evolve(shot, classes=Classes(atoms, np.ones(len(atoms)), atoms))


def _pair_maps(equations: Equations) -> dict[tuple[int, ...], np.ndarray]:
    """The map on each atom, and on each ordered pair, with an axis in and out for each atom."""
    count, sends = len(equations.own), equations.sends_to_atom
    maps: dict[tuple[int, ...], np.ndarray] = {(j,): own for j, own in enumerate(equations.own)}
    for j, k in itertools.permutations(range(count), 2):
        maps[j, k] = np.einsum("mac,mbd->abcd", equations.feels_atom[j], sends[j % len(sends), k])
    return maps


def _rates(equations: Equations, vector: np.ndarray) -> np.ndarray:
    tensor = vector.reshape([equations.own.shape[-1]] * len(equations.own))
    rates = np.zeros(tensor.shape)
    for atoms, each in _pair_maps(equations).items():
        moved = np.tensordot(each, tensor, (range(len(atoms), each.ndim), atoms))
        rates += np.moveaxis(moved, range(len(atoms)), atoms)
    return rates.ravel()


def _liouvillian_at(equations: Equations, _: Any = None) -> Any:
    """L as a sparse matrix."""
    from scipy import sparse

    size, count = equations.own.shape[-1], len(equations.own)
    index, total = (
        np.arange(size**count).reshape([size] * count),
        sparse.csc_array((size**count,) * 2),
    )
    for atoms, each in _pair_maps(equations).items():
        own = size ** len(atoms)
        # With these atoms in front, the map acts on them and leaves all others alone.
        order = np.moveaxis(index, atoms, range(len(atoms))).ravel()
        block = sparse.kron(each.reshape(own, own), sparse.eye_array(index.size // own), "coo")
        total += sparse.csc_array((block.data, (order[block.row], order[block.col])), total.shape)
    return total


def _steady(shot: Shot, equations: Equations) -> tuple[np.ndarray, bool]:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    start, fast = _product(shot.start()), fastest_rate(equations, False)
    liouvillian, factors = _liouvillian_at(equations), {}
    sizes = _sizes(shot, abs(liouvillian @ start) / fast)
    scaled = sparse.diags_array(1 / sizes) @ liouvillian @ sparse.diags_array(sizes)

    def change(vector: np.ndarray, epsilon: float) -> np.ndarray:
        if epsilon not in factors:  # the trace, which comes first, does not change
            factors[epsilon] = splu(
                (epsilon * sparse.eye_array(len(sizes)) - scaled).tocsc()[1:, 1:]
            )
        return sizes * np.append(0, factors[epsilon].solve((liouvillian @ vector / sizes)[1:]))

    def size(step: np.ndarray, vector: np.ndarray) -> float:
        return abs(step / _sizes(shot, abs(vector))).max()

    if not (liouvillian @ start).any():
        return start, True
    damping = abs(equations.own.diagonal(0, 1, 2)).max()
    return relax(start, change, size, damping or fast, fast)


def _sizes(shot: Shot, reached: np.ndarray) -> np.ndarray:
    """The size of each entry, as a power of the largest dipole that the given entries imply."""
    orders = np.zeros(1)
    for _ in shot.classes.atoms:
        orders = np.add.outer(orders, shot.orders).ravel().clip(max=2)
    amplitude = (reached[orders > 0] ** (1 / orders[orders > 0])).max(initial=0)
    return (min(amplitude, 1) or 1.0) ** orders


def _product(state: State) -> np.ndarray:
    vector: np.ndarray = np.ones(1)
    for rho in state.rho:
        vector = np.kron(vector, rho)
    return vector


def _reduced(shot: Shot, vector: np.ndarray) -> State:
    """The states of single atoms and pairs. Tracing an atom out picks its first element."""
    state = shot.start()
    count, size = state.rho.shape
    tensor = vector.reshape([size] * count)
    for j in range(count):
        state.rho[j] = np.moveaxis(tensor, j, 0).reshape(size, -1)[:, 0]
    for j, k in itertools.permutations(range(count), 2):
        pair = np.moveaxis(tensor, (j, k), (0, 1)).reshape(size, size, -1)[..., 0]
        state.c[j, k] = pair - np.outer(state.rho[j], state.rho[k])
    return state
