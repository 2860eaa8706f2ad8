"""Two-level atoms in the semiclassical approximation, as a medium for ``mean_field``.

With Eⱼ = gⱼa + hⱼ, and the drive from all but the atom itself Ωⱼ = Eⱼ − icⱼσⱼ:

    σ′ = (iΔ − γ − d − r − c)σ − i(2n − 1)Ω,      n′ = 2r − 2(γ + r + Re c)n + 2 Re(iΩσ*),

for the dephasing d and the repump r.

The state holds σ₁ … σ_N as pairs of real numbers, then n₁ … n_N, then a.
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    helper,
    hot,
    implements,
    inlined,
    inverse,
    scaled,
    times_i,
)
from cavitykit.numerics.cubic import cubic_roots
from cavitykit.numerics.lanes import with_lanes
from cavitykit.numerics.propagator import UNDECIDED, fate
from cavitykit.numerics.runge_kutta import derivative, observe, refresh
from cavitykit.solvers.semiclassical.mean_field import (
    Root,
    Tables,
    adopt,
    attracts_everything,
    cavity_response,
    fill_jacobian,
    has_one_root,
    linearize,
    make_medium,
    quick_fate,
    respond,
    self_coupling,
    total_field,
)
from cavitykit.solvers.semiclassical.nyquist import store_pole
from cavitykit.solvers.semiclassical.uniqueness import is_only_root
from cavitykit.solvers.terms import (
    CAVITY,
    COEFFICIENTS,
    TRANSVERSE,
    Atom,
    Point,
    bare_rate,
    dipole,
    fill_coefficients,
    kept_field,
    make_envelopes,
    move_field,
    radiated,
    repumping,
    set_dipole,
    set_observables,
)

_LEAST_DECAY = 1e-14  # of the linewidth


class TwoLevel(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    points: Array
    eliminated: bool
    envelopes: Array
    order: Array
    coefficients: Array
    cavity: Array  #: one record
    orientation: Array  #: ±1, for atoms with no loss: which of their two dressed states they are in
    splitting: float
    is_two_level: bool


class TwoLevelKind(NamedTuple):
    """Stands for two-level atoms, which need no further description."""

    splitting: float = 0.0


@implements(make_medium, TwoLevelKind, allocates=True)
def _make_medium(kind: TwoLevelKind, atoms: Array, points: Array, eliminated: bool) -> TwoLevel:
    count = len(atoms)
    order = np.empty(3 * count + 2, np.int8)
    for index in range(len(order)):
        order[index] = 2 if 2 * count <= index < 3 * count else 1
    return TwoLevel(
        atoms=atoms,
        points=points,
        eliminated=eliminated,
        envelopes=make_envelopes(),
        order=order,
        coefficients=np.empty(count, COEFFICIENTS),
        cavity=np.empty(1, CAVITY),
        orientation=np.empty(count),
        splitting=kind.splitting,
        is_two_level=np.bool_(True),  # type: ignore[arg-type]  # numba makes True a type of its own
    )


@helper
def medium_with_lanes(like: TwoLevel) -> TwoLevel:
    """Empty lanes for media of this size, as far as their motion and observables need them."""
    return TwoLevel(
        atoms=with_lanes(like.atoms),
        points=with_lanes(like.points),
        eliminated=like.eliminated,
        envelopes=with_lanes(like.envelopes),
        order=like.order,
        coefficients=with_lanes(like.coefficients),
        cavity=with_lanes(like.cavity),
        orientation=like.orientation,
        splitting=like.splitting,
        is_two_level=like.is_two_level,
    )


@inlined
def moving_variables(self: TwoLevel) -> int:
    """All of the state, or all but a field that is eliminated."""
    return len(self.order) - 2 * self.eliminated


@inlined
def atom_state(state: Array, count: int, j: int) -> tuple[complex, float]:
    """σⱼ and nⱼ, among ``count`` atoms."""
    return dipole(state, j), state[2 * count + j]


@inlined
def _drive(self: TwoLevel, atom: Atom, own: complex, field: complex, sigma: complex) -> complex:
    total = atom.coupling * field + self.envelopes[TRANSVERSE] * atom.transverse
    return total - times_i(own * sigma)


@inlined
def half_decay(point: Point, own: complex) -> float:
    """Half the rate at which an atom's population relaxes."""
    return point.gamma + point.repump + own.real


@implements(refresh, TwoLevel, inline=True)
def _refresh(self: TwoLevel) -> None:
    point, cavity = self.points[0], self.cavity[0]
    fill_coefficients(
        self.atoms,
        point,
        self.envelopes,
        self.eliminated,
        self.eliminated,
        self.coefficients,
        cavity,
    )


@implements(derivative, TwoLevel, inline=True)
def _derivative(self: TwoLevel, state: Array, out: Array) -> None:
    count, field = len(self.atoms), move_field(self.coefficients, self.cavity[0], state, out)
    for j in range(count):
        atom, (sigma, excited) = self.coefficients[j], atom_state(state, count, j)
        drive = times_i(atom.coupling * field + atom.beam) + atom.own * sigma  # iΩ
        pumped = (drive * sigma.conjugate()).real + atom.repump - atom.decay * excited
        set_dipole(out, j, scaled(1 - 2 * excited, drive) - atom.rate * sigma)
        out[2 * count + j] = 2 * pumped


@implements(observe, TwoLevel)
def _observe(self: TwoLevel, state: Array, out: Array) -> None:
    response, variance, total = cavity_response(self), 0.0, 0.0
    for j in range(len(self.atoms)):
        atom, (sigma, excited) = self.atoms[j], atom_state(state, len(self.atoms), j)
        variance += atom.weight * abs2(atom.coupling) * max(excited - abs2(sigma), 0.0)
        total += atom.weight * excited
    field = radiated(self.atoms, state) * response + kept_field(state)
    set_observables(out, field, variance * abs2(response), total)


class _Driven(NamedTuple):
    """One atom's steady state under a constant drive Ω, in which σ = gain × Ω."""

    gain: complex
    saturation: float  #: −∂ ln(gain)/∂|Ω|²
    excited: float
    width: float  #: the squared, power-broadened linewidth
    screening: complex  #: 1 + ic × gain, the total drive over Ω


@inlined
def _damped(bare: complex, own: complex, decay: float, repump: float, power: float) -> _Driven:
    """For the bare rate, the self-coupling c, the population's two rates and the power |Ω|²."""
    rate = (bare + own).conjugate()
    # Dephasing alone never brings an atom back, so that any drive saturates it.
    lifetime = 1 / max(decay, _LEAST_DECAY * rate.real, 1e-300)
    softness, dark = rate.real * lifetime if rate.real else 1.0, repump * lifetime
    width = abs2(rate) + 2 * softness * power
    scale = 1 / width if width > 0 else 0.0
    # Written so that it does not cancel on resonance.
    screened = rate * (bare + scaled(2 * dark, own)) + 2 * softness * power
    return _Driven(
        gain=scaled(scale * (1 - 2 * dark), times_i(rate)),
        saturation=2 * softness * scale,
        excited=(dark * abs2(rate) + softness * power) * scale,
        width=width / softness,
        screening=scaled(scale, screened) if scale else 1 + 0j,
    )


@inlined
def _lossless(delta: float, orientation: float, power: float) -> _Driven:
    """Without loss the Bloch vector keeps its length, and lies along the torque."""
    width = delta * delta + 4 * power
    scale = 1 / math.sqrt(width) if width > 0 else 0.0
    cosine = orientation * delta * scale
    excited = 2 * power * scale * scale / (1 + cosine) if cosine >= 0 else (1 - cosine) / 2
    return _Driven(complex(-orientation * scale), 2 * scale * scale, excited, width, 1 + 0j)


@implements(respond, TwoLevel)
def _respond(self: TwoLevel, drive: Array, answers: Array, state: Array) -> bool:
    response = cavity_response(self)
    for j in range(len(drive)):
        atom, answer, omega, power = self.atoms[j], answers[j], drive[j], abs2(drive[j])
        bare, own = bare_rate(atom, self.points[0], self.envelopes), self_coupling(atom, response)
        if bare.real == 0 and not self.eliminated:
            steady = _lossless(-bare.imag, self.orientation[j], power)
        else:
            steady = _damped(
                bare, own, half_decay(self.points[0], own), repumping(atom, self.points[0]), power
            )
        sigma, bleached = steady.gain * omega, steady.saturation * power
        answer.sigma, answer.width = sigma, steady.width
        answer.by_drive = scaled(1 - bleached, steady.gain)
        answer.by_conjugate = scaled(-steady.saturation, sigma * omega)
        answer.needed = steady.screening * omega - self.envelopes[TRANSVERSE] * atom.transverse
        answer.needed_by_drive = steady.screening - scaled(bleached, times_i(own * steady.gain))
        set_dipole(state, j, sigma)
        state[2 * len(drive) + j] = steady.excited
    return True


@implements(adopt, TwoLevel)
def _adopt(self: TwoLevel, state: Array, drive: Array) -> complex:
    response = cavity_response(self)
    field = total_field(self, radiated(self.atoms, state), response, state)
    for j in range(len(drive)):
        atom, (sigma, excited) = self.atoms[j], atom_state(state, len(drive), j)
        drive[j] = _drive(self, atom, self_coupling(atom, response), field, sigma)
        along_torque = (1 - 2 * excited) * (self.points[0].detuning - atom.shift)
        along_torque -= 4 * (sigma * drive[j].conjugate()).real
        self.orientation[j] = 1.0 if along_torque >= 0 else -1.0
    return field


@implements(attracts_everything, TwoLevel)
def _attracts_everything(self: TwoLevel, state: Array) -> bool:
    """A small-gain bound on the distance of any other state from this one.

    It shrinks at least at each atom's own decay rate, and grows at most by the other atoms' fields
    turning this state's Bloch vectors. ``feedback`` sums that gain over all pairs of atoms.
    """
    all_emission = all_sensitivity = feedback = 0.0
    response = cavity_response(self)
    for j in range(len(self.atoms)):
        atom, (sigma, excited) = self.atoms[j], atom_state(state, len(self.atoms), j)
        if atom.coupling != 0:
            emission = (
                atom.weight
                * abs2(atom.coupling)
                / half_decay(self.points[0], self_coupling(atom, response))
            )
            sensitivity = emission * (4 * abs2(sigma) + (1 - 2 * excited) ** 2)
            feedback += sensitivity * all_emission + emission * all_sensitivity
            if atom.weight > 1:  # the pairs within its class
                feedback += emission * sensitivity * (1 - 1 / atom.weight)
            all_emission, all_sensitivity = all_emission + emission, all_sensitivity + sensitivity
    return self.eliminated and feedback < abs2(self.points[0].kappa_bar)


@implements(has_one_root, TwoLevel, allocates=True)
def _has_one_root(self: TwoLevel, field: complex) -> bool:
    return self.eliminated and is_only_root(self.atoms, self.points[0], field)


@implements(quick_fate, TwoLevel)
def _quick_fate(self: TwoLevel, state: Array, tables: Tables) -> int:
    if len(state) > len(tables.jacobian):
        return UNDECIDED
    fill_jacobian(self, state, moving_variables(self), tables.probes, tables.jacobian)
    return fate(tables.jacobian, moving_variables(self), tables.matrices)


class _Linearized(NamedTuple):
    """One atom about a fixed point, as its total drive E changes by δE:

    δσ′ = m δσ + u δn − iw δE,      δn′ = −Γ δn + 2 Re(v δσ + iσ* δE).
    """

    m: complex
    u: complex
    v: complex
    w: float  #: the inversion 2n − 1
    decay: float  #: Γ
    sigma: complex


@inlined
def _linearized(self: TwoLevel, j: int, root: Root) -> _Linearized:
    atom, (sigma, excited) = self.atoms[j], atom_state(root.state, len(self.atoms), j)
    own = self_coupling(atom, cavity_response(self))
    total = atom.coupling * root.field[0] + self.envelopes[TRANSVERSE] * atom.transverse
    return _Linearized(
        m=-bare_rate(atom, self.points[0], self.envelopes) - scaled(2 * excited, own),
        u=scaled(-2.0, own * sigma + times_i(total)),
        v=(times_i(total) + scaled(2 * own.real, sigma)).conjugate(),
        w=2 * excited - 1,
        decay=2 * half_decay(self.points[0], own),
        sigma=sigma,
    )


@hot
def _store_poles(atom: _Linearized, g: complex, poles: Array, first: int) -> None:
    """The three poles of one atom's response, and their residues by Cramer's rule."""
    m, u, v, w, decay, sigma = atom
    uv, g2, square = u * v, abs2(g), g.conjugate() ** 2
    roots = cubic_roots(
        decay - 2 * m.real,
        abs2(m) - 2 * decay * m.real - 2 * uv.real,
        decay * abs2(m) + 2 * (uv * m.conjugate()).real,
    )
    for k in range(3):
        pole = roots[k]
        slope = (pole - roots[(k + 1) % 3]) * (pole - roots[(k + 2) % 3])
        if not abs2(slope) > 0:
            # Without drive, detuning or loss, only the dipole's own pole has any weight.
            residue = complex(w * g2 * (k == 2))
            store_pole(poles, first + k, pole, residue, 0j, 0j, residue)
            continue
        scale, direct, mirrored = inverse(slope), pole - m.conjugate(), pole - m
        r11 = scaled(w, direct * (pole + decay) - uv.conjugate()) - sigma.conjugate() * u * direct
        r22 = scaled(w, mirrored * (pole + decay) - uv) - sigma * u.conjugate() * mirrored
        r12 = square * u * (sigma * direct - scaled(w, v.conjugate()))
        r21 = (square * u).conjugate() * (sigma.conjugate() * mirrored - scaled(w, v))
        r11, r22 = scaled(g2, r11 * scale), scaled(g2, r22 * scale)
        store_pole(poles, first + k, pole, r11, r12 * scale, r21 * scale, r22)


@implements(linearize, TwoLevel)
def _linearize(self: TwoLevel, root: Root, poles: Array) -> int:
    count = 0
    for j in range(len(self.atoms)):
        if self.atoms[j].coupling != 0:
            g = scaled(math.sqrt(self.atoms[j].weight), self.atoms[j].coupling)
            _store_poles(_linearized(self, j, root), g, poles, count)
            count += 3
    return count
