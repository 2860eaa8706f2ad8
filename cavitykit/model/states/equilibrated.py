"""Atoms that the light has rearranged within their wells."""

import functools
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.atom import Atom
from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import Lattice, Placement
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.potential import Wells, cumulative_density
from cavitykit.model.states.base import AtomicState
from cavitykit.support.checks import as_complex, as_count, as_instance, as_positive, checked


@attrs.frozen(kw_only=True)
class Equilibrated(AtomicState):
    """Atoms that light has rearranged. :meth:`System.equilibrated` makes this state for you.

    It fills the sites as ``state`` does, and draws positions along x from the thermal density in
    the light of ``cavity``, ``pump`` and ``field``. That density stays as it is when the system's
    own parts are replaced, as it would for a quick probe.
    """

    needs_lattice: ClassVar[bool] = True

    state: AtomicState = checked(as_instance, kind=AtomicState, example="Cloud(1000)")
    temperature: float = checked(as_positive)
    field: complex = checked(as_complex)
    cavity: Cavity = checked(as_instance, kind=Cavity, example="the system's")
    pump: Pump = checked(as_instance, kind=Pump, example="the system's")
    atom: Atom = checked(as_instance, kind=Atom, example="the system's")
    lattice: Lattice = checked(as_instance, kind=Lattice, example="the system's")
    level: int = checked(as_count, maximum=16)  #: of the grid that the density is tabulated on

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        from scipy.special import ndtr

        placement: Any = self.state.sample(lattice, draws)
        if not lattice.width:
            return placement
        # Each atom keeps its quantile within its well, and so its place in an even sample.
        (kinds, offsets, shares), centers = self._table, lattice.centers[placement.sites]
        own = ndtr((placement.positions - centers) * np.sqrt(2) / lattice.width)
        moved = np.interp(2 * kinds[placement.sites] + own, shares, offsets)
        return attrs.evolve(placement, positions=centers + moved)

    def validate(self, lattice: Lattice) -> None:
        if lattice != self.lattice:
            raise ValueError(
                f"These atoms were equilibrated in {self.lattice}, but the lattice is now "
                f"{lattice}. Change it first, and then call equilibrated."
            )

    def max_atoms(self, lattice: Lattice) -> int | None:
        return self.state.max_atoms(lattice)

    def is_random(self, lattice: Lattice) -> bool:
        return self.state.is_random(lattice)

    def classes(self) -> int | None:
        return self.state.classes()

    def weights(self, draws: Draws) -> np.ndarray:
        return self.state.weights(draws)

    @property
    def atoms(self) -> float:
        """The mean number of atoms."""
        return float(np.sum(self.state.mean_filling(self.lattice)))  # type: ignore[arg-type]

    @property
    def poisson(self) -> bool:
        """Whether the number of atoms varies from shot to shot, as in a Poissonian cloud."""
        return getattr(self.state, "poisson", False)

    def _children(self) -> dict[str, Any]:
        """None, since changing one would leave the field out of step."""
        return {}

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cumulative densities of all distinct wells, one after the other and two apart."""
        wells = Wells.of(self.cavity, self.pump, self.atom, self.lattice)
        offsets, nodes = wells.nodes(self.level, folded=False)
        detuning = self.pump.frequency - self.atom.frequency
        shares = cumulative_density(nodes, self.field, detuning, self.atom.gamma, self.temperature)
        shares += 2 * np.arange(len(shares))[:, None]
        return wells.kinds, np.tile(offsets, len(shares)), shares.ravel()
