"""The modes of coupled oscillators in O(N²), from their secular equation.

A mode of complex frequency λ has σⱼ ∝ gⱼ/(λ − ωⱼ), where f(λ) = p + qλ − Σ |gⱼ|²/(λ − ωⱼ) = 0.
Here λ leaves out the common decay γ. With the cavity eliminated p = iκ̄ and q = 0; with it kept,
p = −(ω_c − iκ + iγ) and q = 1. Each root is held as an offset from its nearest ωⱼ, so that nearly
dark modes keep their relative accuracy.
"""

import cmath
import math

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, helper, hot, inverse, kernel, scaled, summing

_SWEEPS = 300


@summing
def _pole_sums(poles: Array, weights: Array, anchor: float, offset: complex) -> tuple:
    """Σ w/(λ − ω), Σ w/(λ − ω)², Σ 1/(λ − ω) and Σ w/|λ − ω|² at λ = anchor + offset."""
    x1 = y1 = x2 = y2 = x0 = y0 = norm = 0.0
    for pole in range(len(poles)):
        distance = _distance(anchor, poles[pole], offset.real)
        scale = 1.0 / (distance * distance + offset.imag * offset.imag)
        x, y, weight = distance * scale, -offset.imag * scale, weights[pole]
        x0, y0, x1, y1 = x0 + x, y0 + y, x1 + weight * x, y1 + weight * y
        x2, y2 = x2 + weight * (x * x - y * y), y2 + weight * 2 * x * y
        norm += weight * scale
    return complex(x1, y1), complex(x2, y2), complex(x0, y0), norm


@hot
def _distance(anchor: float, pole: float, offset: float) -> float:
    """A function of its own, so that no reordering adds a tiny offset to the anchor first."""
    return (anchor - pole) + offset


@summing
def _repulsion(anchors: Array, real: Array, imag: Array, root: int) -> complex:
    """Σ 1/(λ − λ′) over the other roots."""
    x = y = 0.0
    for other in range(len(anchors)):
        distance = _distance(anchors[root], anchors[other], real[root] - real[other])
        height = imag[root] - imag[other]
        square = distance * distance + height * height
        scale = 1.0 / square if square > 0 else 0.0
        x, y = x + distance * scale, y - height * scale
    return complex(x, y)


@hot
def _guess(
    poles: Array, weights: Array, p: complex, q: float, anchors: Array, real: Array, imag: Array
) -> None:
    """One root from each gap between poles, and the bright ones from what is left of the trace."""
    count = len(poles)
    total, moment, moved = weights[0], 0.0, 0j
    for gap in range(count - 1):
        width, left, right = poles[gap + 1] - poles[gap], weights[gap], weights[gap + 1]
        rest = p + q * poles[gap] - _pole_sums(poles, weights, poles[gap], complex(width / 2))[0]
        rest += 2 * (left - right) / width
        # Of the two roots of rest = left/x + right/(x − width), take the one nearer the gap.
        linear = scaled(width, rest) + left + right
        root = cmath.sqrt(linear * linear - scaled(4 * left * width, rest))
        root = linear + (root if (root * linear.conjugate()).real > 0 else -root)
        offset, far = scaled(2 * left * width, inverse(root)), scaled(0.5, root * inverse(rest))
        if abs2(far - width / 2) < abs2(offset - width / 2):
            offset = far
        anchors[gap], real[gap], imag[gap] = poles[gap], offset.real, offset.imag
        total, moment = total + right, moment + right * (poles[gap + 1] - poles[0])
        moved += offset
    last = poles[count - 1]
    if q == 0:
        bright = (scaled(total, inverse(p)) - moved, 0j)
    else:
        center = poles[0] + moment / total - last
        middle = scaled(0.5, -p - last - moved)
        split = cmath.sqrt((middle - center) ** 2 + total)
        bright = (middle + split, middle - split)
    for index in range(len(anchors) - count + 1):
        # A slight twist breaks symmetries on which the iteration could stall.
        offset = bright[index] * complex(1.0, 1e-3 if count > 1 or q else 0.0)
        root = count - 1 + index
        anchors[root], real[root], imag[root] = last, offset.real, offset.imag


@helper
def _roots(poles: Array, weights: Array, p: complex, q: float, roots: Array) -> bool:
    """All roots by Aberth's iteration, as the rows anchor, real offset and imaginary offset."""
    count = len(poles) + int(q)
    anchors, real, imag = roots[0, :count], roots[1, :count], roots[2, :count]
    _guess(poles, weights, p, q, anchors, real, imag)
    done = np.zeros(count, np.bool_)
    for _ in range(_SWEEPS):
        moving = 0
        for root in range(count):
            if done[root]:
                continue
            nearest = _nearest(poles, anchors[root], real[root])
            offset = complex(_distance(anchors[root], nearest, real[root]), imag[root])
            if offset == 0:  # the step lost a very small offset in the rounding of a large one
                offset = complex(0.0, -1e-20 * abs(anchors[root] - nearest) - 1e-120)
            anchors[root], real[root], imag[root] = nearest, offset.real, offset.imag
            first, second, plain, _norm = _pole_sums(poles, weights, nearest, offset)
            value = p + q * nearest + scaled(q, offset) - first
            slope = q + second + value * (plain - _repulsion(anchors, real, imag, root))
            step = value * inverse(slope)
            real[root], imag[root] = offset.real - step.real, offset.imag - step.imag
            # Convergence is cubic, except at a double root, where rounding has the last word.
            done[root] = abs2(step) < 1e-18 * abs2(offset) or abs2(value) < 1e-30 * abs2(first)
            moving += not done[root]
        if moving == 0:
            return True
    return False


@hot
def _nearest(poles: Array, anchor: float, offset: float) -> float:
    low, high = 0, len(poles) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if _distance(anchor, poles[middle], offset) < 0:
            high = middle
        else:
            low = middle
    above, below = _distance(anchor, poles[high], offset), _distance(anchor, poles[low], offset)
    return poles[high] if abs(above) < abs(below) else poles[low]


@helper
def _realization(
    coupling: Array, shift: Array, p: complex, q: float, values: Array, vectors: Array
) -> bool:
    """Rows of (frequency, cavity share of the decay, overlap) for atoms sorted by ``shift``."""
    atoms = len(coupling)
    poles, weights, roots = np.empty(atoms), np.empty(atoms), np.empty((3, atoms + 1))
    pole_of = np.empty(atoms)
    total = 0.0
    for atom in range(atoms):
        total += abs2(coupling[atom])
    count = mode = 0
    for atom in range(atoms):
        weight = abs2(coupling[atom])
        coupled = weight > 1e-60 * total
        gap = shift[atom] - poles[count - 1] if count else np.inf
        if coupled and gap > 1e-15 * abs(shift[atom]) + 1e-60:
            poles[count], weights[count], pole_of[atom] = shift[atom], weight, shift[atom]
            count += 1
            continue
        # An atom that shares a frequency adds the dark mode orthogonal to those before it.
        pole_of[atom] = poles[count - 1] if coupled else np.inf
        values[mode, 0], values[mode, 1], values[mode, 2] = shift[atom], 0.0, 0.0
        if vectors.size and coupled:
            before = weights[count - 1]
            norm = math.sqrt(before * weight * (before + weight))
            for other in range(atom):
                if pole_of[other] == pole_of[atom]:
                    vectors[mode, other] = scaled(weight / norm, coupling[other])
            vectors[mode, atom] = scaled(-before / norm, coupling[atom])
        elif vectors.size:
            vectors[mode, atom] = 1.0
        if coupled:
            weights[count - 1] += weight
        mode += 1
    if count == 0:
        if q:
            values[mode, 0], values[mode, 1], values[mode, 2] = -p.real, 1.0, 1.0
        return True

    poles, weights = poles[:count], weights[:count]
    converged = _roots(poles, weights, p, q, roots)
    for root in range(count + int(q)):
        anchor, offset = roots[0, root], complex(roots[1, root], roots[2, root])
        norm = _pole_sums(poles, weights, anchor, offset)[3]
        emitted = p + q * anchor + scaled(q, offset)
        # Im f = 0 gives the decay rate as Im p/(q + norm): positive, and free of cancellation.
        values[mode, 0], values[mode, 1] = anchor + offset.real, 1 / (q + norm)
        values[mode, 2] = math.sqrt(1 / (1 + norm) if q else abs2(emitted) / (total * norm))
        phase = cmath.exp(complex(-0.5 * math.log(q + norm), -cmath.phase(emitted)))
        for atom in range(atoms if vectors.size else 0):
            if pole_of[atom] < np.inf:
                distance = complex(_distance(anchor, pole_of[atom], offset.real), offset.imag)
                vectors[mode, atom] = coupling[atom] * phase * inverse(distance)
        mode += 1
    return converged


@kernel
def oscillator_modes(
    coupling: Array,
    shift: Array,
    counts: Array,
    p: Array,
    q: float,
    values: Array,
    vectors: Array,
    converged: Array,
) -> None:
    """Unsorted modes for each realization and sweep point, in a unit near the problem's rates.

    The first ``counts[row]`` atoms of a row take part, and are sorted by ``shift``. ``vectors``
    (… × modes × atoms) starts as zeros, and has no columns if it is not wanted. Each vector has
    the phase that makes Σ gⱼ*σⱼ positive.
    """
    for row in range(len(coupling)):
        for point in range(len(p)):
            converged[row, point] = _realization(
                coupling[row, : counts[row]], shift[row, : counts[row]],
                p[point], q, values[row, point], vectors[row, point],
            )  # fmt: skip
