"""The whole ensemble as one atom."""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.features import OF_ANY_MOTION
from cavitykit.model.initial import Initial
from cavitykit.solvers.contract.flags import FAST_ATOMS, LOST, MULTISTABLE, UNSETTLED, Flag
from cavitykit.solvers.contract.paths import Cost, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, blank
from cavitykit.solvers.contract.theory import Theory
from cavitykit.solvers.hierarchy import ExactHierarchy
from cavitykit.solvers.physics.saturated_atom import lone_atoms


@attrs.frozen
class EffectiveSingleAtom(Theory):
    """One atom with the coupling g₀√N_eff, solved exactly with the cavity eliminated.

    It averages before it solves: g_eff² = ⟨Σ abs(gⱼ)²⟩, h_eff = ⟨Σ gⱼ*hⱼ⟩/g_eff, and the transition
    frequency is the mean weighted by abs(g)². So ``position_noise`` is zero, and
    ``excited_fraction`` is the one atom's population over the number of atoms.

    Examples
    --------
    >>> EffectiveSingleAtom()
    EffectiveSingleAtom()
    """

    features: ClassVar[Collection[str]] = OF_ANY_MOTION | {"dephasing", "weights", "state"}
    finds_plain_cases: ClassVar[bool] = False  # it averages the atoms before it solves them
    flags: ClassVar[tuple[Flag, ...]] = (
        *(MULTISTABLE, UNSETTLED, LOST),
        FAST_ATOMS,
    )

    @property
    def approximation(self) -> str:
        return "one_atom"

    @property
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        handles = frozenset({*self.features, "inversion"})
        return {
            "steady_state": [Path("closed form", handles, self._steady_state, _cost)],
            "evolve": [Path("hierarchy", handles, ExactHierarchy().evolve, _cost)],
        }

    def condense(self, batch: Batch) -> np.ndarray:
        strength = batch.weight * abs(batch.coupling) ** 2
        emission = batch.weight * batch.coupling.conj()
        terms = [
            strength,
            strength * batch.shift,
            emission * batch.transverse,
            strength * batch.fixed_shift,
        ]
        if batch.start is not None:
            terms += [emission * batch.start.dipole, batch.weight * batch.start.excited]
        return np.stack([term.sum(axis=1) for term in terms], axis=1)

    def expand(self, means: np.ndarray) -> Batch:
        strength, moment, overlap, *rest = np.split(means, means.shape[1], axis=1)
        coupling = np.sqrt(np.maximum(strength.real, 0))
        safe, start = np.where(coupling > 0, coupling, np.inf), None
        fixed_moment, *prepared = rest or [0 * moment]  # a checkpoint of format 1 has no more
        if prepared:
            excited = np.clip(prepared[1].real, 0, 1)
            dipole, most = prepared[0] * (1 / safe), np.sqrt(excited * (1 - excited))
            dipole *= np.minimum(most / np.maximum(abs(dipole), 1e-300), 1)
            start = Initial.of_two_levels(dipole, excited)
        return Batch(
            coupling=coupling.astype(complex),
            shift=moment.real / safe**2,
            fixed_shift=fixed_moment.real / safe**2,
            transverse=overlap * (1 / safe),
            present=coupling > 0,
            larmor=np.zeros(coupling.shape),
            start=start,
        )

    def _steady_state(self, batch: Batch, points: Points) -> Response:
        g, response = batch.coupling.real, 1 / points.kappa_bar
        drive, own = g * points.empty_field + batch.transverse, g**2 * response
        detuning = points.detuning - batch.shift
        steady = lone_atoms(drive, detuning, points.gamma, points.dephasing, 0.0, own)
        never = blank(batch, points, dtype=bool)  # one atom has a single, stable steady state
        return Response(
            field=points.empty_field + 1j * g * steady.gain * drive * response,
            quantum_noise=abs(g * response) ** 2 * steady.variance,
            excited=steady.excited,
            marks={"multistable": never, "unsettled": never},
        )


def _cost(request: Request) -> Cost:
    """Next to nothing, as only the ensemble's means are solved."""
    return Cost(1e-9, 0)
