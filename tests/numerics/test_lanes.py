import math

import numba
import numpy as np

from cavitykit.numerics.compiling import abs2, hot, inverse, scaled, times_i
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import in_any_lane, put, take, where, with_lanes

RECORD = np.dtype([("z", complex), ("flag", bool), ("x", float)], align=True)


@hot
def formulas(records, out):
    a, b = records[0], records[1]
    out[0] = scaled(a.x, times_i(a.z.conjugate())) * b.z - 1 + inverse(b.z)
    out[1] = (a.x - b.z) * 2j + b.z * a.x
    out[2] = where((a.x > 0) & (b.x <= 0) | (a.x >= 1), math.sqrt(abs2(a.z)), -b.x / a.x)
    out[3] = complex(max(a.x, b.x), min(abs(a.x), 0.5))
    out[4] = in_any_lane(a.x > 10) + 2 * in_any_lane(a.x < 0)


@numba.njit
def in_lanes(records, out):
    wide, result = with_lanes(records[0]), with_lanes(out[0])
    for lane in range(LANES):
        put(records[lane], wide, lane)
    formulas(wide, result)
    for lane in range(LANES):
        take(result, out[lane], lane)


def test_lanes_compute_what_numpy_does():
    random, records = np.random.default_rng(0), np.zeros((LANES, 2), RECORD)
    records["z"] = random.normal(size=(LANES, 4)).view(complex)
    records["x"] = random.normal(size=(LANES, 2))
    out = np.zeros((LANES, 5), complex)
    in_lanes(records, out)
    (z, w), (x, y) = records["z"].T, records["x"].T
    expected = [
        1j * x * z.conj() * w - 1 + 1 / w,
        2j * (x - w) + w * x,
        np.where((x > 0) & (y <= 0) | (x >= 1), abs(z), -y / x),
        np.maximum(x, y) + 1j * np.minimum(abs(x), 0.5),
        np.full(LANES, 2),
    ]
    np.testing.assert_allclose(out.T, expected, rtol=1e-14)
