"""``System.steady_state``: the field, its noise and the populations."""

from collections.abc import Collection, Iterable, Mapping, Sequence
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
from cavitykit.averaging.occupations import has_occupations
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import SAMPLING_SCATTER, Arrays, Moments
from cavitykit.averaging.tails import extremes_of, one_shot
from cavitykit.measurements import readout
from cavitykit.measurements.coupling_sweep import absorbed, restored
from cavitykit.measurements.detector import (
    DETECTED,
    Mirrors,
    detected,
    detected_changes,
    mirrors_of_modes,
)
from cavitykit.measurements.readout import OfAtoms
from cavitykit.model.atom import ZeemanAtom
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment, modes_of
from cavitykit.model.lattice import Placement
from cavitykit.model.light import mirror_shares
from cavitykit.model.multilevel import LambdaAtom, MultilevelAtom
from cavitykit.model.multimode import Multimode
from cavitykit.solvers.contract.flags import Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, pool
from cavitykit.support.messages import show

#: The means and maxima of one group at one point.
POINT_BYTES = 72

_MANIFOLDS = {"ground_population": "m_ground", "excited_population": "m_excited"}
_POPULATIONS = {**_MANIFOLDS, "level_population": "level"}


@attrs.frozen(eq=False)
class SteadyState(Measurement):
    """The field, its noise and the populations in the steady state."""

    #: The coordinates of levels and of the cavity's modes, over all experiments of a sweep.
    labels: dict[str, np.ndarray]
    of_atoms: OfAtoms = attrs.field(default=OfAtoms(), kw_only=True)
    detects: Collection[str] = attrs.field(default=DETECTED, kw_only=True)  #: a fit needs fewer

    verb: ClassVar[str] = "steady_state"

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        means = {"atoms": atom_count(batch, groups)}
        if (condensed := self.solver.condense(batch)) is not None:
            return Measured({**means, "condensed": pool(condensed, groups)}, {}, {})
        response = self._respond(self.of_atoms.asked_of(batch), points, groups)
        return Measured(means | self._means(response, groups, points), extremes_of(response), {})

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        if "condensed" in means:
            batch = self.solver.expand(means["condensed"])
            response = self._respond(batch, points, len(batch))
            means = means | self._means(response, len(batch), points)
        has_noise = has_occupations(experiment) or getattr(experiment.state, "poisson", False)
        if experiment.state.classes() and not has_noise:
            means["position_noise"] = 0 * means["position_noise"]  # it is all sampling error
        elif self.solver.is_stochastic and not Sampler.of(experiment).is_random:
            noise = means["position_noise"]  # which is only that of the solver's estimates
            means |= {"quantum_noise": means["quantum_noise"] + noise, "position_noise": 0 * noise}
        intensity = means["field"].real ** 2 + means["field"].imag ** 2
        variables = {
            "field": means["field"],
            "coherent_intensity": intensity,
            "position_noise": means["position_noise"],
            "quantum_noise": means["quantum_noise"],
            "photon_number": intensity + means["position_noise"] + means["quantum_noise"],
            "excited_fraction": ratio(means["excited"], means["atoms"]),
        }
        variables |= detected(variables, self._mirrors(experiment, points), self.detects)
        if isinstance(atom := experiment.atom, ZeemanAtom):
            parts = np.split(ratio(means["populations"], means["atoms"]), [atom.m_ground.size], -1)
            for (name, axis), part in zip(_MANIFOLDS.items(), parts, strict=True):
                variables[name] = np.zeros((*part.shape[:-1], self.labels[axis].size))
                variables[name][..., np.isin(self.labels[axis], getattr(atom, axis))] = part
        elif "level" in self.labels:
            variables["level_population"] = ratio(means["populations"], means["atoms"])
        notes = (MARK, SAMPLING_SCATTER)
        keeps_digits = self.solver.keeps_spin_digits
        if self.of_atoms.spin:
            keeps_digits &= not Sampler.of(experiment).is_random
        variables |= self.of_atoms.variables(means, keeps_digits)
        return variables | {name: mean for name, mean in means.items() if name.startswith(notes)}

    def within_groups(self, moments: Moments, experiment: Experiment) -> Moments:
        """Each group has its own samples of a cloud, so only scatter within one is spin noise."""
        if not (self.of_atoms.spin and has_occupations(experiment)):
            return moments
        shots = moments.counts.reshape(-1, *[1] * (moments.means["spin"].ndim - 1))
        # The scatter of n shots about their own mean is short of the truth by the share 1/n.
        covariance = readout.spin_covariance(moments.means, shots / np.maximum(shots - 1, 1))
        return attrs.evolve(moments, means=moments.means | {"spin_covariance": covariance})

    def resolutions(
        self, moments: Moments, estimates: Arrays, experiment: Experiment, points: Points
    ) -> Arrays:
        by_size = super().resolutions(moments, estimates, experiment, points)
        if not moments.maxima:
            return by_size
        changes = by_size | one_shot(moments, estimates)
        return changes | detected_changes(changes, self._mirrors(experiment, points))

    def footprint(self, request: Request) -> tuple[int, int]:
        levels = 0 if request.levels is None else request.levels.size
        of_atoms = self.of_atoms.size
        return (
            POINT_BYTES * request.mode_count + 8 * levels + of_atoms,
            self.solver.working_bytes(request) + 3 * of_atoms * bool(self.of_atoms.states),
        )

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        modes = ("cavity_mode",) * ("cavity_mode" in self.labels)
        light = ("field", "coherent_intensity", "position_noise", "quantum_noise", "photon_number")
        return {
            **dict.fromkeys(light, modes),
            "excited_fraction": (),
            **dict.fromkeys(DETECTED, modes),
            **{name: (axis,) for name, axis in _POPULATIONS.items() if axis in self.labels},
            **self.of_atoms.dimensions(),
        }

    def coordinates(self) -> dict[str, Any]:
        return self.labels | self.of_atoms.coordinates()

    def settings(self) -> dict[str, Any]:
        return self.of_atoms.settings()

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, *readout.FLAGS)

    def request(self, sampler: Sampler, points: Points) -> Request:
        request = super().request(sampler, points)
        features = self.of_atoms.features
        return attrs.evolve(request, features=request.features | features) if features else request

    def at(self, experiment: Experiment, changes: Mapping[str, Any]) -> "SteadyState":
        own = self.of_atoms.at(experiment)
        return self if own is self.of_atoms else attrs.evolve(self, of_atoms=own)

    def for_judging(self, experiments: Sequence[Experiment], adds_times: bool) -> "SteadyState":
        """No better theory conditions on a detector, and other variables do not depend on one."""
        if self.of_atoms.detector is None:
            return self
        return attrs.evolve(self, of_atoms=attrs.evolve(self.of_atoms, detector=None))

    @property
    def sees_single_phases(self) -> bool:
        return bool(self.of_atoms.states or self.of_atoms.spin_levels)

    def _mirrors(self, experiment: Experiment, points: Points) -> Mirrors:
        shares = [mirror_shares(mode) for mode in modes_of(experiment).values()]
        bath = np.zeros(points.by_mode[1].shape) if points.bath is None else points.bath
        if points.etas is None:
            (inward, outward), kappa = shares[0], points.kappa_bar.real
            return Mirrors(inward * kappa, outward * kappa, points.eta, bath=bath[:, 0])
        kappas = np.diagonal(points.by_mode[0], 0, 1, 2).real
        inward, outward = np.transpose(shares)
        return mirrors_of_modes(inward * kappas, outward * kappas, points.etas)._replace(bath=bath)

    def _respond(self, batch: Batch, points: Points, groups: int) -> Response:
        if (factor := points.coupling_factor) is None:
            return self.solver.pooled_steady_state(batch, points, groups)
        response = self.solver.pooled_steady_state(batch, absorbed(points, factor), groups)
        return restored(response, factor)

    def _means(self, response: Response, groups: int, points: Points) -> Arrays:
        field = np.asarray(response.field, dtype=complex)
        shape = field.shape if points.etas is None else field.shape[:-1]
        for array in (field, response.excited):
            if array.shape[:2] != (groups, len(points)) or array.shape not in (shape, field.shape):
                raise ValueError(
                    f"{type(self.solver).__name__} returned {show(array)}, which does not match "
                    f"{len(points)} sweep point(s). Return arrays of realizations × points."
                )
        noise = np.empty(field.shape)
        noise[...] = response.quantum_noise
        means = {
            "field": field,
            "position_noise": np.asarray(response.position_noise),
            "quantum_noise": noise,
            "excited": response.excited,
        }
        if response.field_variance is not None:
            means["field_variance"] = response.field_variance
        if response.populations is not None:
            means["populations"] = response.populations
        return means | self.of_atoms.means(response) | mark_means(response.marks)


def labels_of(experiments: Sequence[Experiment]) -> dict[str, np.ndarray]:
    """The coordinates of the modes and levels; for Zeeman atoms, each m that occurs in any."""
    labels, first = {}, experiments[0]
    if isinstance(first.cavity, Multimode):
        labels["cavity_mode"] = np.array(list(first.cavity.modes), dtype=object)
    if isinstance(first.atom, MultilevelAtom | LambdaAtom):
        labels["level"] = first.atom.labels
    for axis in _MANIFOLDS.values() if isinstance(first.atom, ZeemanAtom) else ():
        labels[axis] = np.unique(np.concatenate([getattr(each.atom, axis) for each in experiments]))
    return labels
