"""Zeeman atoms with frozen ground populations, as one oscillator for each transition."""

import attrs
import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.levels import Levels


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
        return lowering[self.lower, self.upper] * np.sqrt(self.levels.populations[self.lower])


def as_oscillators(batch: Batch) -> Batch:
    """Any batch as two-level oscillators, whose shifts include the Zeeman effect."""
    return batch if batch.levels is None else Transitions.of(batch.levels).oscillators(batch)
