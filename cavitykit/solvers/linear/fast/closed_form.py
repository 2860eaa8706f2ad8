"""The steady state of a small job, in plain NumPy, so that it waits for no compiler.

With χⱼ = 1/(γ − iΔⱼ):  ⟨a⟩ = (iη − Σ gⱼ*χⱼhⱼ)/(κ̄ + Σ |gⱼ|²χⱼ)  and  σⱼ = iχⱼ(gⱼ⟨a⟩ + hⱼ).
"""

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.linear.fast.amplitudes import STIFF

_SMALL = 200_000  # atoms times cells, which take about a millisecond
_CELL = 6  # the atoms that cost as much as the rest of a cell


def is_small(request: Request) -> bool:
    """Whether it has few enough atoms, shots and points."""
    return request.cells * (request.atoms + _CELL) <= _SMALL


def pooled_steady_state(batch: Batch, points: Points, groups: int) -> Response | None:
    """The means over groups of realizations; None if an atom is too near an undamped resonance."""
    (g, shift, h), weight = batch.arrays, batch.weight[:, None]
    strength, delta = (g * g.conj()).real[:, None], points.detuning - shift[..., None]

    def total(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The weighted sum over atoms, of terms over realizations × atoms × points."""
        return ((weight * factors) @ terms)[:, 0]

    with np.errstate(all="ignore"):
        even = 1 / (delta * delta + points.gamma**2)  # |χ|², with χ = |χ|² (γ + iΔ)
        odd, absorbed = even * delta, total(strength, even)
        load = points.kappa_bar + points.gamma * absorbed + 1j * total(strength, odd)
        field = 1j * points.eta / load
        excited = (field.real**2 + field.imag**2) * absorbed
        if np.count_nonzero(h):
            if not (total(strength**2, even) < STIFF * abs(points.kappa_bar) ** 2).all():
                return None
            overlap = (g.conj() * h)[:, None]
            field -= (points.gamma * total(overlap, even) + 1j * total(overlap, odd)) / load
            excited = total(
                np.ones(1), even * abs(g[..., None] * field[:, None] + h[..., None]) ** 2
            )
    if not np.isfinite(excited).all():
        return None
    return Response(field=field, excited=excited).pooled(groups)
