"""``System.steady_state``: the field, its noise and the populations."""

from collections.abc import Iterable
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.measurement import (
    MARK,
    Measured,
    Measurement,
    atom_count,
    mark_means,
    ratio,
)
from cavitykit.averaging.statistics import Arrays, Moments
from cavitykit.averaging.tails import extremes_of, one_shot
from cavitykit.measurements.detector import DETECTED, Mirrors, detected, detected_changes
from cavitykit.model.atom import ZeemanAtom
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment
from cavitykit.model.lattice import Placement
from cavitykit.model.light import mirror_shares
from cavitykit.solvers.offers import Request
from cavitykit.solvers.response import Response, pool
from cavitykit.support.checks import show

#: The means and maxima of one group at one point.
POINT_BYTES = 72

_MANIFOLDS = {"ground_population": "m_ground", "excited_population": "m_excited"}


@attrs.frozen(eq=False)
class SteadyState(Measurement):
    """The field, its noise and the populations in the steady state."""

    #: The m values of each manifold, over all the Zeeman atoms of a sweep.
    sublevels: dict[str, np.ndarray]

    verb: ClassVar[str] = "steady_state"

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        means = {"atoms": atom_count(batch, groups)}
        if (condensed := self.solver.condense(batch)) is not None:
            return Measured({**means, "condensed": pool(condensed, groups)}, {}, {})
        response = self._respond(batch, points, groups)
        return Measured(means | self._means(response, groups, points), extremes_of(response), {})

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        if "condensed" in means:
            batch = self.solver.expand(means["condensed"])
            response = self._respond(batch, points, len(batch))
            means = means | self._means(response, len(batch), points)
        if experiment.state.classes() and not getattr(experiment.state, "poisson", False):
            means["position_noise"] = 0 * means["position_noise"]  # it is all sampling error
        intensity = means["field"].real ** 2 + means["field"].imag ** 2
        variables = {
            "field": means["field"],
            "coherent_intensity": intensity,
            "position_noise": means["position_noise"],
            "quantum_noise": means["quantum_noise"],
            "photon_number": intensity + means["position_noise"] + means["quantum_noise"],
            "excited_fraction": ratio(means["excited"], means["atoms"]),
        }
        variables |= detected(variables, self._mirrors(experiment, points))
        if isinstance(atom := experiment.atom, ZeemanAtom):
            parts = np.split(ratio(means["populations"], means["atoms"]), [atom.m_ground.size], -1)
            for (name, axis), part in zip(_MANIFOLDS.items(), parts, strict=True):
                variables[name] = np.zeros((*part.shape[:-1], self.sublevels[axis].size))
                variables[name][..., np.isin(self.sublevels[axis], getattr(atom, axis))] = part
        return variables | {name: mean for name, mean in means.items() if name.startswith(MARK)}

    def resolutions(
        self, moments: Moments, estimates: Arrays, experiment: Experiment, points: Points
    ) -> Arrays:
        if not moments.maxima:
            return super().resolutions(moments, estimates, experiment, points)
        changes = one_shot(moments, estimates)
        return changes | detected_changes(changes, self._mirrors(experiment, points))

    def footprint(self, request: Request) -> tuple[int, int]:
        levels = 0 if request.levels is None else request.levels.size
        return POINT_BYTES + 8 * levels, self.solver.working_bytes(request)

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        scalars = ("field", "coherent_intensity", "position_noise", "quantum_noise")
        plain = dict.fromkeys((*scalars, "photon_number", "excited_fraction", *DETECTED), ())
        return plain | {name: (axis,) for name, axis in _MANIFOLDS.items() if self.sublevels}

    def coordinates(self) -> dict[str, Any]:
        return dict(self.sublevels)

    def _mirrors(self, experiment: Experiment, points: Points) -> Mirrors:
        inward, outward = np.multiply.outer(mirror_shares(experiment.cavity), points.kappa_bar.real)
        return Mirrors(inward, outward, points.eta)

    def _respond(self, batch: Batch, points: Points, groups: int) -> Response:
        return self.solver.pooled_steady_state(batch, points, groups)

    def _means(self, response: Response, groups: int, points: Points) -> Arrays:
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


def sublevels_of(experiments: Iterable[Experiment]) -> dict[str, np.ndarray]:
    """The m values that occur in any of the experiments; nothing for two-level atoms."""
    atoms = [each.atom for each in experiments if isinstance(each.atom, ZeemanAtom)]
    return {
        axis: np.unique(np.concatenate([getattr(atom, axis) for atom in atoms]))
        for axis in _MANIFOLDS.values()
        if atoms
    }
