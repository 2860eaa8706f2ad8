"""What is averaged for ``profiles`` and ``modes``, the verbs that resolve atoms in space."""

from collections.abc import Iterable
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.measurement import MARK, Measurement, atom_count, mark_means, ratio
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import Arrays
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment
from cavitykit.numerics import binning
from cavitykit.solvers.base import Request
from cavitykit.solvers.flags import ApproximationWarning, Flag
from cavitykit.solvers.response import AtomStates, group_sizes, pool
from cavitykit.support.checks import as_increasing, is_number, show

OUTSIDE = Flag(
    "outside",
    ApproximationWarning,
    "Atoms lie outside the bins and are left out of the profiles: {share}, counted atom by atom. "
    "outside_fraction has the share. Widen bins to include them.",
    reported=True,
)
MODE_VARIABLES = ("frequency", "decay_rate", "cavity_overlap")


def as_edges(bins: Any) -> np.ndarray:
    """Checked bin edges."""
    if is_number(bins):
        raise TypeError(
            f"bins must be the edges of the bins, but got {show(bins)}. "
            "Pass numpy.linspace(start, stop, count + 1), in wavelengths."
        )
    return as_increasing(bins, "bins", at_least=2)


@attrs.frozen(eq=False)
class _Histogram:
    """Densities over the bins, as means within each group of a chunk's realizations."""

    edges: np.ndarray
    index: np.ndarray
    groups: int

    @classmethod
    def of(cls, edges: np.ndarray, positions: np.ndarray, groups: int) -> "_Histogram":
        index = np.searchsorted(edges[:-1], positions, side="right") - 1
        return cls(edges, np.where(positions <= edges[-1], index, -1), groups)

    def outside(self, batch: Batch) -> np.ndarray:
        """The mean number of atoms in no bin."""
        return pool((batch.present & (self.index < 0)).sum(axis=1, keepdims=True), self.groups)

    def density(self, values: np.ndarray) -> np.ndarray:
        """Of values over realizations × … × atoms."""
        return self._sum(binning.add_atoms, values.shape[1:-1], 1, values)

    def pair_density(self, values: np.ndarray | None, left: Any, right: Any) -> np.ndarray:
        """Of values over pairs of distinct atoms, or else of the product ``left × right``."""
        if values is not None:
            return self._sum(binning.add_pairs, values.shape[1:-2], 2, values)
        return self._sum(binning.add_products, left.shape[1:-1], 2, left, right)

    def _sum(self, add: Any, shape: tuple[int, ...], axes: int, *values: np.ndarray) -> np.ndarray:
        rows, layers, widths = len(self.index), int(np.prod(shape)), np.diff(self.edges)
        out = np.zeros((self.groups, layers, *[widths.size] * axes), complex)
        flat = (v.reshape(rows, layers, *v.shape[1 + len(shape) :]) for v in values)
        add(self.index, *(np.array(array, dtype=complex, order="C") for array in flat), out)
        out /= widths if axes == 1 else np.outer(widths, widths)
        out /= group_sizes(rows, self.groups).reshape(-1, *[1] * (1 + axes))
        out = out.reshape(self.groups, *shape, *out.shape[2:])
        return out if any(map(np.iscomplexobj, values)) else out.real.copy()


def _bin_coordinates(edges: np.ndarray) -> dict[str, Any]:
    return {"x": (edges[:-1] + edges[1:]) / 2, "bin_width": ("x", np.diff(edges))}


def _outside_share(means: Arrays) -> Arrays:
    return {MARK + OUTSIDE.name: ratio(means["outside"], means["atoms"])}


@attrs.frozen(eq=False)
class Profiles(Measurement):
    """Densities of atoms, polarization and excitation, and optionally of pairs."""

    edges: np.ndarray
    pairs: bool

    verb: ClassVar[str] = "profiles"
    shrink: ClassVar[str] = "Use fewer bins or sweep points, or pairs=False."

    def measure(
        self, positions: np.ndarray, batch: Batch, points: Points, groups: int
    ) -> tuple[Arrays, Arrays]:
        response = self.solver.atom_states(batch, points, self.pairs)
        if not isinstance(atoms := response.atoms, AtomStates):
            raise TypeError(f"{type(self.solver).__name__}.atom_states must set Response.atoms.")
        histogram = _Histogram.of(self.edges, positions, groups)
        ones = np.ones((len(batch), 1, batch.atoms))
        means = {
            "atoms": atom_count(batch, groups),
            "outside": histogram.outside(batch),
            "field": pool(response.field, groups),
            "excited": pool(response.excited, groups),
            "density": histogram.density(ones),
            "polarization": histogram.density(atoms.coherence.astype(complex)),
            "excited_density": histogram.density(atoms.excited),
        }
        if self.pairs:
            sigma, ground = atoms.coherence, 1 - atoms.saturates * atoms.excited
            means |= {
                "pair_density": histogram.pair_density(None, ones, ones),
                "ground_polarization": histogram.pair_density(
                    atoms.ground_coherence, ground, sigma
                ),
                "polarization_correlation": histogram.pair_density(
                    atoms.exchange, sigma, sigma.conj()
                ),
            }
        return means | mark_means({k: pool(v, groups) for k, v in response.marks.items()}), {}

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        excited_fraction = ratio(means["excited"], means["atoms"])
        return {**means, **_outside_share(means), "excited_fraction": excited_fraction}

    def footprint(self, request: Request) -> tuple[int, int]:
        bins = self.edges.size - 1
        working = self.solver.working_bytes(request) + 80 * request.atoms
        return 64 + 32 * bins + 40 * bins**2 * self.pairs, working

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        pairs = ("pair_density", "ground_polarization", "polarization_correlation")
        single = dict.fromkeys(("density", "polarization", "excited_density"), ("x",))
        return {**single, **dict.fromkeys(pairs, ("x", "x2"))}

    def coordinates(self) -> dict[str, Any]:
        coordinates = _bin_coordinates(self.edges)
        return coordinates | ({"x2": coordinates["x"]} if self.pairs else {})

    def settings(self) -> dict[str, Any]:
        return {"pairs": self.pairs}

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, OUTSIDE)

    def request(self, sampler: Sampler, points: Points) -> Request:
        return attrs.evolve(super().request(sampler, points), pairs=self.pairs)


@attrs.frozen(eq=False)
class ModeSpectrum(Measurement):
    """The modes of each realization by rising frequency, and optionally their mean profiles."""

    edges: np.ndarray | None

    verb: ClassVar[str] = "modes"
    shrink: ClassVar[str] = "Use fewer realizations, sweep points or bins."
    keeps_rows: ClassVar[bool] = True

    def measure(
        self, positions: np.ndarray, batch: Batch, points: Points, groups: int
    ) -> tuple[Arrays, Arrays]:
        modes = self.solver.modes(batch, points, self.edges is not None)
        order = np.lexsort((modes.decay_rate, modes.frequency), axis=-1)
        rows = {
            name: np.take_along_axis(getattr(modes, name), order, -1) for name in MODE_VARIABLES
        }
        means = mark_means({name: pool(mark, groups) for name, mark in modes.marks.items()})
        if self.edges is not None and modes.vectors is not None:
            histogram = _Histogram.of(self.edges, positions, groups)
            means |= {
                "atoms": atom_count(batch, groups),
                "outside": histogram.outside(batch),
                "profile": histogram.density(
                    np.take_along_axis(modes.vectors, order[..., None], 2)
                ),
                "exists": pool(np.isfinite(rows["frequency"]), groups),
            }
        return means, rows

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        if self.edges is None:
            return means
        profile = ratio(means["profile"], means["exists"])
        profile[:, means["exists"][0] == 0] = np.nan
        return {**means, **_outside_share(means), "profile": profile}

    def footprint(self, request: Request) -> tuple[int, int]:
        modes = self.solver.mode_count(request)
        working = self.solver.working_bytes(request) + 120 * modes
        if self.edges is None:
            return 16, working
        return 32 + 16 * modes * self.edges.size, working + 64 * modes * max(modes, request.atoms)

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return {**dict.fromkeys(MODE_VARIABLES, ("realization", "mode")), "profile": ("mode", "x")}

    def coordinates(self) -> dict[str, Any]:
        return {} if self.edges is None else _bin_coordinates(self.edges)

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, OUTSIDE)
