"""A bound on what saturation does to the linear theory, which spares a weak drive the ladder.

To lowest order, the saturation uⱼ = 2|σⱼ|² changes an atom's χ = 1/r by the share uⱼ|1 + cⱼ/r|, and
makes it scatter light of the variance uⱼ²/2. Whatever its surroundings, its self-coupling cⱼ is at
most |gⱼ|²/κ, and the cavity passes at most 1/κ² of that light.
"""

import numpy as np

from cavitykit.solvers.physics.linear_response import in_one_mode
from cavitykit.solvers.validity.sample import Sample


@np.errstate(all="ignore")
def weak_drive_bound(sample: Sample) -> np.ndarray:
    """The most that photon number and excitation are off at each point; NaN if it cannot tell."""
    batch, points = sample.batch, sample.points
    is_plain = batch.levels is None and not (points.dephasing.any() or points.repump.any())
    if not is_plain or batch.atoms > sample.most_atoms:
        return np.full(len(points), np.nan)
    linear, kappa = in_one_mode(batch, points), points.kappa_bar.real
    # Over realizations × atoms × points. Multiplying by a row of weights sums over the atoms.
    weight, g, chi = batch.weight[:, None], batch.coupling[..., None], np.sqrt(linear.response)
    size, dipole = abs(g), chi * abs(g * linear.field + batch.transverse[..., None])
    response, excited = size * chi, dipole * dipole
    saturation = excited + excited
    own = dipole * saturation * (1 + response * size / kappa)  # each σ's change, in that field
    change = weight @ (size * own) / abs(linear.load)
    noise = weight @ np.square(size * saturation / kappa) / 2
    field, moved = abs(linear.field), own + response * change
    photons, in_light, excitation, in_atoms = np.add.reduce(
        [
            field * field,
            change * (field + field + change) + noise,
            weight @ excited,
            weight @ (moved * (dipole + dipole + moved)),
        ],
        axis=(1, 2),
    )
    photons = np.maximum(photons, len(weight) * sample.photons)
    return np.maximum(in_light / photons, in_atoms / excitation)
