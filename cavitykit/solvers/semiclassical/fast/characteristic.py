"""The characteristic polynomial of a few two-level atoms in one mode, built up atom by atom.

As in ``nyquist``, the modes are the zeros of det(K − T), where each atom adds a 2×2 matrix
n(λ)/d(λ) to T. With D the product of all d so far, these four are polynomials:

    D,      A = D (K − T)₁₁,      B = D (K − T)₁₂,      P = D det(K − T).

The second row of each matrix has the conjugate coefficients of the first, and P is the result.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, helper, hot, inlined
from cavitykit.numerics.lanes import with_lanes

#: With more, the modes lie too close together for the polynomial to tell their damping.
MOST_ATOMS = 12

_LOWEST = 3  # the row of the constant terms. Those before it are zero.
_TERMS = np.dtype([("d", float), ("a", complex), ("b", complex), ("p", float)])


class Linearized(NamedTuple):
    """One atom about a fixed point, as its total drive E changes by δE:

    δσ′ = m δσ + u δn − iw δE,      δn′ = −Γ δn + 2 Re(v δσ + iσ* δE).
    """

    m: complex
    u: complex
    v: complex
    w: float  #: the inversion 2n − 1
    decay: float  #: Γ
    sigma: complex


@inlined
def _overlap(first: complex, second: complex) -> float:
    """Re(first × second*)."""
    return first.real * second.real + first.imag * second.imag


@inlined
def own_cubic(atom: Linearized) -> tuple[float, float, float]:
    """The coefficients of λ², λ and 1 in d, whose roots are the atom's modes in a fixed field."""
    m, uv, decay = atom.m, atom.u * atom.v, atom.decay
    return (
        decay - 2 * m.real,
        abs2(m) - 2 * decay * m.real - 2 * uv.real,
        decay * abs2(m) + 2 * _overlap(uv, m),
    )


class Polynomials(NamedTuple):
    """Working memory, with lanes."""

    terms: Array  #: of D, A, B and P, by rising power
    result: Array


@helper
def make_polynomials(size: int) -> Polynomials:
    """Memory for the polynomials of a state of ``size`` variables."""
    rows = _LOWEST + 1 + size
    return Polynomials(with_lanes(np.empty(rows, _TERMS)), with_lanes(np.empty(rows)))


@inlined
def start(polynomials: Polynomials, kappa_bar: complex, is_kept: bool) -> int:
    """Begin with the empty cavity, and return the degree of P."""
    for terms in polynomials.terms:
        terms.d = terms.p = 0.0
        terms.a = terms.b = 0j
    constant, linear = polynomials.terms[_LOWEST], polynomials.terms[_LOWEST + 1]
    constant.d, constant.a, constant.p = 1.0, kappa_bar, abs2(kappa_bar)
    if is_kept:
        linear.a, linear.p = 1 + 0j, 2 * kappa_bar.real
        polynomials.terms[_LOWEST + 2].p = 1.0
    return 2 * is_kept


@inlined
def add_atom(polynomials: Polynomials, degree: int, atom: Linearized, g: complex) -> int:
    """Take in an atom with the coupling g, and return the new degree of P."""
    (m, u, v, w, decay, sigma), (d2, d1, d0) = atom, own_cubic(atom)
    g2, crossed, turned = abs2(g), g.conjugate() * g.conjugate() * u, sigma.conjugate() * u
    # By Cramer's rule, n₁₁ = a₂λ² + a₁λ + a₀, n₁₂ = b₁λ + b₀, and det(n)/d = p₁λ + p₀.
    a2, a1 = g2 * w, g2 * (w * (decay - m.conjugate()) - turned)
    a0 = g2 * (turned * m.conjugate() - w * (decay * m + u * v).conjugate())
    b1, b0 = crossed * sigma, crossed * (-w * v.conjugate() - sigma * m.conjugate())
    p1, p0 = a2 * a2, a2 * g2 * (w * decay - 2 * turned.real)
    rows: Any = polynomials.terms
    for k in range(_LOWEST + degree + 3, _LOWEST - 1, -1):
        t0, t1, t2, t3 = rows[k], rows[k - 1], rows[k - 2], rows[k - 3]  # 1, λ, λ², λ³ raise these
        mixed = _overlap(t0.b, b0) + _overlap(t1.b, b1) - a2 * t2.a.real
        mixed = mixed - _overlap(t0.a, a0) - _overlap(t1.a, a1)
        t0.p = t3.p + d2 * t2.p + d1 * t1.p + d0 * t0.p + p1 * t1.d + p0 * t0.d + 2 * mixed
        t0.a = t3.a + d2 * t2.a + d1 * t1.a + d0 * t0.a - a2 * t2.d - a1 * t1.d - a0 * t0.d
        t0.b = t3.b + d2 * t2.b + d1 * t1.b + d0 * t0.b - b1 * t1.d - b0 * t0.d
        t0.d = t3.d + d2 * t2.d + d1 * t1.d + d0 * t0.d
    return degree + 3


@hot
def finish(polynomials: Polynomials, degree: int) -> None:
    """Copy the coefficients of P to the result."""
    for k in range(degree + 1):
        polynomials.result[k] = polynomials.terms[_LOWEST + k].p
