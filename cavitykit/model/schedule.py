"""Envelopes in time as piecewise polynomials, which compiled integrators can evaluate."""

import functools
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from cavitykit.model.batch import Batch, Points
from cavitykit.model.in_time import at_moment, points_over_time, unit_moments, values_at
from cavitykit.model.parameters import BY_NAME, RAMP, Parameter
from cavitykit.model.shapes import Shape, is_plain, is_repeatable, is_stepwise
from cavitykit.model.varying import CHIRP, USUAL
from cavitykit.support.checks import as_increasing, as_positive

MAX_PIECES = 100_000
MAX_PROBES = 10**7

_FEW_PIECES = 200
_STIFF = 3e3  # radians on each piece, from which steps would take longer than exponentials
_DEFAULT_PROBES = 100_000
_TOLERANCE = 1e-10
_DEGREE = 11
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_BETWEEN = np.linspace(-1, 1, 17)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


@attrs.frozen(eq=False)
class Schedule:
    """The output times, and some functions as a Chebyshev series on each piece of time."""

    times: np.ndarray
    edges: np.ndarray  #: the pieces' boundaries, from the first time to the last
    series: np.ndarray  #: pieces × envelopes × coefficients

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three arrays."""
        return self.times, self.edges, self.series

    @property
    def peaks(self) -> np.ndarray:
        """An upper bound on the size of each envelope."""
        return abs(self.series).sum(axis=2).max(axis=0)

    def shortest_feature(self) -> float:
        """The least time in which an envelope rises to its peak, or a square pulse passes."""
        series = self.series / np.where(self.peaks, self.peaks, 1)[:, None]
        jumps = abs(chebyshev.chebval(-1, series[1:].T) - chebyshev.chebval(1, series[:-1].T)).T
        jumps = np.pad(jumps, [(1, 1), (0, 0)])
        change = abs(series[:, :, 1:]).sum(axis=2) + np.minimum(jumps[:-1], jumps[1:])
        rate = (change.max(axis=1, initial=0) / np.diff(self.edges).clip(1e-300)).max()
        return 1 / rate if rate else np.inf

    def soonest_output(self, is_output: np.ndarray | None) -> float:
        """The least time from the start, or from a jump of an envelope, to an output after it."""
        ends = [chebyshev.chebval(x, self.series.T) for x in (-1, 1)]
        is_jump = (1e-3 * self.peaks < abs(ends[0][:, 1:] - ends[1][:, :-1]).T).any(axis=1)
        jumps = self.edges[:-1][np.append(True, is_jump)]
        times = self.times if is_output is None else self.times[is_output]
        times = times[times > jumps[0]]
        return float((times - jumps[np.searchsorted(jumps, times) - 1]).min(initial=np.inf))

    def is_stepwise(self) -> bool:
        """Whether the envelopes are constant on each of a few pieces."""
        return self.series.shape[2] == 1 and len(self.series) <= _FEW_PIECES

    def favours_exponentials(self, rate: float) -> bool:
        """Whether its pieces are constant, and too long to step through a motion this fast."""
        return self.is_stepwise() and rate * np.ptp(self.times) > _STIFF * len(self.series)

    def stretches(self) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
        """For each constant piece: its envelopes and the indices of its output times.

        Then come those times and the piece's end, all counted from its start.
        """
        first = 0
        for (start, stop), series in zip(pairwise(self.edges), self.series, strict=True):
            own = slice(first, first := int(np.searchsorted(self.times, stop, "right")))
            yield series[:, 0], own, np.append(self.times[own], stop) - start

    def on_piece(self, piece: int, elapsed: float) -> np.ndarray:
        """The envelopes at a time ``elapsed`` after the start of the given piece."""
        start, stop = self.edges[piece : piece + 2]
        x = 2 * elapsed / (stop - start) - 1 if stop > start else 0.0
        return chebyshev.chebval(x, self.series[piece].T)


class Signals(NamedTuple):
    """The real and imaginary parts of envelopes and ramps, as far as they change anything."""

    rows: np.ndarray  #: the function that each is a part of
    units: np.ndarray  #: what that function gains if the signal is one
    schedule: Schedule
    at_times: np.ndarray  #: times × signals

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What integrators take."""
        return (*self.schedule.arrays, self.at_times)


@attrs.frozen(eq=False)
class Protocol:
    """A schedule of envelopes and ramps, their exact values at the output times, and the start."""

    schedule: Schedule
    at_times: np.ndarray  #: functions × times
    initial: str  #: "ground", "excited", "steady", or "prepared" for ``Batch.start``
    #: The series as first fitted, by which a checkpoint recognizes plain functions.
    fitted: Schedule
    parameters: tuple[Parameter, ...]  #: the one that each function changes
    unseen: tuple[str, ...] = ()  #: the plain functions that were zero wherever they were examined

    def at(self, batch: Batch, points: Points, values: Any) -> tuple[Batch, Points]:
        """The atoms and points while the functions have the given values."""
        return at_moment(batch, points, self.parameters, values)

    def over_time(self, points: Points) -> Points:
        """Each point at each output time in turn."""
        return points_over_time(points, self.parameters, self.at_times)

    def unit_moments(self, batch: Batch, points: Points) -> Iterator[tuple[Batch, Points]]:
        """The atoms and points with all signals at zero, and then with each in turn at one."""
        return unit_moments(batch, points, self.parameters, self.signals.rows, self.signals.units)

    @functools.cached_property
    def signals(self) -> Signals:
        """Each ramp counts in units of its own peak."""
        times, edges, series = self.schedule.arrays
        rows, units = [], []
        for row, parameter in enumerate(self.parameters):
            own = np.append(series[:, row, 0], self.at_times[row])
            if (own != parameter.neutral).any() or series[:, row, 1:].any():
                size = max(self.schedule.peaks[row], abs(own).max())
                is_complex = series[:, row].imag.any() or own.imag.any()
                for phase in [1, 1j][: 1 + is_complex]:
                    rows.append(row)
                    units.append(phase * (size if parameter.in_time == RAMP else 1))
        places, scales = np.array(rows, np.intp), np.array(units, complex)
        series, at_times = (
            np.ascontiguousarray(each.real)
            for each in (series[:, places] / scales[:, None], self.at_times[places].T / scales)
        )
        return Signals(places, scales, Schedule(times, edges, series), at_times)

    def values_of(self, name: str) -> np.ndarray:
        """The values of a parameter's envelope or ramp at the output times."""
        row = self._row(name)
        neutral = np.full(len(self.schedule.times), BY_NAME[name].neutral)
        return neutral if row is None else self.at_times[row]

    def peak_of(self, name: str) -> float:
        """An upper bound on its size, for any mode."""
        peaks = zip(self.parameters, self.schedule.peaks, strict=True)
        return max(
            (peak for each, peak in peaks if each.name == name), default=BY_NAME[name].neutral
        )

    @property
    def chirp(self) -> np.ndarray:
        """What is added to the pump's frequency at each output time."""
        return self.values_of("pump_frequency").real

    @property
    def varies_more(self) -> bool:
        """Whether anything changes but the pumps and ``Atom.shift``."""
        return any(each.name not in (*USUAL, CHIRP) or each.targets for each in self.parameters)

    def integral_of(self, name: str) -> np.ndarray:
        """The integral of a ramp, from the first output time to each."""
        (times, edges, series), row = self.schedule.arrays, self._row(name)
        if row is None or len(times) == 1:
            return np.zeros(len(times))
        halves = np.diff(edges) / 2
        integrals = chebyshev.chebint(series[:, row].real.T, lbnd=-1) * halves
        before = np.append(0, np.cumsum(integrals.sum(axis=0)))
        piece = np.searchsorted(edges[1:-1], times)
        x = (times - edges[piece]) / halves[piece] - 1
        return before[piece] + chebyshev.chebval(x, integrals[:, piece], tensor=False)

    def at_other_times(self, times: np.ndarray) -> "Protocol":
        """This protocol with other output times, from its first to its last."""
        own, edges, _ = self.schedule.arrays
        pieces = np.searchsorted(edges[1:-1], times)
        values = [
            self.schedule.on_piece(k, t - edges[k]) for k, t in zip(pieces, times, strict=True)
        ]
        at_times, is_own = np.transpose(values) + 0j, np.isin(times, own)
        at_times[:, is_own] = self.at_times[:, np.searchsorted(own, times[is_own])]
        return attrs.evolve(
            self, schedule=attrs.evolve(self.schedule, times=times), at_times=at_times
        )

    def in_atoms_frame(self) -> "Protocol":
        """This protocol with a chirp that follows the atoms' frequency, in place of its own."""
        rows = [row for row in range(len(self.parameters)) if row != self._row(CHIRP)]
        parameters = [self.parameters[row] for row in rows]
        if (ramp := self._row("atom_frequency")) is not None:
            rows, parameters = [*rows, ramp], [*parameters, BY_NAME[CHIRP]]
        return attrs.evolve(
            self,
            schedule=attrs.evolve(self.schedule, series=self.schedule.series[:, rows]),
            at_times=self.at_times[rows],
            parameters=tuple(parameters),
        )

    def _row(self, name: str) -> int | None:
        return next((row for row, each in enumerate(self.parameters) if each.name == name), None)


def make_protocol(
    times: Any, given: Mapping[str, tuple[Parameter, Any]], initial: str, max_step: Any
) -> Protocol:
    """Tabulate what ``varying.functions_of_time`` has checked."""
    times = np.array(as_increasing(times, "times", at_least=1))
    functions, values = (
        {name: each for name, (_, each) in given.items()},
        functools.partial(values_at, given),
    )
    start, stop = times[0], times[-1]
    shapes = [function for function in functions.values() if isinstance(function, Shape)]
    known = {point for shape in shapes for point in shape.breakpoints if start < point < stop}
    edges = [start, *sorted(known), stop]
    plain = [name for name, each in functions.items() if is_plain(each)]
    probes = np.union1d(times, _probe_times(start, stop, max_step, bool(plain)))
    for name in plain:
        if not is_repeatable(functions[name], probes[:: 1 + probes.size // 256], name):
            raise ValueError(
                f"{name} gave two answers for the same time, so it holds random "
                "numbers. Draw them once, and pass Interpolated(times, values)."
            )
    if all(map(is_stepwise, functions.values())):
        fitted = Schedule(times, *_steps(values, np.array(edges)))
    else:
        fitted = Schedule(times, *_fit(values, edges, probes))
    unseen = tuple(
        name for name in plain if not fitted.series[:, list(functions).index(name)].any()
    )
    parameters = tuple(parameter for parameter, _ in given.values())
    schedule = _without_slivers(fitted, edges)
    return Protocol(schedule, values(times), initial, fitted, parameters, unseen)


def _without_slivers(fitted: Schedule, known: list[float]) -> Schedule:
    """Drop the pieces, a few roundings of time wide, in which the fit has cornered a jump."""
    edges, series = fitted.edges, fitted.series
    is_sliver = (np.diff(edges) <= 2 * _resolution(edges)) & series[:, :, 1:].any(axis=(1, 2))
    is_sliver &= ~(np.isin(edges[:-1], known) & np.isin(edges[1:], known))
    if is_sliver.all() or not is_sliver.any():
        return fitted
    starts, series = edges[:-1][~is_sliver], series[~is_sliver]
    terms = 1 + np.flatnonzero(series.any(axis=(0, 1))).max(initial=0)
    edges = np.concatenate([edges[:1], starts[1:], edges[-1:]])
    return Schedule(fitted.times, edges, np.ascontiguousarray(series[:, :, :terms]))


def _resolution(edges: Any) -> float:
    return 16 * np.spacing(max(abs(edges[0]), abs(edges[-1])))


def _probe_times(start: float, stop: float, max_step: Any, opaque: bool) -> np.ndarray:
    """Where to look for features of functions that do not declare their breakpoints."""
    count = _DEFAULT_PROBES
    if max_step is not None:
        count = int(np.ceil((stop - start) / as_positive(max_step, "max_step")))
        if count > MAX_PROBES:
            raise ValueError(
                f"max_step={max_step:g} divides the run into {count:,} steps, and the limit is "
                f"{MAX_PROBES:,}. Raise it, or describe short pulses with shapes such as Window."
            )
    return np.linspace(start, stop, count + 1 if opaque else 2)


def _steps(
    values: Callable[[np.ndarray], np.ndarray], edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of functions that are constant between some edges. Equal ones are joined."""
    heights = values((edges[:-1] + edges[1:]) / 2).T
    is_new = np.append(True, (heights[1:] != heights[:-1]).any(axis=1))
    return np.append(edges[:-1][is_new], edges[-1]), heights[is_new, :, None].copy()


def _fit(
    values: Callable[[np.ndarray], np.ndarray], edges: list[float], probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each piece until its series matches every probe on it; that also locates jumps."""
    seen = values(probes)
    size = abs(np.hstack([seen, values(np.array(edges))])).max(axis=1)
    resolution = _resolution(edges)
    starts: list[float] = []
    pieces: list[np.ndarray] = []
    pending = list(pairwise(edges))[::-1]
    while pending:
        start, stop = pending.pop()
        middle, half = (start + stop) / 2, (stop - start) / 2
        at_nodes = values(middle + half * _NODES)
        size = np.maximum(size, abs(at_nodes).max(axis=1))
        series = (at_nodes - at_nodes[:, :1]) @ _FIT.T
        series[:, 0] += at_nodes[:, 0]
        if half > resolution:
            # A jump exactly on an edge belongs to neither piece, so look just inside.
            low, high = start + resolution / 4, stop - resolution / 4
            inside = slice(*np.searchsorted(probes, [low, high]))
            between = np.clip(middle + half * _BETWEEN, low, high)
            time = np.concatenate([probes[inside], between])
            exact = np.hstack([seen[:, inside], values(between)])
            miss = abs(chebyshev.chebval((time - middle) / half, series.T) - exact).max(axis=1)
            blur = abs(series[:, 1]) * resolution / half / 16  # from the rounding of time itself
            if (miss > _TOLERANCE * size + blur).any():
                pending += [(middle, stop), (start, middle)]
                continue
        if not (pieces and not series[:, 1:].any() and np.array_equal(series, pieces[-1])):
            starts.append(start)
            pieces.append(series)
        if len(pieces) > MAX_PIECES:
            raise ValueError(
                f"The envelopes need more than {MAX_PIECES:,} smooth pieces by time {stop:g}. "
                "Smooth them, or evolve over a shorter time."
            )
    table = np.array(pieces)
    needed = (abs(table) > 1e-3 * _TOLERANCE * size[:, None]).any(axis=(0, 1))
    terms = 1 + np.flatnonzero(needed).max(initial=0)
    return np.array([*starts, edges[-1]]), np.ascontiguousarray(table[:, :, :terms])
