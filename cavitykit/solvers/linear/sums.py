"""The sums over a group of realizations, which the kernels of spectra keep as they go."""

from typing import Any

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, hot, inlined
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import take
from cavitykit.solvers.response import Response, group_sizes

SUMS = np.dtype(
    [
        ("first", complex),  # counting from a group's first ⟨a⟩ keeps a small variance's digits
        ("field", complex),
        ("square", float),
        ("excited", float),
        ("noise", float),
        ("most", float),  # photons
        ("least", float),
    ]
)


@inlined
def add_shot(sums: Any, field: complex, excited: float, noise: float, is_first: bool) -> None:
    """Add one realization to its group."""
    photons = abs2(field) + noise
    if is_first:
        sums.first, sums.field, sums.square = field, 0j, 0.0
        sums.excited, sums.noise, sums.most, sums.least = excited, noise, photons, photons
        return
    sums.field += field - sums.first
    sums.square += abs2(field - sums.first)
    sums.excited, sums.noise = sums.excited + excited, sums.noise + noise
    sums.most, sums.least = max(sums.most, photons), min(sums.least, photons)


@hot
def unpack(sums: Array, out: Array) -> None:
    """Copy records with a point in each lane to plain ones."""
    for p in range(len(out)):
        take(sums[p // LANES :], out[p : p + 1], p % LANES)


def means_of(sums: np.ndarray, realizations: int) -> Response:
    """The response from sums over groups × points, with any modes along a third axis."""
    shots = group_sizes(realizations, len(sums)).reshape(-1, *[1] * (sums.ndim - 1))
    shift, excited = sums["field"] * (1 / shots), sums["excited"] / shots
    excited = excited if sums.ndim == 2 else excited[..., 0]
    is_lost = ~np.isfinite(excited)
    return Response(
        field=sums["first"] + shift,
        position_noise=np.maximum(sums["square"] / shots - shift.real**2 - shift.imag**2, 0),
        quantum_noise=sums["noise"] / shots,
        excited=np.where(is_lost, np.nan, excited),
        brightest=sums["most"].copy(),
        darkest=sums["least"].copy(),
        marks={"undamped": is_lost},
    )
