"""Correlations of the light in time, by the quantum regression theorem.

With δa = a − ⟨a⟩ and n = ⟨a†a⟩ in the steady state ρ of the Liouvillian L,

    ⟨a†(τ)a⟩ = |⟨a⟩|² + tr[δa† exp(Lτ) δa ρ],
    ⟨a†a†(τ)a(τ)a⟩ = n² + tr[a†a exp(Lτ)(aρa† − nρ)],

and the spectrum at the offset ν from the pump is Re tr[δa† (iν − L)⁻¹ δa ρ]/π.
"""

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.numerics.lindblad import Lindblad, dagger, grades
from cavitykit.numerics.linear_motion import (
    Readout,
    in_frequency,
    in_time,
    read_in_steps,
    read_reduced,
)
from cavitykit.solvers.physics.rates import linewidth
from cavitykit.solvers.physics.saturated_atom import lone_atoms

_SMALL = 10  # the most states whose Liouvillian is used as a dense matrix
_STEPPED = range(34, 200)  # the numbers of states too large to factorize, but quick to step through
_ROUNDING = 1e-13  # of the light that the pumps would give without interference
_BLUR = 1e-9  # a linewidth, over the slowest typical rate, that makes L invertible


@attrs.frozen(eq=False)
class Stationary:
    """A master equation in its steady state. Small ones may be dense, with any leading axes."""

    equation: Lindblad
    state: np.ndarray
    field: np.ndarray  #: a, as a dense matrix
    quanta: np.ndarray  #: in each basis state
    is_narrow: bool = False  #: see ``Lindblad.inverse``

    def coherence(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """⟨a†(τ)a⟩, ⟨a†a†(τ)a(τ)a⟩ and whether they have converged."""
        mean, fluctuation = self._fluctuation()
        intensity = dagger(self.field) @ self.field
        photons = _trace(intensity, self.state).real
        after_click = self.field @ self.state @ dagger(self.field) - photons * self.state
        values, has_converged = self._read(
            in_time(delays),
            [fluctuation @ self.state, after_click],
            [dagger(fluctuation), intensity],
            delays,
        )
        first = abs(mean[..., 0]) ** 2 + values[..., 0, :]
        return first, np.maximum(photons[..., 0] ** 2 + values[..., 1, :].real, 0), has_converged

    def emission(self, offsets: np.ndarray, slowest: float) -> tuple[np.ndarray, bool]:
        """The spectrum of δa, and whether it has converged."""
        _, fluctuation = self._fluctuation()
        blur, is_central = _BLUR * slowest, abs(offsets) < 1e-3 * _BLUR * slowest
        values, has_converged = self._read(
            in_frequency(np.append(blur + 1j * offsets, 2 * blur)),
            [fluctuation @ self.state],
            [dagger(fluctuation)],
            None,
        )
        # A dark state leaves a pole at zero, if only from rounding. Two blurs cancel it.
        values, wider = values[..., 0, :-1].real, values[..., 0, -1:].real
        return np.maximum(
            np.where(is_central, 2 * wider - values, values), 0
        ) / np.pi, has_converged

    def _fluctuation(self) -> tuple[np.ndarray, np.ndarray]:
        mean = _trace(self.field, self.state)
        return mean, self.field - mean * np.eye(len(self.quanta))

    def _read(
        self,
        read: Readout,
        sources: list[np.ndarray],
        observables: list[np.ndarray],
        delays: np.ndarray | None,
    ) -> tuple[np.ndarray, bool]:
        """Each observable's trace with what becomes of its source, at any ``delays``."""
        size, longest = len(self.quanta), None if delays is None else delays.max()
        sizes = grades(self.quanta, np.diagonal(self.state, 0, -2, -1).real @ self.quanta)
        scale, equation = sizes[..., None] * sizes[..., None, :], self.equation.graded(sizes)
        shape = (*scale.shape[:-2], len(sources), size**2)
        starts = np.stack([each / scale for each in sources], axis=-3).reshape(shape)
        outputs = np.stack([(each * scale).swapaxes(-1, -2) for each in observables], axis=-3)
        outputs = outputs.reshape(shape)
        if longest == 0:
            return (starts * outputs).sum(axis=-1, keepdims=True), True
        if size <= _SMALL:
            matrix = equation.matrix()
            return read(
                matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), starts, outputs
            ), True
        if delays is not None and size in _STEPPED and not self.is_narrow:
            values = read_in_steps(equation.matrix(), starts, outputs, delays)
            if values is not None:
                return values, True
        start = np.nan_to_num(starts[0]).reshape(size, size)
        rate = float(np.linalg.norm(equation.change(start))) / (float(np.linalg.norm(start)) or 1)
        rate = rate or float(abs(equation.drift).max())
        shift = rate / np.sqrt(max(rate * (longest or 0) / 30, 1))
        solve = equation.inverse(shift, self.is_narrow)
        found = [
            read_reduced(read, solve, shift, x, c[None])
            for x, c in zip(starts, outputs, strict=True)
        ]
        return np.concatenate([values for values, _ in found]), all(ok for _, ok in found)


def _trace(operator: np.ndarray, state: np.ndarray) -> np.ndarray:
    return (operator * state.swapaxes(-1, -2)).sum(axis=(-2, -1), keepdims=True)


def slowest_rate(batch: Batch, points: Points) -> float:
    """The least rate at which a typical atom or the cavity decays, at any of the points."""
    kappa_bar = points.kappa_bar
    own = linewidth(points) + abs(batch.coupling).max(initial=0) ** 2 * (1 / kappa_bar).real
    return float(np.where(own > 0, np.minimum(own, kappa_bar.real), kappa_bar.real).min())


def rounding_floor(batch: Batch, points: Points) -> np.ndarray:
    """The photon number below which a density matrix holds only rounding, for each shot."""
    g, kappa_bar = abs(batch.coupling)[:, None], points.kappa_bar[:, None]
    scattered = (abs(g / kappa_bar) ** 2 * rough_excitations(batch, points)).sum(axis=-1)
    floor = _ROUNDING * (abs(points.empty_field) ** 2 + scattered)
    return floor if batch.couplings is None else floor[..., None]


def rough_excitations(batch: Batch, points: Points) -> np.ndarray:
    """What the pumps would give each atom, were it alone (realizations × points × atoms)."""
    g, kappa_bar = abs(batch.coupling)[:, None], points.kappa_bar[:, None]
    drive = g * abs(points.empty_field)[:, None] + abs(batch.transverse)[:, None]
    detuning, width = points.detuning[:, None] - batch.shift[:, None], linewidth(points)[:, None]
    return lone_atoms(drive, detuning, width, 0.0, 0.0, g**2 / kappa_bar).excited
