"""The whole ensemble as one atom."""

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.base import Solver
from cavitykit.solvers.flags import (
    FAST_ATOMS,
    LOST,
    MULTISTABLE,
    UNSETTLED,
    Flag,
)
from cavitykit.solvers.hierarchy import ExactHierarchy
from cavitykit.solvers.offers import Cost, Offer, Request
from cavitykit.solvers.response import Response, blank


@attrs.frozen
class EffectiveSingleAtom(Solver):
    """One atom with the coupling g₀√N_eff, solved exactly with the cavity eliminated.

    It averages before it solves: g_eff² = ⟨Σ abs(gⱼ)²⟩, h_eff = ⟨Σ gⱼ*hⱼ⟩/g_eff, and the transition
    frequency is the mean weighted by abs(g)². So ``position_noise`` is zero, and
    ``excited_fraction`` is the one atom's population over the number of atoms.

    Examples
    --------
    >>> EffectiveSingleAtom()
    EffectiveSingleAtom()
    """

    flags: ClassVar[tuple[Flag, ...]] = (
        *(MULTISTABLE, UNSETTLED, LOST),
        FAST_ATOMS,
    )

    @property
    def approximation(self) -> str:
        return "one_atom"

    @property
    def offers(self) -> Mapping[str, Offer]:
        return {"steady_state": Offer(_cost), "evolve": Offer(_cost)}

    def condense(self, batch: Batch) -> np.ndarray:
        weight = abs(batch.coupling) ** 2
        terms = (weight, weight * batch.shift, batch.coupling.conj() * batch.transverse)
        return np.stack([term.sum(axis=1) for term in terms], axis=1)

    def expand(self, means: np.ndarray) -> Batch:
        weight, moment, overlap = np.split(means, 3, axis=1)
        coupling = np.sqrt(np.maximum(weight.real, 0))
        safe = np.where(coupling > 0, coupling, np.inf)
        return Batch(
            coupling=coupling.astype(complex),
            shift=moment.real / safe**2,
            transverse=overlap * (1 / safe),
            present=coupling > 0,
            larmor=np.zeros(coupling.shape),
        )

    def steady_state(self, batch: Batch, points: Points) -> Response:
        g, response = batch.coupling.real, 1 / points.kappa_bar
        drive = g * points.empty_field + batch.transverse
        rate = points.gamma - 1j * (points.detuning - batch.shift) + g**2 * response
        width = np.where(g > 0, abs(rate) ** 2 + 2 * abs(drive) ** 2, 1)
        coherence, excited = 1j * drive * rate.conj() / width, abs(drive) ** 2 / width
        never = blank(batch, points, dtype=bool)  # one atom has a single, stable steady state
        return Response(
            field=points.empty_field + 1j * g * coherence * response,
            quantum_noise=2 * abs(g * response * excited) ** 2,
            excited=excited,
            marks={"multistable": never, "unsettled": never},
        )

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        return ExactHierarchy().evolve(batch, points, protocol)


def _cost(request: Request) -> Cost:
    """Next to nothing, as only the ensemble's means are solved."""
    return Cost(1e-9, 0)
