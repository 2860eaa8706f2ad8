"""The reasons to distrust a fit that has ended, however small its errors are."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from cavitykit.fitting.curve import gain_and_background
from cavitykit.fitting.instrument import Instrument
from cavitykit.fitting.observations import LABELS
from cavitykit.fitting.problem import Problem, Term
from cavitykit.fitting.statement import Statement
from cavitykit.fitting.trace import Trace
from cavitykit.fitting.unknowns import Unknown
from cavitykit.model.experiment import modes_of
from cavitykit.support.names import is_rate

_AT_BOUND = (1e-5, 0.01)  # a distance over the parameter's size, and over its error
_RIVAL = 0.3  # the sampling error, over the residuals
_SIGNIFICANT = 4.5  # standard deviations
# The smooth part of the residuals that matters, over the data's swing. Careful fits of real
# resonators and qubits leave up to a fifth.
_STRUCTURE = 0.25
_ABOVE_SIGMA = 2.0  # the reduced chi-square that matters
_FAR_BETTER = 0.3  # the share of the squared misses that another reading may leave
_TWO_PI = 1.3  # the factor within which a ratio counts as 2π


def of_parameters(
    unknowns: list[Unknown],
    values: dict[str, float],
    errors: dict[str, float],
    is_doubtful: np.ndarray,
) -> Iterator[str]:
    """Warnings about parameters that end on a bound, or that the data does not fix."""
    for each in unknowns:
        error = errors[each.name] if errors[each.name] < each.size else 0.0
        near = max(_AT_BOUND[0] * each.size, _AT_BOUND[1] * error)
        for bound in (each.lowest, each.highest):
            if abs(values[each.name] - bound) <= near:
                yield (
                    f"The fit ends with {each.name} on its bound of {bound:.6g}, so the errors are "
                    "not reliable. Fix it there, widen its range, or check the model."
                )
    names = [each.name for each, doubt in zip(unknowns, is_doubtful, strict=True) if doubt]
    if names:
        what = f"tell {' and '.join(names)} apart" if len(names) > 1 else f"determine {names[0]}"
        yield f"The data cannot {what}. Free fewer parameters, or add other data."


def of_sampling(term: Term, values: dict[str, float], error: np.ndarray) -> Iterator[str]:
    """The fit's errors leave out those of the model, which do not average away over the points."""
    own, model = term.own(values), term.model(values)
    instrument, signal = term.prediction.curve.instrument_at(own), term.prediction.signal(own)
    low, high = (
        instrument.read(each, *gain_and_background(own), np.zeros(1))
        for each in (signal, signal + error)
    )
    noise = float(np.linalg.norm(abs(high - low) / term.sigma(model)))
    if not noise <= _RIVAL * (misses := float(np.linalg.norm(term.residuals(model)))):
        yield (
            f"The model's sampling error is {noise / max(misses, 1e-300):.2g} times the residuals, "
            "and the fitted errors leave it out. Use more realizations, or more samples in a Cloud."
        )


class Residuals(NamedTuple):
    """Mean squares over one trace, in units of sigma."""

    left: float  #: of the residuals
    smooth: float  #: of what neighbouring residuals share; zero if that may be chance
    whole: float  #: of the data about its mean

    @classmethod
    def of(cls, term: Term, model: np.ndarray) -> "Residuals":
        """Neighbours are taken along the data's last dimension."""
        seen, sigma = term.observations, term.sigma(model)
        columns = [v.astype(str) if k in LABELS else v for k, v in seen.columns.items()]
        misses = ((seen.values - model) / sigma)[np.lexsort(columns[::-1])]
        left, smooth = (
            np.mean(abs(misses) ** 2),
            np.vdot(misses[1:], misses[:-1]).real / len(misses),
        )
        whole = np.mean(
            abs((seen.values - np.average(seen.values, weights=sigma**-2)) / sigma) ** 2
        )
        is_smooth = smooth > min(_SIGNIFICANT / np.sqrt(misses.view(float).size), 0.7) * left
        return cls(left, smooth * (is_smooth and smooth > 1e-10 * whole), whole)


def of_residuals(term: Term, residuals: Residuals, unknowns: int) -> Iterator[str]:
    """Whether what is left of the data is noise, and whether the model explains any of it."""
    seen, (left, smooth, whole) = term.observations, residuals
    count = seen.values.view(float).size
    chance = (unknowns + _SIGNIFICANT * np.sqrt(2 * unknowns)) / count
    if whole and whole - left < max(smooth, min(chance, 1) * left):
        yield (
            f"The model explains only {max(1 - left / whole, 0):.0%} of the data's variance, so "
            "its values mean little. Start with the resonances where the data has them."
        )
    elif smooth > _STRUCTURE**2 * whole:
        yield (
            f"The residuals have structure, which is {np.sqrt(smooth / max(whole, 1e-300)):.0%} of "
            "the data's "
            "swing. So the model or the start is wrong, and the errors are too small: see plot.fit."
        )
    reduced = left * len(seen.values) / max(count - unknowns, 1)
    limit = max(_ABOVE_SIGMA, 1 + _SIGNIFICANT * np.sqrt(2 / count))
    if seen.has_errors and reduced > limit:
        yield (
            f"The residuals are {np.sqrt(reduced):.2g} times sigma, so the errors are too small by "
            "at least as much. Check the model, or leave sigma out to scale the errors by the "
            "residuals."
        )


def of_twins(problem: Problem, x: np.ndarray, errors: dict[str, float]) -> Iterator[str]:
    """A mirror with the share s reflects the same power as one with 1 − s."""
    values, best = problem.values(x), np.sum(problem.residuals(x) ** 2)
    allowed = 4 * best / (len(problem.residuals(x)) - len(x)) + 1e-12 * len(x)
    for index, each in enumerate(problem.unknowns):
        if (
            "input_share" in each.name
            and each.lowest <= (twin := 1 - values[each.name]) <= each.highest
        ):
            moved = np.where(np.arange(len(x)) == index, (twin - each.start) / each.size, x)
            is_apart = abs(twin - values[each.name]) > max(3 * errors[each.name], 1e-6)
            if is_apart and np.sum(problem.residuals(moved) ** 2) <= best + allowed:
                yield (
                    f"{each.name}={twin:.4g} fits as well as {values[each.name]:.4g}, since a "
                    "power "
                    "cannot tell s from 1 - s. Fit the complex amplitude, or give the share a "
                    "range on one side of 0.5."
                )


def of_hertz(problem: Problem, values: dict[str, float]) -> Iterator[str]:
    """Rates that all end 2π below their starts have been fitted to an axis in hertz."""
    ratios = [
        each.start / values[each.name]
        for each in problem.unknowns
        if is_rate(each.name)
        and "frequency" not in each.name
        and each.start * values[each.name] > 0
    ]
    if len(ratios) > 1 and all(1 / _TWO_PI < each / (2 * np.pi) < _TWO_PI for each in ratios):
        yield (
            "Every rate ends about 2 pi below its start, so the data's axis looks like hertz. The "
            "model's frequencies are angular: multiply the axis by 2 pi, or by lab.Hz."
        )


def better_readings(
    statement: Statement,
    term: Term,
    model: np.ndarray,
    refit: Callable[[Statement], np.ndarray | None],
) -> Iterator[str]:
    """The usual misreadings of a trace that leaves more than noise, each tried in a short fit."""
    misses = np.sum(abs(model - term.observations.values) ** 2)
    for advice, changes in _readings(statement.traces[term.label], term):
        trace = attrs.evolve(statement.traces[term.label], **changes)
        is_decibels = trace.instrument is not None and trace.instrument.reading == "dB"
        other = attrs.evolve(statement, traces={**statement.traces, term.label: trace})
        found = refit(attrs.evolve(other, scale=statement.scale or is_decibels))
        if (
            found is not None
            and np.sum(abs(found - term.observations.values) ** 2) < _FAR_BETTER * misses
        ):
            yield f"The data would fit far better {advice}."
            return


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
