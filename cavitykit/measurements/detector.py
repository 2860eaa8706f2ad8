"""What leaves the cavity, from the field inside it.

With κ_in and κ_out through the two mirrors, a beam of amplitude b drives the cavity with
iη = √(2κ_in) b. The transmitted field is √(2κ_out) a, and the reflected one is b − √(2κ_in) a.
"""

from collections.abc import Collection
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
    bath: Any = 0.0  #: the thermal photons n̄, which the detector's variables are net of


def mirrors_of_modes(inward: np.ndarray, outward: np.ndarray, etas: np.ndarray) -> Mirrors:
    """For a last axis of modes. Ratios are to all the incident light, in the first one's phase."""
    root = np.sqrt(np.maximum(inward, 1e-100 * (inward + outward).max() or 1e-100))
    beams = etas / root
    first = np.take_along_axis(beams, (beams != 0).argmax(axis=-1)[..., None], -1)
    whole = np.linalg.norm(beams, axis=-1, keepdims=True) * np.exp(1j * np.angle(first))
    return Mirrors(root**2, outward, root * whole, beams / np.where(whole != 0, whole, 1))


def detected(light: Arrays, mirrors: Mirrors, wanted: Collection[str]) -> Arrays:
    """The detector's variables, or at least the wanted. Without a pump, ratios to it are NaN."""
    photons = light["photon_number"] - mirrors.bath
    variables = {"count_rate": 2 * mirrors.outward * photons}
    if not mirrors.eta.any():
        return variables
    per_drive = _per_drive(mirrors)
    if "transmission" in wanted or "transmission_amplitude" in wanted:
        forward = _forward(mirrors) * per_drive
        variables["transmission"] = abs(forward) ** 2 * photons
        variables["transmission_amplitude"] = forward * light["field"]
    if "reflection" in wanted or "reflection_amplitude" in wanted:
        backward = mirrors.inward * per_drive
        reflected = mirrors.incident - backward * light["field"]
        noise = light["position_noise"] + light["quantum_noise"] - mirrors.bath
        variables["reflection"] = abs(reflected) ** 2 + abs(backward) ** 2 * noise
        variables["reflection_amplitude"] = reflected
    return variables


def detected_changes(changes: Arrays, mirrors: Mirrors) -> Arrays:
    """The most that the detector's variables change by, if those of the light do by so much."""
    photons, field = changes["photon_number"], changes["field"]
    per_drive = abs(_per_drive(mirrors))
    forward, backward = _forward(mirrors) * per_drive, mirrors.inward * per_drive
    return {
        "count_rate": 2 * mirrors.outward * photons,
        "transmission": forward**2 * photons,
        "reflection": backward * np.maximum(backward * photons, field * abs(mirrors.incident)),
        "transmission_amplitude": forward * field,
        "reflection_amplitude": backward * field,
    }


def _per_drive(mirrors: Mirrors) -> np.ndarray:
    """Times κ_in, it is what ⟨a⟩ = 1 takes from the reflected amplitude."""
    if mirrors.eta.all():
        return -2j / mirrors.eta
    is_pumped = mirrors.eta != 0
    return np.where(is_pumped, -2j / np.where(is_pumped, mirrors.eta, 1), np.nan)


def _forward(mirrors: Mirrors) -> np.ndarray:
    """What takes the place of κ_in for the transmitted amplitude."""
    return np.sqrt(mirrors.inward) * np.sqrt(mirrors.outward)
