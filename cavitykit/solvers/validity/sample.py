"""What an approximation is checked on, and what the check finds."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, initial_of, pumped
from cavitykit.model.initial import Initial
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.validity import ladder
from cavitykit.solvers.validity.emitters import emitters_of
from cavitykit.solvers.validity.ladder import QUANTIZED

SATURATION = (
    "The low-intensity theory does not hold: atoms saturate, which changes their "
    "excited_fraction and the field, and makes them scatter incoherent light"
)


class Doubt(NamedTuple):
    """An expected relative error; infinite if it is known only to be large."""

    error: float
    reason: str
    point: int = 0  #: where in the sample it is largest
    variable: str = "photon_number"


NO_DOUBT = Doubt(0.0, "")


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Sample:
    """A few realizations at a few sweep points, with what a run has found there, if anything."""

    request: Request
    batch: Batch
    points: Points
    most_atoms: int  #: how many of each realization's atoms there is time for
    excited: np.ndarray  #: the excited fraction at each point, which picks the branch
    photons: np.ndarray  #: the photon number that errors are relative to, or zero
    ground: np.ndarray | None = None  #: the populations of the ground levels
    #: For a motion, the error of an eliminated cavity that comes from fast drives alone.
    ringing: Callable[[], Doubt] = lambda: NO_DOUBT

    def light(self, *rungs: int, emitters: np.ndarray | None = None) -> list[np.ndarray]:
        """What the rungs give, each over realizations × points."""
        known = self._lights if emitters is None else {}
        if new := [rung for rung in rungs if rung not in known]:
            emitters = self.emitters if emitters is None else emitters
            out = np.empty((len(self.batch), len(self.points), len(new)), ladder.LIGHT)
            ladder.estimate(emitters, as_records(self.points), np.array(new), self.excited, out)
            known |= zip(new, out.transpose(2, 0, 1), strict=True)
        return [known[rung] for rung in rungs]

    @functools.cached_property
    def _lights(self) -> dict[int, np.ndarray]:
        """The rungs that are worked out. Advice asks for the same ones for every solver."""
        return {}

    def pumped(self, axial: float, transverse: float) -> "Sample":
        """The sample with each pump multiplied by a factor."""
        batch, points = pumped(self.batch, self.points, axial, transverse)
        return attrs.evolve(self, batch=batch, points=points)

    @property
    def start(self) -> Initial:
        """The atoms at the start of a motion, as the ladder takes them."""
        return initial_of(self.batch, self.request.initial).as_two_levels(self.batch.levels)

    @functools.cached_property
    def emitters(self) -> np.ndarray:
        """The atoms as the ladder takes them."""
        return emitters_of(self.batch, self.ground, self.most_atoms)


def photon_number(light: np.ndarray) -> np.ndarray:
    """⟨a†a⟩ on a rung."""
    return abs(light["field"]) ** 2 + light["noise"]


def photons_to_hold(sample: Sample, at_worst: bool = False) -> np.ndarray:
    """The fewest that a Fock basis needs: all, or those that the atoms add to the empty cavity."""
    (light,) = sample.light(QUANTIZED)
    added = abs(light["field"] - sample.points.empty_field) ** 2 + light["noise"]
    if at_worst:  # all dipoles may radiate in phase for a while, though their mean is zero
        total = abs(sample.batch.coupling).sum(axis=1, keepdims=True)
        dipoles = np.minimum(light["saturation"] / 2, 0.25)
        added = np.maximum(added, dipoles * abs(total / sample.points.kappa_bar) ** 2)
    return np.minimum(photon_number(light), added)
