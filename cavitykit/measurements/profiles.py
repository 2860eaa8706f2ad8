"""``System.profiles``: the steady state in space."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.measurement import Measured, Measurement, atom_count, mark_means, ratio
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import Arrays
from cavitykit.averaging.tails import extremes_of
from cavitykit.measurements.bins import OUTSIDE, Histogram, bin_coordinates, outside_share
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment
from cavitykit.model.lattice import Placement
from cavitykit.solvers.contract.flags import Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import AtomStates, pool


@attrs.frozen(eq=False)
class Profiles(Measurement):
    """Densities of atoms, polarization and excitation, and optionally of pairs."""

    edges: np.ndarray
    pairs: bool

    verb: ClassVar[str] = "profiles"
    shrink: ClassVar[str] = "Use fewer bins or sweep points, or pairs=False."

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        response = self.solver.atom_states(batch, points, self.pairs)
        if not isinstance(atoms := response.atoms, AtomStates):
            raise TypeError(f"{type(self.solver).__name__}.atom_states must set Response.atoms.")
        histogram = Histogram.of(self.edges, placement.positions, batch, groups)
        pooled, ones = response.pooled(groups), np.ones((len(batch), 1, batch.atoms))
        means = {
            "atoms": atom_count(batch, groups),
            "outside": histogram.outside(),
            "field": pooled.field,
            "photon_number": pool(abs(response.field) ** 2 + response.quantum_noise, groups),
            "excited": pooled.excited,
            "density": histogram.density(ones),
            "polarization": histogram.density(atoms.coherence.astype(complex)),
            "excited_density": histogram.density(atoms.excited),
        }
        if self.pairs:
            sigma, ground = atoms.coherence, 1 - atoms.saturates * atoms.excited
            means |= {
                "pair_density": histogram.pair_density(None, ones, ones),
                "ground_polarization": histogram.pair_density(
                    atoms.ground_coherence, ground, sigma
                ),
                "polarization_correlation": histogram.pair_density(
                    atoms.exchange, sigma, sigma.conj()
                ),
            }
        if self.pairs and (unlocked := atoms.unlocked) is not None:
            means["polarization_correlation"] += histogram.pair_density(
                None, unlocked, unlocked.conj()
            )
        return Measured(means | mark_means(pooled.marks), extremes_of(pooled), {})

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        excited_fraction = ratio(means["excited"], means["atoms"])
        coherent = {"photon_number": abs(means["field"]) ** 2}  # all that format 1 kept of it
        return coherent | means | outside_share(means) | {"excited_fraction": excited_fraction}

    def for_judging(self, experiments: Sequence[Experiment], adds_times: bool) -> Measurement:
        """The steady state, which is what a profile resolves."""
        return SteadyState(self.solver, labels_of(experiments))

    def footprint(self, request: Request) -> tuple[int, int]:
        bins = self.edges.size - 1
        working = self.solver.working_bytes(request) + 80 * request.atoms
        return 64 + 32 * bins + 40 * bins**2 * self.pairs, working

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        pairs = ("pair_density", "ground_polarization", "polarization_correlation")
        single = dict.fromkeys(("density", "polarization", "excited_density"), ("x",))
        return {**single, **dict.fromkeys(pairs * self.pairs, ("x", "x2"))}

    def coordinates(self) -> dict[str, Any]:
        coordinates = bin_coordinates(self.edges)
        return coordinates | ({"x2": coordinates["x"]} if self.pairs else {})

    def settings(self) -> dict[str, Any]:
        return {"pairs": self.pairs}

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, OUTSIDE)

    def request(self, sampler: Sampler, points: Points) -> Request:
        return attrs.evolve(super().request(sampler, points), pairs=self.pairs)
