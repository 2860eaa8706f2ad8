"""A bound on what saturation does to the linear theory, which spares a weak drive any comparison.

To lowest order, the saturation uⱼ = 2|σⱼ|² changes an atom's χ = 1/r by the share uⱼ|1 + cⱼ/r|, and
makes it scatter light of the variance uⱼ²/2. Whatever its surroundings, its self-coupling cⱼ is at
most |gⱼ|²/κ, and the cavity passes at most 1/κ² of that light.
"""

import numpy as np

from cavitykit.accuracy.ladder import is_weak
from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.physics.linear_response import in_one_mode


def has_bound(solver: Solver, request: Request) -> bool:
    """Whether it is the steady state of the linear theory, for plain atoms that only decay."""
    return is_weak(solver) and request.verb == "steady_state" and request.features <= {"weights"}


@np.errstate(all="ignore")
def weak_drive_bound(batch: Batch, points: Points, photons: np.ndarray) -> dict[str, np.ndarray]:
    """The most that each variable is off at each point; NaN if the bound cannot tell.

    Errors of the light are relative to the given ``photons``, if these few shots have fewer.
    """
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
    coherent, in_light, excitation, in_atoms = np.add.reduce(
        [
            field * field,
            change * (field + field + change) + noise,
            weight @ excited,
            weight @ (moved * (dipole + dipole + moved)),
        ],
        axis=(1, 2),
    )
    in_light = np.where(in_light == 0, 0, in_light / np.maximum(coherent, len(weight) * photons))
    in_atoms = np.where(in_atoms == 0, 0, in_atoms / excitation)
    return {"photon_number": in_light, "field": in_light / 2, "excited_fraction": in_atoms}
