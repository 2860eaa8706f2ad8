"""``System.coherence`` and ``System.emission``: the light of a steady state, correlated in time."""

from collections.abc import Iterable
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.measurement import MARK, Measured, atom_count
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import SAMPLING_SCATTER, Arrays
from cavitykit.averaging.tails import extremes_of
from cavitykit.measurements.steady_state import SteadyState
from cavitykit.model.batch import Batch, Points, pumped
from cavitykit.model.experiment import Experiment
from cavitykit.model.lattice import Placement
from cavitykit.solvers.contract.flags import ConvergenceWarning, Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, Spectra, joined, pool
from cavitykit.solvers.physics.rates import is_coherent
from cavitykit.support.checks import as_array, is_number

_DARK = Flag(
    "dark",
    ConvergenceWarning,
    "The cavity is dark, to within rounding, in {share}. So g1 and g2 do not exist, and are NaN "
    "there. Check that a pump is on, and that its light can reach the cavity.",
)
_FAINT = 1e-9  # the quanta below which incoherent light would be lost in rounding
_PURE = 1e-3  # how closely light follows the fourth power of the drive, if it has no lower one


def as_outputs(values: Any, name: str) -> np.ndarray:
    """Checked delays or offsets."""
    array = as_array([values] if is_number(values) else values, name)
    if not array.size:
        raise ValueError(f"{name} is empty. Give at least one value.")
    return array


@attrs.frozen(eq=False)
class _Correlation(SteadyState):
    """A steady state with further means along one more axis."""

    outputs: np.ndarray

    axis: ClassVar[str]

    def footprint(self, request: Request) -> tuple[int, int]:
        pooled, working = super().footprint(request)
        values = request.outputs * request.mode_count
        return pooled + 24 * values, working + 96 * values

    def coordinates(self) -> dict[str, Any]:
        modes = {name: each for name, each in self.labels.items() if name == "cavity_mode"}
        return {**modes, self.axis: self.outputs.copy()}

    def request(self, sampler: Sampler, points: Points) -> Request:
        return attrs.evolve(super().request(sampler, points), outputs=len(self.outputs))

    @property
    def steady_state(self) -> SteadyState:
        return SteadyState(self.solver, self.labels)

    def _measured(
        self, response: Response, more: Arrays, batch: Batch, points: Points, groups: int
    ) -> Measured:
        pooled = response.pooled(groups)
        means = {"atoms": atom_count(batch, groups), **self._means(pooled, groups, points)}
        means |= {name: pool(values, groups) for name, values in more.items()}
        return Measured(means, extremes_of(pooled), {})


@attrs.frozen(eq=False)
class Coherence(_Correlation):
    """g1 and g2. A detector adds up its clicks over shots, so each ratio is one of two means."""

    verb: ClassVar[str] = "coherence"
    axis: ClassVar[str] = "delay"
    shrink: ClassVar[str] = "Use fewer delays or sweep points."

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        delays, places = np.unique(abs(self.outputs), return_inverse=True)
        is_new = np.diff(delays, prepend=-np.inf) > 1e-12 * delays  # ±τ may differ by rounding
        delays, places = delays[is_new], np.cumsum(is_new)[places] - 1
        response, first, second, floor = self.solver.coherence(batch, points, delays)
        if points.frame_offset is not None:
            offset = points.frame_offset.reshape(-1, *[1] * (first.ndim - 2))
            first = first * np.exp(-1j * offset * delays)
        photons, first = abs(response.field) ** 2 + response.quantum_noise, first[..., places]
        more = {
            "first_order": np.where(self.outputs < 0, first.conj(), first),
            "second_order": second[..., places],
            "photons_squared": photons**2,
            "floor": np.broadcast_to(floor, photons.shape),
        }
        return self._measured(response, more, batch, points, groups)

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        steady = super().estimate(means, experiment, points)
        is_dark = steady["photon_number"] <= np.maximum(means["floor"], 1e-150)
        photons = steady["photon_number"] + means.get(SAMPLING_SCATTER, 0)  # as in the numerators
        per_photon = 1 / np.where(is_dark, np.nan, photons)
        return steady | {
            "g1": means["first_order"] * per_photon[..., None],
            "g2": means["second_order"] * per_photon[..., None] ** 2,
            "g2_plateau": means["photons_squared"] * per_photon**2,
            MARK + _DARK.name: is_dark.reshape(*is_dark.shape[:2], -1).any(axis=-1).astype(float),
        }

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        light = super().dimensions()["field"]
        over_delays = dict.fromkeys(("g1", "g2"), (*light, "delay"))
        return over_delays | dict.fromkeys(("g2_plateau", "photon_number"), light)

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, _DARK)


@attrs.frozen(eq=False)
class Emission(_Correlation):
    """The spectrum of the cavity's light: a smooth part, and a line at the pump's frequency."""

    verb: ClassVar[str] = "emission"
    axis: ClassVar[str] = "offset"
    shrink: ClassVar[str] = "Use fewer offsets or sweep points."

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        response, density = self._spectra(batch, points)
        noise = response.quantum_noise + np.zeros(response.field.shape)
        quanta = self._quanta(response, batch)
        is_faint = (quanta > 0) & (quanta < _FAINT) & is_coherent(points)
        for p in np.flatnonzero(is_faint):
            gain = np.sqrt(_FAINT / quanta[p])
            if (light := self._of_fourth_order(batch, points[p : p + 1], gain)) is not None:
                noise[:, p], density[:, p] = light
        response = attrs.evolve(response, quantum_noise=noise)
        return self._measured(response, {"emission": density}, batch, points, groups)

    def _quanta(self, response: Response, batch: Batch) -> np.ndarray:
        """The most of the pump's photons that any shot holds, at each point."""
        in_atoms = response.excited
        if batch.levels is not None and response.populations is not None:
            in_atoms = response.populations @ batch.levels.quanta
        photons = (abs(response.field) ** 2).reshape(*in_atoms.shape, -1).sum(axis=-1)
        return (in_atoms + self.solver.keeps_cavity * photons).max(axis=0)

    def _of_fourth_order(
        self, batch: Batch, point: Points, gain: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The noise and its density at one point, from a drive that is stronger by ``gain``.

        Light of fourth order in a faint drive is a small difference, and is lost in rounding. Light
        of a lower order, as from Raman scattering, is not; then this gives None.
        """

        def scaled_back(factor: float) -> tuple[np.ndarray, np.ndarray]:
            found = self.solver.emission(*pumped(batch, point, factor, factor), self.outputs)
            noise = np.asarray(found.response.quantum_noise)
            return noise[:, 0] / factor**4, found.density[:, 0] / factor**4

        noise, density = scaled_back(gain)
        if batch.levels is None:  # two levels have no light of a lower order
            return noise, density
        change = abs(scaled_back(gain / 2)[0] - noise).max()
        return (noise, density) if change <= _PURE * noise.max() else None

    def _spectra(self, batch: Batch, points: Points) -> Spectra:
        """Offsets count from ``Pump.frequency``, also where that is not the solver's frame."""
        if points.frame_offset is None:
            return self.solver.emission(batch, points, self.outputs)
        shifts = np.unique(points.frame_offset)
        places = [np.flatnonzero(points.frame_offset == shift) for shift in shifts]
        parts = [
            self.solver.emission(batch, points[own], self.outputs + shift)
            for own, shift in zip(places, shifts, strict=True)
        ]
        return Spectra(*(joined(each, places) for each in zip(*parts, strict=True)))

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        steady = super().estimate(means, experiment, points)
        elastic = steady["coherent_intensity"] + steady["position_noise"]
        return steady | {"emission": means["emission"], "elastic": elastic}

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        light = super().dimensions()["field"]
        totals = dict.fromkeys(("elastic", "quantum_noise", "photon_number"), light)
        return {"emission": (*light, "offset"), **totals}
