"""A line with all its hyperfine levels, in any magnetic field along z."""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.lab import hyperfine
from cavitykit.lab.data import Isotope, Term
from cavitykit.lab.units import MHz
from cavitykit.model.levels import lowering_block
from cavitykit.model.multilevel import MultilevelAtom


class Sublevels(NamedTuple):
    """The sublevels of one term, each named after the |F, m⟩ that it becomes without a field.

    They run from the largest F down, and by rising m.
    """

    f: np.ndarray
    m: np.ndarray
    energies: np.ndarray  #: from the term's centre
    states: np.ndarray  #: as columns, in the basis |F, m⟩

    @classmethod
    def of(cls, term: Isotope | Term, isotope: Isotope, larmor: float) -> "Sublevels":
        """The field conserves m, and levels of one m never cross."""
        spin, j = isotope.spin, term.j
        f, m = np.array(
            [(f, m) for f in hyperfine.levels(j, spin)[::-1] for m in np.arange(-f, f + 0.5)]
        ).T
        # Jz is a vector operator within the term, and the first block ends with m_J = J.
        along = lowering(j, j, spin)[1]
        j_z = along * (j / along[round(2 * f[0]), round(2 * f[0])]) if j else 0 * along
        bare = MHz * np.array([hyperfine.energy(each, term, spin) for each in f])
        hamiltonian = (
            np.diag(bare + larmor * isotope.g_i * m) + larmor * (term.g_j - isotope.g_i) * j_z
        )
        energies, states = bare.copy(), np.eye(len(f))
        for value in np.unique(m) if larmor else ():
            own = np.flatnonzero(m == value)
            own = own[np.argsort(bare[own], kind="stable")]
            energies[own], vectors = np.linalg.eigh(hamiltonian[np.ix_(own, own)])
            states[np.ix_(own, own)] = vectors * np.where(vectors.diagonal() < 0, -1, 1)
        return cls(f, m, energies, states)


def lowering(j: float, j_upper: float, spin: float) -> np.ndarray:
    """The dipole of J′ → J over q = −1, 0, 1, between all the |F, m⟩ and all the |F′, m′⟩."""

    def block(f: float, upper: float) -> np.ndarray:
        if abs(f - upper) > 1 or f == upper == 0:
            return np.zeros((3, round(2 * f + 1), round(2 * upper + 1)))
        return hyperfine.amplitude(f, upper, j, j_upper, spin) * lowering_block(f, upper)

    grounds, uppers = (hyperfine.levels(each, spin)[::-1] for each in (j, j_upper))
    return np.block([[block(f, upper) for upper in uppers] for f in grounds])


def whole_line(
    isotope: Isotope, term: Term, ground: float | None, larmor: float, gamma: float, m: float | None
) -> MultilevelAtom:
    """The atom with every F′, and with the level F = ``ground`` or, if that is None, every F."""
    lower, upper = (Sublevels.of(each, isotope, larmor) for each in (isotope, term))
    first = lower.f[0] if ground is None else ground
    is_kept = (lower.f == first) | (ground is None)
    dipole = lower.states.T @ lowering(isotope.j, term.j, isotope.spin) @ upper.states

    def embedded(blocks: np.ndarray) -> np.ndarray:
        return np.pad(blocks, [(0, 0), (0, len(upper.f)), (blocks.shape[1], 0)])

    # Photons of one polarization that leave the atom in one F are alike, whichever F′ they come
    # from.
    arrivals = [
        np.eye(len(lower.f))[is_kept] * (lower.f == f) for f in np.unique(lower.f[is_kept])[::-1]
    ]
    for f in np.unique(lower.f[~is_kept]):
        arrivals += _returns(lower, is_kept, f)
    jumps = np.concatenate([embedded(each @ dipole) for each in arrivals])
    energies = (
        lower.energies[is_kept] - MHz * hyperfine.energy(first, isotope, isotope.spin),
        upper.energies - MHz * hyperfine.energy(upper.f[0], term, isotope.spin),
    )
    is_filled = (lower.f == first) & ((lower.m == m) | (m is None))
    return MultilevelAtom(
        hamiltonian=np.diag(np.concatenate(energies)),
        dipole=embedded(dipole[:, is_kept]),
        quanta=np.repeat([0, 1], [len(each) for each in energies]),
        collapse=math.sqrt(2 * gamma) * jumps[jumps.any(axis=(1, 2))],
        populations=None
        if is_filled[is_kept].all()
        else np.pad(1.0 * is_filled[is_kept], (0, len(upper.f))),
    )


def _returns(lower: Sublevels, is_kept: np.ndarray, f: float) -> list[np.ndarray]:
    """How a repumper brings atoms back from the level F: to the same m, or else to the nearest."""
    kept = lower.m[is_kept]
    target = np.clip(lower.m, kept[0], kept[-1])
    moves = (kept[:, None] == target) & (lower.f == f)
    return [
        moves * (lower.m - target == beyond)
        for beyond in np.unique((lower.m - target)[lower.f == f])
    ]
