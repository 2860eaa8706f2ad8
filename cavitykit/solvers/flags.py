"""The named warnings, and the per-realization conditions that raise them."""

from collections.abc import Iterator

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points


class ApproximationWarning(UserWarning):
    """The solver's assumptions do not hold for this system."""


class ConvergenceWarning(UserWarning):
    """Some of the result did not converge, is unphysical or does not exist."""


@attrs.frozen
class Flag:
    """A condition that a solver marks in single realizations.

    Marks are averaged like any observable, so they survive executors and checkpoints. If any is
    set, ``message`` is raised once, with ``{share}`` replaced by how many were marked.
    """

    name: str
    category: type[Warning] | None = None
    message: str = ""
    reported: bool = False  #: whether the result has the variable ``<name>_fraction``

    def describe(self, share: str) -> str:
        """The message, given words for the realizations that were marked."""
        return self.message.replace("{share}", share)


MULTISTABLE = Flag("multistable", reported=True)
UNSETTLED = Flag(
    "unsettled",
    ConvergenceWarning,
    "No stable, physical steady state was reached in {share}. Their time averages are used, and "
    "unsettled_fraction says where. Use evolve to see the motion, or add damping with Atom.gamma.",
    reported=True,
)
LOST = Flag(
    "lost",
    ConvergenceWarning,
    "The integration diverged or was too stiff to finish in {share}, and the result is NaN from "
    "there on. Evolve for a shorter time, or use another solver.",
)
UNDAMPED = Flag(
    "undamped",
    ConvergenceWarning,
    "The transverse pump drives an undamped dark mode on resonance in {share}. Its amplitude "
    "grows without end, so there is no steady state and the result is NaN there. Set Atom.gamma "
    "above zero, or move the pump off that frequency.",
)
ILL_CONDITIONED = Flag(
    "ill_conditioned",
    ConvergenceWarning,
    "A state that is almost dark leaves the steady state poorly determined in {share}. "
    "Set Atom.gamma above zero, or use evolve.",
)

_SLOW = 0.1


def elimination_flag(remedy: str) -> Flag:
    """The flag for :func:`too_fast_to_eliminate`, ending with the solver's own remedy."""
    return Flag(
        "fast_atoms",
        ApproximationWarning,
        "Eliminating the cavity is not justified in {share}: the collective coupling, or an "
        f"atomic detuning, linewidth or drive, exceeds {_SLOW} |κ − iΔc|. Use {remedy}.",
    )


def too_fast_to_eliminate(batch: Batch, points: Points, driven: bool = True) -> np.ndarray:
    """Where the atoms change too fast for the cavity to follow (realizations × points)."""
    weight = batch.coupling.real**2 + batch.coupling.imag**2
    total = weight.sum(axis=1, keepdims=True)
    share = weight / np.where(total > 0, total, 1)
    center = (share * batch.shift).sum(axis=1, keepdims=True)
    variance = (share * (batch.shift - center) ** 2).sum(axis=1, keepdims=True)
    limit = _SLOW * abs(points.kappa_bar)
    fast = (points.detuning - center) ** 2 + variance > limit**2 - points.gamma**2
    fast |= total > limit**2
    if driven:
        rabi = np.sqrt(weight.max(axis=1, keepdims=True, initial=0)) * abs(points.empty_field)
        fast |= rabi + abs(batch.transverse).max(axis=1, keepdims=True, initial=0) > limit
    return fast & (total > 0)


#: The excited fraction at which saturation changes the response by a tenth.
SMALL_EXCITATION = 0.05


def saturation_caution(excited_fraction: float, remedy: str) -> Iterator[Warning]:
    """The warning that oscillators were driven beyond their range, if they were."""
    if excited_fraction > SMALL_EXCITATION:
        yield ApproximationWarning(
            f"The low-intensity theory predicts an excited_fraction of {excited_fraction:.3g}, and "
            f"holds only below about {SMALL_EXCITATION}. Weaken the pump, or use {remedy}."
        )
