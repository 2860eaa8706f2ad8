"""Other minima of a fit: its twins by symmetry or sampling, and those that other starts reach."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cavitykit.fitting.curve import BACKGROUND, GAIN
from cavitykit.fitting.descent import descend
from cavitykit.fitting.problem import Problem, Term
from cavitykit.fitting.unknowns import Unknown
from cavitykit.model.script import is_in_script
from cavitykit.support.checks import is_number
from cavitykit.support.names import is_rate

_AS_WELL = 9.0  # the χ² by which another solution may be worse
_APART = 3.0  # the errors by which it must differ
_PROMISING = 0.2  # the share of the data's variance that a twin may leave before it is refined
_BARRIER = 0.3  # the share of the χ² that one parabola would give it, below which it is a twin
_STEPS = 40
_COARSE = 3.0  # how much faster than the fitted one an alias may be
_SPREAD = 3.0  # the factor by which further starts differ from a rate without bounds
_SIGNED = ("frequency", "shift", "detuning", "splitting", "larmor", "slope")
_RABI = ("pump_transverse", "pump_eta", "g0", "control", "amplitude")


class Alternative(NamedTuple):
    """Another solution of a fit, which describes the data about as well as the one reported."""

    values: dict[str, float]  #: as in ``Fit.values``
    chi_square: float  #: on the scale of ``Fit.lmfit.chisqr``


def further_starts(problem: Problem, count: int) -> Iterator[np.ndarray]:
    """Starts that are spread evenly over the ranges of the system's parameters."""
    from scipy.stats import qmc

    for shares in qmc.LatinHypercube(len(problem.unknowns), seed=0).random(count) if count else ():
        values = [
            _spread(each, problem, u) for each, u in zip(problem.unknowns, shares, strict=True)
        ]
        yield np.array([each.moved_to(v) for each, v in zip(problem.unknowns, values, strict=True)])


def twins(problem: Problem, x: np.ndarray, errors: dict[str, float], steps: int) -> Iterator[Any]:
    """The minima near the mirror images and aliases of a solution, where those look promising."""
    best, slopes = problem.chi_square(x), problem.slopes(x)
    allowed = best + _PROMISING * max(problem.variance_of_data(x) - best, 0)
    allowed += _AS_WELL * best / len(slopes)
    places = {tuple(each) for each in _images(problem, x)}
    for place in map(np.array, sorted(places)):
        if is_apart(problem, place, x, errors):
            parabola = np.sum((slopes @ (place - x)) ** 2)
            if problem.chi_square(place) < min(allowed, best + _BARRIER * parabola):
                yield descend(problem, min(steps, _STEPS), place)


def rivals(
    problem: Problem, x: np.ndarray, errors: dict[str, float], variance: float, others: list[Any]
) -> list[np.ndarray]:
    """Those of some other minima that fit about as well, each only once and the best first."""
    found, most = [x], problem.chi_square(x) + _AS_WELL * variance
    for other in sorted((each.x for each in others), key=problem.chi_square):
        is_new = all(is_apart(problem, other, each, errors) for each in found)
        if is_new and problem.chi_square(other) <= most:
            found.append(other)
    return found[1:]


def is_apart(problem: Problem, x: np.ndarray, other: np.ndarray, errors: dict[str, float]) -> bool:
    """Whether two solutions differ in more than their errors, the instrument and a drive's sign."""
    for each, first, second in zip(problem.unknowns, x, other, strict=True):
        name, values = problem.owner(each.name)[1], np.array([each.at(first), each.at(second)])
        gap = np.ptp(abs(values) if name.endswith(_RABI) else values)
        if not _is_of_instrument(name) and gap > max(_APART * errors[each.name], 1e-4 * each.size):
            return True
    return False


def _images(problem: Problem, x: np.ndarray) -> Iterator[np.ndarray]:
    """The solution with one parameter at a twin value, and with all signs changed together."""
    values, mirrored = problem.values(x), x.copy()
    for index, each in enumerate(problem.unknowns):
        (term, name), value = problem.owner(each.name), values[each.name]
        if _is_of_instrument(name):
            continue
        images = [1 - value] * name.endswith("input_share")
        is_helper = name not in term.prediction.curve.fields
        is_signed = is_helper or name.endswith(_SIGNED)
        zeros = _zeros_of(name, term, values) if is_signed else [0.0]
        if is_signed:
            images += [2 * zero - value for zero in zeros]
            mirrored[index] = each.moved_to(-value)
        if is_signed or name.endswith(_RABI):
            is_bounded = bool(np.isfinite([each.lowest, each.highest]).all())
            images += [zero + k for zero in zeros for k in _aliases(value - zero, term, is_bounded)]
        for image in images:
            if each.lowest <= image <= each.highest:
                yield np.where(np.arange(len(x)) == index, each.moved_to(image), x)
    yield mirrored


def _zeros_of(name: str, term: Term, values: dict[str, float]) -> list[float]:
    """The frequencies that a parameter may be counted from."""
    if not name.endswith("frequency"):
        return [0.0]
    known = term.prediction.curve.fields | term.own(values)
    others = {"pump_frequency", "atom_frequency", "cavity_frequency"} - {name}
    others -= term.observations.columns.keys()
    return sorted({known[each] for each in others if is_number(known.get(each))}) or [0.0]


def _aliases(rate: float, term: Term, is_bounded: bool) -> Iterator[float]:
    """The rates whose oscillation is the same at the data's times, as a beat or as half of one.

    Every even grid has endless faster ones. Those count only if the grid is coarse, or if the user
    has said how fast the rate may be.
    """
    for step in _time_steps(term):
        for period in (2 * np.pi / step, np.pi / step):
            slowest = (rate + period / 2) % period - period / 2
            for alias in np.add.outer([slowest, -slowest], period * np.arange(-1, 2)).ravel():
                if is_bounded or abs(alias) < _COARSE * abs(rate):
                    yield float(alias)


def _time_steps(term: Term) -> list[float]:
    """The usual step of each axis that is a time."""
    curve, columns = term.prediction.curve, term.observations.columns
    times = [name for name in columns if name in ("time", "delay")]
    times += [
        name
        for name in columns
        if is_in_script(name) and name.endswith(("start", "stop", "center", "at"))
    ]
    distinct = (np.unique(columns[name]) for name in times if name not in curve.sources)
    return sorted({float(np.median(np.diff(each))) for each in distinct if len(each) > 2})


def _spread(unknown: Unknown, problem: Problem, share: float) -> float:
    """A start at some share of the way through a parameter's range."""
    (term, name), start = problem.owner(unknown.name), unknown.start
    columns, lowest, highest = term.observations.columns, unknown.lowest, unknown.highest
    if name.endswith("leakage_phase"):
        return 2 * np.pi * share
    if np.isfinite([lowest, highest]).all():
        return lowest + share * (highest - lowest)
    if _is_of_instrument(name):
        return start
    if name.endswith("frequency") and "pump_frequency" in columns:
        return float(np.quantile(columns["pump_frequency"], share))
    if is_rate(name) and name.endswith(_SIGNED):
        steps = _time_steps(term)
        return start + (2 * share - 1) * (np.pi / steps[0] if steps else _SPREAD * unknown.size)
    return start * _SPREAD ** (2 * share - 1) if start else (2 * share - 1) * unknown.size


def _is_of_instrument(name: str) -> bool:
    return name.startswith("instrument_") or name in (*GAIN, *BACKGROUND)
