"""Whether x′ = Jx decays, for a matrix J with no more rows than there are lanes.

The propagator U = exp(Jt) for twice the time is its square. Once its norm is below one, every mode
must decay. Once its trace exceeds the number of modes, one of them must grow.
"""

import math

import numpy as np

from cavitykit.numerics.compiling import Array, helper, hot, inlined
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import as_floats, sum_of_lanes, with_lanes

DECAYS, GROWS, UNDECIDED = range(3)

# The first time t, in units of 1/|J|. Its two terms of the series err by under 1e-9 |J| in a rate.
_FIRST_TIME = 2.0**-9
_DOUBLINGS = 32  # which decide only by rates that are a hundred times that error


@helper
def make_matrices() -> Array:
    """Memory for :func:`fate`: two matrices. Each row is one number with lanes."""
    return with_lanes(np.empty((2, LANES)))


@inlined
def _polynomial(matrix: Array, linear: float, square: float, out: Array) -> tuple[float, float]:
    """Set ``out`` to ``linear`` × matrix + ``square`` × matrix²; return its |norm|² and trace."""
    elements, norm, trace = as_floats(matrix), 0.0, 0.0
    for i in range(LANES):
        product = 0.0
        for k in range(LANES):
            product += elements[LANES * i + k] * matrix[k]
        out[i] = row = linear * matrix[i] + square * product
        norm, trace = norm + row * row, trace + as_floats(out)[LANES * i + i]
    return sum_of_lanes(norm), trace


@hot
def fate(jacobian: Array, size: int, matrices: Array) -> int:
    """What the first ``size`` rows and columns do to a small deviation."""
    elements = as_floats(matrices)
    for i in range(LANES):
        for k in range(LANES):
            elements[LANES * i + k] = jacobian[i, k] if max(i, k) < size else 0.0
    time = _FIRST_TIME / math.sqrt(_polynomial(matrices[0], 1.0, 0.0, matrices[1])[0])
    # What is kept is U − 1, since U itself would round the slow rates away.
    _polynomial(matrices[0], time, time * time / 2, matrices[1])
    for doubling in range(_DOUBLINGS):
        norm, trace = _polynomial(matrices[1 - doubling % 2], 2.0, 1.0, matrices[doubling % 2])
        if norm + 2 * trace + size < 0.5:  # |U|²
            return DECAYS
        if size + 1 < abs(trace + size) < np.inf:
            return GROWS
    return UNDECIDED
