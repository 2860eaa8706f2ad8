"""The fields that atoms leave in the cavity, if each answers in proportion to its drive.

An atom has σ = iχ(Ga + h), and the modes obey κ̄a = iη + iΣ G†σ. So the atoms add to κ̄ and to η.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points


class Loaded(NamedTuple):
    """The cavity with its atoms, over realizations × points."""

    field: np.ndarray  #: of each mode
    kappa_bar: np.ndarray  #: as a matrix, with the atoms' load


def loaded(points: Points, emitted: np.ndarray) -> Loaded:
    """``emitted`` is iΣ G†σ: a column for a unit field in each mode, and a last for the beam."""
    kappa_bars, etas = points.by_mode
    kappa_bar, source = kappa_bars - emitted[..., :-1], 1j * etas[..., None] + emitted[..., -1:]
    field = source / kappa_bar if etas.shape[1] == 1 else np.linalg.solve(kappa_bar, source)
    return Loaded(field[..., 0], kappa_bar)


def emitted_by(batch: Batch, chi: np.ndarray) -> np.ndarray:
    """What two-level atoms emit into the modes, from χ over realizations × points × atoms."""
    drives = np.concatenate([batch.by_mode, batch.transverse[..., None]], axis=-1)
    products = -(batch.weight[..., None] * batch.by_mode.conj())[..., None] * drives[:, :, None]
    flat = products.reshape(len(batch), batch.atoms, products.shape[2] * products.shape[3])
    return (chi @ flat).reshape(*chi.shape[:2], *products.shape[2:])


class OneMode(NamedTuple):
    """Two-level atoms in one mode, over realizations × atoms × points."""

    field: np.ndarray  #: ⟨a⟩, with one entry for all atoms
    load: np.ndarray  #: κ̄ + Σ |gⱼ|²χⱼ, likewise
    absorbed: np.ndarray  #: Σ |gⱼχⱼ|², likewise
    response: np.ndarray  #: |χⱼ|²


def in_one_mode(batch: Batch, points: Points) -> OneMode:
    """One mode's field in closed form, for χⱼ = 1/(γ − iΔⱼ). Undamped resonances are not finite."""
    (g, shift, h), gamma = batch.arrays, points.gamma
    delta = points.detuning - shift[..., None]
    even = np.reciprocal(delta * delta + gamma * gamma)  # χ = |χ|² (γ + iΔ)
    odd = even * delta
    strength = (batch.weight * (g * g.conj()).real)[:, None]  # a row, which sums over the atoms
    absorbed = strength @ even
    load = np.empty(absorbed.shape, complex)
    load.real = points.kappa_bar.real + gamma * absorbed
    load.imag = points.kappa_bar.imag + strength @ odd
    field = 1j * points.eta / load
    if h.any():
        overlap = (batch.weight * (g.conj() * h))[:, None]
        field -= (gamma * (overlap @ even) + 1j * (overlap @ odd)) / load
    return OneMode(field, load, absorbed, even)
