"""What leaves the cavity, from the field inside it.

With κ_in and κ_out through the two mirrors, a beam of amplitude b drives the cavity with
iη = √(2κ_in) b. The transmitted field is √(2κ_out) a, and the reflected one is b − √(2κ_in) a.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.averaging.statistics import Arrays

#: The variables that need an axial pump.
RATIOS = ("transmission", "reflection", "transmission_amplitude", "reflection_amplitude")
DETECTED = ("count_rate", *RATIOS)


class Mirrors(NamedTuple):
    """Each entry broadcasts against the field."""

    inward: Any  #: κ_in
    outward: Any  #: κ_out
    eta: Any  #: the axial drive that powers and amplitudes are relative to
    incident: Any = 1.0  #: the present drive, over that


def mirrors_of_modes(inward: np.ndarray, outward: np.ndarray, etas: np.ndarray) -> Mirrors:
    """For a last axis of modes. Ratios are to all the incident light, in the first one's phase."""
    root = np.sqrt(np.maximum(inward, 1e-100 * (inward + outward).max() or 1e-100))
    beams = etas / root
    first = np.take_along_axis(beams, (beams != 0).argmax(axis=-1)[..., None], -1)
    whole = np.linalg.norm(beams, axis=-1, keepdims=True) * np.exp(1j * np.angle(first))
    return Mirrors(root**2, outward, root * whole, beams / np.where(whole != 0, whole, 1))


def detected(light: Arrays, mirrors: Mirrors) -> Arrays:
    """The detector's variables. Ratios to the pump are NaN where there is none."""
    variables = {"count_rate": 2 * mirrors.outward * light["photon_number"]}
    if not np.any(mirrors.eta):
        return variables
    forward, backward = _gains(mirrors)
    reflected = mirrors.incident - backward * light["field"]
    noise = light["position_noise"] + light["quantum_noise"]
    return variables | {
        "transmission": abs(forward) ** 2 * light["photon_number"],
        "reflection": abs(reflected) ** 2 + abs(backward) ** 2 * noise,
        "transmission_amplitude": forward * light["field"],
        "reflection_amplitude": reflected,
    }


def detected_changes(changes: Arrays, mirrors: Mirrors) -> Arrays:
    """The most that the detector's variables change by, if those of the light do by so much."""
    photons, field = changes["photon_number"], changes["field"]
    forward, backward = map(abs, _gains(mirrors))
    return {
        "count_rate": 2 * mirrors.outward * photons,
        "transmission": forward**2 * photons,
        "reflection": backward * np.maximum(backward * photons, field * abs(mirrors.incident)),
        "transmission_amplitude": forward * field,
        "reflection_amplitude": backward * field,
    }


def _gains(mirrors: Mirrors) -> tuple[np.ndarray, np.ndarray]:
    """What ⟨a⟩ = 1 adds to the transmitted amplitude, and takes from the reflected one."""
    is_pumped = mirrors.eta != 0
    per_drive = np.where(is_pumped, -2j / np.where(is_pumped, mirrors.eta, 1), np.nan)
    return np.sqrt(mirrors.inward) * np.sqrt(
        mirrors.outward
    ) * per_drive, mirrors.inward * per_drive
