"""What the scattering of two photons adds to a coherent state.

One quantum moves by the matrix K of the coupled oscillators, and has the amplitudes α. If the atoms
were oscillators too, two quanta would have the amplitudes ααᵀ. But no atom holds two, so these are
ααᵀ + δ, where δⱼⱼ = −αⱼ² and Kδ + δKᵀ = −diag(μ) on the atoms. With rⱼ = γ − iΔⱼ and uⱼ = δₐⱼ,

    δⱼₗ = i(gⱼuₗ + gₗuⱼ)/(rⱼ + rₗ),      μⱼ = −2(rⱼαⱼ² + igⱼuⱼ),

which leaves N equations for u. The incoherent light nₖₗ = cov(bₗ†, bₖ) of any two oscillators obeys
Kn + nK† + Q = 0, with Qₖₗ = μₖδₖₗ* + μₗ*δₖₗ. That leaves N equations for yⱼ = nⱼₐ in the same way.

Arrays have atoms along their last axis. An atom's partners in its own class count as other atoms.
"""

from typing import NamedTuple

import numpy as np


class Atoms(NamedTuple):
    """The atoms in their linear steady state."""

    coupling: np.ndarray
    weight: np.ndarray
    rate: np.ndarray  #: r, whose last axis has one entry if it is the same for all
    dipole: np.ndarray  #: α
    kappa_bar: np.ndarray  #: with a last axis of one entry
    kept: bool  #: whether the cavity holds quanta of its own

    @property
    def are_alike(self) -> bool:
        """Whether all have one frequency, which makes every sum over pairs a product of sums."""
        return self.rate.shape[-1] == 1

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over all atoms."""
        return (self.weight * values).sum(axis=-1, keepdims=True)

    def over_partners(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Σₗ matrixⱼₗ valuesₗ over all atoms."""
        if self.are_alike:
            return matrix[..., 0] * self.total(values)
        return (matrix @ (self.weight * values)[..., None])[..., 0]


class Scattered(NamedTuple):
    """The corrections. Those of the cavity have a last axis of one entry."""

    with_atom: np.ndarray  #: u
    both_photons: np.ndarray  #: δₐₐ
    source: np.ndarray  #: μ
    shared: np.ndarray  #: y
    noise: np.ndarray  #: nₐₐ
    stranded: np.ndarray  #: 2γ Σ nⱼⱼ, the rate at which atoms lose incoherent excitation


def scatter(atoms: Atoms) -> Scattered:
    """Solve for the pairs, and then for the incoherent light that they leave."""
    g, r, alpha = atoms.coupling, atoms.rate, atoms.dipole
    by_sum = 1 / (r[..., None] + r[..., None, :])
    u = _pairs_of_like(atoms) if atoms.are_alike else _pairs(atoms, by_sum)
    mu = -2 * (r * alpha**2 + 1j * g * u)

    # The drive of y: Σₗ gₗQⱼₗ/(rⱼ + rₗ*), where the term l = j takes δⱼⱼ for its formula.
    by_gap = 1 / (r[..., None] + r[..., None, :].conj())
    mixed = by_gap * by_sum.conj()
    summed = (
        -1j
        * mu
        * (
            g.conj() * atoms.over_partners(mixed, g * u.conj())
            + u.conj() * atoms.over_partners(mixed, abs(g) ** 2)
        )
    )
    mixed = np.multiply(by_gap, by_sum, out=mixed)
    summed += 1j * (
        g * atoms.over_partners(mixed, g * mu.conj() * u)
        + u * atoms.over_partners(mixed, g**2 * mu.conj())
    )
    del mixed, by_sum
    summed += g * (mu.conj() * (-(alpha**2) - 1j * g * u / r)).real / r.real
    drive = atoms.kept * mu * u.conj() - 1j * summed

    y = _shared_of_like(atoms, drive) if atoms.are_alike else _shared(atoms, by_gap, drive)
    emitted, kappa = 1j * atoms.total(g.conj() * y), atoms.kappa_bar.real
    noise = emitted.real / kappa if atoms.kept else (emitted / atoms.kappa_bar).real
    supplied = -2 * atoms.total(mu.conj() * alpha**2).real
    both_photons = 1j * atoms.total(g.conj() * u) / atoms.kappa_bar
    return Scattered(u, both_photons, mu, y, np.maximum(noise, 0), supplied - 2 * kappa * noise)


def _pairs(atoms: Atoms, by_sum: np.ndarray) -> np.ndarray:
    """u, from (κ̄ + rⱼ)uⱼ = igⱼδₐₐ + iΣₗ gₗ*δⱼₗ."""
    g, r, diagonal = atoms.coupling, atoms.rate, np.arange(atoms.rate.shape[-1])
    matrix = by_sum.copy()
    matrix[..., diagonal, diagonal] = 0  # the own class is added below, so that nothing cancels
    own = atoms.kappa_bar + atoms.kept * r + atoms.over_partners(matrix, abs(g) ** 2)
    matrix += (atoms.kept / atoms.kappa_bar)[..., None]
    matrix *= g[..., None]
    matrix *= (atoms.weight * g.conj())[..., None, :]
    matrix[..., diagonal, diagonal] += own + (atoms.weight - 1) * abs(g) ** 2 / r
    return np.linalg.solve(matrix, (-1j * g.conj() * atoms.dipole**2)[..., None])[..., 0]


def _pairs_of_like(atoms: Atoms) -> np.ndarray:
    """The pair amplitudes of like atoms in O(N): ownⱼuⱼ + gⱼ × feedback × Σₗ gₗ*uₗ = sourceⱼ.

    Only for the most strongly coupled atom can ``own`` vanish, so it is solved for apart.
    """
    g, r, strength = atoms.coupling, atoms.rate, abs(atoms.coupling) ** 2
    is_first = np.arange(g.shape[-1]) == strength.argmax(axis=-1, keepdims=True)
    feedback, source = 1 / (2 * r) + atoms.kept / atoms.kappa_bar, -1j * g.conj() * atoms.dipole**2
    bare = atoms.kappa_bar + atoms.kept * r
    others = atoms.total(~is_first * strength)
    own = bare + (atoms.total(strength) - 2 * strength) / (2 * r)
    per_own = ~is_first / np.where(is_first, 1, own)
    load, pushed = atoms.total(strength * per_own), atoms.total(g.conj() * source * per_own)

    def first(values: np.ndarray) -> np.ndarray:
        return (is_first * values).sum(axis=-1, keepdims=True)

    g0, w0, screened = first(g), first(atoms.weight), feedback / (1 + feedback * load)
    own0 = bare + (others + 2 * (w0 - 1) * abs(g0) ** 2) / (2 * r)
    own0 += w0 * abs(g0) ** 2 * (atoms.kept / atoms.kappa_bar - feedback * screened * load)
    u0 = (first(source) - g0 * screened * pushed) / own0
    return is_first * u0 + per_own * (source - g * screened * (pushed + w0 * g0.conj() * u0))


def _shared(atoms: Atoms, by_gap: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """y. Its equations hold y* too, so they are solved for the real and imaginary parts.

    With the phase of each g moved into y, they are ownⱼyⱼ − Σₗ Cⱼₗyₗ* − i|gⱼ|nₐₐ = driveⱼ.
    """
    size, phase = abs(atoms.coupling), np.exp(1j * np.angle(atoms.coupling))
    count, weighted = size.shape[-1], (atoms.weight * size)[..., None, :]
    own = atoms.kappa_bar.conj() + atoms.kept * atoms.rate + atoms.over_partners(by_gap, size**2)
    matrix = np.empty((*drive.shape[:-1], 2, count, 2, count))
    products = size[..., None] * weighted
    matrix[..., 0, :, 0, :] = -(real := by_gap.real * products)
    matrix[..., 0, :, 1, :] = matrix[..., 1, :, 0, :] = -by_gap.imag * products
    matrix[..., 1, :, 1, :] = real + products * (atoms.kept / atoms.kappa_bar.real)[..., None]
    del real, products
    matrix, j = matrix.reshape(*drive.shape[:-1], 2 * count, 2 * count), np.arange(count)
    for row, column, part in (
        (0, 0, own.real),
        (0, 1, -own.imag),
        (1, 0, own.imag),
        (1, 1, own.real),
    ):
        matrix[..., row * count + j, column * count + j] += part
    drive = drive * phase.conj()
    parts = np.linalg.solve(matrix, np.concatenate([drive.real, drive.imag], axis=-1)[..., None])
    return phase * (parts[..., :count, 0] + 1j * parts[..., count:, 0])


def _shared_of_like(atoms: Atoms, drive: np.ndarray) -> np.ndarray:
    """The shared amplitudes of like atoms in O(N), from the one equation for Y = Σ gⱼ*yⱼ."""
    g, gamma, per_kappa = atoms.coupling, atoms.rate.real, atoms.kept / atoms.kappa_bar.real
    strength, pushed = atoms.total(abs(g) ** 2), atoms.total(g.conj() * drive)
    bare = atoms.kappa_bar.conj() + atoms.kept * atoms.rate
    damped = bare.real + strength * (1 / gamma + per_kappa)
    determinant = bare.real * damped + bare.imag**2
    real = (damped * pushed.real + bare.imag * pushed.imag) / determinant
    imag = (bare.real * pushed.imag - bare.imag * pushed.real) / determinant
    fed_back = (real - 1j * imag) / (2 * gamma) - 1j * per_kappa * imag
    return (drive + g * fed_back) / (bare + strength / (2 * gamma))
