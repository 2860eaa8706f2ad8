"""The steady state of a small job, in plain NumPy, so that it waits for no compiler.

With χⱼ = 1/(γ − iΔⱼ):  ⟨a⟩ = (iη − Σ gⱼ*χⱼhⱼ)/(κ̄ + Σ |gⱼ|²χⱼ)  and  σⱼ = iχⱼ(gⱼ⟨a⟩ + hⱼ).
"""

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.linear.fast.amplitudes import STIFF
from cavitykit.solvers.physics.linear_response import in_one_mode

_SMALL = 200_000  # atoms times cells, which take about a millisecond
_CELL = 6  # the atoms that cost as much as the rest of a cell


def is_small(request: Request) -> bool:
    """Whether a request has so few atoms, shots and points that NumPy is quick enough."""
    return request.cells * (request.atoms + _CELL) <= _SMALL


@np.errstate(all="ignore")
def pooled_steady_state(batch: Batch, points: Points, groups: int) -> Response | None:
    """The means over groups of realizations; None if an atom is too near an undamped resonance."""
    (g, _, h), (field, _, absorbed, response) = batch.arrays, in_one_mode(batch, points)
    if h.any():
        g, h, weight = g[..., None], h[..., None], batch.weight[:, None]
        if not (weight @ (abs(g) ** 4 * response) < STIFF * abs(points.kappa_bar) ** 2).all():
            return None
        excited = weight @ (response * abs(g * field + h) ** 2)
    else:
        excited = (field.real**2 + field.imag**2) * absorbed
    if not np.isfinite(excited).all():
        return None
    return Response(field=field[:, 0], excited=excited[:, 0]).pooled(groups)
