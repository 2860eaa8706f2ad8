"""What solvers return. Every array starts with the axes realizations × sweep points."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.physics.atom_states import shapes_of_extras
from cavitykit.solvers.physics.observables import columns_of, observable_count
from cavitykit.solvers.physics.spin import as_if_sharp


@attrs.frozen(eq=False, kw_only=True)
class AtomStates:
    """Expectation values atom by atom. Pair values that are left out factorize."""

    coherence: np.ndarray  #: ⟨σⱼ⟩
    excited: np.ndarray  #: ⟨σⱼ†σⱼ⟩
    saturates: bool = True  #: False if the ground level counts as full, as at low intensity
    ground_coherence: np.ndarray | None = None  #: ⟨(1 − σⱼ†σⱼ) σₗ⟩ over j and l
    exchange: np.ndarray | None = None  #: ⟨σⱼ σₗ†⟩ over j and l
    #: A laser's dipoles, which share one phase that may be any. They add to ``exchange`` alone.
    unlocked: np.ndarray | None = None


@attrs.frozen(eq=False, kw_only=True)
class Response:
    """A solver's answer for each realization and sweep point; in ``evolve``, also each time.

    For a ``Multimode``, the values of the light have a last axis of modes.
    """

    field: np.ndarray  #: ⟨a⟩
    excited: np.ndarray  #: the number of excited atoms
    quantum_noise: np.ndarray | float = 0.0  #: ⟨a†a⟩ − abs(⟨a⟩)²
    populations: np.ndarray | None = None  #: the atoms in each level, along a last axis
    atoms: AtomStates | None = None  #: needed only for ``profiles``
    marks: Mapping[str, np.ndarray] = attrs.field(factory=dict)  #: booleans by flag name
    field_variance: np.ndarray | None = None  #: the variance of a noisy ``field``
    position_noise: np.ndarray | None = None  #: the variance of ⟨a⟩, if rows are groups
    brightest: np.ndarray | None = None  #: the most photons in any shot, if rows are groups
    darkest: np.ndarray | None = None  #: the fewest
    spin: np.ndarray | None = None  #: the moments of the collective spin, along a last axis
    #: ``spin`` less ``as_if_sharp(spin)``, from a theory that has this without cancellation.
    spin_noise: np.ndarray | None = None
    sharp_spin: np.ndarray | None = None  #: the mean of ``as_if_sharp``, if rows are groups
    #: Further means that ``Batch.readout`` asks for; see ``physics.atom_states``.
    extras: Mapping[str, np.ndarray] = attrs.field(factory=dict)

    def marked(self, **marks: np.ndarray) -> "Response":
        """A copy with more marks, which flag the shots that a warning is about."""
        return attrs.evolve(self, marks={**self.marks, **marks})

    def pooled(self, groups: int) -> "Response":
        """The means over groups of realizations, where row r belongs to group ``r % groups``."""
        field, noise = pool(self.field, groups), np.zeros(self.field.shape) + self.quantum_noise
        photons = self.field.real**2 + self.field.imag**2 + noise
        if len(self.field) == groups:
            spread = field.real - field.real  # NaN where there is no field
        else:
            deviation = self.field - field[np.arange(len(self.field)) % groups]
            spread = deviation.real**2 + deviation.imag**2
        if (variance := self.field_variance) is not None:
            spread -= variance
        spin: dict[str, Any] = {
            name: pool(each, groups) for name, each in self._spin_moments().items()
        }
        return Response(
            field=field,
            brightest=_largest(photons, groups),
            darkest=photons if len(photons) == groups else -_largest(-photons, groups),
            position_noise=pool(spread, groups),
            field_variance=None if variance is None else pool(variance, groups),
            excited=pool(self.excited, groups),
            quantum_noise=pool(noise, groups),
            populations=None if self.populations is None else pool(self.populations, groups),
            marks={name: pool(mark, groups) for name, mark in self.marks.items()},
            extras={name: pool(each, groups) for name, each in self.extras.items()},
            **spin,
        )

    def _spin_moments(self) -> dict[str, Any]:
        if self.spin is None:
            return {}
        sharp = as_if_sharp(self.spin)
        noise = self.spin - sharp if self.spin_noise is None else self.spin_noise
        return {"spin": self.spin, "sharp_spin": sharp, "spin_noise": noise}


@attrs.frozen(eq=False, kw_only=True)
class Modes:
    """The modes along a third axis, in any order, padded with NaN where atoms are missing."""

    frequency: np.ndarray
    decay_rate: np.ndarray
    cavity_overlap: np.ndarray
    vectors: np.ndarray | None = None  #: σⱼ in each mode, over a last axis of atoms
    marks: Mapping[str, np.ndarray] = attrs.field(factory=dict)


class Coherences(NamedTuple):
    """A steady state, and the correlations of its light along a last axis of delays."""

    response: Response
    first: np.ndarray  #: ⟨a†(τ)a⟩
    second: np.ndarray  #: ⟨a†a†(τ)a(τ)a⟩
    floor: np.ndarray | float = 0.0  #: the photon number below which they are only rounding


class Spectra(NamedTuple):
    """A steady state, and the density of its ``quantum_noise`` along a last axis of offsets."""

    response: Response
    density: np.ndarray


def group_sizes(rows: int, groups: int) -> np.ndarray:
    """How many of ``rows`` consecutive rows fall in each group."""
    return np.arange(rows + groups - 1, rows - 1, -1) // groups


def pool(values: np.ndarray, groups: int) -> np.ndarray:
    """The mean of the rows ``g, g + groups, …`` for each g; exact if they are all equal."""
    if values.dtype.char not in "dD":
        values = values.astype(np.result_type(values, float))
    if len(values) == groups:
        return values
    rounds, rest = divmod(len(values), groups)
    first = values[:groups]
    total = (values[: rounds * groups].reshape(rounds, *first.shape) - first).sum(axis=0)
    total[:rest] += values[rounds * groups :] - first[:rest]
    return first + total / group_sizes(len(values), groups).reshape(-1, *[1] * (values.ndim - 1))


def _largest(values: np.ndarray, groups: int) -> np.ndarray:
    if len(values) == groups:
        return values
    rounds, rest = divmod(len(values), groups)
    most = values[: rounds * groups].reshape(rounds, groups, *values.shape[1:]).max(axis=0)
    most[:rest] = np.maximum(most[:rest], values[rounds * groups :])
    return most


def blank(batch: Batch, points: Points, *shape: int, dtype: Any = float) -> np.ndarray:
    """Zeros over realizations × points × ``shape``."""
    return np.zeros((len(batch), len(points), *shape), dtype)


def blank_extras(batch: Batch, points: Points, *times: int) -> dict[str, np.ndarray]:
    """NaN for all that the batch's readout asks for, for a solver to fill in."""
    return {
        name: blank(batch, points, *times, *shape, dtype=complex) + np.nan
        for name, shape in shapes_of_extras(batch).items()
    }


def blank_atom_states(batch: Batch, points: Points, pairs: bool) -> AtomStates:
    """Zeros for a solver to fill in, atom by atom and, with ``pairs``, pair by pair."""

    def by_pair() -> np.ndarray | None:
        return blank(batch, points, batch.atoms, batch.atoms, dtype=complex) if pairs else None

    return AtomStates(
        coherence=blank(batch, points, batch.atoms, dtype=complex),
        excited=blank(batch, points, batch.atoms),
        ground_coherence=by_pair(),
        exchange=by_pair(),
    )


def blank_observables(batch: Batch, points: Points, *shape: int, levels: int = 0) -> np.ndarray:
    """A table for a kernel to fill, with a row of ``Observables`` along its last axis."""
    count = observable_count(batch.by_mode.shape[-1], levels, batch.spin_phase is not None)
    return blank(batch, points, *shape, count)


def from_observables(table: np.ndarray, batch: Batch, levels: int = 0) -> Response:
    """The response in such a table."""
    seen = columns_of(table, batch.by_mode.shape[-1], levels)
    light = np.s_[..., 0] if batch.couplings is None else np.s_[...]
    return Response(
        field=seen.field[light].copy(),
        quantum_noise=seen.noise[light],
        excited=np.maximum(seen.excited[..., 0], 0),  # an empty level can round below zero
        populations=None if batch.levels is None else np.maximum(seen.populations, 0),
        spin=None if batch.spin_phase is None else seen.spin.copy(),
    )


def from_trajectories(table: np.ndarray, batch: Batch, levels: int = 0) -> Response:
    """The response in a table of observables over time, where a failed motion leaves NaN."""
    response = from_observables(table, batch, levels)
    return response.marked(lost=np.isnan(response.excited[..., -1]))


def joined(parts: Sequence[Any], places: Sequence[np.ndarray], axis: int = 1) -> Any:
    """One answer from those for some of the sweep points each, which have the given indices.

    With ``axis=0``, the parts are for some of the realizations each.
    """
    first = parts[0]
    if len(parts) == 1 or first is None:
        return first
    if isinstance(first, Response | AtomStates):
        fields = joined([attrs.asdict(each, recurse=False) for each in parts], places, axis)
        return type(first)(**fields)
    if isinstance(first, Mapping):
        return {name: joined([each[name] for each in parts], places, axis) for name in first}
    if not np.ndim(first):
        return first
    return np.concatenate(parts, axis).take(np.argsort(np.concatenate(places)), axis)
