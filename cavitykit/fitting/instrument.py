"""What lies between the cavity and the numbers in a file."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from cavitykit.fitting.sources import as_axis
from cavitykit.model.shapes import Interpolated, Shape
from cavitykit.support.checks import as_array, as_choice, as_flag, as_real, checked
from cavitykit.support.messages import show

READINGS = ("linear", "magnitude", "dB")


def _as_response(value: Any, name: str) -> Shape:
    """A Series becomes the shape that runs through its points."""
    if isinstance(value, pd.Series):
        places = as_array(as_axis(value.index)[0], f"The index of {name}")
        order = np.argsort(places)
        value = Interpolated(places[order], as_array(value, name)[order])
    known = np.unique(value.breakpoints) if isinstance(value, Shape) else np.zeros(0)
    if (
        len(known) < 2
        or not np.sum(np.real(value((known[1:] + known[:-1]) / 2)) * np.diff(known)) > 0
    ):
        raise ValueError(
            f"{name} must be a Series or a shape with a positive area, but got {show(value)}. Pass "
            "pd.Series(counts, index=times), or Gaussian(0, width)."
        )
    return value


@attrs.frozen
class Instrument:
    """How a trace was recorded, for :func:`fit`.

    Each number is known, or is free under a flat name such as ``instrument_delay``. ω is the pump's
    frequency, or else the data's last dimension, and ω₀ is the middle of its range.

    Parameters
    ----------
    conjugate
        Whether the data's phase runs as exp(+iωt), as a network analyser's does.
    delay
        The delay of a cable, which multiplies the amplitude by exp(i(ω − ω₀) delay). If it is free
        and starts from zero, the fit finds a better start.
    slope
        A baseline, which multiplies what is read by 1 + slope × (ω − ω₀).
    asymmetry
        A mismatch, which turns the reflection r into 1 − (1 − r) exp(i asymmetry). A notch
        resonator's S21 is this r, with ``input_share`` half its coupled share.
    offset
        Where the zero of ``time``, ``delay`` or ``offset`` lies on the data's axis.
    resolution
        The rms width of a Gaussian blur along the data's last dimension.
    reading
        ``"linear"`` is scale × variable + background. ``"magnitude"`` has the root of the power in
        place of the variable, and ``"dB"`` is 10 log₁₀(scale × power + background).
    leakage, leakage_phase
        Light that passes the resonator by: the amplitude gains leakage × exp(i leakage_phase)
        before it is read. If it is free and starts from zero, the fit finds a better start.
    response
        In place of ``resolution``, what the instrument records of a sharp event at zero: a Series
        over the data's last dimension, or a shape. Its area is divided out. Subtract its own
        background first.

    Examples
    --------
    >>> Instrument(reading="dB").read(np.array([0.01]), 1.0, 0.0, np.zeros(1))
    array([-20.])
    """

    conjugate: bool = checked(as_flag, False)
    delay: float = checked(as_real, 0.0)
    slope: float = checked(as_real, 0.0)
    asymmetry: float = checked(as_real, 0.0)
    offset: float = checked(as_real, 0.0)
    resolution: float = checked(as_real, 0.0, minimum=0)
    reading: str = checked(as_choice, "linear", choices=READINGS)
    leakage: float = checked(as_real, 0.0)
    leakage_phase: float = checked(as_real, 0.0)
    response: Any = checked(_as_response, None)

    def __attrs_post_init__(self) -> None:
        if self.resolution and self.response is not None:
            raise ValueError(
                f"Instrument has resolution={self.resolution:g} and a response, which describe the "
                "same blur. Give one of them."
            )

    def amplitude(self, own: np.ndarray) -> np.ndarray:
        """The amplitude that reaches the detector, given that of the resonator."""
        turned = 1 - (1 - own) * np.exp(1j * self.asymmetry) if self.asymmetry else own
        return turned + self.leakage * np.exp(1j * self.leakage_phase)

    def read(self, signal: np.ndarray, gain: Any, background: Any, detuning: np.ndarray) -> Any:
        """What is recorded of an amplitude or a power, at the given ω − ω₀."""
        is_amplitude = np.iscomplexobj(signal)
        if self.reading != "linear":
            signal = abs(signal) ** 2 if is_amplitude else np.maximum(signal, 0)
        if self.reading == "magnitude":
            signal = np.sqrt(signal)
        elif is_amplitude and self.reading == "linear" and self.delay:
            signal = signal * np.exp(1j * self.delay * detuning)
        signal = np.conj(gain * signal) if self.conjugate else gain * signal
        signal = (signal + background) * (1 + self.slope * detuning)
        if self.reading != "dB":
            return signal
        return 10 * np.log10(np.where(signal > 0, signal, np.nan))


#: The flat names of its numbers, each with its field.
NUMBERS = {
    f"instrument_{name}": name
    for name in ("delay", "slope", "asymmetry", "offset", "resolution", "leakage", "leakage_phase")
}
