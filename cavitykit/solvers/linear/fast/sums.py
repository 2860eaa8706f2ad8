"""The sums over a group of realizations, which the kernels of spectra keep as they go."""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, hot, inlined, scaled
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import take
from cavitykit.solvers.contract.response import Response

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
    # Adding zero keeps the compiler from a masked store, which is slow on some processors.
    sums.most, sums.least = max(sums.most, photons) + 0.0, min(sums.least, photons) + 0.0


class Means(NamedTuple):
    """What the sums come to, over groups × points × modes."""

    field: Array
    position_noise: Array
    quantum_noise: Array
    excited: Array  #: repeated for each mode
    brightest: Array
    darkest: Array


def blank_means(groups: int, points: int, modes: int = 1) -> Means:
    """Room for them."""
    shape = groups, points, modes
    return Means(np.empty(shape, complex), *(np.empty(shape) for _ in Means._fields[1:]))


@hot
def store_means(sums: Array, shots: int, spare: Array, out: Means, place: tuple) -> None:
    """Finish records with a point in each lane. ``spare`` is one without lanes.

    ``place`` holds their group, first point and mode.
    """
    (group, start, mode), total = place, spare[0]
    for p in range(min(len(sums) * LANES, out.field.shape[1] - start)):
        take(sums[p // LANES :], spare, p % LANES)
        at, shift = (group, start + p, mode), scaled(1 / shots, total.field)
        variance = total.square / shots - abs2(shift)
        out.field[at] = total.first + shift
        out.position_noise[at] = 0.0 if variance < 0 else variance
        out.excited[at] = total.excited / shots if abs(total.excited) < np.inf else np.nan
        out.quantum_noise[at] = total.noise / shots
        out.brightest[at], out.darkest[at] = total.most, total.least


def response_of(means: Means, has_modes: bool) -> Response:
    """The pooled response, in which only the light may have an axis of modes."""
    arrays = {name: each if has_modes else each[..., 0] for name, each in means._asdict().items()}
    arrays["excited"] = means.excited[..., 0]
    return Response(**arrays, marks={"undamped": np.isnan(arrays["excited"])})
