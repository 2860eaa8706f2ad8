"""The named warnings, and the per-realization conditions that raise them."""

from collections.abc import Callable

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.physics.rates import linewidth


class ApproximationWarning(UserWarning):
    """The solver's assumptions do not hold for this system."""


class ConvergenceWarning(UserWarning):
    """Some of the result did not converge, is unphysical or does not exist."""


@attrs.frozen
class Flag:
    """A condition that a solver marks in single realizations.

    Marks are averaged like any observable, so they survive executors and checkpoints. If any is
    set, ``message`` is raised once. In it ``{share}`` becomes how many were marked, ``{remedy}``
    names solvers that would do better, and ``{damping}`` advises a gamma where there is none.
    """

    name: str
    category: type[Warning] | None = None
    message: str = ""
    reported: bool = False  #: whether the result has the variable ``<name>_fraction``

    def describe(self, share: str, points: Points, remedy: Callable[[], str]) -> str:
        """The message, given words for the realizations that were marked."""
        damping = "" if linewidth(points).all() else "Setting Atom.gamma above zero helps. "
        message = self.message.replace("{share}", share).replace("{damping}", damping)
        return (message.replace("{remedy}", remedy()) if "{remedy}" in message else message).strip()


MULTISTABLE = Flag("multistable", reported=True)
UNSETTLED = Flag(
    "unsettled",
    ConvergenceWarning,
    "No stable, physical steady state was reached in {share}. Their time averages are used, and "
    "unsettled_fraction says where. Use evolve to see the motion. {damping}{remedy}",
    reported=True,
)
LOST = Flag(
    "lost",
    ConvergenceWarning,
    "The integration diverged or was too stiff to finish in {share}, and the result is NaN from "
    "there on. Evolve for a shorter time. {remedy}",
)
UNDAMPED = Flag(
    "undamped",
    ConvergenceWarning,
    "The transverse pump drives an undamped dark mode on resonance in {share}. Its excitation "
    "grows without end, so there is no steady state and the result is NaN there. Set Atom.gamma "
    "above zero, or move the pump off that frequency.",
)
ILL_CONDITIONED = Flag(
    "ill_conditioned",
    ConvergenceWarning,
    "A state that is almost dark leaves the steady state poorly determined in {share}. "
    "Use evolve to see where it goes. {damping}",
)

UNRESOLVED = Flag(
    "unresolved",
    ConvergenceWarning,
    "The correlations did not converge in {share}: too many narrow modes take part. Use shorter "
    "delays or fewer atoms. {damping}",
)

#: The time steps from which a cavity that is kept gets a warning at once.
LONG_MOTION = 1e7
STIFF_CAVITY = (
    "The cavity is so much faster than the atoms that keeping it takes very many time steps. "
    "Eliminate it, which is accurate here: pass eliminate_cavity=True."
)

_SLOW = 0.1


FAST_ATOMS = Flag(
    "fast_atoms",
    ApproximationWarning,
    "Eliminating the cavity is not justified in {share}: the collective coupling, or an atomic "
    f"detuning, linewidth or drive, exceeds {_SLOW} |kappa - i detuning| of the cavity. {{remedy}}",
)


def too_fast_to_eliminate(batch: Batch, points: Points, driven: bool = True) -> np.ndarray:
    """Where the atoms change too fast for the cavity to follow (realizations × points)."""
    return atomic_pace(batch, points, driven) > _SLOW


def atomic_pace(batch: Batch, points: Points, driven: bool = True) -> np.ndarray:
    """The fastest rate of the coupled atoms, over |κ̄| (realizations × points)."""
    strength = batch.coupling.real**2 + batch.coupling.imag**2
    total = (batch.weight * strength).sum(axis=1, keepdims=True)
    share = batch.weight * strength / np.where(total > 0, total, 1)
    center = (share * batch.shift).sum(axis=1, keepdims=True)
    variance = (share * (batch.shift - center) ** 2).sum(axis=1, keepdims=True)
    square = (points.detuning - center) ** 2 + variance + linewidth(points) ** 2
    fastest = np.sqrt(np.maximum(square, total))
    if driven:
        rabi = np.sqrt(strength.max(axis=1, keepdims=True, initial=0)) * abs(points.empty_field)
        fastest = np.maximum(
            fastest, rabi + abs(batch.transverse).max(axis=1, keepdims=True, initial=0)
        )
    return (total > 0) * fastest / abs(points.kappa_bar)
