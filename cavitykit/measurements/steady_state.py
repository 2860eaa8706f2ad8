"""``System.steady_state``: the field, its noise and the populations."""

from collections.abc import Collection, Iterable, Sequence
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
from cavitykit.measurements.coupling_sweep import absorbed, restored
from cavitykit.measurements.detector import (
    DETECTED,
    Mirrors,
    detected,
    detected_changes,
    mirrors_of_modes,
)
from cavitykit.model.atom import ZeemanAtom
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment, modes_of
from cavitykit.model.lattice import Placement
from cavitykit.model.light import mirror_shares
from cavitykit.model.multilevel import LambdaAtom, MultilevelAtom
from cavitykit.model.multimode import Multimode
from cavitykit.solvers.contract.flags import ConvergenceWarning, Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, pool
from cavitykit.solvers.physics.spin import as_if_sharp, cartesian, squeezing
from cavitykit.support.messages import show

#: The means and maxima of one group at one point.
POINT_BYTES = 72

_MANIFOLDS = {"ground_population": "m_ground", "excited_population": "m_excited"}
_SPIN = {"spin": ("component",), "spin_covariance": ("component", "component2"), "squeezing": ()}
_NO_SPIN = Flag(
    "no_spin",
    UserWarning,
    "The mean spin vanishes in {share}. Nothing lies across it, so squeezing is NaN there.",
)
_ROUNDED_SPIN = Flag(
    "rounded_spin",
    ConvergenceWarning,
    "The spin's variance is so small beside its squared length that rounding spoils "
    "spin_covariance and squeezing in {share}. Use fewer atoms with the same N g0**2.",
)
_SPIN_ROUNDING = 1e-14  # a variance, over the spin's squared length, that rounding moves by 1%
_POPULATIONS = {**_MANIFOLDS, "level_population": "level"}


@attrs.frozen(eq=False)
class SteadyState(Measurement):
    """The field, its noise and the populations in the steady state."""

    #: The coordinates of levels and of the cavity's modes, over all experiments of a sweep.
    labels: dict[str, np.ndarray]
    has_spin: bool = attrs.field(default=False, kw_only=True)
    detects: Collection[str] = attrs.field(default=DETECTED, kw_only=True)  #: a fit needs fewer

    verb: ClassVar[str] = "steady_state"

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        means = {"atoms": atom_count(batch, groups)}
        if (condensed := self.solver.condense(batch)) is not None:
            return Measured({**means, "condensed": pool(condensed, groups)}, {}, {})
        if self.has_spin:
            batch = attrs.evolve(batch, spin_phase=np.exp(-1j * np.angle(batch.coupling + 0.0)))
        response = self._respond(batch, points, groups)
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
        if self.has_spin:
            spin, covariance = cartesian(means["spin"])[0], means.get("spin_covariance")
            covariance = _spin_covariance(means, 1) if covariance is None else covariance
            atoms = means["atoms"].reshape(-1, *[1] * (spin.ndim - 2))
            variables |= {"spin": spin, "spin_covariance": covariance}
            variables["squeezing"] = squeezing(spin, covariance, atoms)
            is_exact = self.solver.keeps_spin_digits and not Sampler.of(experiment).is_random
            least = _SPIN_ROUNDING * atoms * (not is_exact)
            marks = {
                _NO_SPIN: np.isnan(variables["squeezing"]) & np.isfinite(spin).all(axis=-1),
                _ROUNDED_SPIN: np.fmin(abs(variables["squeezing"]), 1) < least,
            }
            means = means | {
                MARK + flag.name: 1.0 * mark.reshape(*mark.shape[:2], -1).any(axis=-1)
                for flag, mark in marks.items()
            }
        return variables | {name: mean for name, mean in means.items() if name.startswith(notes)}

    def within_groups(self, moments: Moments, experiment: Experiment) -> Moments:
        """Each group has its own samples of a cloud, so only scatter within one is spin noise."""
        if not (self.has_spin and has_occupations(experiment)):
            return moments
        shots = moments.counts.reshape(-1, *[1] * (moments.means["spin"].ndim - 1))
        # The scatter of n shots about their own mean is short of the truth by the share 1/n.
        covariance = _spin_covariance(moments.means, shots / np.maximum(shots - 1, 1))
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
        return (
            POINT_BYTES * request.mode_count + 8 * levels + 500 * self.has_spin,
            self.solver.working_bytes(request),
        )

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        modes = ("cavity_mode",) * ("cavity_mode" in self.labels)
        light = ("field", "coherent_intensity", "position_noise", "quantum_noise", "photon_number")
        return {
            **dict.fromkeys(light, modes),
            "excited_fraction": (),
            **dict.fromkeys(DETECTED, modes),
            **{name: (axis,) for name, axis in _POPULATIONS.items() if axis in self.labels},
            **(_SPIN if self.has_spin else {}),
        }

    def coordinates(self) -> dict[str, Any]:
        components = _SPIN["spin_covariance"] * self.has_spin
        return self.labels | {name: np.array(["x", "y", "z"], dtype=object) for name in components}

    def settings(self) -> dict[str, Any]:
        return {"spin": True} if self.has_spin else {}

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, _NO_SPIN, _ROUNDED_SPIN)

    def request(self, sampler: Sampler, points: Points) -> Request:
        request = super().request(sampler, points)
        if self.has_spin and request.levels is not None:
            raise ValueError(
                "spin=True is for the two-level Atom, and this system's atom has more levels. Use "
                "level_population, or to_qutip for any operator."
            )
        return (
            attrs.evolve(request, features=request.features | {"spin"})
            if self.has_spin
            else request
        )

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
        if response.spin is not None:
            means |= {
                name: getattr(response, name) for name in ("spin", "sharp_spin", "spin_noise")
            }
        return means | mark_means(response.marks)


def _spin_covariance(means: Arrays, factor: Any) -> np.ndarray:
    """The quantum noise of the spin, and a factor times the scatter of its mean between shots."""
    scatter = means["sharp_spin"] - as_if_sharp(means["spin"])
    return cartesian(means["spin_noise"] + factor * scatter)[1]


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
