"""The reasons to distrust a fit that has ended, however small its errors are."""

from collections.abc import Iterator

import numpy as np

from cavitykit.fitting.alternatives import Alternative
from cavitykit.fitting.curve import gain_and_background
from cavitykit.fitting.problem import Problem, Term
from cavitykit.fitting.unknowns import Unknown
from cavitykit.support.names import is_rate

_AT_BOUND = (1e-5, 0.01)  # a distance over the parameter's size, and over its error
_RIVAL = 0.3  # the sampling error, over the residuals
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


def of_alternatives(
    unknowns: list[Unknown],
    values: dict[str, float],
    errors: dict[str, float],
    others: list[Alternative],
) -> Iterator[str]:
    """Other solutions that the data cannot tell from the one that is reported."""
    if not others:
        return
    other = others[0].values
    names = [each.name for each in unknowns]
    names = [name for name in names if abs(other[name] - values[name]) > 3 * errors[name]] or names
    theirs, ours = (", ".join(f"{k}={each[k]:.6g}" for k in names[:3]) for each in (other, values))
    more = f", and so do {len(others) - 1} more" * (len(others) > 1)
    cause = " A power cannot tell a share s from 1 - s." * any("input_share" in k for k in names)
    yield (
        f"{theirs} fits as well as {ours}{more}: see Fit.alternatives.{cause} Give a range that "
        "holds only the right one, or add data that tells them apart."
    )


def of_derived(failures: dict[str, str]) -> Iterator[str]:
    """The functions in ``derived`` that gave no real number for the best values."""
    for name, failure in failures.items():
        yield f"derived[{name!r}] {failure} for the best values, and is reported as NaN."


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
