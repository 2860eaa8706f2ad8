"""Envelopes in time as piecewise polynomials, which compiled integrators can evaluate."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from cavitykit.model.shapes import Shape, as_profile, evaluate
from cavitykit.support.checks import as_choice, as_increasing, as_positive, show

ENVELOPES = ("pump_eta", "pump_transverse", "atom_shift")
MAX_PIECES = 100_000
MAX_PROBES = 10**7

_DEFAULT_PROBES = 100_000
_TOLERANCE = 1e-10
_DEGREE = 11
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_BETWEEN = np.linspace(-1, 1, 17)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


@attrs.frozen(eq=False)
class Schedule:
    """The output times, and the three envelopes as a Chebyshev series on each piece of time."""

    times: np.ndarray
    edges: np.ndarray  #: the pieces' boundaries, from the first time to the last
    series: np.ndarray  #: pieces × envelopes × coefficients

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three arrays, in the order that kernels take them."""
        return self.times, self.edges, self.series

    @property
    def peaks(self) -> np.ndarray:
        """An upper bound on the size of each envelope."""
        return abs(self.series).sum(axis=2).max(axis=0)

    def on_piece(self, piece: int, elapsed: float) -> np.ndarray:
        """The three envelopes at a time ``elapsed`` after the start of the given piece."""
        start, stop = self.edges[piece : piece + 2]
        x = 2 * elapsed / (stop - start) - 1 if stop > start else 0.0
        return chebyshev.chebval(x, self.series[piece].T)


@attrs.frozen(eq=False)
class Protocol:
    """A schedule, with the envelopes exactly at the output times and the initial state."""

    schedule: Schedule
    at_times: np.ndarray  #: envelopes × times
    initial: str


def make_protocol(times: Any, envelopes: Any, initial: Any, max_step: Any) -> Protocol:
    """Check the arguments of ``System.evolve``, and tabulate the envelopes."""
    times = np.array(as_increasing(times, "times", at_least=1))
    initial = as_choice(initial, "initial", ("ground", "excited", "steady"))
    functions = _as_envelopes(envelopes)

    def values(time: np.ndarray) -> np.ndarray:
        return np.array(
            [
                evaluate(function, time, f"envelopes[{name!r}]", real=name == "atom_shift")
                for name, function in functions.items()
            ],
            dtype=complex,
        )

    start, stop = times[0], times[-1]
    shapes = [function for function in functions.values() if isinstance(function, Shape)]
    known = {point for shape in shapes for point in shape.breakpoints if start < point < stop}
    edges = [start, *sorted(known), stop]
    opaque = sum(map(callable, functions.values())) > len(shapes)
    probes = np.union1d(times, _probe_times(start, stop, max_step, opaque))
    return Protocol(Schedule(times, *_fit(values, edges, probes)), values(times), initial)


def _as_envelopes(envelopes: Any) -> dict[str, Any]:
    envelopes = {} if envelopes is None else envelopes
    if not isinstance(envelopes, Mapping):
        raise TypeError(
            f"envelopes must map names to functions of time, but got {show(envelopes)}. "
            "Pass {'pump_eta': Window(0, 1)}, say."
        )
    for name in envelopes:
        as_choice(name, "envelope", ENVELOPES)
    return {
        name: as_profile(envelopes.get(name, 1.0), f"envelopes[{name!r}]") for name in ENVELOPES
    }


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


def _fit(
    values: Callable[[np.ndarray], np.ndarray], edges: list[float], probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each piece until its series matches every probe on it; that also locates jumps."""
    seen = values(probes)
    size = abs(np.hstack([seen, values(np.array(edges))])).max(axis=1)
    resolution = 16 * np.spacing(max(abs(edges[0]), abs(edges[-1])))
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
