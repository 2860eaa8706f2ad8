"""The general path: atoms with any levels in any number of modes, as a medium for ``fixed_points``.

``Root.drive`` holds the field of each mode, and then the drives Ω_q of each atom in turn. Complex
vectors enter Newton's method and the test of stability as pairs of real numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    clear,
    copy,
    hot,
    implements,
    inverse,
    pasted,
    scaled,
    times_i,
)
from cavitykit.numerics.lapack import solve
from cavitykit.numerics.newton import NewtonStep
from cavitykit.numerics.small import set_identity, solve_in_place
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.physics.coefficients import set_dipole
from cavitykit.solvers.physics.generators import drive_directions, read_complex
from cavitykit.solvers.physics.mean_field import (
    MeanField,
    MeanFieldKind,
    atom_part,
    drive_of,
    make_mean_field,
    radiate,
    set_terms,
    update_cavity,
)
from cavitykit.solvers.semiclassical.fixed_points import (
    Root,
    adopt,
    adopt_fields,
    attracts_everything,
    drive_count,
    fill_cavity,
    fill_losses,
    has_no_growth,
    hold_fields,
    make_medium,
    mode_count,
    newton_step,
    respond,
)
from cavitykit.solvers.semiclassical.nyquist import determinant, is_stable, store_pole
from cavitykit.solvers.semiclassical.one_atom import (
    Work,
    linewidths,
    make_work,
    relax_atom,
)
from cavitykit.solvers.semiclassical.poles import Poles, poles_of


@implements(make_medium, MeanFieldKind, allocates=True)
def _make_medium(kind: MeanFieldKind, atoms: Array, points: Array, eliminated: bool) -> MeanField:
    return make_mean_field(kind, atoms, points, eliminated, np.empty((0, 0), np.complex128))


@implements(drive_count, MeanField)
def _drive_count(medium: MeanField) -> int:
    return medium.work.light.shape[1] + medium.work.sigma.size


@implements(mode_count, MeanField)
def _mode_count(medium: MeanField) -> int:
    return medium.work.light.shape[1]


@pasted
def _own_drives(self: MeanField, drive: Array, j: int) -> Array:
    start = self.work.light.shape[1] + j * self.work.sigma.shape[1]
    return drive[start : start + self.work.sigma.shape[1]]


@implements(fill_cavity, MeanField)
def _fill_cavity(medium: MeanField, state: Array) -> None:
    update_cavity(medium)
    radiate(medium, state)
    for m in range(medium.work.light.shape[1]):
        field = 0j
        for n in range(medium.work.light.shape[1]):
            field += medium.work.cavity[1, m, n] * medium.work.light[0, n]
        set_dipole(state, m, field)


@implements(adopt, MeanField)
def _adopt(self: MeanField, state: Array, drive: Array) -> complex:
    update_cavity(self)
    radiate(self, state)
    copy(self.work.light[1], drive)
    for j in range(len(self.atoms)):
        for q in range(self.work.sigma.shape[1]):
            _own_drives(self, drive, j)[q] = drive_of(self, j, q, self.work.light[1])
    copy(state, self.origin)
    return 0j


@implements(adopt_fields, MeanField)
def _adopt_fields(medium: MeanField, state: Array, drive: Array, fields: Array) -> None:
    adopt(medium, state, drive)
    copy(drive[: len(fields)], fields)


@implements(attracts_everything, MeanField)
def _attracts_everything(self: MeanField, state: Array) -> bool:
    """One atom in an eliminated cavity obeys a linear master equation."""
    coupled = 0.0
    for j in range(len(self.atoms)):
        coupled += self.atoms[j].weight * (self.atoms[j].coupling != 0)
    return self.eliminated and coupled <= 1


@implements(respond, MeanField, allocates=True)
def _respond(self: MeanField, drive: Array, answers: Array, state: Array) -> bool:
    return _respond_with(self, drive, answers, state, make_work(self.generators))


@hot
def _respond_with(self: MeanField, drive: Array, answers: Array, state: Array, work: Work) -> bool:
    update_cavity(self)
    for m in range(self.work.light.shape[1]):
        set_dipole(state, m, 0j if self.eliminated else drive[m])
    for j in range(len(self.atoms)):
        y, omega, own, power = atom_part(self, state, j), _own_drives(self, drive, j), 0j, 0.0
        for q in range(len(omega)):
            own, power = own + self.work.own[j, q, q], power + abs2(omega[q])
        set_terms(self, j, omega)
        widths = linewidths(self.work.terms, own, power, self.splitting, self.points[0].repump)
        answers[j].width = widths.nearest
        copy(atom_part(self, self.origin, j), y)
        clear(work.slopes.reshape(-1))
        if widths.farthest > 0:
            if not relax_atom(self.generators, self.work.terms, widths.pumping, y, work):
                return False
            drive_directions(self.generators, y, work.slopes)
            solve(work.matrix, work.pivots, work.slopes, True)
        for part in range(len(work.slopes)):
            for q in range(len(omega)):
                self.work.slopes[j, part, q] = read_complex(
                    self.generators.dipoles, q, work.slopes[part]
                )
    radiate(self, state)
    return True


@hot
def _drive_changes(self: MeanField, j: int, root: Root, block: Array, out: Array) -> float:
    """Solve δΩ + icδσ = Gδa + (what Ω now lacks) for one atom, and return that determinant.

    ``out`` gets δΩ for each real part of δa, and in its last column that for δa = 0.
    """
    dipoles, modes = self.couplings.shape[1:]
    set_identity(block)
    for q in range(dipoles):
        for part in range(2 * dipoles):
            feedback = 0j
            for r in range(dipoles):
                feedback += times_i(self.work.own[j, q, r] * self.work.slopes[j, part, r])
            block[2 * q, part] += feedback.real
            block[2 * q + 1, part] += feedback.imag
        for m in range(modes):
            g = self.couplings[j, q, m]
            out[2 * q, 2 * m], out[2 * q, 2 * m + 1] = g.real, -g.imag
            out[2 * q + 1, 2 * m], out[2 * q + 1, 2 * m + 1] = g.imag, g.real
        miss = drive_of(self, j, q, root.drive[:modes]) - _own_drives(self, root.drive, j)[q]
        out[2 * q, -1], out[2 * q + 1, -1] = miss.real, miss.imag
    return solve_in_place(block, out)


@implements(hold_fields, MeanField)
def _hold_fields(medium: MeanField, root: Root, fields: Array) -> None:
    copy(fields, root.drive)


@implements(fill_losses, MeanField)
def _fill_losses(medium: MeanField, root: Root, out: Array) -> None:
    for m in range(len(out)):
        out[m] = -medium.work.light[0, m]
        for n in range(len(out)):
            out[m] += medium.work.cavity[0, m, n] * root.drive[n]


@hot
def _set_real_cavity(kappa_bar: Array, unit: float, out: Array) -> None:
    """κ̄ over a unit, as it acts on the real parts of the fields."""
    for m in range(len(kappa_bar)):
        for n in range(len(kappa_bar)):
            rate = scaled(1 / unit, kappa_bar[m, n])
            out[2 * m, 2 * n], out[2 * m, 2 * n + 1] = rate.real, -rate.imag
            out[2 * m + 1, 2 * n], out[2 * m + 1, 2 * n + 1] = rate.imag, rate.real


@implements(newton_step, MeanField, allocates=True)
def _newton_step(medium: MeanField, root: Root, holds_fields: bool) -> NewtonStep:
    count, dipoles, modes = medium.couplings.shape
    changes = np.empty((count, 2 * dipoles, 2 * modes + 1))
    block = np.empty((2 * dipoles, 2 * dipoles))
    system, step = np.empty((2 * modes, 2 * modes)), np.empty((2 * modes, 1))
    return _step_with(medium, root, holds_fields, changes, block, system, step)


@hot
def _step_with(
    self: MeanField,
    root: Root,
    holds_fields: bool,
    changes: Array,
    block: Array,
    system: Array,
    step: Array,
) -> NewtonStep:
    """Eliminate each atom's δΩ, solve for the δa, and update the root."""
    (count, dipoles, modes), unit = self.couplings.shape, abs(self.points[0].kappa_bar)
    _set_real_cavity(self.work.cavity[0], unit, system)
    for m in range(modes):
        source = self.work.light[0, m]
        for n in range(modes):
            source -= self.work.cavity[0, m, n] * root.drive[n]
        step[2 * m, 0], step[2 * m + 1, 0] = source.real / unit, source.imag / unit
    is_positive = True
    for j in range(count):
        is_positive ^= _drive_changes(self, j, root, block, changes[j]) < 0
        for column in range(2 * modes + 1):
            target, at, sign = (step, 0, 1.0) if column == 2 * modes else (system, column, -1.0)
            for q in range(dipoles):
                sigma = 0j
                for part in range(2 * dipoles):
                    sigma += scaled(changes[j, part, column], self.work.slopes[j, part, q])
                sigma = scaled(sign * self.atoms[j].weight / unit, times_i(sigma))
                for m in range(modes):
                    source = self.couplings[j, q, m].conjugate() * sigma
                    target[2 * m, at] += source.real
                    target[2 * m + 1, at] += source.imag
    is_positive ^= solve_in_place(system, step) < 0
    if holds_fields:
        clear(step.reshape(-1))

    length = drive = 0.0
    for m in range(modes):
        root.drive[m] += complex(step[2 * m, 0], step[2 * m + 1, 0])
        length = length if abs2(root.drive[m]) < np.inf else np.inf
    for j in range(count):
        omega = _own_drives(self, root.drive, j)
        for q in range(dipoles):
            change = complex(changes[j, 2 * q, -1], changes[j, 2 * q + 1, -1])
            for column in range(2 * modes):
                by_field = complex(changes[j, 2 * q, column], changes[j, 2 * q + 1, column])
                change += scaled(step[column, 0], by_field)
            omega[q] += change
            if self.atoms[j].coupling != 0:
                length = max(length, abs2(change) / root.answers[j].width)
                drive = max(drive, abs2(omega[q]) / root.answers[j].width)
    return NewtonStep(math.sqrt(length), math.sqrt(drive), is_positive)


class _Loop(NamedTuple):
    """The modes that close the loop of ``nyquist``, where T is now 2M×2M."""

    kappa_bar: complex
    kept: bool
    is_sharp: Any
    cavity: Array  #: κ̄ on the real parts
    taken: Array  #: by each pole, from each real part of the fields
    emitted: Array  #: by each pole, into those
    work: Array  #: three matrices


@implements(determinant, _Loop)
def _determinant(cavity: _Loop, table: Array, count: int, margin: float, omega: float) -> Any:
    rate, size = complex(margin, omega), len(cavity.cavity)
    total, response, loop = cavity.work[0], cavity.work[1], cavity.work[2]
    for row in range(size):
        for column in range(size):
            total[row, column] = cavity.cavity[row, column] + rate * (cavity.kept and row == column)
    set_identity(response)
    solve_in_place(total, response)
    closeness = 0.0
    for value in response.reshape(-1):
        closeness += abs2(value) * cavity.kept
    clear(total.reshape(-1))
    for k in range(count):
        resolvent = inverse(rate - complex(table[0, k], table[1, k]))
        closeness = max(closeness, abs2(resolvent))
        for row in range(size):
            emitted = cavity.emitted[k, row] * resolvent
            for column in range(size):
                total[row, column] += emitted * cavity.taken[k, column]
    set_identity(loop)
    for row in range(size):
        for inner in range(size):
            for column in range(size):
                loop[row, column] -= response[row, inner] * total[inner, column]
    return solve_in_place(loop, total), 1 / closeness


@hot
def _store(self: MeanField, j: int, found: Poles, loop: _Loop, table: Array, first: int) -> None:
    """One atom's poles. The table gets the size of each residue, and the loop its two factors."""
    dipoles, modes = self.couplings.shape[1:]
    for mode in range(len(found.values)):
        taken, emitted = loop.taken[first + mode], loop.emitted[first + mode]
        for q in range(dipoles):
            by_real, by_imag = found.taken[2 * q, mode], found.taken[2 * q + 1, mode]
            real, imag = found.emitted[2 * q, mode], found.emitted[2 * q + 1, mode]
            for m in range(modes):
                g = scaled(math.sqrt(self.atoms[j].weight), self.couplings[j, q, m])
                taken[2 * m] += scaled(g.real, by_real) + scaled(g.imag, by_imag)
                taken[2 * m + 1] += scaled(g.real, by_imag) - scaled(g.imag, by_real)
                emitted[2 * m] += scaled(g.imag, real) - scaled(g.real, imag)
                emitted[2 * m + 1] += scaled(g.real, real) + scaled(g.imag, imag)
        into = out_of = 0.0
        for part in range(2 * modes):
            into, out_of = into + abs2(taken[part]), out_of + abs2(emitted[part])
        size = complex(math.sqrt(into) * math.sqrt(out_of))
        store_pole(table, first + mode, found.values[mode], size, 0j, 0j, 0j)


@implements(has_no_growth, MeanField, allocates=True)
def _has_no_growth(medium: MeanField, root: Root, poles: Array, slack: float) -> bool:
    update_cavity(medium)
    modes, count, least = medium.work.light.shape[1], 0, np.inf
    for m in range(modes):
        least = min(least, medium.work.cavity[0, m, m].real)
    factors = np.zeros((2, poles.shape[1], 2 * modes), np.complex128)
    cavity = np.empty((2 * modes, 2 * modes))
    work = np.empty((3, 2 * modes, 2 * modes), np.complex128)
    _set_real_cavity(medium.work.cavity[0], 1.0, cavity)
    loop = by_reference(
        _Loop(
            complex(least),
            not medium.eliminated,
            np.bool_(False),
            cavity,
            factors[0],
            factors[1],
            work,
        )
    )
    for j in range(len(medium.atoms)):
        poll()
        if medium.atoms[j].coupling != 0:
            set_terms(medium, j, _own_drives(medium, root.drive, j))
            found = poles_of(
                medium.generators,
                medium.work.terms,
                medium.work.own[j],
                atom_part(medium, root.state, j),
            )
            if not found.are_found:
                return False
            _store(medium, j, found, loop, poles, count)
            count += len(found.values)
    return is_stable(poles, count, loop, slack)
