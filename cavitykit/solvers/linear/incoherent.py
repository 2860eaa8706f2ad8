"""The steady incoherent light of dephased atoms in any number of modes, in O(N).

Dephasing at the rate d feeds each atom's incoherent excitation Cⱼ = ⟨σⱼ†σⱼ⟩ − |σⱼ|² with
Sⱼ = d|σⱼ|². Let gⱼ hold the atom's couplings to all modes, Xⱼ its covariances cov(aₘ†, σⱼ), and N
the matrix cov(aₘ†, aₙ). With Γ = γ + d, the atom's shift δⱼ, and κ̄ in the frame of the atoms:

    Cⱼ′ = 2(Sⱼ − γCⱼ + fⱼ),      fⱼ = Im gⱼ†Xⱼ,
    N′ = −κ̄*N − Nκ̄ᵀ + i(Y − Y†),      Y = Σ Xⱼgⱼ†,
    Xⱼ′ = −(Γ + iδⱼ + κ̄*)Xⱼ + iNgⱼ − iCⱼgⱼ − i Σₖ gₖ cov(σₖ†, σⱼ),      k ≠ j.

The covariance of two atoms decays at 2Γ + i(δⱼ − δₖ). Giving all pairs one rate 1/K is exact for
equal frequencies, and is the only approximation. In the steady state it leaves

    Xⱼ = Rⱼ(W − itⱼ)gⱼ,      Rⱼ⁻¹ = Γ + iδⱼ + κ̄* + KΣ gₖgₖ†,      W = iN + KY†,      tⱼ = Cⱼ − 2Kfⱼ.

So each atom follows from the one matrix W, and Y obeys a small linear equation. Matrices over the
modes are flattened into vectors here.

Dephasing keeps the coherences between the excited levels of one atom. So for an atom with several
transitions from its ground level, C, S, f and t are Hermitian matrices over those, and the Zeeman
effect turns C. They are held as real components, of which two levels have one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Points

#: With this, K is also right for a wide, normal spread of frequencies.
GAUSSIAN = math.sqrt(math.pi / 2)
_ELEMENTS = 2**18  # of the equations for Y that are held at once
_LEAK = 1e-10  # of an atom's decay into the cavity, which takes the place of γ = 0
_STRANDED = 1e-4  # the share of the source that this leak may take, if all can decay without it


class Emitters(NamedTuple):
    """The atoms' transitions, as arrays over realizations × atoms × transitions."""

    coupling: np.ndarray  #: with a last axis of modes
    shift: np.ndarray
    weight: np.ndarray  #: without the axis of transitions


class Incoherent(NamedTuple):
    """The incoherent photons and excitation, over realizations × points."""

    photons: np.ndarray  #: in each mode
    excited: np.ndarray  #: each transition's C; infinite if it is lit but cannot decay


def incoherent_light(atoms: Emitters, points: Points, sigma: np.ndarray) -> Incoherent:
    """The incoherent light that goes with dipoles (realizations × points × atoms × transitions)."""
    modes = atoms.coupling.shape[-1]
    unit = np.eye(modes)
    found = Incoherent(np.zeros((*sigma.shape[:2], modes)), np.zeros(sigma.shape))
    basis = _hermitian(sigma.shape[-1])
    products = _outer(sigma.conj(), sigma) @ basis.reshape(len(basis), -1).T
    sources = points.dephasing[:, None, None] * products.real
    kappa_bars = points.by_mode[0] + 1j * points.detuning[:, None, None] * unit
    step = max(_ELEMENTS // modes**4, 1)
    for places in _alike_points(points, kappa_bars):
        kappa_bar = kappa_bars[places[0]]
        # The inverse of N ↦ κ̄*N + Nκ̄ᵀ, which all realizations share.
        loss = np.kron(kappa_bar.conj(), unit) + np.kron(unit, kappa_bar)
        filled = np.linalg.inv(loss) if _is_mixed(kappa_bar) else np.diag(1 / loss.diagonal())
        gamma, linewidth = points.gamma[places[0]], points.linewidth[places[0]]
        for rows in (slice(first, first + step) for first in range(0, len(sigma), step)):
            own = Emitters(*(each[rows] for each in atoms))
            found.photons[rows, places], found.excited[rows, places] = _balance(
                own, kappa_bar, filled, gamma, linewidth, sources[rows, places]
            )
    return found


@functools.cache
def _hermitian(size: int) -> np.ndarray:
    """An orthonormal basis of Hermitian matrices. Number a × size + a is the projector on a."""
    units = np.eye(size**2).reshape(-1, size, size)
    return ((1 + 1j) * units + (1 - 1j) * units.mT) / 2


def _is_mixed(kappa_bar: np.ndarray) -> bool:
    return bool(np.count_nonzero(kappa_bar) > len(kappa_bar))


def _alike_points(points: Points, kappa_bars: np.ndarray) -> list[np.ndarray]:
    """The points with dephasing, in groups that differ only in the pump."""
    places = np.flatnonzero(points.dephasing)
    rates = np.column_stack([kappa_bars.reshape(len(points), -1), points.gamma, points.dephasing])
    rates, finest = rates[places], 1e-11 * points.dephasing[places].min(initial=np.inf)
    groups = np.unique(np.round((rates - rates[:1]) / finest), axis=0, return_inverse=True)[1]
    return [places[groups.ravel() == each] for each in np.unique(groups)]


def _pair_lifetime(atoms: Emitters, linewidth: float) -> np.ndarray:
    """K for each realization: about the mean of Re 1/(2Γ + i(δⱼ − δₖ)) over the pairs of atoms."""
    squares, offset = (abs(atoms.coupling) ** 2).sum(axis=-1), atoms.shift - atoms.shift[:, :1, :1]
    strength, first, second = ((squares * offset**power).sum(axis=-1) for power in range(3))
    total, moment, spread, own, own_gaps = (
        (atoms.weight * each).sum(axis=1)
        for each in (strength, first, second, strength**2, second * strength - first**2)
    )
    pairs = np.where(total**2 - own > 1e-12 * own, total**2 - own, np.inf)
    gap = np.sqrt(np.maximum(2 * (spread * total - moment**2 - own_gaps) / pairs, 0))
    return 1 / (2 * linewidth + gap**2 / (2 * linewidth + GAUSSIAN * gap))


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], left.shape[-1] ** 2)


class _Channels(NamedTuple):
    """How the components of each atom meet the light, over realizations × atoms × components.

    An atom takes f = Im(takes·W) − passes·t from the light, and adds −i t·gives to Y.
    """

    takes: np.ndarray
    passes: np.ndarray
    gives: np.ndarray
    elastic: np.ndarray  #: for each realization, the matrix by which W itself adds to Y


def _channels(atoms: Emitters, dressed: np.ndarray, linewidth: float) -> _Channels:
    """``dressed`` is κ̄* + KΣ gg†."""
    g, (rows, count, transitions, modes) = atoms.coupling, atoms.coupling.shape
    rates = np.multiply.outer(linewidth + 1j * atoms.shift, np.eye(modes))
    response = np.linalg.inv(dressed[:, None, None] + rates)  # R
    mixed = np.einsum("aqs,rjsm->rjaqm", _hermitian(transitions), g)  # tg, for each component of t
    answers = np.einsum("rjqmn,rjaqn->rjaqm", response, mixed)
    takes = np.einsum("rjaqm,rjqmn->rjanq", mixed.conj(), response) @ g[:, :, None]
    gives = atoms.weight[..., None, None, None] * answers.mT @ g[:, :, None].conj()

    flat = (rows, count * transitions, modes**2)
    strengths = (atoms.weight[..., None, None] * _outer(g.conj(), g)).reshape(flat)
    elastic = (response.reshape(flat).mT @ strengths).reshape(rows, *[modes] * 4).swapaxes(2, 3)
    return _Channels(
        takes=takes.reshape(*takes.shape[:3], modes**2),
        passes=np.einsum("rjaqm,rjbqm->rjab", mixed.conj(), answers).real,
        gives=gives.reshape(*gives.shape[:3], modes**2),
        elastic=elastic.reshape(rows, modes**2, modes**2),
    )


def _turning(shift: np.ndarray) -> np.ndarray:
    """C ↦ i[δ, C]/2 on the components of each atom."""
    basis, gaps = _hermitian(shift.shape[-1]), shift[..., :, None] - shift[..., None, :]
    return np.einsum("aqs,rjqs,bqs->rjab", basis.conj(), 0.5j * gaps, basis).real


def _balance(
    atoms: Emitters,
    kappa_bar: np.ndarray,
    filled: np.ndarray,
    gamma: float,
    linewidth: float,
    sources: np.ndarray,
) -> Incoherent:
    """The incoherent light of some realizations, at points that differ only in the sources Sⱼ."""
    g, size = atoms.coupling, kappa_bar.size
    rows, count, transitions, modes = g.shape
    lifetime = _pair_lifetime(atoms, linewidth)[:, None, None]  # K
    strength = np.einsum("rjqm,rjqn->rmn", atoms.weight[..., None, None] * g, g.conj())
    dressed = kappa_bar.conj() + lifetime * strength
    takes, passes, gives, elastic = _channels(atoms, dressed, linewidth)

    # With C′ = 0, loss·t = S + share·Im(takes·W).
    unit, sources = np.eye(transitions**2), np.moveaxis(sources, 1, -1)
    leak = (gamma == 0) * _LEAK * (abs(passes).max(axis=(2, 3), keepdims=True) + 1e-90 * linewidth)
    decay = (gamma + leak) * unit + _turning(atoms.shift)
    share = unit - 2 * lifetime[..., None] * decay
    loss = decay + share @ passes
    by_source = np.linalg.solve(loss.mT, gives)  # an inverse would lose the digits of dark levels

    def of_all(array: np.ndarray) -> np.ndarray:
        return array.reshape(rows, count * len(unit), array.shape[-1])

    def on_parts_of_y(matrix: np.ndarray) -> np.ndarray:
        """A matrix that acts on W = KY† − filled (Y − Y†), as it acts on Re Y and Im Y."""
        by_y = -matrix @ filled if _is_mixed(kappa_bar) else -matrix * filled.diagonal()
        by_conjugate = (lifetime * matrix - by_y)[..., mirror]
        return np.concatenate([by_y + by_conjugate, 1j * (by_y - by_conjugate)], axis=-1)

    # Y = elastic·W + returned·Im(takes·W) + fed.
    mirror = np.arange(size).reshape(modes, modes).T.ravel()
    returned = -1j * of_all(share.mT @ by_source).mT
    fed = -1j * of_all(by_source).mT @ of_all(sources)
    taking = on_parts_of_y(of_all(takes)).imag
    matrix = -_parts(returned) @ taking - _parts(on_parts_of_y(elastic))
    matrix[:, np.arange(2 * size), np.arange(2 * size)] += 1
    parts = np.linalg.solve(matrix, _parts(fed))
    y, taken = parts[:, :size] + 1j * parts[:, size:], (taking @ parts).reshape(sources.shape)

    photons = (1j * filled[:: modes + 1] @ (y - y[:, mirror].conj())).real
    t = np.linalg.solve(loss, sources + share @ taken)
    excited = (t + 2 * lifetime[..., None] * (taken - passes @ t))[:, :, :: transitions + 1]
    is_stranded = leak * excited > _STRANDED * sources.max(axis=(1, 2), keepdims=True, initial=0)
    excited = np.where(is_stranded, np.inf, excited)
    return Incoherent(np.maximum(photons, 0).mT, np.moveaxis(excited, -1, 1))


def _parts(matrix: np.ndarray) -> np.ndarray:
    """The real part above the imaginary one."""
    return np.concatenate([matrix.real, matrix.imag], axis=-2)
