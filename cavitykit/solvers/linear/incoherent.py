"""The steady incoherent light of dephased two-level atoms in any number of modes, in O(N).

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
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points

#: With this, K is also right for a wide, normal spread of frequencies.
GAUSSIAN = math.sqrt(math.pi / 2)
_ELEMENTS = 2**18  # of the equations for Y that are held at once


class Incoherent(NamedTuple):
    """Over realizations × points."""

    photons: np.ndarray  #: in each mode
    excited: np.ndarray  #: each atom's C; infinite if it is lit but cannot decay


def incoherent_light(batch: Batch, points: Points, sigma: np.ndarray) -> Incoherent:
    """That which goes with the dipoles ``sigma``, over realizations × points × atoms."""
    modes = batch.by_mode.shape[-1]
    unit = np.eye(modes)
    found = Incoherent(np.zeros((*sigma.shape[:2], modes)), np.zeros(sigma.shape))
    sources = points.dephasing[:, None] * abs(sigma) ** 2
    kappa_bars = points.by_mode[0] + 1j * points.detuning[:, None, None] * unit
    step = max(_ELEMENTS // modes**4, 1)
    for places in _alike_points(points, kappa_bars):
        kappa_bar = kappa_bars[places[0]]
        # The inverse of N ↦ κ̄*N + Nκ̄ᵀ, which all realizations share.
        loss = np.kron(kappa_bar.conj(), unit) + np.kron(unit, kappa_bar)
        filled = np.linalg.inv(loss) if _is_mixed(kappa_bar) else np.diag(1 / loss.diagonal())
        gamma, linewidth = points.gamma[places[0]], points.linewidth[places[0]]
        for rows in (slice(first, first + step) for first in range(0, len(batch), step)):
            atoms = batch.by_mode[rows], batch.shift[rows], batch.weight[rows]
            found.photons[rows, places], found.excited[rows, places] = _balance(
                *atoms, kappa_bar, filled, gamma, linewidth, sources[rows, places]
            )
    return found


def _is_mixed(kappa_bar: np.ndarray) -> bool:
    return bool(np.count_nonzero(kappa_bar) > len(kappa_bar))


def _alike_points(points: Points, kappa_bars: np.ndarray) -> list[np.ndarray]:
    """The points with dephasing, in groups that differ only in the pump."""
    places = np.flatnonzero(points.dephasing)
    rates = np.column_stack([kappa_bars.reshape(len(points), -1), points.gamma, points.dephasing])
    rates, finest = rates[places], 1e-11 * points.dephasing[places].min(initial=np.inf)
    groups = np.unique(np.round((rates - rates[:1]) / finest), axis=0, return_inverse=True)[1]
    return [places[groups.ravel() == each] for each in np.unique(groups)]


def _pair_lifetime(
    g: np.ndarray, shift: np.ndarray, weight: np.ndarray, linewidth: float
) -> np.ndarray:
    """K for each realization: about the mean of Re 1/(2Γ + i(δⱼ − δₖ)) over the pairs of atoms."""
    squares, offset = (abs(g) ** 2).sum(axis=-1), shift - shift[:, :1]
    total, own, moment, spread = (
        (weight * squares * each).sum(axis=1) for each in (1, squares, offset, offset**2)
    )
    pairs = np.where(total**2 - own > 1e-12 * own, total**2 - own, np.inf)
    gap = np.sqrt(np.maximum(2 * (spread * total - moment**2) / pairs, 0))
    return 1 / (2 * linewidth + gap**2 / (2 * linewidth + GAUSSIAN * gap))


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], left.shape[-1] ** 2)


def _balance(
    g: np.ndarray,
    shift: np.ndarray,
    weight: np.ndarray,
    kappa_bar: np.ndarray,
    filled: np.ndarray,
    gamma: float,
    linewidth: float,
    sources: np.ndarray,
) -> Incoherent:
    """That of some realizations, at points that differ only in the ``sources`` Sⱼ."""
    (rows, atoms, modes), size = g.shape, kappa_bar.size
    unit, weight = np.eye(modes), weight[..., None]
    lifetime = _pair_lifetime(g, shift, weight[..., 0], linewidth)[:, None, None]  # K
    dressed = kappa_bar.conj() + lifetime * ((weight * g).mT @ g.conj())
    response = np.linalg.inv(dressed[:, None] + np.multiply.outer(linewidth + 1j * shift, unit))

    # Each atom takes fⱼ = Im(takes·W) − passes × tⱼ from the light, and adds −itⱼ gives to Y.
    takes = _outer(np.einsum("rjm,rjmn->rjn", g.conj(), response), g)
    gives = weight * _outer(np.einsum("rjmn,rjn->rjm", response, g), g.conj())
    passes = takes[..., :: modes + 1].sum(axis=-1, keepdims=True).real
    # With C′ = 0, tⱼ = [Sⱼ + share × Im(takes·W)]/loss.
    share = 1 - 2 * lifetime * gamma
    loss = gamma + share * passes
    stays = 1 / np.where(loss > 0, loss, np.inf)

    # Y = elastic W − 2i returned Im(takes W) + fed, where W = KY† − filled (Y − Y†).
    elastic = response.reshape(rows, atoms, size).mT @ (weight * _outer(g.conj(), g))
    elastic = elastic.reshape(rows, *[modes] * 4).swapaxes(2, 3).reshape(rows, size, size)
    returned, fed = (share * stays * gives).mT / 2, -1j * (stays * gives).mT @ sources.mT
    mirror = np.arange(size).reshape(modes, modes).T.ravel()

    def on_parts_of_y(matrix: np.ndarray) -> np.ndarray:
        """A matrix that acts on W, as it acts on Re Y and Im Y."""
        by_y = -matrix @ filled if _is_mixed(kappa_bar) else -matrix * filled.diagonal()
        by_conjugate = (lifetime * matrix - by_y)[..., mirror]
        return np.concatenate([by_y + by_conjugate, 1j * (by_y - by_conjugate)], axis=-1)

    taking = on_parts_of_y(takes).imag
    matrix = _parts(2j * returned) @ taking - _parts(on_parts_of_y(elastic))
    matrix[:, np.arange(2 * size), np.arange(2 * size)] += 1
    parts = np.linalg.solve(matrix, _parts(fed))
    y, taken = parts[:, :size] + 1j * parts[:, size:], taking @ parts

    photons = (1j * filled[:: modes + 1] @ (y - y[:, mirror].conj())).real
    t = stays * (sources.mT + share * taken)
    excited = np.where(
        (loss == 0) & (sources.mT > 0), np.inf, t + 2 * lifetime * (taken - passes * t)
    )
    return Incoherent(np.maximum(photons, 0).mT, excited.mT)


def _parts(matrix: np.ndarray) -> np.ndarray:
    """The real part above the imaginary one."""
    return np.concatenate([matrix.real, matrix.imag], axis=-2)
