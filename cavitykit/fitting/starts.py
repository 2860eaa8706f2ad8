"""First guesses at the detector's parameters, and the size of a change in any parameter."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cavitykit.fitting.curve import BACKGROUND, GAIN, Prediction, Values
from cavitykit.fitting.observations import Observations

_PROBE = 1e-3  # the change of the model, over the data's swing, by which a size is measured
_BINS = 2**12


def cable_delay(prediction: Prediction, values: Values, data: np.ndarray) -> float:
    """The delay at which data and model overlap best, from a Fourier transform over ω."""
    curve = prediction.curve
    omega, signal = curve.frequencies(values, prediction.columns), prediction.signal(values)
    if not (np.iscomplexobj(data) and (span := np.ptp(omega))):
        return 0.0
    turning = (data.conj() if curve.instrument.conjugate else data) * signal.conj()
    bins = np.zeros(16 * _BINS, complex)
    np.add.at(bins, np.rint((omega - omega.min()) / span * _BINS).astype(int), turning)
    delays = 2 * np.pi * np.fft.fftfreq(len(bins), span / _BINS)
    is_resolved = abs(delays) * span < np.pi * (len(np.unique(omega)) - 1)
    return float(delays[(is_resolved * abs(np.fft.fft(bins))).argmax()])


def leakage_start(
    prediction: Prediction, values: Values, observations: Observations, is_phase_free: bool
) -> dict[str, float]:
    """The leakage, of a few around a ring, with which the model looks most like the data."""
    size, data = abs(prediction.amplitude(values)).max(), observations.values
    phase = prediction.curve.instrument_at(values).leakage_phase
    phases = phase + np.arange(8) * np.pi / 4 if is_phase_free else [phase]
    shares = (0.03, 0.1, 0.3) if is_phase_free else (-0.3, -0.1, -0.03, 0.03, 0.1, 0.3)
    leaks = [
        {"instrument_leakage": share * size, "instrument_leakage_phase": float(each)}
        for share in shares
        for each in phases
    ]

    def likeness(leak: dict[str, float]) -> float:
        model = np.nan_to_num(prediction({**values, **leak}))
        model = model - model.mean() * (prediction.curve.instrument.reading == "dB")
        return abs(np.vdot(model, data)) / (np.linalg.norm(model) or 1.0)

    return max(leaks, key=likeness)


def detector_starts(
    prediction: Prediction,
    values: Values,
    observations: Observations,
    scale: bool,
    background: bool,
) -> Iterator[tuple[str, float, float]]:
    """Each name, start and size. The scale matches the swing, wherever the resonances lie."""
    model, data = prediction(values), observations.values
    if prediction.curve.instrument.reading == "dB":
        model, data = 10 ** (np.nan_to_num(model, nan=-np.inf) / 10), 10 ** (data / 10)
    typical = float(np.sqrt(np.mean(abs(data) ** 2))) or 1.0
    centered = [each - background * each.mean() for each in (model, data)]
    gain: Any = np.linalg.norm(centered[1]) / (np.linalg.norm(centered[0]) or 1.0) if scale else 1.0
    if observations.are_counts and scale:  # whose swing may be mostly noise
        gain = min(gain, data.mean() / (model.mean() or 1.0))
    if scale:
        yield GAIN[0], float(gain), typical / (np.sqrt(np.mean(abs(model) ** 2)) or 1.0)
        if observations.is_complex:
            phase = float(np.angle(np.vdot(*centered)))
            yield GAIN[1], -phase if prediction.curve.instrument.conjugate else phase, 1.0
            gain *= np.exp(1j * phase)
    if background:
        offset = (data - gain * model).mean()
        if observations.are_counts or prediction.curve.instrument.reading == "dB":
            offset = max(offset, 0.01 * data.mean())  # the model must be positive
        for name, start in zip(
            BACKGROUND[: 1 + observations.is_complex], (offset.real, offset.imag), strict=False
        ):
            yield name, start, typical


def measured_size(change: Callable[[float], float], start: float) -> float:
    """How far a parameter of unknown unit must move to change the model by the data's swing.

    ``change`` gives the relative change for a step, or NaN if there is no model there.
    """
    step = _PROBE * (abs(start) or 1.0)
    for _ in range(16):
        moved = change(step)
        if not moved <= 10 * _PROBE:
            step /= 100
        elif moved >= _PROBE / 1000:
            return min(step / moved, abs(start) or np.inf)
        elif start and step >= _PROBE * abs(start):
            break
        else:
            step *= 1000 if start == 0 else 10
    return abs(start) or 1.0
