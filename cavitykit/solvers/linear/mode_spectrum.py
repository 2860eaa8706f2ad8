"""The fast path for a spectrum of two-level atoms in several modes.

It solves (κ̄ + Σ g†χg)a = iη − Σ g†χh, and sums over the realizations as it goes. Complex arrays are
split into their two parts, with sweep points along the last axis, so that every loop vectorizes.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.numerics.compiling import Array, abs2, copy, hot, inlined, inverse, kernel, scaled
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.response import Response, group_sizes

_TILE = 256  # the points at a time, for which all arrays stay in the fastest cache


class _Sums(NamedTuple):
    """Over groups × modes × points. Fields count from each group's first, which keeps digits."""

    first: Array  #: with the two parts after the modes
    field: Array  #: likewise
    squares: Array
    brightest: Array
    darkest: Array
    excited: Array  #: without the modes


def pooled_response(batch: Batch, points: Points, floor: np.ndarray, groups: int) -> Response:
    """The means over groups of realizations. ``floor`` adds to γ."""
    (kappa_bars, etas), tiles = points.by_mode, []
    system = np.concatenate([kappa_bars, 1j * etas[..., None]], axis=-1).transpose(1, 2, 0)
    system, modes = np.stack([system.real, system.imag], axis=2), etas.shape[1]
    rates = np.array([points.gamma + floor, points.detuning])
    drives = np.concatenate([batch.by_mode, -batch.transverse[..., None]], axis=-1)
    for tile in np.array_split(np.arange(len(points)), 1 + len(points) * modes // (2 * _TILE)):
        shape = (groups, modes, len(tile))
        first, field = np.zeros((2, groups, modes, 2, len(tile)))
        squares, brightest, darkest = np.zeros((3, *shape))
        sums = _Sums(first, field, squares, brightest, darkest, np.zeros(shape[::2]))
        _add_shots(
            drives, batch.shift, batch.weight, rates.take(tile, -1), system.take(tile, -1), sums
        )
        tiles.append(sums)
    sums = _Sums(
        *(np.moveaxis(np.concatenate(each, axis=-1), -1, 1) for each in zip(*tiles, strict=True))
    )
    shots = group_sizes(len(batch), groups)[:, None, None]
    shift = (sums.field[..., 0] + 1j * sums.field[..., 1]) * (1 / shots)
    return Response(
        field=sums.first[..., 0] + 1j * sums.first[..., 1] + shift,
        position_noise=np.maximum(sums.squares / shots - shift.real**2 - shift.imag**2, 0),
        excited=sums.excited / shots[..., 0],
        brightest=sums.brightest,
        darkest=sums.darkest,
    )


@inlined
def _set_chi(rates: Array, shift: float, chi: Array) -> None:
    for p in range(chi.shape[1]):
        gamma, delta = rates[0, p], rates[1, p] - shift
        scale = 1 / (gamma * gamma + delta * delta)
        chi[0, p], chi[1, p] = gamma * scale, delta * scale


@inlined
def _add_multiple(factor: complex, values: Array, out: Array) -> None:
    for p in range(out.shape[1]):
        real, imag = values[0, p], values[1, p]
        out[0, p] += factor.real * real - factor.imag * imag
        out[1, p] += factor.real * imag + factor.imag * real


@hot
def _eliminate(system: Array) -> None:
    """Leave the fields in the last column. Losses make every pivot safe."""
    modes, count = len(system), system.shape[-1]
    for m in range(modes):
        pivot = system[m, m]
        for n in range(m + 1, modes + 1):
            top = system[m, n]
            for p in range(count):
                value = complex(top[0, p], top[1, p]) * inverse(complex(pivot[0, p], pivot[1, p]))
                top[0, p], top[1, p] = value.real, value.imag
            for row in range(modes):
                factor, out = system[row, m], system[row, n]
                for p in range(count if row != m else 0):
                    value = complex(factor[0, p], factor[1, p]) * complex(top[0, p], top[1, p])
                    out[0, p] -= value.real
                    out[1, p] -= value.imag


@hot
def _add_field(field: Array, group: int, m: int, is_first: bool, sums: _Sums) -> None:
    first, total, squares = sums.first[group, m], sums.field[group, m], sums.squares[group, m]
    brightest, darkest = sums.brightest[group, m], sums.darkest[group, m]
    for p in range(field.shape[1] if is_first else 0):
        first[0, p], first[1, p], darkest[p] = field[0, p], field[1, p], np.inf
    for p in range(field.shape[1]):
        real, imag = field[0, p] - first[0, p], field[1, p] - first[1, p]
        total[0, p] += real
        total[1, p] += imag
        squares[p] += real * real + imag * imag
    for p in range(field.shape[1]):
        photons = field[0, p] ** 2 + field[1, p] ** 2
        brightest[p], darkest[p] = max(brightest[p], photons), min(darkest[p], photons)


@hot
def _add_shot(
    drives: Array,
    shifts: Array,
    weights: Array,
    rates: Array,
    system: Array,
    work: Array,
    excited: Array,
) -> None:
    """Solve one realization, whose ``drives`` are each g and then −h for every atom."""
    modes, chi = len(system), work.reshape(-1)
    for j in range(len(shifts)):
        _set_chi(rates, shifts[j], work)
        for m in range(modes):
            own, diagonal = weights[j] * abs2(drives[j, m]), system[m, m].reshape(-1)
            for index in range(len(diagonal)):
                diagonal[index] += own * chi[index]
            for n in range(modes + 1):
                factor = scaled(weights[j], drives[j, m].conjugate() * drives[j, n])
                if factor != 0 and n != m:
                    _add_multiple(factor, work, system[m, n])
    _eliminate(system)
    for j in range(len(shifts)):
        beam, shift, weight = -drives[j, modes], shifts[j], weights[j]
        g, field = drives[j, 0], system[0, modes]
        for p in range(len(excited)):
            drive = beam + g * complex(field[0, p], field[1, p])
            work[0, p], work[1, p] = drive.real, drive.imag
        for m in range(1, modes - 1):
            _add_multiple(drives[j, m], system[m, modes], work)
        g, field = drives[j, modes - 1] if modes > 1 else 0j, system[modes - 1, modes]
        for p in range(len(excited)):
            drive = complex(work[0, p], work[1, p]) + g * complex(field[0, p], field[1, p])
            excited[p] += weight * abs2(drive) / (rates[0, p] ** 2 + (rates[1, p] - shift) ** 2)


@kernel
def _add_shots(
    drives: Array, shifts: Array, weights: Array, rates: Array, empty: Array, sums: _Sums
) -> None:
    system, work, groups = np.empty_like(empty), np.empty_like(rates), len(sums.excited)
    for row in range(len(drives)):
        poll()
        copy(empty.reshape(-1), system.reshape(-1))
        _add_shot(
            drives[row], shifts[row], weights[row], rates, system, work, sums.excited[row % groups]
        )
        for m in range(len(system)):
            _add_field(system[m, len(system)], row % groups, m, row < groups, sums)
