"""One output c·x of the linear motion x′ = Ax, in time and in frequency.

Small systems come as dense matrices with any leading axes. A large one is first reduced to a small
one that gives the same output.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, clear, copy, hot, inverse, kernel, scaled
from cavitykit.numerics.krylov import Operator, arnoldi
from cavitykit.numerics.stopping import poll, stop_if_asked

#: Takes A, x(0) and c, and returns the output at each time or frequency.
Readout = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_SHORT, _TERMS = 0.125, 10  # the norm of A times a step, and the Taylor terms that it needs
_LONG, _MOST_STEPS = 10.0, 200  # the norm of a sparse A times a step, and the most steps
_MOST_MODES = 700
_CONVERGED = 1e-9  # the change of the output as a reduced system grows, over its largest value


def states_at(matrices: np.ndarray, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(At) x for t ≥ 0, over … × starts × times × variables.

    Each time is a whole number of short steps and a rest. The binary digits of that number say
    which repeated squares of one step to apply, so stiffness costs only its logarithm.
    """
    transposed = np.nan_to_num(matrices).swapaxes(-1, -2)[..., None, :, :]
    norm = abs(transposed).sum(axis=-1).max(initial=0)
    gaps = np.diff(np.unique(np.append(times, 0)))
    if not (norm and gaps.size):
        return np.repeat(starts[..., None, :], len(times), axis=-2)
    gap = float(np.median(gaps))  # on an even grid, no time has a rest
    step = gap / 2.0 ** math.ceil(math.log2(gap * norm / _SHORT))
    counts = np.rint(times / step)

    change = _change_over(transposed, step)
    states, reached, period = starts[..., None, :], np.zeros(1), 1.0
    while period <= counts.max():
        stop_if_asked()
        wanted = np.unique(counts % (2 * period))
        if (first := np.searchsorted(wanted, period)) < len(wanted):
            states = states.take(np.searchsorted(reached, wanted % period), axis=-2)
            states[..., first:, :] += states[..., first:, :] @ change
        reached, period, change = wanted, 2 * period, _doubled(change)
    states, rests = states.take(np.searchsorted(reached, counts), axis=-2), times - counts * step
    if (abs(rests) > 1e-14 * times).any():
        states += _taylor(states, transposed, rests[:, None])
    return states


def _change_over(matrices: np.ndarray, time: float) -> np.ndarray:
    """exp(At) − 1, which unlike exp(At) keeps the digits of slow rates."""
    norm = abs(matrices).sum(axis=-1).max(initial=0)
    halvings = max(math.ceil(math.log2(max(time * norm / _SHORT, 1)) - 1e-9), 0)
    first = matrices * (time / 2.0**halvings)
    second = first @ first
    third, change = second @ first, 0 * first
    for order in (7, 4, 1):  # Taylor's series, three terms at a time
        a, b, c = (1 / math.factorial(order + k) for k in range(3))
        change = a * first + b * second + c * third + (third @ change if order < 7 else 0)
    for _ in range(halvings):
        change = _doubled(change)
    return change


def _doubled(change: np.ndarray) -> np.ndarray:
    square = change @ change
    square += change
    square += change
    return square


def _taylor(rows: np.ndarray, transposed: np.ndarray, step: np.ndarray | float) -> np.ndarray:
    """The change of each row in a short step."""
    term = total = (rows @ transposed) * step
    for order in range(2, _TERMS + 1):
        term = (term @ transposed) * (step / order)
        total = total + term
    return total


def in_time(times: np.ndarray) -> Readout:
    """c·exp(At)x at increasing times, for several pairs of x and c."""
    even = np.linspace(times[0], times[-1], len(times))
    is_even = len(times) > 32 and np.allclose(times, even, rtol=1e-12, atol=0)

    def read(matrices: np.ndarray, starts: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        if not is_even:
            return (states_at(matrices, starts, times) @ outputs[..., None])[..., 0]
        # Short times move x and long ones move c, so that only the root of their number is held.
        short, long = states_at(matrices, starts, times[:1]), outputs[..., None, :]
        change = _change_over(
            np.nan_to_num(matrices).swapaxes(-1, -2)[..., None, :, :], even[1] - even[0]
        )
        while short.shape[-2] * long.shape[-2] < len(times):
            if short.shape[-2] ** 2 < len(times):
                short = np.concatenate([short, short + short @ change], axis=-2)
            else:
                long = np.concatenate([long, long + long @ change.swapaxes(-1, -2)], axis=-2)
            change = _doubled(change)
        return (long @ short.swapaxes(-1, -2)).reshape(*starts.shape[:-1], -1)[..., : len(times)]

    return read


def in_frequency(rates: np.ndarray) -> Readout:
    """c·(z − A)⁻¹x at the complex ``rates`` z, for several pairs of x and c."""

    def read(matrices: np.ndarray, starts: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        (*_, pairs, size), out = starts.shape, np.empty((*starts.shape[:-1], len(rates)), complex)
        matrices = np.array(matrices, complex, order="C").reshape(-1, size, size)
        starts, outputs = (
            np.array(each, complex, order="C").reshape(-1, pairs, size)
            for each in (starts, outputs)
        )
        _resolvents(matrices, starts, outputs, rates + 0j, out.reshape(-1, pairs, len(rates)))
        return out

    return read


def read_in_steps(
    matrix: Any, starts: np.ndarray, outputs: np.ndarray, times: np.ndarray
) -> np.ndarray | None:
    """c·exp(At)x for a sparse A, by Taylor's series; None if that would take too many steps.

    Within a step the output is a polynomial in time, so further output times cost nothing.
    """
    from scipy import sparse

    center = matrix.diagonal().real.mean()
    matrix = matrix - center * sparse.eye_array(matrix.shape[0])
    steps = abs(matrix).sum(axis=0).max() * times.max() / _LONG
    if not steps <= _MOST_STEPS:
        return None
    count = max(math.ceil(steps), 1)
    step, values = times.max() / count, np.empty((len(starts), len(times)), complex)
    places = np.minimum(times // step, count - 1)
    for x, c, own in zip(starts, outputs, values, strict=True):
        for place in range(count):
            stop_if_asked()
            term, series, negligible = x, [c @ x], 1e-26 * np.vdot(x, x).real
            while np.vdot(term, term).real > negligible:
                term = (matrix @ term) * (step / len(series))
                x = x + term
                series.append(c @ term)
            x, rests = x * math.exp(center * step), times[places == place] - place * step
            own[places == place] = np.polyval(series[::-1], rests / step) * np.exp(center * rests)
    return values


def read_reduced(
    read: Readout, solve: Operator, shift: float, start: np.ndarray, outputs: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The ``outputs`` of a large linear system, and whether they have converged.

    ``solve`` applies (shift − A)⁻¹. Its powers on the start span the modes that matter, the slow
    ones first. The motion is solved within that space, which grows until nothing changes.
    """
    length = np.linalg.norm(start)
    typical = read(np.full((1, 1), -shift), *np.ones((2, len(outputs), 1), complex))
    if not 0 < length < np.inf:
        return length * typical, True
    floor = 1e-14 * length * np.linalg.norm(outputs, axis=1) * abs(typical).max()
    values, agreements = np.nan * typical, 0
    for basis, reduced, is_closed in _reductions(solve, shift, start):
        starts = np.tile(length * np.eye(1, len(basis), dtype=complex), (len(outputs), 1))
        with np.errstate(all="ignore"):  # a space that is too small can have growing modes
            before, values = values, read(reduced, starts, outputs @ basis.T)
            change, largest = abs(values - before).max(axis=1), abs(values).max(axis=1)
            is_same = (change <= _CONVERGED * largest + floor).all() and largest.max() < np.inf
        agreements = agreements + 1 if is_same else 0
        if is_closed or agreements == 2:
            return values, True
    return values, False


def reduced_states(
    solve: Operator, shift: float, start: np.ndarray, times: np.ndarray, most: int = _MOST_MODES
) -> tuple[np.ndarray, np.ndarray] | None:
    """The whole motion in the same way, as weights (times × modes) of a basis; None on failure."""
    weights, length = np.zeros((len(times), 0)), np.linalg.norm(start)
    for basis, reduced, is_closed in _reductions(solve, shift, start, most):
        with np.errstate(all="ignore"):
            before = np.pad(weights, [(0, 0), (0, len(basis) - weights.shape[1])])
            weights = states_at(reduced, length * np.eye(1, len(basis), dtype=complex), times)[0]
            if is_closed or abs(weights - before).max() <= _CONVERGED * min(
                abs(weights).max(), 1e9 * length
            ):
                return weights, basis
    return None


def _reductions(
    solve: Operator, shift: float, start: np.ndarray, most: int = _MOST_MODES
) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """Ever larger bases, with A in each, and whether it is all that the start can reach."""
    due = 6
    for basis, hessenberg in arnoldi(solve, start, most):
        is_closed = hessenberg[-1, -1] == 0
        if not np.isfinite(hessenberg[:, -1]).all():
            return
        if len(basis) >= due or is_closed:
            yield basis, shift * np.eye(len(basis)) - np.linalg.inv(hessenberg[:-1]), is_closed
            due = math.ceil(1.25 * len(basis))


@hot
def _hessenberg(matrix: Array, basis: Array, columns: Array) -> int:
    """Arnoldi's process from ``basis[0]``; returns the dimension at which the space closes."""
    size = len(matrix)
    for step in range(size):
        image, column, length, new = basis[step + 1], columns[step], 0.0, 0.0
        clear(column)
        for row in range(size):
            total = 0j
            for index in range(size):
                total += matrix[row, index] * basis[step, index]
            image[row], length = total, length + abs2(total)
        for _ in range(2):
            for known in range(step + 1):
                overlap = 0j
                for index in range(size):
                    overlap += basis[known, index].conjugate() * image[index]
                for index in range(size):
                    image[index] -= overlap * basis[known, index]
                column[known] += overlap
        for index in range(size):
            new += abs2(image[index])
        if not new > 1e-28 * length:
            return step + 1
        column[step + 1] = math.sqrt(new)
        for index in range(size):
            image[index] = scaled(1 / math.sqrt(new), image[index])
    return size


@hot
def _first_unknown(columns: Array, seen: Array, size: int, z: complex, work: Array) -> complex:
    """c·(z − H)⁻¹e₀, by clearing the subdiagonal with operations on columns, from the last on."""
    for row in range(size):
        work[row] = -columns[size - 1, row]
    work[size - 1] += z
    output = seen[size - 1]
    for k in range(size - 2, -1, -1):
        below, last = -columns[k, k + 1], work[k + 1]
        if abs2(below) > abs2(last):
            factor = -last * inverse(below)
            for row in range(k + 1):
                work[row] -= factor * columns[k, row]
            work[k], output = work[k] + factor * z, output + factor * seen[k]
        else:
            factor = -below * inverse(last)
            for row in range(k + 1):
                work[row] = factor * work[row] - columns[k, row]
            work[k], output = work[k] + z, factor * output + seen[k]
    return output * inverse(work[0])


@kernel
def _resolvents(matrices: Array, starts: Array, outputs: Array, rates: Array, out: Array) -> None:
    """In Hessenberg form, each frequency costs the square of the size and not its cube."""
    size = matrices.shape[-1]
    basis = np.empty((size + 1, size), np.complex128)
    columns = np.empty((size, size + 1), np.complex128)
    seen, work = np.empty(size, np.complex128), np.empty(size, np.complex128)
    for system in range(len(matrices)):
        for pair in range(starts.shape[1]):
            poll()
            copy(starts[system, pair], basis[0])
            length = 0.0
            for index in range(size):
                length += abs2(basis[0, index])
            length = math.sqrt(length)
            for index in range(size):
                basis[0, index] = scaled(1 / length, basis[0, index])
            used = _hessenberg(matrices[system], basis, columns)
            for known in range(used):
                seen[known] = 0j
                for index in range(size):
                    seen[known] += outputs[system, pair, index] * basis[known, index]
            for index in range(len(rates)):
                value = _first_unknown(columns, seen, used, rates[index], work)
                out[system, pair, index] = 0j if length == 0 else scaled(length, value)
