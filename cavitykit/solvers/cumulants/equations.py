"""The pair closure, which drops all correlations between three parts. Mean field drops all.

The variables are each atom's ρⱼ, the modes' quadratures x and their covariance s, the matrices
u_jα = Tr_others(δx_α ρ), and cⱼₖ = ρⱼₖ − ρⱼ ⊗ ρₖ. Unlike moments, these covariances keep their
digits for 10¹⁵ atoms. Atom j stands for wⱼ equal ones, and so meets wₖ − δⱼₖ others of class k.

Every coupling has the form Σ F ⊗ G. One part *feels* it through a commutator F = −i[B, ·]. The
other *sends* through G ρ = −iMρ + iρM†, and the trace t = Tr G is the mean force on the first part.
For a term on two atoms, M_μ = Σ K_μν B_ν. Towards the modes, K is that of the vacuum. With 𝓛ⱼ the
atom's own generator in the mean field, δGρ = Gρ − ρ tρ, and sums over repeated Greek indices:

    x′    = Ax + f + Σ wⱼ tⱼρⱼ
    ρⱼ′   = 𝓛ⱼρⱼ + F_jα u_jα
    u_jα′ = 𝓛ⱼu_jα + A_αβ u_jβ + s_αβ F_jβ ρⱼ + δG_jα ρⱼ + Σₖ (wₖ − δⱼₖ) t_kα cⱼₖ
    cⱼₖ′  = (𝓛ⱼ + 𝓛ₖ) cⱼₖ + F_jα ρⱼ ⊗ u_kα + u_jα ⊗ F_kα ρₖ
    s′    = As + sAᵀ + D + R + Rᵀ,   where R_αβ = Σ wⱼ t_jα u_jβ.

A term on two atoms acts exactly within a pair, and reaches it from a third atom l through
ρⱼₖₗ = ρⱼρₖρₗ + cⱼₖρₗ + cⱼₗρₖ + cₖₗρⱼ. An eliminated cavity is such a term, and leaves no x, u or s.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.solvers.cumulants.basis import Basis, without_rounding
from cavitykit.solvers.physics.open_system import EmptyCavity, OpenSystem


class State(NamedTuple):
    """The variables, in the vectors of a ``Basis``. All may have the same further axes in front."""

    rho: np.ndarray  #: j × element
    x: np.ndarray  #: α
    s: np.ndarray  #: α × β
    u: np.ndarray  #: j × α × element; without any j in mean field
    c: np.ndarray  #: j × k × element of j × element of k; without any j or k in mean field


class Equations(NamedTuple):
    """The generators of an ``OpenSystem``, as real arrays that end in element × element."""

    weights: np.ndarray
    own: np.ndarray  #: all that acts on one atom alone: j
    feels_mode: np.ndarray  #: F: j × α
    sends_to_mode: np.ndarray  #: G: j × α
    feels_atom: np.ndarray  #: F: j × μ
    sends_to_atom: (
        np.ndarray
    )  #: G, from atom k to atom j: j × k × μ, with one j if all get the same
    drift: np.ndarray  #: A
    drive: np.ndarray  #: f
    diffusion: np.ndarray  #: D

    @classmethod
    def of(cls, system: OpenSystem, basis: Basis) -> "Equations":
        """The generators in a basis. Those of the modes are there even if they are eliminated."""
        count, size = len(system.weights), len(basis.elements)
        own = basis.action(system.hamiltonians)
        for jump in system.jumps.swapaxes(0, 1):
            own += basis.decay(jump)
        receivers = max((len(term.strength) for term in system.pairs), default=1)
        feels, sends = np.zeros((count, 0, size, size)), np.zeros((receivers, count, 0, size, size))
        for strength, operators in system.pairs:
            mixed = np.einsum("jkmn,knab->jkmab", strength, operators)
            sent = np.broadcast_to(
                basis.action(mixed), (receivers, count, *mixed.shape[2:3], size, size)
            )
            feels, sends = (
                np.hstack([feels, basis.action(operators)]),
                np.concatenate([sends, sent], 2),
            )
        own += without_rounding((feels @ _to_itself(sends)).sum(axis=1))
        to_modes = np.einsum("mn,jnab->jmab", system.cavity.vacuum, system.couplings)
        feels_mode = basis.action(system.couplings)
        for keeps_trace in (own, feels, feels_mode):
            keeps_trace[..., 0, :] = 0
        return cls(
            system.weights, own, feels_mode, basis.action(to_modes), feels, sends, *system.cavity
        )

    @property
    def cavity(self) -> EmptyCavity:
        """The modes without atoms."""
        return EmptyCavity(self.drift, self.drive, self.diffusion)

    @property
    def others(self) -> np.ndarray:
        """wₖ − δⱼₖ, over j × k."""
        return self.weights - np.eye(len(self.weights))

    def generator(self, state: State) -> np.ndarray:
        """𝓛ⱼ: all that acts on each atom, with the mean fields of the modes and of other atoms."""
        generator = self.own + 0 * state.rho[..., None]
        if self.feels_atom.shape[1]:
            forces = self._from_others(state.rho)
            generator = generator + np.einsum("...jm,jmab->...jab", forces, self.feels_atom)
        if state.x.shape[-1]:
            generator = generator + np.einsum("...m,jmab->...jab", state.x, self.feels_mode)
        return generator

    def rates(self, state: State) -> State:
        """The derivative of a state by time. The sizes of its arrays say which theory it is of."""
        rho, x, s, u, c = state
        is_correlated, keeps_cavity = c.shape[-3] > 0, x.shape[-1] > 0
        generator, has_pairs = self.generator(state), self.feels_atom.shape[1] > 0
        change = State(
            rho=(generator @ rho[..., None])[..., 0],
            x=x * 0,
            s=s * 0,
            u=u @ generator.mT if is_correlated else u,
            c=generator[..., None, :, :] @ c if is_correlated else c,
        )
        if keeps_cavity:
            self._add_modes(state, change)
        if is_correlated and has_pairs:
            self._add_pairs(state, change)
        # So far c′ holds what acts on atom j. The same acts on atom k.
        return change._replace(c=change.c + change.c.swapaxes(-4, -3).mT)

    def emitted(self, values: np.ndarray) -> np.ndarray:
        """Σ wⱼ t_jα vⱼ for a vector v of each atom. For ρ, that is their drive of the modes."""
        return np.einsum("j,jma,...ja->...m", self.weights, self.sends_to_mode[:, :, 0], values)

    def source_of_u(self, state: State, s: np.ndarray) -> np.ndarray:
        """The terms of u′ that hold no u, given the modes' covariance."""
        source = s[..., None, :, :] @ _applied(self.feels_mode, state.rho)
        source = source + _fluctuation(self.sends_to_mode, state.rho)
        if state.c.shape[-3]:
            traces = self.sends_to_mode[:, :, 0]
            source += np.einsum("jk,...jkam->...jma", self.others, state.c @ traces.mT)
        return source

    def source_of_s(self, u: np.ndarray) -> np.ndarray:
        """R + Rᵀ."""
        exchanged = self.emitted(u.swapaxes(-3, -2))
        return exchanged + exchanged.mT

    def _add_modes(self, state: State, change: State) -> None:
        rho, x, s, u, c = state
        change.x[...] = x @ self.drift.T + self.drive + self.emitted(rho)
        change.s[...] = self.drift @ s + s @ self.drift.T + self.diffusion
        if c.shape[-3]:
            change.rho[...] += np.einsum("jmab,...jmb->...ja", self.feels_mode, u)
            change.u[...] += self.drift @ u + self.source_of_u(state, s)
            change.c[...] += (
                _applied(self.feels_mode, rho).mT[..., None, :, :] @ u[..., None, :, :, :]
            )
            change.s[...] += self.source_of_s(u)

    def _add_pairs(self, state: State, change: State) -> None:
        """What the terms on two atoms do beyond their mean field."""
        rho, _, _, u, c = state
        feels, sends, traces = self.feels_atom, self.sends_to_atom, self.sends_to_atom[..., 0, :]
        felt, rho_k = _applied(feels, rho), rho[..., None, :, :]
        # The covariance of atom k with the force of all others on atom j, as j × k × μ × element.
        heard = np.tensordot(self.others[..., None, None] * c, traces, ([-3, -1], [1, 3]))
        heard = np.moveaxis(heard, (-2, -1), (-4, -2))
        change.rho[...] += np.einsum("jmab,...jmb->...ja", feels, _to_itself(heard, 2))
        # Atom j is no third atom to its own pair, and atom k acts on it exactly.
        sent = heard - _to_itself(traces, 2)[:, None] @ c + _fluctuation(sends, rho_k)
        change.c[...] += felt.mT[..., None, :, :] @ sent
        forces = np.einsum("jkma,...jka->...jkm", traces, rho_k)[..., None, None]
        slope = (
            sends
            - forces * np.eye(rho.shape[-1])
            - rho_k[..., None, :, None] * traces[..., None, :]
        )
        for m in range(feels.shape[1]):
            change.c[...] += feels[:, None, m] @ c @ slope[..., m, :, :].mT
        if u.shape[-2]:
            forces = np.moveaxis(self._from_others(u.swapaxes(-3, -2)), -3, -2)
            change.u[...] += forces @ felt

    def _from_others(self, values: np.ndarray) -> np.ndarray:
        """Σₖ (wₖ − δⱼₖ) t_jkμ vₖ for a vector v of each atom. For ρ, that is the mean force."""
        traces = self.sends_to_atom[..., 0, :]
        forces = np.einsum("jkma,...ka->...jkm", traces, values)
        return self.weights @ forces - _to_itself(forces, 1)


def _applied(maps: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Each of an atom's maps, applied to its ρ."""
    return (maps @ rho[..., None, :, None])[..., 0]


def _fluctuation(sends: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """δGρ = Gρ − ρ Tr(Gρ)."""
    sent = _applied(sends, rho)
    return sent - sent[..., :1] * rho[..., None, :]


def _to_itself(values: np.ndarray, trailing: int = 3) -> np.ndarray:
    """The entries with j = k, where so many axes follow k. There may be one j that serves all."""
    j, k, rest = -trailing - 2, np.arange(values.shape[-trailing - 1]), (slice(None),) * trailing
    return values[(..., k % values.shape[j], k, *rest)]
