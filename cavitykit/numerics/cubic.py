"""The roots of a real cubic, each to its own relative accuracy."""

import math

from cavitykit.numerics.compiling import hot


@hot
def cubic_roots(c2: float, c1: float, c0: float) -> tuple[complex, complex, complex]:
    """The roots of λ³ + c2 λ² + c1 λ + c0, moved apart if two coincide."""
    p, q = c1 / 3 - c2 * c2 / 9, c2 * c1 / 6 - c0 / 2 - c2**3 / 27
    if c1 > 30 * c2 * c2 and c0 * c0 < 1e-3 * c1**3:
        root = -c0 / c1  # light damping, the usual case
    elif q * q + p**3 > 0:
        cube = math.copysign((abs(q) + math.sqrt(q * q + p**3)) ** (1 / 3), q)
        root = cube - p / cube - c2 / 3
    else:
        angle = math.acos(min(abs(q) / math.sqrt(-(p**3)), 1.0)) if p < 0 else 0.0
        root = math.copysign(2 * math.sqrt(-p) * math.cos(angle / 3), q) - c2 / 3
    for _ in range(4):
        slope = (3 * root + 2 * c2) * root + c1
        step = (((root + c2) * root + c1) * root + c0) / slope if slope > 1e-9 * c2 * c2 else 0.0
        root -= step
        if abs(step) <= 1e-13 * abs(root):
            break
    if abs(root) ** 3 > abs(c0):
        product = -c0 / root
        half = (c1 - product) / (2 * root)
    else:
        half = -(c2 + root) / 2
        product = c1 - 2 * half * root
    gap = half * half - product
    gap = gap if abs(gap) > 1e-12 * half * half else -1e-12 * half * half
    if gap < 0:
        height = math.sqrt(-gap)
        return complex(root), complex(half, height), complex(half, -height)
    far = half + math.copysign(math.sqrt(gap), half)
    return complex(root), complex(far), complex(product / far if far else 0.0)
