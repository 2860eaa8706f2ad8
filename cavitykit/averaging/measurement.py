"""What is averaged for ``steady_state`` and ``evolve``, and the base of the other verbs."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import Arrays
from cavitykit.model.atom import ZeemanAtom
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment, levels_of
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.base import Request, Solver
from cavitykit.solvers.flags import Flag
from cavitykit.solvers.response import Response, pool
from cavitykit.support.checks import show

#: Means whose names start with this are the shares of realizations that carry a flag.
MARK = "mark_"

_MANIFOLDS = {"ground_population": "m_ground", "excited_population": "m_excited"}


@attrs.frozen(eq=False)
class Measurement(abc.ABC):
    """One verb with one solver: what to average, and what to report from the averages."""

    solver: Solver

    verb: ClassVar[str]
    #: How to make a result smaller.
    shrink: ClassVar[str] = "Use fewer sweep points, or split the sweep over several calls."
    #: Whether values are also kept realization by realization.
    keeps_rows: ClassVar[bool] = False

    @abc.abstractmethod
    def measure(
        self, positions: np.ndarray, batch: Batch, points: Points, groups: int
    ) -> tuple[Arrays, Arrays]:
        """Means (groups × points × …), and kept values (realizations × points × …)."""

    @abc.abstractmethod
    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        """The variables as functions of the means, for each replicate along the first axis."""

    @abc.abstractmethod
    def footprint(self, request: Request) -> tuple[int, int]:
        """Bytes at one point: of one group's means, and to work on one realization."""

    @abc.abstractmethod
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """The variables that the result may have, with their dimensions besides the sweep's."""

    def coordinates(self) -> dict[str, Any]:
        """The coordinates of those dimensions."""
        return {}

    def settings(self) -> dict[str, Any]:
        """The verb's own arguments, which a result records and a checkpoint must match."""
        return {}

    def flags(self) -> Iterable[Flag]:
        """The conditions that may be marked."""
        return self.solver.flags

    def request(self, sampler: Sampler, points: Points) -> Request:
        """What the solver is asked for."""
        levels = levels_of(sampler.experiment)
        return Request(verb=self.verb, atoms=sampler.atoms, points=points, levels=levels)


def mark_means(marks: Mapping[str, np.ndarray]) -> Arrays:
    """A response's marks under the names that they are averaged by."""
    return {MARK + name: np.asarray(mark, dtype=float) for name, mark in marks.items()}


def ratio(numerator: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """A mean for each atom, which is zero where there are no atoms."""
    atoms = atoms.reshape(*atoms.shape, *[1] * (numerator.ndim - atoms.ndim))
    return numerator / np.where(atoms > 1e-12, atoms, np.inf)


def atom_count(batch: Batch, groups: int) -> np.ndarray:
    """The mean number of atoms (groups × 1)."""
    if batch.present.all():
        return np.full((groups, 1), float(batch.atoms))
    return pool(batch.present.sum(axis=1, keepdims=True), groups)


@attrs.frozen(eq=False)
class SteadyState(Measurement):
    """The field, its noise and the populations in the steady state."""

    #: The m values of each manifold, over all the Zeeman atoms of a sweep.
    sublevels: dict[str, np.ndarray]

    verb: ClassVar[str] = "steady_state"

    def measure(
        self, positions: np.ndarray, batch: Batch, points: Points, groups: int
    ) -> tuple[Arrays, Arrays]:
        means = {"atoms": atom_count(batch, groups)}
        if (condensed := self.solver.condense(batch)) is not None:
            return {**means, "condensed": pool(condensed, groups)}, {}
        return {**means, **self._means(batch, points, groups)}, {}

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        if "condensed" in means:
            batch = self.solver.expand(means["condensed"])
            means = {**means, **self._means(batch, points, len(batch))}
        intensity = means["field"].real ** 2 + means["field"].imag ** 2
        variables = {
            "field": means["field"],
            "coherent_intensity": intensity,
            "position_noise": means["position_noise"],
            "quantum_noise": means["quantum_noise"],
            "photon_number": intensity + means["position_noise"] + means["quantum_noise"],
            "excited_fraction": ratio(means["excited"], means["atoms"]),
        }
        if isinstance(atom := experiment.atom, ZeemanAtom):
            parts = np.split(ratio(means["populations"], means["atoms"]), [atom.m_ground.size], -1)
            for (name, axis), part in zip(_MANIFOLDS.items(), parts, strict=True):
                variables[name] = np.zeros((*part.shape[:-1], self.sublevels[axis].size))
                variables[name][..., np.isin(self.sublevels[axis], getattr(atom, axis))] = part
        return variables | {name: mean for name, mean in means.items() if name.startswith(MARK)}

    def footprint(self, request: Request) -> tuple[int, int]:
        levels = 0 if request.levels is None else request.levels.size
        return 56 + 8 * levels, self.solver.working_bytes(request)

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        scalars = ("field", "coherent_intensity", "position_noise", "quantum_noise")
        plain = dict.fromkeys((*scalars, "photon_number", "excited_fraction"), ())
        return plain | {name: (axis,) for name, axis in _MANIFOLDS.items()}

    def coordinates(self) -> dict[str, Any]:
        return dict(self.sublevels)

    def _respond(self, batch: Batch, points: Points, groups: int) -> Response:
        return self.solver.pooled_steady_state(batch, points, groups)

    def _means(self, batch: Batch, points: Points, groups: int) -> Arrays:
        response = self._respond(batch, points, groups)
        field = np.asarray(response.field, dtype=complex)
        for array in (field, response.excited):
            if array.shape[:2] != (groups, len(points)) or array.shape != field.shape:
                raise ValueError(
                    f"{type(self.solver).__name__} returned {show(array)}, which does not match "
                    f"{len(points)} sweep point(s). Return arrays of realizations × points."
                )
        means = {
            "field": field,
            "position_noise": np.asarray(response.position_noise),
            "quantum_noise": np.zeros(field.shape) + response.quantum_noise,
            "excited": response.excited,
        }
        if response.populations is not None:
            means["populations"] = response.populations
        return means | mark_means(response.marks)


@attrs.frozen(eq=False)
class Evolution(SteadyState):
    """The same observables over time."""

    protocol: Protocol
    envelopes: Mapping[str, Any]

    verb: ClassVar[str] = "evolve"
    shrink: ClassVar[str] = "Use fewer times or sweep points."

    def footprint(self, request: Request) -> tuple[int, int]:
        pooled, working = super().footprint(request)
        times = len(self.protocol.schedule.times)
        return pooled * times, working + 3 * pooled * times

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return {name: ("time", *dims) for name, dims in super().dimensions().items()}

    def coordinates(self) -> dict[str, Any]:
        return {**super().coordinates(), "time": self.protocol.schedule.times}

    def settings(self) -> dict[str, Any]:
        return {"initial": self.protocol.initial, "envelopes": self.envelopes}

    def request(self, sampler: Sampler, points: Points) -> Request:
        schedule, experiment = self.protocol.schedule, sampler.experiment
        kappa_bar, g0 = abs(points.kappa_bar), experiment.cavity.g0
        rate = abs(points.detuning) + points.gamma + g0 * abs(points.empty_field)
        rate += sampler.atoms * g0**2 / kappa_bar
        if self.solver.keeps_cavity:
            rate += kappa_bar
        steps = len(schedule.times) + len(schedule.edges) + 3 * rate.max() * np.ptp(schedule.times)
        request = super().request(sampler, points)
        return attrs.evolve(request, initial=self.protocol.initial, steps=float(steps))

    def _respond(self, batch: Batch, points: Points, groups: int) -> Response:
        return self.solver.evolve(batch, points, self.protocol).pooled(groups)


def sublevels_of(experiments: Iterable[Experiment]) -> dict[str, np.ndarray]:
    """The m values that occur in any of the experiments; nothing for two-level atoms."""
    atoms = [each.atom for each in experiments if isinstance(each.atom, ZeemanAtom)]
    return {
        axis: np.unique(np.concatenate([getattr(atom, axis) for atom in atoms]))
        for axis in _MANIFOLDS.values()
        if atoms
    }
