"""Sums of per-atom and per-pair values over position bins, for each group of realizations.

``bins`` holds each atom's bin, or -1 for none. Realization r belongs to group ``r % len(out)``.
"""

import numpy as np

from cavitykit.numerics.compiling import Array, kernel


@kernel
def add_atoms(bins: Array, values: Array, out: Array) -> None:
    """Add values (realizations × layers × atoms) to ``out`` (groups × layers × bins)."""
    for row in range(len(bins)):
        for layer in range(values.shape[1]):
            target = out[row % len(out), layer]
            for atom in range(bins.shape[1]):
                if bins[row, atom] >= 0:
                    target[bins[row, atom]] += values[row, layer, atom]


@kernel
def add_pairs(bins: Array, values: Array, out: Array) -> None:
    """Add a value for each pair of distinct atoms to the cell of their two bins."""
    for row in range(len(bins)):
        for layer in range(values.shape[1]):
            target = out[row % len(out), layer]
            for first in range(bins.shape[1]):
                for second in range(bins.shape[1]):
                    x, x2 = bins[row, first], bins[row, second]
                    if first != second and x >= 0 and x2 >= 0:
                        target[x, x2] += values[row, layer, first, second]


@kernel
def add_products(bins: Array, left: Array, right: Array, out: Array) -> None:
    """Add ``left[j] * right[l]`` to the bins of each pair j ≠ l, without visiting every pair."""
    size = out.shape[-1]
    lefts, rights = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    seen, occupied = np.zeros(size, np.bool_), np.empty(size, np.int64)
    for row in range(len(bins)):
        for layer in range(left.shape[1]):
            target = out[row % len(out), layer]
            count = 0
            for atom in range(bins.shape[1]):
                x = bins[row, atom]
                if x < 0:
                    continue
                if not seen[x]:
                    seen[x], occupied[count] = True, x
                    count += 1
                target[x, x] += (
                    lefts[x] * right[row, layer, atom] + left[row, layer, atom] * rights[x]
                )
                lefts[x] += left[row, layer, atom]
                rights[x] += right[row, layer, atom]
            for x in occupied[:count]:
                for x2 in occupied[:count]:
                    if x != x2:
                        target[x, x2] += lefts[x] * rights[x2]
            for x in occupied[:count]:
                seen[x], lefts[x], rights[x] = False, 0, 0
