"""Densities over bins in space, for the verbs that resolve atoms."""

from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.measurement import MARK, ratio
from cavitykit.averaging.statistics import Arrays
from cavitykit.model.batch import Batch
from cavitykit.numerics import binning
from cavitykit.solvers.contract.flags import ApproximationWarning, Flag
from cavitykit.solvers.contract.response import group_sizes, pool
from cavitykit.support.checks import as_increasing, is_number
from cavitykit.support.messages import show

OUTSIDE = Flag(
    "outside",
    ApproximationWarning,
    "Atoms lie outside the bins and are left out of the profiles: {share}, counted atom by atom. "
    "outside_fraction has the share. Widen bins to include them.",
    reported=True,
)


def as_edges(bins: Any) -> np.ndarray:
    """Checked bin edges."""
    if is_number(bins):
        raise TypeError(
            f"bins must be the edges of the bins, but got {show(bins)}. "
            "Pass numpy.linspace(start, stop, count + 1), in wavelengths."
        )
    return as_increasing(bins, "bins", at_least=2)


@attrs.frozen(eq=False)
class Histogram:
    """Densities over the bins, as means within each group of a chunk's realizations."""

    edges: np.ndarray
    index: np.ndarray
    groups: int
    weight: np.ndarray

    @classmethod
    def of(cls, edges: np.ndarray, positions: np.ndarray, batch: Batch, groups: int) -> "Histogram":
        """The bin of each atom."""
        index = np.searchsorted(edges[:-1], positions, side="right") - 1
        return cls(edges, np.where(positions <= edges[-1], index, -1), groups, batch.weight)

    def outside(self) -> np.ndarray:
        """The mean number of atoms in no bin."""
        return pool((self.weight * (self.index < 0)).sum(axis=1, keepdims=True), self.groups)

    def density(self, values: np.ndarray) -> np.ndarray:
        """Of values over realizations × … × atoms."""
        return self._sum(binning.add_atoms, values.shape[1:-1], 1, self._weighted(values))

    def pair_density(self, values: np.ndarray | None, left: Any, right: Any) -> np.ndarray:
        """Of values over pairs of distinct atoms, or else of the product ``left × right``."""
        if values is not None:
            pairs = self._weighted(values) * self.weight[:, None, :, None]
            total = self._sum(binning.add_pairs, values.shape[1:-2], 2, pairs)
            own = np.diagonal(values, axis1=-2, axis2=-1)
        else:
            weighted = self._weighted(left), self._weighted(right)
            total = self._sum(binning.add_products, left.shape[1:-1], 2, *weighted)
            own = left * right
        if (self.weight * (self.weight - 1)).any():  # an atom's partners in its own class
            diagonal = np.arange(self.edges.size - 1)
            partners = self.density(own * (self.weight - 1)[:, None])
            total[..., diagonal, diagonal] += partners / np.diff(self.edges)
        return total

    def _weighted(self, values: np.ndarray) -> np.ndarray:
        return values * self.weight.reshape(len(values), *[1] * (values.ndim - 2), values.shape[-1])

    def _sum(self, add: Any, shape: tuple[int, ...], axes: int, *values: np.ndarray) -> np.ndarray:
        rows, layers, widths = len(self.index), int(np.prod(shape)), np.diff(self.edges)
        out = np.zeros((self.groups, layers, *[widths.size] * axes), complex)
        flat = (v.reshape(rows, layers, *v.shape[1 + len(shape) :]) for v in values)
        add(self.index, *(np.array(array, dtype=complex, order="C") for array in flat), out)
        out /= widths if axes == 1 else np.outer(widths, widths)
        out /= group_sizes(rows, self.groups).reshape(-1, *[1] * (1 + axes))
        out = out.reshape(self.groups, *shape, *out.shape[2:])
        return out if any(map(np.iscomplexobj, values)) else out.real.copy()


def bin_coordinates(edges: np.ndarray) -> dict[str, Any]:
    """The centre and the width of each bin."""
    return {"x": (edges[:-1] + edges[1:]) / 2, "bin_width": ("x", np.diff(edges))}


def outside_share(means: Arrays) -> Arrays:
    """The share of atoms in no bin, as the mean of a mark."""
    return {MARK + OUTSIDE.name: ratio(means["outside"], means["atoms"])}
