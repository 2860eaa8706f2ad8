"""One realization at one sweep point as matrices, from the list of terms.

The modes appear as the quadratures x = (a + a†)/√2 of each, followed by p = (a − a†)/i√2 of each.
Greek indices run over all of those, and [x_α, x_β] = iΩ_αβ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.levels import Levels, two_levels
from cavitykit.model.parameters import ATOM, COLUMNS, POINT
from cavitykit.solvers.physics import terms
from cavitykit.solvers.physics.terms import AtomAndMode, OnAtom, OnModes, TwoAtoms


class EmptyCavity(NamedTuple):
    """Without atoms, the means obey x′ = Ax + f, and the covariances s′ = As + sAᵀ + D.

    The covariance s is counted from that of the vacuum, so that faint light keeps its digits.
    """

    drift: np.ndarray  #: A
    drive: np.ndarray  #: f
    diffusion: np.ndarray  #: D

    @property
    def vacuum(self) -> np.ndarray:
        """⟨x_α x_β⟩ without any photon, which is (1 + iΩ)/2."""
        return np.kron([[1, 1j], [-1j, 1]], np.eye(len(self.drive) // 2)) / 2

    def mean(self, source: Any = 0.0) -> np.ndarray:
        """The steady x, if x′ gains ``source``."""
        return np.linalg.solve(-self.drift, self.drive + source)

    def covariance(self, source: Any = 0.0) -> np.ndarray:
        """The steady s, if s′ gains ``source``."""
        from scipy.linalg import solve_continuous_lyapunov

        if not (gain := self.diffusion + source).any():
            return gain
        unit = abs(self.drift).max()
        return solve_continuous_lyapunov(self.drift / unit, -gain / unit)


class PairTerm(NamedTuple):
    """ρ′ gains Σ K_jkμν (B_kν ρ B_jμ − B_jμ B_kν ρ) + h.c. The sum includes j = k."""

    strength: np.ndarray  #: K; its first two axes have the length one if it is alike for all pairs
    operators: np.ndarray  #: the Hermitian B: atoms × μ × levels × levels


class OpenSystem(NamedTuple):
    """The whole master equation. Each atom stands for as many equal ones as its weight says."""

    weights: np.ndarray
    hamiltonians: np.ndarray  #: atoms × levels × levels
    jumps: np.ndarray  #: atoms × jumps × levels × levels, with their rates
    cavity: EmptyCavity
    couplings: np.ndarray  #: the Hermitian B in H = Σ x_α B_jα: atoms × α × levels × levels
    pairs: tuple[PairTerm, ...]
    keeps_cavity: bool = True


def numbers_of(batch: Batch, row: int, atoms: np.ndarray, point: Points) -> dict[str, Any]:
    """All that a term's coefficient can name, for some atoms of one row at one point."""
    numbers = {name: getattr(point, name)[0] for name in COLUMNS[POINT]}
    numbers |= {name: getattr(batch, name)[row, atoms] for name in COLUMNS[ATOM]}
    (kappa_bar,), (eta,) = point.by_mode
    return numbers | {
        "atom_detuning": point.detuning[0] - numbers["shift"],
        "coupling": batch.by_mode[row, atoms],
        "kappa": kappa_bar.diagonal().real,
        "mode_energy": (kappa_bar - kappa_bar.conj().T) / 2j,
        "mode_drive": -eta,
        "cavity_thermal": 0.0 if point.bath is None else point.bath[0],
    }


def levels_in(batch: Batch) -> Levels:
    """The matrices of the batch's atoms, also if they are plain."""
    return batch.levels or two_levels(batch.by_mode.shape[-1])


def open_system(
    batch: Batch, row: int, atoms: np.ndarray, weights: np.ndarray, point: Points
) -> OpenSystem:
    """The sum of all terms, for the ``atoms`` of one row, with the cavity kept."""
    numbers, levels, count = numbers_of(batch, row, atoms, point), levels_in(batch), len(atoms)
    modes, turns = len(levels.modes), np.zeros(1) if point.turns is None else point.turns[0]
    own = levels.hamiltonian + sum(t * each for t, each in zip(turns, levels.turned, strict=False))
    hamiltonians = np.zeros((count, *own.shape), complex) + own
    jumps = [np.sqrt(max(1 + turns[-1], 0)) * each + 0 * hamiltonians for each in levels.collapse]
    raising = np.zeros((count, modes, *own.shape), complex)  # the O in H = Σ aO + h.c.
    on_modes, pairs = [], []
    for term in terms.TERMS:
        p = math.prod(numbers[name] for name in term.coefficient.split(" * "))
        if not np.any(p):
            continue
        if isinstance(term, OnAtom):
            p = (np.zeros(count) + p)[:, None, None]
            if term.is_jump:
                jumps += [np.sqrt(2 * p.clip(0)) * each for each in term.operators(levels)]
            else:
                hamiltonians += _hermitian_parts(p * sum(term.operators(levels)))[0]
        elif isinstance(term, OnModes):
            on_modes.append((term, p))
        elif isinstance(term, AtomAndMode):
            raising += np.asarray(p)[..., None, None] * term.operators(levels)
        elif isinstance(term, TwoAtoms) and (matrix := term.matrix(batch, row)) is not None:
            matrix = np.where(np.eye(count), 0, matrix[np.ix_(atoms, atoms)])
            pairs.append(_pair_term(p * matrix, term.operator(levels)))
    real, imag = _hermitian_parts(raising)
    return OpenSystem(
        weights=weights,
        hamiltonians=hamiltonians,
        jumps=np.stack(jumps or [0 * hamiltonians], axis=1),
        cavity=_empty_cavity(on_modes, modes),
        couplings=np.sqrt(2) * np.concatenate([real, -imag], axis=1),
        pairs=tuple(pairs),
    )


def eliminated(system: OpenSystem) -> OpenSystem:
    """The system in which the cavity follows the atoms at once.

    The mean of the empty cavity drives each atom. Its fluctuations couple all atoms, each also to
    itself, with K = ∫ ⟨δx(τ) δx(0)⟩ dτ from zero to infinity.
    """
    cavity = system.cavity
    strength = np.linalg.solve(-cavity.drift, cavity.covariance() + cavity.vacuum)
    driven = np.einsum("m,jmab->jab", cavity.mean(), system.couplings)
    return system._replace(
        hamiltonians=system.hamiltonians + driven,
        pairs=(*system.pairs, PairTerm(strength[None, None], system.couplings)),
        keeps_cavity=False,
    )


def _hermitian_parts(operators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hermitian X and Y with O = X + iY."""
    adjoints = operators.conj().mT
    return (operators + adjoints) / 2, (operators - adjoints) / 2j


def _pair_term(matrix: np.ndarray, operator: np.ndarray) -> PairTerm:
    parts = np.array(_hermitian_parts(operator + 0j))
    is_used = parts.any(axis=(1, 2))
    factors, parts = np.array([1, 1j])[is_used], parts[is_used]
    strength = matrix[:, :, None, None] * np.outer(factors.conj(), factors)
    return PairTerm(strength, np.broadcast_to(parts, (len(matrix), *parts.shape)))


def _empty_cavity(on_modes: list[tuple[OnModes, Any]], modes: int) -> EmptyCavity:
    """From a′ = −rates × a + drive, and from the photons that the jumps a† bring."""
    rates, drive, gain = (
        np.zeros((modes, modes), complex),
        np.zeros(modes, complex),
        np.zeros(modes),
    )
    for term, p in on_modes:
        if term.is_jump:
            rates += np.diag(p) if term.operator == "a" else -np.diag(p)
            gain += 2 * p * (term.operator == "a†")
        elif term.operator == "a†a":
            rates += 1j * p
        else:
            drive -= 1j * p
    return EmptyCavity(
        drift=-np.block([[rates.real, -rates.imag], [rates.imag, rates.real]]),
        drive=np.sqrt(2) * np.append(drive.real, drive.imag),
        diffusion=np.diag(np.tile(gain, 2)),
    )
