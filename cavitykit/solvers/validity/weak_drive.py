"""A bound on what saturation does to the linear theory, which spares a weak drive the ladder.

To lowest order, the saturation uⱼ = 2|σⱼ|² changes an atom's χ = 1/r by the share uⱼ|1 + cⱼ/r|, and
makes it scatter light of the variance uⱼ²/2. Whatever its surroundings, its self-coupling cⱼ is at
most |gⱼ|²/κ, and the cavity passes at most 1/κ² of that light.
"""

import numpy as np

from cavitykit.solvers.physics.linear_response import emitted_by, loaded
from cavitykit.solvers.validity.sample import Sample


def weak_drive_bound(sample: Sample) -> np.ndarray:
    """The most that photon number and excitation are off at each point; NaN if it cannot tell."""
    batch, points = sample.batch, sample.points
    is_plain = batch.levels is None and not (points.dephasing.any() or points.repump.any())
    if not is_plain or batch.atoms > sample.most_atoms:
        return np.full(len(points), np.nan)
    g, shift, h = (each[:, :, None] for each in batch.arrays)  # realizations × atoms × points
    weight, size, kappa = batch.weight[:, :, None], abs(g), points.kappa_bar.real
    with np.errstate(all="ignore"):
        chi = 1 / (points.gamma - 1j * (points.detuning - shift))
        field, load = loaded(points, emitted_by(batch, chi.mT))
        field, load = field[..., 0], load[..., 0, 0]
        dipole, response = abs(chi * (g * field[:, None] + h)), size * abs(chi)
        saturation = 2 * dipole**2
        own = dipole * saturation * (1 + response * size / kappa)  # each σ's change, in that field
        change = (weight * size * own).sum(axis=1) / abs(load)
        noise = (weight * (size * saturation) ** 2).sum(axis=1) / (2 * kappa**2)
        field, moved = abs(field), own + response * change[:, None]
        photons = np.maximum((field**2).mean(axis=0), sample.photons)
        in_light = (change * (2 * field + change) + noise).mean(axis=0) / photons
        in_atoms = (weight * moved * (2 * dipole + moved)).sum(axis=(0, 1))
        return np.maximum(in_light, in_atoms / (weight * dipole**2).sum(axis=(0, 1)))
