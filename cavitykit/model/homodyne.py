"""A detector whose record tells something about the atoms."""

import attrs
import numpy as np

from cavitykit.model.experiment import Experiment, modes_of
from cavitykit.model.light import mirror_shares
from cavitykit.model.multimode import Multimode
from cavitykit.support.checks import as_choice, as_instance, as_real, as_share, checked


@attrs.frozen
class Homodyne:
    """A detector of the light through the far mirror, for ``evolve(homodyne=...)``.

    It reads the quadrature a exp(−i phase) + h.c., with a local oscillator at the pump's frequency.
    On resonance a real ``Pump.eta`` makes ⟨a⟩ imaginary, so the phase 0 reads the light's phase.

    Parameters
    ----------
    efficiency
        The share of the light through the far mirror that is detected, from 0 to 1.
    phase
        The phase of the local oscillator, in radians.
    mode
        For a :class:`Multimode`, the label of the mode that is read. By default it is the first.

    Examples
    --------
    >>> Homodyne(efficiency=0.5)
    Homodyne(efficiency=0.5, phase=0.0, mode=None)
    """

    efficiency: float = checked(as_share, 1.0)
    phase: float = checked(as_real, 0.0)
    mode: str | None = checked(as_instance, None, kind=str, example="'forward'")


def mode_index(homodyne: Homodyne, experiment: Experiment) -> int:
    """Which of the cavity's modes the detector reads."""
    as_instance(homodyne, "homodyne", Homodyne, "Homodyne(efficiency=0.5)")
    if homodyne.mode is None:
        return 0
    if not isinstance(cavity := experiment.cavity, Multimode):
        raise ValueError(
            f"Homodyne.mode is {homodyne.mode!r}, but this cavity has only one mode. Leave it out."
        )
    return list(cavity.modes).index(as_choice(homodyne.mode, "Homodyne.mode", cavity.modes))


def detected_share(homodyne: Homodyne, experiment: Experiment) -> float:
    """The share of that mode's loss which reaches the record."""
    mode = list(modes_of(experiment).values())[mode_index(homodyne, experiment)]
    return homodyne.efficiency * mirror_shares(mode)[1]


def detector_of(homodyne: Homodyne, experiment: Experiment) -> np.ndarray:
    """``Readout.detector``, over the quadratures x and then p of all modes."""
    mode = np.eye(len(modes_of(experiment)))[mode_index(homodyne, experiment)]
    direction = np.kron([np.cos(homodyne.phase), np.sin(homodyne.phase)], mode)
    return 2 * np.sqrt(detected_share(homodyne, experiment)) * direction
