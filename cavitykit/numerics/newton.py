"""Newton's iteration for kernels: when it has converged, and when it has lost its way.

Each set of unknowns is a named tuple that implements :func:`improve`, with the linear algebra that
suits it.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import hot
from cavitykit.numerics.stopping import poll

_ITERATIONS = 40
_ROUNDING = 1e-7  # steps that stall below this share of the root have met rounding


class NewtonStep(NamedTuple):
    """One step. Its length and the root's size are in units in which one is a large change."""

    length: float  #: infinite if there is no step
    size: float
    is_positive: bool  #: whether det(−Jacobian) > 0, which changes at a fold


def improve(unknowns: Any, equations: Any, root: Any) -> NewtonStep:
    """Take one step, in place."""
    raise NotImplementedError


class Converged(NamedTuple):
    """How the iteration has ended."""

    is_found: bool
    is_positive: bool
    used: float  #: the share that it took of its two allowances


@hot
def iterate(
    unknowns: Any, equations: Any, root: Any, tolerance: float, reach: float, contraction: float
) -> Converged:
    """Improve a root, but give up unless the guess is close enough to belong to it.

    The first step must be within ``reach``, and the second within ``contraction`` times the first.
    """
    first = last = used = 0.0
    for iteration in range(_ITERATIONS):
        poll()
        length, size, is_positive = improve(unknowns, equations, root)
        if not length < np.inf:
            break
        if iteration == 0:
            first, used = length, length / reach
        elif iteration == 1 and length > 1e-5:
            used = max(used, length / (contraction * first))
        if not used <= 1:
            return Converged(False, is_positive, used)
        has_stalled = iteration > 1 and length > 0.9 * last
        if length <= (_ROUNDING if has_stalled and tolerance < _ROUNDING else tolerance) * size:
            return Converged(True, is_positive, used)
        if has_stalled and length > max(first, 1e-4) and contraction < 1:
            break
        last = length
    return Converged(False, False, np.inf)
