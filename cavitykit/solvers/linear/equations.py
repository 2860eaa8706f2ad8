"""The linear theory of atoms with any levels in any number of modes, in O(N) for each point.

With each atom's susceptibility σ = χΩ + χ_h h and its couplings G to the modes, the fields obey
(κ̄ − iΣ G†χG)a = iη + iΣ G†χ_h h. Steady two-level and Zeeman atoms add the light of
``incoherent``. Other incoherent light is left out, with a warning where it matters.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.levels import Levels, two_levels
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.lindblad import dagger
from cavitykit.numerics.shifted import solve_shifted
from cavitykit.solvers.contract.flags import ApproximationWarning, Flag
from cavitykit.solvers.contract.response import AtomStates, Modes, Response, blank
from cavitykit.solvers.linear.incoherent import Emitters, incoherent_light
from cavitykit.solvers.linear.susceptibility import Susceptibility, susceptibility_of
from cavitykit.solvers.linear.transitions import Transitions, as_oscillators, steady_response
from cavitykit.solvers.physics.generators import LISTED
from cavitykit.solvers.physics.linear_response import loaded
from cavitykit.solvers.physics.mean_field import MeanFieldKind, trajectories
from cavitykit.solvers.physics.superoperators import Dipoles, coefficient_of

_LEAST_RATE = 1e-8  # of the bright mode's decay, in place of no damping; it keeps χ finite
_TOLERATED = 0.1

INCOHERENT = Flag(
    "incoherent",
    ApproximationWarning,
    "The linear solver leaves out the incoherent light of dephasing and Raman scattering for these "
    "atoms, or for such a motion, and it would be over a tenth of photon_number in "
    "{share}. {remedy}",
)
DEPLETED = Flag(
    "depleted",
    ApproximationWarning,
    "The probe is not weak in {share}: it takes over a twentieth of some atom out of the state "
    "that it has without it. Weaken the pump. {remedy}",
)


def least_rate(batch: Batch, points: Points) -> np.ndarray:
    """A damping at each point that is too small to matter."""
    strength = (batch.weight * abs(batch.coupling) ** 2).sum(axis=1).max()
    kappa_bar = points.kappa_bar
    bright = (
        np.minimum(strength * (1 / kappa_bar).real, kappa_bar.real) if strength else kappa_bar.real
    )
    return np.where(points.gamma > 0, 1e-15 * points.gamma, _LEAST_RATE * bright)


def atom_of(levels: Levels | None, points: Points) -> Susceptibility:
    """The susceptibility. Where γ can be swept, the state without the probe is the same for all."""
    levels = levels or two_levels(points.by_mode[1].shape[1])
    return susceptibility_of(levels, float(points.gamma.max()))


class _Steady(NamedTuple):
    """The linear steady state, as arrays over realizations × points."""

    field: np.ndarray  #: of each mode
    x: np.ndarray  #: of each atom
    drives: np.ndarray  #: each atom's Ω, and then its h
    dressed: np.ndarray  #: κ̄ − iΣ G†χG


def _motion(atom: Susceptibility, batch: Batch, points: Points, floor: np.ndarray) -> np.ndarray:
    """Σ cₖAₖ over realizations × points × atoms, or its diagonal if that is all of it."""
    shift, *rates = (
        _unless_uniform(coefficient_of(name, batch, points))
        for name in ("shift", *(term.coefficient for term in LISTED))
    )
    motion = np.concatenate([atom.motion, -np.eye(len(atom.first))[None]])
    motion = np.diagonal(motion, 0, 1, 2) if atom.is_diagonal else motion
    total = np.multiply.outer(points.detuning[:, None] - shift, motion[0])
    for rate, each in zip([np.ones(1), *rates, floor[:, None]], motion[1:], strict=True):
        if each.any():
            total = total + np.multiply.outer(rate, each)
    return total


def _unless_uniform(values: np.ndarray) -> np.ndarray:
    """Equal atoms share one matrix, which is then solved only once."""
    first = values[:1, ..., :1]
    return first if (values == first).all() else values


def _couplings(atom: Susceptibility, batch: Batch) -> np.ndarray:
    """G, over realizations × atoms × dipoles × modes."""
    return batch.by_mode[:, :, None] * atom.shares


def _steady(atom: Susceptibility, batch: Batch, points: Points) -> _Steady:
    if batch.free_space is not None:
        return _steady_in_free_space(atom, batch, points)
    motion, g = _motion(atom, batch, points, least_rate(batch, points)), _couplings(atom, batch)
    if atom.is_diagonal:
        answers = atom.inputs.T / -motion[..., None]
    else:
        answers = np.linalg.solve(-motion, atom.inputs.T)
    chi, rows = atom.outputs @ answers, (len(batch), len(points), batch.atoms * g.shape[2])
    beam = chi[..., -1:] * batch.transverse[:, None, :, None, None]
    sigmas = np.concatenate([chi[..., :-1] @ g[:, None], beam], axis=-1)
    emission = (batch.weight[..., None, None] * g).reshape(len(batch), 1, *rows[2:], g.shape[-1])
    field, dressed = loaded(points, 1j * dagger(emission) @ sigmas.reshape(*rows, g.shape[-1] + 1))
    drives = np.einsum("rjqm,rpm->rpjq", g, field)
    drives = np.concatenate([drives, 0 * drives[..., :1] + batch.transverse[:, None, :, None]], -1)
    return _Steady(field, (answers @ drives[..., None])[..., 0], drives, dressed)


def _steady_in_free_space(atom: Susceptibility, batch: Batch, points: Points) -> _Steady:
    """χ is then one matrix over all two-level atoms, which a scan of the frequency only shifts."""
    assert batch.free_space is not None
    shifts = points.dephasing + least_rate(batch, points) - 1j * points.detuning
    lit = np.concatenate([batch.by_mode, batch.transverse[..., None]], axis=-1)
    answers = blank(batch, points, *lit.shape[1:], dtype=complex)  # σ for each mode, and for h
    for row in range(len(batch)):
        coupling, used = batch.free_space.coupling(row), np.flatnonzero(lit[row].any(axis=0))
        for gamma in np.unique(points.gamma) if len(used) else ():
            own, matrix = np.flatnonzero(points.gamma == gamma), gamma * coupling
            matrix[np.diag_indices(batch.atoms)] += 1j * batch.shift[row]
            answers[row][np.ix_(own, np.arange(batch.atoms), used)] = solve_shifted(
                matrix, shifts[own], 1j * lit[row][:, used]
            )
    field, dressed = loaded(points, 1j * dagger(batch.by_mode)[:, None] @ answers)
    sigma = (answers[..., :-1] @ field[..., None])[..., 0] + answers[..., -1]
    # All the light that an atom feels, its neighbours' too, is what holds its dipole.
    drive = -1j * ((points.gamma + shifts)[:, None] + 1j * batch.shift[:, None]) * sigma
    return _Steady(
        field, sigma[..., None] / atom.outputs[0], np.stack([drive, 0 * drive], -1), dressed
    )


def _second_order(
    atom: Susceptibility, batch: Batch, points: Points, steady: _Steady, rows: np.ndarray
) -> np.ndarray:
    """Some ``rows`` times the half of each atom's second order that ``filling`` gives."""
    jumps = (getattr(points, term.coefficient) for term in LISTED if term.is_jump)
    rates = np.column_stack([*jumps, least_rate(batch, points)])
    distinct, places = np.unique(rates, axis=0, return_inverse=True)
    sources = steady.drives.conj()[..., None] * steady.x[..., None, :]
    if atom.by_shift.any() and batch.shift.any():  # then each atom fills in its own way
        found = np.empty((*sources.shape[:3], len(rows)), complex)
        for index, each in enumerate(distinct):
            filling, own = (
                rows @ atom.filling(each[:-1], each[-1], batch.shift),
                places.ravel() == index,
            )
            found[:, own] = np.einsum("rjqkx,rpjqx->rpjk", filling, sources[:, own])
        return found
    filling = np.array([rows @ atom.filling(each[:-1], each[-1]) for each in distinct])[
        places.ravel()
    ]
    inner = sources.shape[-2] * sources.shape[-1]
    return sources.reshape(*sources.shape[:3], inner) @ filling.swapaxes(2, 3).reshape(
        len(points), inner, len(rows)
    )


@serial_lapack()
def steady_state(batch: Batch, points: Points, pairs: bool = False) -> Response:
    """The response, with each atom's state."""
    atom = atom_of(batch.levels, points)
    steady = _steady(atom, batch, points)
    has_oscillators = batch.levels is None or batch.levels.is_zeeman
    if has_oscillators and batch.free_space is None and points.dephasing.any():
        return _with_incoherent_light(batch, points, steady.field)
    return _coherent_response(atom, batch, points, steady)


def _with_incoherent_light(batch: Batch, points: Points, field: np.ndarray) -> Response:
    """Each populated ground level of a Zeeman atom is an emitter with up to three transitions."""
    lines, g, places = as_oscillators(batch), batch.by_mode, np.arange(batch.atoms)[:, None]
    if batch.levels is not None:
        transitions = Transitions.of(batch.levels)
        g, places = transitions.couplings(batch), transitions.by_ground_level(batch.atoms)
    rates = (points.linewidth + least_rate(batch, points) - 1j * points.detuning)[:, None]
    sigma = 1j * (field @ g.mT + lines.transverse[:, None]) / (rates + 1j * lines.shift[:, None])

    is_real, weight = places >= 0, lines.weight[:, places[:, 0]]
    emitters = Emitters(is_real[..., None] * g[:, places], lines.shift[:, places], weight)
    photons, heat = incoherent_light(emitters, points, is_real * sigma[..., places])
    light = np.s_[..., 0] if batch.couplings is None else np.s_[...]
    excited = abs(sigma) ** 2 + heat[..., is_real]
    return steady_response(batch, field[light], photons[light], sigma, excited)


def _coherent_response(
    atom: Susceptibility, batch: Batch, points: Points, steady: _Steady
) -> Response:
    """Each atom is excited by the mean field alone, and a mark says where that misses much."""
    levels = atom.levels
    emitting: Any = sum(dagger(each) @ each for each in Dipoles.of(levels).operators)
    rows = np.array([each.T.ravel() for each in (*map(np.diag, np.eye(levels.size)), emitting)])
    values = 2 * _second_order(atom, batch, points, steady, rows[:, atom.second]).real
    is_depleted = values[..., :-1].sum(axis=-1).max(axis=-1, initial=0) > _TOLERATED / 2
    values += (rows @ atom.state).real * batch.present[:, None, :, None]
    populations, sigma = np.maximum(values[..., :-1], 0), steady.x @ atom.outputs.T

    # As a rough measure, the incoherent light is taken to have the pump's frequency.
    variance = values[..., -1] - (abs(sigma) ** 2).sum(axis=-1)
    g = _couplings(atom, batch).reshape(
        len(batch), 1, batch.atoms * len(atom.shares), atom.shares.shape[1]
    )
    reach = (abs(np.linalg.solve(steady.dressed, dagger(g))) ** 2).sum(axis=-2).reshape(sigma.shape)
    variance *= variance > 1e-6 * values[..., -1]
    noise = np.einsum("rj,rpj->rp", batch.weight, variance * reach.mean(axis=-1))
    totals = np.einsum("rj,rpjl->rpl", batch.weight, populations)
    return Response(
        field=steady.field[..., 0] if batch.couplings is None else steady.field,
        excited=totals @ levels.is_excited,
        populations=None if batch.levels is None else totals,
        atoms=AtomStates(
            coherence=sigma[..., 0], excited=populations @ levels.is_excited, saturates=False
        ),
        marks={
            "incoherent": noise > _TOLERATED * (abs(steady.field) ** 2).sum(axis=-1),
            "depleted": is_depleted & (batch.levels is not None or batch.free_space is not None),
        },
    )


@serial_lapack()
def evolve(batch: Batch, points: Points, protocol: Protocol, eliminated: bool) -> Response:
    """The response over time."""
    atom = atom_of(batch.levels, points)
    field = blank(batch, points, batch.by_mode.shape[-1], dtype=complex)
    x, half = (
        blank(batch, points, batch.atoms, len(each), dtype=complex)
        for each in (atom.first, atom.second)
    )
    if protocol.initial == "steady":
        steady = _steady(atom, batch, points)
        field, x = steady.field * (not eliminated), steady.x
        half = _second_order(atom, batch, points, steady, np.eye(len(atom.second)))
    elif batch.start is not None:
        field[..., 0] = batch.start.field
        if batch.levels is None:
            x += batch.start.dipole[:, None, :, None]
            half += abs(x) ** 2 / 2
    atoms = atom.real_vectors(x, half).reshape(len(batch), len(points), -1)
    states = np.concatenate(
        [np.ascontiguousarray(field).view(float), atoms, blank(batch, points, 2)], axis=-1
    )
    kind = MeanFieldKind(atom.generators, atom.shares, False)
    response = trajectories(kind, batch, points, protocol, eliminated, states)
    if not (points.dephasing.any() or batch.levels is not None) or points.is_lossless.any():
        return response
    settled = _coherent_response(atom, batch, points, _steady(atom, batch, points))
    return response.marked(incoherent=settled.marks["incoherent"] & (points.gamma > 0))


@serial_lapack()
def modes(batch: Batch, points: Points, vectors: bool, eliminated: bool) -> Modes:
    """The eigenvalues of the whole motion. A class is one oscillator, coupled as all its atoms."""
    atom = atom_of(batch.levels, points)
    size, kept = len(atom.first), batch.by_mode.shape[-1] * (not eliminated)
    motion = _motion(atom, batch, points, 0 * points.gamma)
    motion = motion[..., None] * np.eye(size) if atom.is_diagonal else motion
    motion = np.broadcast_to(motion, (len(batch), len(points), batch.atoms, size, size))
    couplings = np.sqrt(batch.weight)[..., None, None] * _couplings(atom, batch)
    rates = blank(batch, points, batch.atoms * size + kept, dtype=complex) + complex(np.nan, np.nan)
    overlaps = rates.real.copy()
    shapes = blank(batch, points, rates.shape[-1], batch.atoms, dtype=complex)
    for row, p in np.ndindex(len(batch), len(points)):
        count, kappa_bar = int(batch.present[row].sum()), points.by_mode[0][p]
        g, used = couplings[row, :count], count * size + kept
        taken = (atom.inputs[:-1].T @ g).reshape(count * size, len(kappa_bar))
        emitted = 1j * (atom.outputs.T @ g.conj()).reshape(taken.shape).T
        matrix = np.einsum("jab,jl->jalb", motion[row, p, :count], np.eye(count)).reshape(
            len(taken), len(taken)
        )
        if batch.free_space is not None:
            matrix = matrix - points.gamma[p] * (
                batch.free_space.coupling(row)[:count, :count] - np.eye(count)
            )
        if eliminated:
            matrix = matrix + taken @ np.linalg.solve(kappa_bar, emitted)
        else:
            matrix = np.block([[matrix, taken], [emitted, -kappa_bar]])
        rates[row, p, :used], states = np.linalg.eig(matrix)
        states, light = states[: len(taken)], states[len(taken) :]
        bright = np.linalg.pinv(emitted) @ (emitted @ states) if eliminated else light
        overlaps[row, p, :used] = np.linalg.norm(bright, axis=0)
        states = states * np.exp(-1j * np.angle(-1j * emitted[0] @ states))
        dipoles = states.T.reshape(used, count, size) @ atom.outputs[0]
        shapes[row, p, :used, :count] = dipoles / np.sqrt(batch.weight[row, :count])
    return Modes(
        frequency=points.frequency[:, None] - rates.imag,
        decay_rate=-rates.real,
        cavity_overlap=np.minimum(overlaps, 1),
        vectors=shapes if vectors else None,
    )
