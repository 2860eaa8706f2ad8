"""Positions that the user supplies."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import Lattice, Placement
from cavitykit.model.states.base import AtomicState
from cavitykit.support.checks import as_array, checked
from cavitykit.support.messages import show

_AXIS = re.compile(r"(?<![a-z])[xyz](?![a-z])", re.IGNORECASE)


def _as_shots(value: Any, name: str) -> np.ndarray:
    if len(axes := _axis_labels(value)) > 1:
        raise ValueError(
            f"{name} has the columns {axes}, which are the coordinates of atoms, whereas a row "
            f"here is one shot. Pass them one by one, as in FixedPositions(table[{axes[0]!r}], "
            "y=..., z=...)."
        )
    is_nested = isinstance(value, list | tuple) or (
        getattr(value, "ndim", 0) == 1 and value.dtype == object
    )
    is_ragged = (
        is_nested
        and len(value) > 0
        and all(np.iterable(row) and not isinstance(row, str) for row in value)
    )
    if any(map(_holds_booleans, value if is_ragged else [value])):
        raise TypeError(
            f"{name} must be in wavelengths, but got booleans: {show(value)}. For a pattern of "
            "filled sites, pass numpy.where(filled, lattice.centers, numpy.nan)."
        )
    if is_ragged:
        rows = [as_array(row, name, allow_nan=True) for row in value]
        value = np.full((len(rows), max(map(len, rows))), np.nan)
        for padded, row in zip(value, rows, strict=True):
            padded[: len(row)] = row
    return as_array(value, name, ndim=(1, 2), allow_nan=True)


def _axis_labels(table: Any) -> list[str]:
    """The labels of a table's columns that name an axis, such as x, Y or z_um."""
    labels = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "columns", ())
    if isinstance(table, xr.DataArray) and table.ndim == 2:
        labels = table[table.dims[1]].values.tolist()
    found = {match[0].lower(): label for label in labels if (match := _AXIS.search(str(label)))}
    return [found[axis] for axis in sorted(found)]


def _holds_booleans(values: Any) -> bool:
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.dtype == bool
    if isinstance(values, Mapping):
        return False
    return not {bool, np.bool_}.isdisjoint(map(type, np.array(values, dtype=object).flat))


@attrs.frozen
class FixedPositions(AtomicState):
    """Positions that you supply, such as measured ones. It needs no lattice.

    Each row is used exactly once, whatever the ensemble's ``realizations`` and ``tolerance``. If
    the system has a lattice, an atom takes the ``site_coupling`` and ``site_shift`` of the nearest
    site. With ``Atom.broadening``, the rows are repeated until they make up the ensemble.

    Parameters
    ----------
    positions
        The atoms' positions along the axis, in wavelengths: one row, or a row for each shot. Rows
        may differ in length, and a missing atom may be NaN, None, masked, or NA in a DataFrame.
    y, z
        The positions across the axis, in the same shape. They are zero by default.

    Examples
    --------
    >>> FixedPositions([[0.25, 0.75], [0.25, np.nan]]).recorded_shots()
    2
    """

    positions: ArrayLike = checked(_as_shots)
    y: ArrayLike | None = checked(_as_shots, None)
    z: ArrayLike | None = checked(_as_shots, None)

    def __attrs_post_init__(self) -> None:
        if not self.recorded_shots():
            raise ValueError("FixedPositions.positions has no rows. Give at least one shot.")
        x = np.asarray(self.positions)
        for axis, values in self._across().items():
            if values.shape != x.shape:
                raise ValueError(
                    f"FixedPositions.{axis} has the shape {values.shape}, but positions has "
                    f"{x.shape}. Give one value for each position."
                )
            if (np.isnan(values) & ~np.isnan(x)).any():
                raise ValueError(
                    f"FixedPositions.{axis} is missing for an atom whose x is given. Fill it in, "
                    "or make that x NaN too."
                )

    def _across(self) -> dict[str, np.ndarray]:
        given = {"y": self.y, "z": self.z}
        return {axis: np.asarray(values) for axis, values in given.items() if values is not None}

    @property
    def _rows(self) -> np.ndarray:
        positions: Any = self.positions
        return positions if positions.ndim == 2 else positions[None]

    def sample(self, lattice: Lattice, draws: Draws) -> np.ndarray | Placement:
        rows = np.arange(draws.first, draws.first + draws.shots) % len(self._rows)
        x = self._rows[rows]
        if self.y is None and self.z is None:
            return x
        across = {k: np.atleast_2d(v)[rows] for k, v in self._across().items()}
        sites = np.zeros(x.shape, np.intp) if lattice is None else lattice.nearest(x, **across)
        return Placement(x, sites, **across)

    def max_atoms(self, lattice: Lattice) -> int:
        return int(np.isfinite(self._rows).sum(axis=1).max())

    def is_random(self, lattice: Lattice) -> bool:
        return len(self._rows) > 1

    def recorded_shots(self) -> int:
        return len(self._rows)


def narrowed(state: FixedPositions, first: int, shots: int) -> FixedPositions:
    """Only the rows of some realizations, each where cycling through the rows will look for it."""
    rows = np.roll(np.arange(first, first + shots), first) % state.recorded_shots()
    across = {axis: values[rows] for axis, values in state._across().items()}
    return FixedPositions(state._rows[rows], **across)
