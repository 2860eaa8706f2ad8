"""The error of an approximation as it is measured, against the exact solution of a few shots.

The rough estimates know two-level atoms in a steady state well. For anything else that is small
enough, the quantized master equation is solved with a low cutoff, and what the verb returns is
compared. Whether there is time for that follows from declared costs, and not from the machine.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.measurement import MARK, Measurement
from cavitykit.averaging.statistics import Arrays
from cavitykit.measurements.spots import Spot
from cavitykit.model.batch import Batch, Points, empty_fields, pumped
from cavitykit.model.lattice import Placement
from cavitykit.solvers.contract.flags import ConvergenceWarning
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.master_equation import MasterEquation
from cavitykit.solvers.validity.sample import Doubt

#: The time that any run may spend on trials, and the share of a longer run.
SECONDS, _SHARE = 0.1, 0.1
_MOST_POINTS, _MOST_SHOTS = 3, 2

_JUDGED = (
    *("photon_number", "excited_fraction", "ground_population", "level_population"),
    *("emission", "g2", "spin_covariance", "squeezing"),
)
_LEAST_G2 = 0.1  # below which its error counts as absolute
_DARK_STATE = 1e-9  # the excitation, over the photon number, that counts as none
_DIM = 1e-4  # of the brightest mode's photons, below which a mode is not judged


@attrs.frozen
class _RoughlyExact(MasterEquation):
    """The quantized master equation, with as few photons as a percent allows."""

    most_states: ClassVar[int] = 64
    cutoff_error: ClassVar[float] = 3e-3


_REFERENCE, _PRICED = _RoughlyExact(False), MasterEquation(False, photons=2)


@attrs.frozen(eq=False)
class Trial:
    """The exact solutions for one measurement, which serve any solver."""

    measurement: Measurement
    seconds: float
    _solved: dict[tuple[int, int], Arrays | None] = attrs.field(factory=dict)

    @classmethod
    def of(cls, measurement: Measurement, run_seconds: float) -> "Trial":
        """That for a run of the given length."""
        return cls(measurement, max(SECONDS, _SHARE * run_seconds))

    def asked_of(self, spot: Spot) -> Spot:
        """The spot of another measurement, with the request that this one would make."""
        request = self.measurement.request(spot.sampler, spot.sample.request.points)
        return spot._replace(sample=attrs.evolve(spot.sample, request=request))

    def doubts(
        self, solver: Solver, suspects: Sequence[tuple[Spot, int]], reason: str
    ) -> Iterator[tuple[Spot, int, list[Doubt]]]:
        """The errors at as many of the suspect points as there is time for."""
        left = self.seconds * (not (solver.follows_sweep or solver.is_stochastic))
        for spot, p in suspects[:_MOST_POINTS]:
            request = spot.sample.request
            if (cost := self._cost(request)) > left or solver.objection(request):
                return
            shots = int(min(len(spot.sample.batch), _MOST_SHOTS, left / cost))
            left, cell = left - shots * cost, _cell(spot, p, shots)
            if (key := (spot.experiment, int(spot.points[p]))) not in self._solved:
                self._solved[key] = self._variables(_REFERENCE, spot, *cell)
            if (exact := self._solved[key]) is None:
                return
            if (found := self._variables(solver, spot, *cell)) is not None:
                errors = self._errors(found, exact)
                yield spot, p, [Doubt(error, reason, p, name) for name, error in errors]

    def one_atom_doubts(self, solver: Solver, spot: Spot, p: int, reason: str) -> list[Doubt]:
        """For many atoms with levels of their own, the errors of one in the light of all."""
        levels, request = spot.sample.batch.levels, spot.sample.request
        is_plain_start = request.verb == "evolve" and request.initial == "ground"
        if levels is None or levels.is_zeeman or request.atoms < 2:
            return []
        if solver.follows_sweep or not (request.verb == "steady_state" or is_plain_start):
            return []
        one = attrs.evolve(request, atoms=1, features=request.features - {"weights"})
        if solver.objection(request) or self._cost(one) + solver.cost(request) > self.seconds:
            return []
        placement, batch, points = _cell(spot, p, 1)
        if (whole := self._variables(solver, spot, placement, batch, points)) is None:
            return []
        empty, photons = (abs(empty_fields(points)) ** 2).sum(), self._photons(whole).max()
        dimmed = min(np.sqrt(photons / empty), 1) if empty else 1.0
        alone = pumped(_typical_atom(batch), points, dimmed, 1.0)
        found, exact = (
            self._variables(each, spot, placement, *alone) for each in (solver, _REFERENCE)
        )
        if found is None or exact is None:
            return []
        errors = dict(self._errors(found, exact))
        # The light that each atom misses adds up, but the coherent light of many may outshine it.
        strength = abs(batch.coupling[0]) ** 2
        atoms = batch.weight[0] @ strength / max(strength.max(), 1e-300)
        missed = atoms * abs(self._photons(found) - self._photons(exact)).max()
        errors["photon_number"] = min(errors.get("photon_number", 0), missed / max(photons, 1e-300))
        return [Doubt(error, reason, p, name) for name, error in errors.items()]

    def _photons(self, variables: Arrays) -> np.ndarray:
        """Those in all modes together, at each time."""
        dimensions = self.measurement.dimensions()["photon_number"]
        return _by_mode(variables["photon_number"], dimensions).sum(axis=0)

    def _cost(self, request: Request) -> float:
        is_able = "photon_number" in self.measurement.dimensions()
        if not is_able or _REFERENCE.objection(request):
            return np.inf
        states = request.level_count**request.atoms * 3**request.mode_count
        return _PRICED.cost(request) if states <= _REFERENCE.most_states else np.inf

    def _variables(
        self, solver: Solver, spot: Spot, placement: Placement, batch: Batch, points: Points
    ) -> Arrays | None:
        """None if the solver does not converge."""
        measurement = attrs.evolve(self.measurement, solver=solver)
        means = measurement.measure(placement, batch, points, 1).means
        variables = measurement.estimate(means, spot.sampler.experiment, points)
        failures = (flag for flag in measurement.flags() if flag.category is ConvergenceWarning)
        if any(np.any(variables.get(MARK + flag.name, False)) for flag in failures):
            return None
        return {name: variables[name][0, 0] for name in _JUDGED if name in variables}

    def _errors(self, found: Arrays, exact: Arrays) -> Iterator[tuple[str, float]]:
        """Each variable's largest error, over its peak in time, delay or offset."""
        dimensions = self.measurement.dimensions()
        photons = _by_mode(exact["photon_number"], dimensions["photon_number"]).max(axis=1)
        floors = {"g2": _LEAST_G2, "excited_fraction": _DARK_STATE * photons.max()}
        for name in (name for name in exact if name in dimensions):
            ours, true = (_by_mode(each[name], dimensions[name]) for each in (found, exact))
            # An eliminated cavity is full from the start, as its user knows.
            later = np.s_[:, int("time" in dimensions[name] and true.shape[1] > 1) :]
            size = np.maximum(abs(true).max(axis=1), max(floors.get(name, 0), 1e-300))
            errors: Any = abs(ours - true)[later].max(axis=1) / size
            if len(errors) > 1:
                errors = errors[photons >= _DIM * photons.max()]
            # A cutoff spoils an atom's dark state a little.
            is_dark = name == "excited_fraction" and ours.max() < floors[name]
            if np.isfinite(errors).all() and not is_dark:
                yield name, float(errors.max())


def _cell(spot: Spot, p: int, shots: int) -> tuple[Placement, Batch, Points]:
    """The first shots at one of a spot's points."""
    (placement, batch), points = spot.sampler.batch(0, shots), spot.true_points[p : p + 1]
    if points.coupling_factor is not None:
        batch = attrs.evolve(batch, coupling=points.coupling_factor * batch.coupling)
    return placement, batch, attrs.evolve(points, coupling_factor=None)


def _typical_atom(batch: Batch) -> Batch:
    """The atom of one shot that is most strongly coupled, on its own."""
    j, arrays = int(abs(batch.coupling[0]).argmax()), attrs.asdict(batch, recurse=False).items()
    own: Any = {
        name: each[:, j : j + 1]
        for name, each in arrays
        if isinstance(each, np.ndarray) and each.ndim > 1
    }
    return attrs.evolve(batch, **own | {"weight": 1.0 * own["present"]})


def _by_mode(values: np.ndarray, dimensions: tuple[str, ...]) -> np.ndarray:
    """A row for each mode, or one for all."""
    if "cavity_mode" not in dimensions:
        return np.reshape(values, (1, -1))
    values = np.moveaxis(values, dimensions.index("cavity_mode"), 0)
    return values.reshape(len(values), -1)
