"""Whether a model describes its data, how far that widens the errors, and what would mend it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from cavitykit.fitting.curve import AMPLITUDES, BACKGROUND, GAIN
from cavitykit.fitting.instrument import Instrument
from cavitykit.fitting.observations import LABELS
from cavitykit.fitting.problem import Term
from cavitykit.fitting.trace import Trace
from cavitykit.model.experiment import modes_of

_CHANCE = 0.003  # that independent noise is taken for structure
_SIGNIFICANT = 4.5  # standard deviations
_ABOVE_SIGMA = 2.0  # the reduced chi-square that matters, and the like excess of slow residuals
_ROUNDING = 1e-10  # of the data's variance, below which residuals are those of the search itself
_FAR_BETTER = 0.3  # the share of the squared misses that another reading may leave
_HELPS = 0.2  # the share of the structure that a part of the instrument must explain
_POOR = 0.003  # the share of the data's variance that is left, from which slopes may mislead
_PROBE = 1e-4  # the step for such a part's slope, over its natural size

#: Fits one trace anew with some changes and some more free names, and gives its squared misses.
Refit = Callable[[dict[str, Any], tuple[str, ...]], float]


class Misfit(NamedTuple):
    """Mean squares over one trace, in units of sigma."""

    left: float  #: of the residuals
    smooth: float  #: of what neighbouring residuals share; zero if that may be chance
    whole: float  #: of the data about its mean
    #: The variance that independent noise would need, to bend the model as far as these residuals
    #: do. It is zero if they look like the noise that was assumed.
    variance: float
    axis: str  #: along which they are smoothest
    reduced: float  #: χ² for each degree of freedom, if it is clearly above one; or else zero

    @classmethod
    def of(cls, term: Term, model: np.ndarray, unknowns: int) -> "Misfit":
        """Noise has the same power in all cosine modes, whereas a misfit fills the slow ones."""
        seen, sigma = term.observations, term.sigma(model)
        misses, count = (seen.values - model) / sigma, seen.values.view(float).size
        centred = (seen.values - np.average(seen.values, weights=sigma**-2)) / sigma
        left, whole = (float(np.sum(abs(each) ** 2)) / count for each in (misses, centred))
        columns = {k: v.astype(str) if k in LABELS else v for k, v in seen.columns.items()}
        axes = [name for name in columns if name not in LABELS and np.ptp(columns[name])]
        found = [(0.0, 0.0, "")]
        for axis in axes if left > _ROUNDING * whole else ():
            order = np.lexsort([columns[axis], *(v for k, v in columns.items() if k != axis)])
            found += [(*each, axis) for each in _slow_power(misses[order], _CHANCE / len(axes))]
        (power, _, axis), smooth = max(found), max(each[1] for each in found)
        if seen.has_errors and power < 1:  # the errors that were given allow for it already
            power = smooth = 0.0
        reduced = left * count / max(count - unknowns, 1)
        limit = max(_ABOVE_SIGMA, 1 + _SIGNIFICANT * np.sqrt(2 / count))
        reduced *= seen.has_errors and reduced > limit
        return cls(left, smooth, whole, max(power, reduced), axis, reduced)

    def warnings(self, term: Term, unknowns: int) -> Iterator[str]:
        """Whether what is left of the data is noise, and whether the model explains any of it."""
        left, smooth, whole, count = *self[:3], term.observations.values.view(float).size
        chance = (unknowns + _SIGNIFICANT * np.sqrt(2 * unknowns)) / count
        widened = np.sqrt(self.variance / (1 if term.observations.has_errors else left or 1))
        if whole and whole - left < max(smooth, min(chance, 1) * left):
            yield (
                f"The model explains only {max(1 - left / whole, 0):.0%} of the data's variance, "
                "so its values mean little. Start with the resonances where the data has them, or "
                "pass starts=10."
            )
        elif smooth:
            yield (
                f"The residuals have structure along {self.axis}, which is "
                f"{100 * np.sqrt(smooth / whole):.2g}% of the data's swing. So the model or the "
                f"start is wrong, or the noise drifts. The errors are widened {widened:.2g} times "
                "for that, but the values may be further off: see plot.fit."
            )
        if self.reduced:
            yield (
                f"The residuals are {np.sqrt(self.reduced):.2g} times sigma, and the errors are "
                "widened by at least as much. Check the model, and sigma."
            )


def _slow_power(misses: np.ndarray, chance: float) -> Iterator[tuple[float, float]]:
    """The power in the slowest 4, 8, 16, … modes, and its excess, wherever an F-test finds one."""
    from scipy import fft, special

    parts = misses.view(float).reshape(len(misses), -1)
    power = (fft.dct(parts, norm="ortho", axis=0) ** 2).mean(axis=1)
    counts = 2 ** np.arange(2, int(np.log2(len(power))))
    slow = np.cumsum(power)[counts - 1] / counts
    rest = np.cumsum(power[::-1])[len(power) - 1 - counts] / (len(power) - counts)
    ratios = slow / rest.clip(1e-300)
    chances = special.fdtrc(*(parts.shape[1] * n for n in (counts, len(power) - counts)), ratios)
    for k in np.flatnonzero((chances * len(counts) < chance) & (ratios > _ABOVE_SIGMA)):
        yield float(slow[k]), float((slow[k] - rest[k]) * counts[k] / len(power))


def remedy(
    trace: Trace,
    term: Term,
    values: dict[str, float],
    slopes: np.ndarray,
    misfit: Misfit,
    refit: Refit,
) -> Iterator[str]:
    """Another reading of the data, or else the instrument's unused part that would help most.

    ``slopes`` are those of this trace's residuals, by the parameters that were free.
    """
    model = term.model(values)
    misses, is_poor = (
        np.sum(abs(model - term.observations.values) ** 2),
        misfit.left > _POOR * misfit.whole,
    )
    for advice, changes in _readings(trace, term):
        if refit(changes, ()) < _FAR_BETTER * misses:
            yield f"The data would fit far better {advice}."
            return
    left = {}
    for advice, steps in _unused_parts(term, values):
        left[advice] = _left_to_first_order(term, values, slopes, steps)
        names = tuple(dict.fromkeys(name for step in steps for name in step))
        if is_poor and names[0] in ("instrument_delay", "instrument_leakage"):  # those find a start
            left[advice] = min(left[advice], refit({}, names) / misses)
    # Of parts that do the same, the one that is listed first is named.
    best = min(left, key=lambda advice: round(np.log(left[advice] + 1e-9) / 0.02), default=None)
    if (
        best is not None
        and misfit.smooth
        and (1 - left[best]) * misfit.left > _HELPS * misfit.smooth
    ):
        yield (
            f"Of the instrument's unused parts, {best} would help most. It would leave about "
            f"{100 * left[best]:.2g}% of the squared residuals."
        )


def _unused_parts(term: Term, values: dict[str, float]) -> Iterator[tuple[str, list[dict]]]:
    """The words for each part, with small changes of its numbers."""
    curve, seen, own = term.prediction.curve, term.observations, term.own(values)
    instrument, omega = curve.instrument_at(own), curve.frequencies(own, seen.columns)
    span, parts = np.ptp(omega) or 1.0, 1 + seen.is_complex
    has_amplitude = curve.variable in (*AMPLITUDES, *AMPLITUDES.values())
    sizes = {
        "delay": (seen.is_complex and has_amplitude) / span,
        "asymmetry": 1.0 * curve.variable.startswith("reflection"),
        "offset": np.ptp(seen.columns.get(curve.call.axis or "", 0.0)),
        "slope": 1 / span,
    }
    if BACKGROUND[0] not in term.names:
        level = 10 ** (seen.values.min() / 10) if instrument.reading == "dB" else seen.swing
        yield (
            "background=True",
            [{BACKGROUND[0]: 0.0, name: _PROBE * level} for name in BACKGROUND[:parts]],
        )
    if GAIN[0] not in term.names:
        yield "scale=True", [{GAIN[0]: 1 + _PROBE}, {GAIN[1]: _PROBE}][:parts]
    for field, size in sizes.items():
        if size and (name := f"instrument_{field}") not in term.names:
            yield f"a free {name}", [{name: getattr(instrument, field) + _PROBE * size}]
    if has_amplitude and not instrument.leakage and "instrument_leakage" not in term.names:
        leak = {"instrument_leakage": _PROBE * abs(term.prediction.amplitude(own)).max()}
        steps = [leak | {"instrument_leakage_phase": phase} for phase in (0.0, np.pi / 2)]
        yield "a free instrument_leakage and instrument_leakage_phase", steps


def _left_to_first_order(
    term: Term, values: dict[str, float], slopes: np.ndarray, steps: list[dict]
) -> float:
    """The share of the squared residuals that one Gauss-Newton step with more parameters leaves."""
    own, model = term.own(values), term.model(values)
    try:
        changes = [(term.prediction(own | step) - model).view(float) for step in steps]
    except ValueError:
        return 1.0
    residuals = term.residuals(model)
    columns = np.column_stack([slopes, *(term.steepness(model, False) * changes)])
    lengths = np.linalg.norm(columns, axis=0)
    if not np.isfinite(lengths).all():
        return 1.0
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    rest = residuals - columns @ np.linalg.lstsq(columns, residuals, rcond=1e-4)[0]
    return float(rest @ rest / (residuals @ residuals))


def _readings(trace: Trace, term: Term) -> Iterator[tuple[str, dict[str, Any]]]:
    curve, seen, instrument = (
        term.prediction.curve,
        term.observations,
        trace.instrument or Instrument(),
    )
    if seen.is_complex:
        other = attrs.evolve(instrument, conjugate=not instrument.conjugate)
        advice = (
            f"with its phase running the other way. Pass Instrument(conjugate={other.conjugate})"
        )
        yield advice, {"instrument": other}
    elif instrument.reading != "dB" and not seen.are_counts and abs(seen.values).max() < 300:
        advice = "as decibels. Pass instrument=Instrument(reading='dB')"
        yield advice, {"instrument": attrs.evolve(instrument, reading="dB")}
    if "pump_frequency" in seen.columns and not np.ndim(trace.sigma):
        factor, resonance = 2 * np.pi, next(iter(modes_of(curve.call.system).values())).frequency
        if resonance * curve.center > 0:  # the axis may have another prefix too
            factor *= 1e3 ** np.rint(np.log10(resonance / (factor * curve.center)) / 3)
        advice = (
            f"with pump_frequency multiplied by {factor:.6g}. That axis looks like hertz, whereas "
            "the model's frequencies are angular"
        )
        yield advice, {"data": _stretched(seen, factor)}


def _stretched(seen: Any, factor: float) -> Any:
    columns = seen.columns | {"pump_frequency": factor * seen.columns["pump_frequency"]}
    return pd.Series(seen.values, pd.MultiIndex.from_arrays([*columns.values()], names=[*columns]))
