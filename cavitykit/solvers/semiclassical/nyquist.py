"""Stability of atoms coupled through one field, from a 2×2 determinant.

Let each atom respond to a given total field. Together they answer a perturbation (δa, δa*)e^{λt}
by radiating T(λ)(δa, δa*), where T = Σₖ Rₖ/(λ − pₖ) is 2×2. The modes of the whole system are the
zeros of F(λ) = det(1 − T/K), with K = diag(κ̄, κ̄*), plus λ if the cavity is kept. By the argument
principle, the growing ones number the growing poles pₖ less the turns of F along the imaginary
axis. Each value of F costs O(N), and damping bounds how many are needed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, hot, implements, inverse, summing
from cavitykit.numerics.lanes import where
from cavitykit.numerics.stopping import poll

#: Rows of a pole table: Re and Im of the pole, then of R₁₁, R₁₂, R₂₁ and R₂₂.
_POLE, _R11, _R12, _R21, _R22, POLE_ROWS = range(0, 12, 2)

_APPROACH = 0.54  # of the way to a pole; any further, and F would grow by more than a step allows


@hot
def store_pole(
    table: Array, index: int, pole: complex, r11: complex, r12: complex, r21: complex, r22: complex
) -> None:
    """Write one pole and its residue to a column of the table."""
    for row, value in ((_POLE, pole), (_R11, r11), (_R12, r12), (_R21, r21), (_R22, r22)):
        table[row, index], table[row + 1, index] = value.real, value.imag


class OneMode(NamedTuple):
    """The cavity that closes the loop. One with more modes has these fields too."""

    kappa_bar: complex  #: κ̄ of the slowest mode
    kept: bool
    is_sharp: bool  #: whether that is the only frequency at which the cavity responds


def determinant(cavity: Any, table: Array, count: int, margin: float, omega: float) -> Any:
    """F at λ = margin + iω, and the squared distance from there to the nearest pole."""
    raise NotImplementedError


@implements(determinant, OneMode, inline=True)
def _of_one_mode(cavity: OneMode, table: Array, count: int, margin: float, omega: float) -> Any:
    return _determinant(table, count, cavity.kappa_bar, cavity.kept, margin, omega)


@summing
def _determinant(
    table: Array, count: int, kappa_bar: complex, kept: bool, margin: float, omega: float
) -> tuple[complex, float]:
    t11 = t12 = t21 = t22 = 0j
    closeness = 0.0
    for k in range(count):
        x, y = margin - table[_POLE, k], omega - table[_POLE + 1, k]
        scale = 1.0 / (x * x + y * y)
        closeness = where(scale > closeness, scale, closeness)
        resolvent = complex(x * scale, -y * scale)
        t11 += complex(table[_R11, k], table[_R11 + 1, k]) * resolvent
        t12 += complex(table[_R12, k], table[_R12 + 1, k]) * resolvent
        t21 += complex(table[_R21, k], table[_R21 + 1, k]) * resolvent
        t22 += complex(table[_R22, k], table[_R22 + 1, k]) * resolvent
    first, second = kappa_bar, kappa_bar.conjugate()
    if kept:
        first, second = first + complex(margin, omega), second + complex(margin, omega)
        closeness = max(closeness, 1 / min(abs2(first), abs2(second)))
    return ((first - t11) * (second - t22) - t12 * t21) * inverse(first * second), 1 / closeness


@hot
def _residue_size(table: Array, k: int) -> float:
    """The norm of Rₖ."""
    square = 0.0
    for row in range(_R11, POLE_ROWS):
        square += table[row, k] ** 2
    return math.sqrt(square)


@hot
def _largest_gain(table: Array, count: int, cavity: Any) -> float:
    """A bound on |T/K| along the imaginary axis. Below one, F cannot go round the origin."""
    kappa, detuning, gain = cavity.kappa_bar.real, abs(cavity.kappa_bar.imag), 0.0
    for k in range(count):
        damping, size = max(-table[_POLE, k], 0.0), _residue_size(table, k)
        # No frequency is near both a far pole and the cavity.
        apart = cavity.is_sharp * abs(abs(table[_POLE + 1, k]) - detuning) / 2
        least = min(damping * max(kappa, apart), kappa * max(damping, apart))
        gain += size / (least if cavity.kept else damping * abs(cavity.kappa_bar))
    return gain


@hot
def _crossings(cavity: Any, table: Array, count: int, margin: float, end: float) -> float:
    """What F adds to the number of growing modes up to the frequency ``end``; NaN at a zero."""
    value, distance = determinant(cavity, table, count, margin, 0.0)
    value, omega = complex(value.real), 0.0
    growing, step, shortest = 1.0 * (value.real < 0), end, 0.1 * margin
    while omega < end:
        poll()
        # Steps stay clear of poles, and a zero nearby shows as a large change of F.
        step = max(min(step, _APPROACH * math.sqrt(distance)), shortest)
        target = min(omega + step, end)
        ahead, beyond = determinant(cavity, table, count, margin, target)
        change, size = abs2(ahead - value), min(abs2(ahead), abs2(value))
        if change < 1.5 * size:
            if ahead.real * abs(value.imag) + value.real * abs(ahead.imag) < 0:
                growing += 2.0 * (value.imag < 0) - 2.0 * (ahead.imag < 0)
            omega, value, distance = target, ahead, beyond
            step *= 2.0 if change < 0.2 * size else 1.2 if change < 0.6 * size else 0.7
        elif step <= shortest:
            return np.nan
        else:
            step *= 0.4
    return growing


@hot
def is_stable(table: Array, count: int, cavity: Any, slack: float) -> bool:
    """Whether no mode grows faster than ``slack``, or than rounding can tell from none."""
    kappa_bar, kept = cavity.kappa_bar, cavity.kept
    highest = strength = fastest = 0.0
    for k in range(count):
        highest, fastest = max(highest, table[_POLE + 1, k]), max(fastest, abs(table[_POLE, k]))
        strength += _residue_size(table, k)
    if not strength < np.inf:
        return False
    margin = 1e-11 * (highest + fastest) + 1e-14 * min(strength / abs(kappa_bar), 1e6 * fastest)
    margin, growing = max(margin, slack), 0
    for k in range(count):
        growing += table[_POLE, k] > margin
    if strength == 0 or (growing == 0 and _largest_gain(table, count, cavity) < 1):
        return growing == 0
    margin = margin if margin > 0 else 1e-11 * math.sqrt(strength)
    # Beyond this, |T/K| < 1/2 and F cannot go round the origin any more.
    end = highest + 2 * strength / (kappa_bar.real if kept else abs(kappa_bar))

    return growing + _crossings(cavity, table, count, margin, end) == 0
