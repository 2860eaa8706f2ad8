"""Whether a fixed point of two-level atoms is stable, and whether it is the only one.

The tests stand in the order of their cost: a bound, the characteristic polynomial of a few atoms,
and the poles for ``nyquist``.
"""

import math

from cavitykit.numerics.compiling import (
    COMPILER,
    Array,
    abs2,
    hot,
    implements,
    inlined,
    inverse,
    scaled,
    times_i,
)
from cavitykit.numerics.cubic import cubic_roots
from cavitykit.numerics.routh import UNDECIDED, fate, lane_factors
from cavitykit.solvers.physics.coefficients import bare_rate
from cavitykit.solvers.semiclassical.fast.characteristic import (
    MOST_ATOMS,
    Linearized,
    add_atom,
    finish,
    own_cubic,
    start,
)
from cavitykit.solvers.semiclassical.fast.two_level import (
    TwoLevel,
    TwoLevelKind,
    atom_state,
    half_decay,
)
from cavitykit.solvers.semiclassical.fast.uniqueness import is_only_root
from cavitykit.solvers.semiclassical.fixed_points import (
    Root,
    attracts_everything,
    cavity_response,
    has_one_root,
    linearize,
    quick_fate,
    self_coupling,
)
from cavitykit.solvers.semiclassical.nyquist import store_pole

# Over the typical rate. A mode that is damped by less than about this is left to ``nyquist``.
_MARGIN = 1e-10

# The general kernels do not import this module, but an edit to it must outdate their cached code.
COMPILER.note_method(TwoLevelKind, __name__)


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


@inlined
def _linearized(self: TwoLevel, j: int, root: Root) -> Linearized:
    atom, (sigma, excited) = self.atoms[j], atom_state(root.state, len(self.atoms), j)
    own = self_coupling(atom, cavity_response(self))
    total = atom.coupling * root.field[0] + scaled(self.strength[0], atom.transverse)
    return Linearized(
        m=-bare_rate(atom, self.points[0]) - scaled(2 * excited, own),
        u=scaled(-2.0, own * sigma + times_i(total)),
        v=(times_i(total) + scaled(2 * own.real, sigma)).conjugate(),
        w=2 * excited - 1,
        decay=2 * half_decay(self.points[0], own),
        sigma=sigma,
    )


@implements(quick_fate, TwoLevel)
def _quick_fate(self: TwoLevel, root: Root) -> int:
    if len(self.atoms) > MOST_ATOMS:
        return UNDECIDED
    rates = 0.0
    for j in range(len(self.atoms)):
        m, u, _, _, decay, _ = _linearized(self, j, root)
        rates += decay + abs(m.real) + abs(m.imag) + abs(u.real) + abs(u.imag)
    # Some lanes damp all modes a little more, and some less, so they disagree on neutral ones.
    unit, more = lane_factors() * (len(self.atoms) / rates), _MARGIN * (lane_factors() - 1)
    is_kept, polynomials = not self.eliminated, self.polynomials
    degree = start(polynomials, unit * self.points[0].kappa_bar + is_kept * more, is_kept)
    for j in range(len(self.atoms)):
        if self.atoms[j].coupling != 0:
            m, u, v, w, decay, sigma = _linearized(self, j, root)
            atom = Linearized(unit * m - more, unit * u, unit * v, w, unit * decay + more, sigma)
            degree = add_atom(polynomials, degree, atom, unit * _coupling(self, j))
    finish(polynomials, degree)
    return fate(polynomials.result, degree)


@inlined
def _coupling(self: TwoLevel, j: int) -> complex:
    """The coupling of all the atoms that atom j stands for, as they move together."""
    return scaled(math.sqrt(self.atoms[j].weight), self.atoms[j].coupling)


@hot
def _store_poles(atom: Linearized, g: complex, poles: Array, first: int) -> None:
    """The three poles of one atom's response, and their residues by Cramer's rule."""
    m, u, v, w, decay, sigma = atom
    uv, g2, square = u * v, abs2(g), g.conjugate() ** 2
    roots = cubic_roots(*own_cubic(atom))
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
            _store_poles(_linearized(self, j, root), _coupling(self, j), poles, count)
            count += 3
    return count


@implements(has_one_root, TwoLevel, allocates=True)
def _has_one_root(self: TwoLevel, field: complex) -> bool:
    return is_only_root(self.atoms, self.points[0], field, self.eliminated)
