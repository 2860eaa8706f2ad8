"""Whether all roots of a real polynomial have a negative real part, by Routh's table.

Coefficients hide a cluster of lightly damped roots in their last digits. So the caller works the
polynomial out several times at once, with another unit of frequency in each lane, and so with other
rounding. A verdict is given only if the lanes agree on each number that it rests on.
"""

from typing import Any

from cavitykit.numerics.compiling import Array, hot, inlined
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import in_any_lane, one_in_each_lane, sum_of_lanes

DECAYS, GROWS, UNDECIDED = range(3)

_FACTORS = tuple(2 ** (lane / LANES - 0.43) for lane in range(LANES))
_SCATTER = 0.1  # of a ratio over the lanes, relative to its mean


@inlined
def lane_factors() -> Any:
    """Those that turn a frequency of order one into each lane's unit."""
    return one_in_each_lane(_FACTORS)


@hot
def fate(coefficients: Array, degree: int) -> int:
    """That of the modes e^{λt} with Σ cₖλᵏ = 0. The coefficients have lanes, and are used up.

    Each round takes away a multiple of the odd part from the even one, or the reverse, so that the
    leading term goes. All roots decay if, and only if, all those multiples are positive.
    """
    for top in range(degree, 0, -1):
        multiple = coefficients[top] / coefficients[top - 1]
        for k in range(top - 2, 0, -2):
            coefficients[k] -= multiple * coefficients[k - 1]
        time = multiple * lane_factors()  # which is the same in every lane
        mean = sum_of_lanes(time) / LANES
        if not abs(mean) > 0 or in_any_lane((abs(time - mean) < _SCATTER * abs(mean)) == 0):
            return UNDECIDED
        if mean < 0:
            return GROWS
    return DECAYS
