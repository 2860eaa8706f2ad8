"""The motion of atoms with any levels in the mean field of M modes.

Atom j has the dipoles σ_q, which mode m drives with the coupling G_qm. With κ̄ as a matrix,

    a′ = −κ̄a + iη + iΣ G†σ,      Ω = Ga − icσ,      c = Gκ̄⁻¹G†,

where the self-coupling c is zero if the cavity is kept. The state holds each a as a pair of real
numbers, then y for each atom in turn. It ends with two zeros, where a single mode has its field.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    clear,
    copy,
    helper,
    hot,
    implements,
    kernel,
    pasted,
    scaled,
    summing,
    times_i,
)
from cavitykit.numerics.exponential_adams import make_adams
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe, refresh
from cavitykit.numerics.small import set_identity, solve_in_place
from cavitykit.numerics.timeline import Timetable, make_timeline
from cavitykit.solvers.contract.response import Response, blank_observables, from_trajectories
from cavitykit.solvers.contract.solver import STEP_TOLERANCE
from cavitykit.solvers.physics.coefficients import dipole, set_dipole, set_kept_field
from cavitykit.solvers.physics.generators import (
    BY_CAVITY,
    Generators,
    apply_terms,
    dot,
    read_complex,
    set_own_coefficients,
)
from cavitykit.solvers.physics.observables import observables_in
from cavitykit.solvers.physics.spin import PairSums, set_spin
from cavitykit.solvers.physics.timetable import timetable


class MeanFieldKind(NamedTuple):
    """What all realizations share."""

    generators: Generators
    shares: Array  #: see ``Dipoles``
    has_own_decay: bool  #: whether an eliminated cavity gives each atom its c


class Rotations(NamedTuple):
    """The fast rotations that ``exponential_adams`` follows exactly."""

    partners: Array  #: the variable that each variable turns into
    rates: Array  #: complex, over realizations × points × variables


class Memory(NamedTuple):
    """What the equations work out as they go."""

    cavity: Array  #: κ̄; its inverse; and room for that to be found
    own: Array  #: c for each atom
    sigma: Array  #: each atom's dipoles
    light: Array  #: the drive of each mode, and its field
    terms: Array  #: one atom's coefficients
    slopes: Array  #: for Newton's method: how each atom's dipoles change with each part of Ω


class MeanField(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    points: Array  #: see :func:`mode_records`
    by_mode: Array  #: for each mode in turn, records with each atom's g
    shares: Array
    neighbours: Array  #: in a motion, G through free space without its diagonal; or else empty
    eliminated: bool
    strength: Array  #: one number, which scales both pumps
    order: Array
    origin: Array  #: the state that decides how dark levels are populated
    generators: Generators
    splitting: float
    is_two_level: bool
    has_own_decay: bool
    couplings: Array  #: G for each atom
    work: Memory


def mode_records(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The records of the atoms and of the points, each row followed by those of the modes.

    Each element of κ̄ has the η of its row. Records whose ``gamma`` holds a turn come last.
    """
    (kappa_bars, etas), own, shared = points.by_mode, as_records(batch), as_records(points)
    modes, turns = etas.shape[1], 0 if batch.levels is None else batch.levels.turn_count
    atoms = np.zeros((len(batch), batch.atoms * (1 + modes)), own.dtype)
    atoms[:, : batch.atoms] = own
    atoms["coupling"][:, batch.atoms :] = batch.by_mode.swapaxes(1, 2).reshape(len(batch), -1)
    records = np.zeros((len(points), 1 + modes**2 + turns), shared.dtype)
    records[:, 0] = shared
    records["kappa_bar"][:, 1 : 1 + modes**2] = kappa_bars.reshape(len(points), -1)
    records["eta"][:, 1 : 1 + modes**2] = np.repeat(etas, modes, axis=1)
    records["gamma"][:, 1 + modes**2 :] = 0 if points.turns is None else points.turns
    return atoms, records


@helper
def make_mean_field(
    kind: MeanFieldKind, atoms: Array, points: Array, eliminated: bool, neighbours: Array
) -> MeanField:
    """The equations of the atoms that are present."""
    (dipoles, modes), generators = kind.shares.shape, by_reference(kind.generators)
    columns, size, count, larmor = len(atoms) // (1 + modes), len(generators.order), 0, 0.0
    for j in range(columns):
        count, larmor = count + atoms[j].present, max(larmor, abs(atoms[j].larmor))
    couplings = np.empty((count, dipoles, modes), np.complex128)
    for j, q, m in np.ndindex(couplings.shape):
        couplings[j, q, m] = atoms[(1 + m) * columns + j].coupling * kind.shares[q, m]
    order = np.ones(2 * modes + count * size + 2, np.int8)
    for index in range(count * size):
        order[2 * modes + index] = generators.order[index % size]
    work = by_reference(
        Memory(
            cavity=np.zeros((3, modes, modes), np.complex128),
            own=np.zeros((count, dipoles, dipoles), np.complex128),
            sigma=np.zeros((count, dipoles), np.complex128),
            light=np.zeros((2, modes), np.complex128),
            terms=np.empty(len(generators.starts) - 1),
            slopes=np.empty((count, 2 * dipoles, dipoles), np.complex128),
        )
    )
    return by_reference(
        MeanField(
            atoms=atoms[:count],
            points=points,
            by_mode=atoms[columns:],
            shares=kind.shares,
            neighbours=neighbours,
            eliminated=eliminated,
            strength=np.ones(1),
            order=order,
            origin=np.empty(len(order)),
            generators=generators,
            splitting=larmor * generators.splitting + generators.spread,
            is_two_level=np.bool_(False),  # type: ignore[arg-type]
            has_own_decay=eliminated and kind.has_own_decay,
            couplings=couplings,
            work=work,
        )
    )


@pasted
def atom_part(self: MeanField, state: Array, j: int) -> Array:
    """Atom j's y."""
    start = 2 * self.work.light.shape[1] + j * len(self.generators.order)
    return state[start : start + len(self.generators.order)]


@hot
def update_cavity(self: MeanField) -> None:
    """Find κ̄⁻¹ and each c anew, if κ̄ has changed."""
    kappa_bar, response, work = self.work.cavity[0], self.work.cavity[1], self.work.cavity[2]
    (count, dipoles, modes), has_changed = self.couplings.shape, False
    for m in range(modes):
        for n in range(modes):
            rate = self.points[1 + m * modes + n].kappa_bar
            has_changed |= rate != kappa_bar[m, n]
            kappa_bar[m, n] = work[m, n] = rate
    if not has_changed:
        return
    set_identity(response)
    solve_in_place(work, response)
    for j in range(count if self.has_own_decay else 0):
        clear(self.work.own[j].reshape(-1))
        for r in range(dipoles):
            for m in range(modes):
                emitted = _emitted(self, j, r, m)
                for q in range(dipoles):
                    self.work.own[j, q, r] += self.couplings[j, q, m] * emitted


@hot
def _emitted(self: MeanField, j: int, q: int, m: int) -> complex:
    """(κ̄⁻¹G†)ₘq: times i, the field that one dipole radiates into one mode."""
    total = 0j
    for n in range(self.work.light.shape[1]):
        total += self.work.cavity[1, m, n] * self.couplings[j, q, n].conjugate()
    return total


@hot
def radiate(self: MeanField, state: Array) -> None:
    """Fill ``sigma``, and in ``light`` each mode's iη + iΣ G†σ and its field."""
    count, dipoles, modes = self.couplings.shape
    source = self.work.light[0]
    field = self.work.light[1]
    for m in range(modes):
        source[m] = scaled(self.strength[0], times_i(self.points[1 + m * modes].eta))
    for j in range(count):
        for q in range(dipoles):
            sigma = self.work.sigma[j, q] = read_complex(
                self.generators.dipoles, q, atom_part(self, state, j)
            )
            sigma = scaled(self.atoms[j].weight, times_i(sigma))
            for m in range(modes):
                source[m] += self.couplings[j, q, m].conjugate() * sigma
    for m in range(modes):
        field[m] = dipole(state, m)
        for n in range(modes if self.eliminated else 0):
            field[m] += self.work.cavity[1, m, n] * source[n]


@hot
def drive_of(self: MeanField, j: int, q: int, field: Array) -> complex:
    """Ω_q of atom j in the given fields, with its dipoles in ``sigma``."""
    drive = 0j
    for m in range(len(field)):
        drive += self.couplings[j, q, m] * field[m]
    for r in range(self.work.sigma.shape[1]):
        drive -= times_i(self.work.own[j, q, r] * self.work.sigma[j, r])
    return drive


@hot
def set_terms(self: MeanField, j: int, drive: Array) -> None:
    """Fill ``terms`` for atom j under the drives Ω."""
    set_own_coefficients(self.atoms[j], self.points[0], self.strength[0], self.work.terms)
    dipoles, rest = len(drive), self.work.terms[BY_CAVITY:]
    for q in range(dipoles):
        set_dipole(rest, dipoles * dipoles + q, drive[q])
        for r in range(dipoles):
            set_dipole(rest, q * dipoles + r, self.work.own[j, q, r])
    for back in range(1, len(self.points) - self.work.light.shape[1] ** 2):
        rest[-back] = self.points[-back].gamma


@summing
def _from_neighbours(self: MeanField, j: int) -> complex:
    """Σ Gⱼₖσₖ."""
    real = imag = 0.0
    for k in range(len(self.atoms)):
        term = self.neighbours[j, k] * self.work.sigma[k, 0]
        real, imag = real + term.real, imag + term.imag
    return complex(real, imag)


@implements(refresh, MeanField)
def _refresh(self: MeanField) -> None:
    count, dipoles, modes = self.couplings.shape
    columns, has_changed = len(self.by_mode) // modes, False
    for j in range(count):
        for q in range(dipoles):
            for m in range(modes):
                g = self.by_mode[m * columns + j].coupling * self.shares[q, m]
                has_changed |= g != self.couplings[j, q, m]
                self.couplings[j, q, m] = g
    if has_changed:
        self.work.cavity[0, 0, 0] = np.nan  # so that each c is found anew
    update_cavity(self)


@implements(derivative, MeanField)
def _derivative(self: MeanField, state: Array, out: Array) -> None:
    radiate(self, state)
    source, field = self.work.light[0], self.work.light[1]
    for m in range(len(field)):
        change = source[m]
        for n in range(len(field)):
            change -= self.work.cavity[0, m, n] * field[n]
        set_dipole(out, m, 0j if self.eliminated else change)
    set_kept_field(out, 0j)
    for j in range(len(self.atoms)):
        drive = self.work.slopes[j, 0]  # which is free during a motion
        for q in range(len(drive)):
            drive[q] = drive_of(self, j, q, field)
        if len(self.neighbours):
            drive[0] += scaled(self.points[0].gamma, times_i(_from_neighbours(self, j)))
        set_terms(self, j, drive)
        apply_terms(
            self.generators, self.work.terms, atom_part(self, state, j), atom_part(self, out, j)
        )


@hot
def _noise(self: MeanField, y: Array, j: int, m: int) -> float:
    """The incoherent photons that one atom leaves in an eliminated mode."""
    dipoles, total = self.work.sigma.shape[1], 0j
    for q in range(dipoles):
        for r in range(dipoles):
            product = read_complex(self.generators.products, q * dipoles + r, y)
            covariance = product - self.work.sigma[j, q].conjugate() * self.work.sigma[j, r]
            total += _emitted(self, j, q, m).conjugate() * _emitted(self, j, r, m) * covariance
    return max(total.real, 0.0)


@implements(observe, MeanField)
def _observe(self: MeanField, state: Array, out: Array) -> None:
    refresh(self)
    radiate(self, state)
    clear(out)
    populations, field = self.generators.populations, self.work.light[1]
    seen = observables_in(out, len(field), len(populations))
    for m in range(len(field)):
        set_dipole(seen.field, m, field[m])
    for j in range(len(self.atoms)):
        y, weight = atom_part(self, state, j), self.atoms[j].weight
        seen.excited[0] += weight * dot(self.generators.excited, y)
        for level in range(len(populations)):
            seen.populations[level] += weight * dot(populations[level], y)
        for m in range(len(field) if self.has_own_decay else 0):
            seen.noise[m] += weight * _noise(self, y, j, m)
    if len(seen.spin):
        _observe_spin(self, state, seen.spin)


@hot
def _observe_spin(self: MeanField, state: Array, out: Array) -> None:
    """In a product state, a sum over pairs is a product of sums, less each atom with itself."""
    lowering = both = sigma_n = 0j
    atoms = excited = exchange = n_n = 0.0
    for j in range(len(self.atoms)):
        weight, sigma = self.atoms[j].weight, self.atoms[j].spin_phase * self.work.sigma[j, 0]
        n = dot(self.generators.excited, atom_part(self, state, j))
        atoms, lowering, excited = atoms + weight, lowering + weight * sigma, excited + weight * n
        both, sigma_n = both + weight * sigma * sigma, sigma_n + weight * n * sigma
        exchange, n_n = exchange + weight * abs2(sigma), n_n + weight * n * n
    pairs = PairSums(
        lowering * lowering - both,
        abs2(lowering) - exchange,
        lowering * excited - sigma_n,
        excited * excited - n_n,
    )
    set_spin(out, atoms, lowering, excited, pairs)


@kernel
def evolve_mean_field(
    kind: MeanFieldKind,
    atoms: Array,
    points: Array,
    eliminated: bool,
    neighbours: Array,
    table: Timetable,
    tolerance: float,
    rotations: Rotations | None,
    states: Array,
    out: Array,
) -> None:
    """Fill ``out`` (… × times × observables), starting from ``states``."""
    for row in range(len(atoms)):
        for p in range(len(points)):
            equations = make_mean_field(kind, atoms[row], points[p], eliminated, neighbours[row])
            timeline = make_timeline(table, atoms[row], row, points[p], p)
            state = np.zeros(len(equations.order))
            copy(states[row, p, : len(state) - 2], state)
            if rotations is None:
                evolve(equations, make_stepper(tolerance, len(state)), timeline, state, out[row, p])
            else:
                rates = rotations.rates[row, p, : len(state) - 2]
                fields = 2 * kind.shares.shape[1]
                adams = make_adams(tolerance, len(state), rotations.partners, rates, fields)
                evolve(equations, adams, timeline, state, out[row, p])


def trajectories(
    kind: MeanFieldKind,
    batch: Batch,
    points: Points,
    protocol: Protocol,
    eliminated: bool,
    states: np.ndarray,
    rotations: Rotations | None = None,
) -> Response:
    """The response over time, from the given states (realizations × points × variables)."""
    levels = len(kind.generators.populations)
    out = blank_observables(batch, points, len(protocol.schedule.times), levels=levels)
    (atoms, records), table = (
        mode_records(batch, points),
        timetable(batch, points, protocol, mode_records),
    )
    neighbours = np.zeros((len(batch), 0, 0), complex)
    if batch.free_space is not None:
        neighbours = np.array(
            [batch.free_space.coupling(row) - np.eye(batch.atoms) for row in range(len(batch))]
        )
    evolve_mean_field(
        kind, atoms, records, eliminated, neighbours, table, STEP_TOLERANCE, rotations, states, out
    )
    return from_trajectories(out, batch, levels)
