"""Zeeman atoms with frozen ground populations, as one oscillator for each transition."""

import attrs
import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.levels import Levels
from cavitykit.solvers.contract.response import AtomStates, Response


@attrs.frozen(eq=False)
class Transitions:
    """The allowed transitions out of populated ground levels.

    Each couples to the light with its dipole element times the square root of the population.
    """

    levels: Levels
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, levels: Levels) -> "Transitions":
        """All the transitions, whether or not the light drives them."""
        return cls(levels, *np.nonzero(levels.decays.any(axis=0) * levels.populations[:, None]))

    def __len__(self) -> int:
        return len(self.lower)

    def oscillators(self, batch: Batch) -> Batch:
        """A two-level batch with the transitions of each atom side by side."""
        moments = self.levels.moments[self.upper] - self.levels.moments[self.lower]

        def spread(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
            return (values[..., None] * factors).reshape(len(batch), -1)

        every, zeeman = np.ones(len(self), bool), spread(batch.larmor, moments)
        return Batch(
            coupling=spread(batch.coupling, self._dipoles(self.levels.cavity).conj()),
            transverse=spread(batch.transverse, self._dipoles(self.levels.pump).conj()),
            shift=spread(batch.shift, every) + zeeman,
            fixed_shift=spread(batch.fixed_shift, every) + zeeman,
            larmor=np.zeros(zeeman.shape),
            weight=spread(batch.weight, every),
            present=spread(batch.present, every),
        )

    def couplings(self, batch: Batch) -> np.ndarray:
        """The coupling of each oscillator, along a last axis of modes."""
        couplings = batch.by_mode[:, :, None] * self._dipoles(self.levels.modes).conj().T
        return couplings.reshape(len(batch), batch.atoms * len(self), couplings.shape[-1])

    def by_ground_level(self, atoms: int) -> np.ndarray:
        """The oscillators of all atoms, with a row for each ground level and −1 to fill it up."""
        rows = [np.flatnonzero(self.lower == each) for each in np.unique(self.lower)]
        places = np.array([np.pad(each, (0, 3 - len(each)), constant_values=-1) for each in rows])
        starts = len(self) * np.arange(atoms)[:, None, None]
        return np.where(places < 0, -1, starts + places).reshape(-1, 3)

    def by_atom(self, values: np.ndarray) -> np.ndarray:
        """Split a last axis of oscillators into atoms × transitions."""
        return values.reshape(*values.shape[:-1], values.shape[-1] // len(self), len(self))

    def coherence(self, amplitudes: np.ndarray) -> np.ndarray:
        """Each atom's dipole along the cavity's polarization."""
        return self.by_atom(amplitudes) @ self._dipoles(self.levels.cavity)

    def populations(self, excited: np.ndarray, batch: Batch) -> np.ndarray:
        """The atoms in each level, from the excitation of each kind of transition."""
        atoms = batch.weight.sum(axis=1).reshape(-1, *[1] * (excited.ndim - 1))
        return atoms * self.levels.populations + excited @ np.eye(self.levels.size)[self.upper]

    def _dipoles(self, lowering: np.ndarray) -> np.ndarray:
        return lowering[..., self.lower, self.upper] * np.sqrt(self.levels.populations[self.lower])


def as_oscillators(batch: Batch) -> Batch:
    """Any batch as two-level oscillators, whose shifts include the Zeeman effect."""
    return batch if batch.levels is None else Transitions.of(batch.levels).oscillators(batch)


def steady_response(
    batch: Batch, field: np.ndarray, noise: np.ndarray, sigma: np.ndarray, excited: np.ndarray
) -> Response:
    """The atoms' response, from the dipole and the excitation of each oscillator."""
    populations = None
    if batch.levels is not None:
        transitions = Transitions.of(batch.levels)
        excited = transitions.by_atom(excited)
        by_kind = np.einsum("rj,rpjt->rpt", batch.weight, excited)
        populations = transitions.populations(by_kind, batch)
        sigma, excited = transitions.coherence(sigma), excited.sum(axis=-1)
    total = np.einsum("rj,rpj->rp", batch.weight, excited)
    return Response(
        field=field,
        excited=np.where(np.isfinite(total), total, np.nan),
        quantum_noise=noise,
        populations=populations,
        atoms=AtomStates(coherence=sigma, excited=excited, saturates=False),
        marks={"undamped": ~np.isfinite(total)},
    )
