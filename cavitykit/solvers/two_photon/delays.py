"""What becomes of the corrections after a photon is detected.

The quantum that is left has the amplitudes v = δₐ, and moves by v′ = Kv. The incoherent light
m = cov(a†(0), b(τ)) moves by m′ = Km + μv*. So the vector (m, v*) has one linear motion. A class
enters it as one oscillator, with the amplitude of all its atoms together.
"""

import numpy as np

from cavitykit.numerics.krylov import Operator
from cavitykit.numerics.linear_motion import in_time, read_reduced
from cavitykit.solvers.two_photon.amplitudes import Atoms, Scattered

_DENSE = 24  # the most oscillators whose motion is taken as a dense matrix


def after_delays(
    atoms: Atoms, scattered: Scattered, delays: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cavity's parts of m and of v over a last axis of delays, and where they converged."""
    has_converged = np.ones(atoms.dipole.shape[:-1], bool)
    if not delays.any():
        return scattered.noise + 0j, scattered.both_photons, has_converged
    root = np.sqrt(atoms.weight)
    g = root * atoms.coupling + 0 * atoms.dipole
    u = root * scattered.with_atom
    y = root * scattered.shared
    unit = np.maximum(abs(atoms.dipole).max(axis=-1, keepdims=True) ** 2, 1e-150)  # of m over v
    y, mu, rate = y / unit, scattered.source / unit, atoms.rate
    if atoms.are_alike:
        g, u, y, feed = _bright_and_dark(g, u, y, mu)
    elif g.shape[-1] <= _DENSE:
        feed = mu[..., None] * np.eye(g.shape[-1])

    start = np.concatenate([y, scattered.noise / unit, u.conj(), scattered.both_photons.conj()], -1)
    last = np.eye(1, g.shape[-1] + 1, g.shape[-1])[0]
    field = np.concatenate([1j * g.conj() / atoms.kappa_bar, 0 * unit], axis=-1)
    field = last + 0 * field if atoms.kept else field
    outputs = np.stack(
        [np.concatenate(each, -1) for each in ([field, 0 * field], [0 * field, field.conj()])], -2
    )
    if g.shape[-1] <= _DENSE:
        motion = _motion(g, rate, atoms.kappa_bar, atoms.kept, feed)
        values = in_time(delays)(
            motion, np.broadcast_to(start[..., None, :], outputs.shape), outputs
        )
    else:
        values = np.empty((*outputs.shape[:-1], len(delays)), complex)
        for at in np.ndindex(has_converged.shape):
            kappa_bar = complex(np.broadcast_to(atoms.kappa_bar, unit.shape)[at].item())
            shift = np.average(abs(rate[at]), weights=abs(g[at]) ** 2 + 1e-300) + 3 / delays.max()
            solve = _inverse(g[at], rate[at], kappa_bar, atoms.kept, mu[at], shift)
            found = read_reduced(in_time(delays), solve, shift, start[at], outputs[at])
            values[at], has_converged[at] = found
    return unit * values[..., 0, :], values[..., 1, :].conj(), has_converged


def _bright_and_dark(
    g: np.ndarray, u: np.ndarray, y: np.ndarray, mu: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Atoms of one frequency as two oscillators: the bright one, and what else there is of u."""

    def along(values: np.ndarray) -> np.ndarray:
        return (bright.conj() * values).sum(axis=-1, keepdims=True)

    total = np.linalg.norm(g, axis=-1, keepdims=True)
    bright, none = g / np.where(total > 0, total, 1), 0 * total
    dark = u - along(u) * bright
    size = np.maximum(np.linalg.norm(dark, axis=-1, keepdims=True), 1e-300)
    fed = np.concatenate([along(mu * bright.conj()), along(mu * dark.conj()) / size], axis=-1)
    pairs = ([total, none], [along(u), size], [along(y), none])
    return *(np.concatenate(pair, axis=-1) for pair in pairs), np.stack([fed, 0 * fed], axis=-2)


def _motion(
    g: np.ndarray, rate: np.ndarray, kappa_bar: np.ndarray, kept: bool, feed: np.ndarray
) -> np.ndarray:
    """The matrix for (m, v*). The cavity comes last in each, and is idle if it is eliminated."""
    count = g.shape[-1]
    k, fed = np.zeros((2, *g.shape[:-1], count + 1, count + 1), complex)
    k[..., :-1, :-1], fed[..., :-1, :-1] = -rate[..., None] * np.eye(count), feed
    if kept:
        k[..., :-1, -1], k[..., -1, :-1], k[..., -1, -1:] = 1j * g, 1j * g.conj(), -kappa_bar
    else:
        k[..., :-1, :-1] -= (g / kappa_bar)[..., None] * g.conj()[..., None, :]
    return np.block([[k, fed], [0 * k, k.conj()]])


def _inverse(
    g: np.ndarray, rate: np.ndarray, kappa_bar: complex, kept: bool, mu: np.ndarray, shift: float
) -> Operator:
    """(shift − that matrix)⁻¹ in O(N), for one realization."""
    chi = 1 / (shift + rate)
    load = kept * shift + kappa_bar + abs(g) ** 2 @ chi

    def oscillators(source: np.ndarray) -> np.ndarray:
        field = (kept * source[-1] + 1j * g.conj() @ (chi * source[:-1])) / load
        return np.append(
            chi * (source[:-1] + 1j * g * field), field if kept else source[-1] / shift
        )

    def solve(source: np.ndarray) -> np.ndarray:
        light, left = np.split(source, 2)
        left = oscillators(left.conj()).conj()
        return np.concatenate([oscillators(light + np.append(mu * left[:-1], 0)), left])

    return solve
