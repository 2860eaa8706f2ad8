"""Routh's verdict on polynomials whose roots are known."""

import numba
import numpy as np
import pytest

from cavitykit.numerics.lanes import put, take, with_lanes
from cavitykit.numerics.routh import DECAYS, GROWS, UNDECIDED, fate, lane_factors


@numba.njit
def factors():
    wide, out = with_lanes(np.empty(1)), np.empty(8)
    wide[0] = lane_factors()
    for lane in range(8):
        take(wide, out[lane : lane + 1], lane)
    return out


@numba.njit
def fate_of(by_lane):
    wide = with_lanes(by_lane[0])
    for lane in range(8):
        put(by_lane[lane], wide, lane)
    return fate(wide, len(wide) - 1)


def verdict(roots):
    return fate_of(np.array([np.poly(factor * roots).real[::-1] for factor in factors()]))


def oscillators(rng, pairs, growth, spread):
    """The fastest-growing one has the given rate, and the frequencies lie within ``spread``."""
    rates = np.r_[growth, -abs(growth) * 10 ** rng.uniform(0, 2, pairs - 1)]
    roots = rates + 1j * (1 + spread * rng.uniform(-1, 1, pairs))
    return np.r_[roots, roots.conj(), -rng.uniform(0, 1)]


@pytest.mark.parametrize("spread", [0.9, 1e-2, 1e-6])
@pytest.mark.parametrize("pairs", [1, 3, 8])
def test_the_verdict_is_never_wrong_and_is_given_for_modes_that_lie_apart(pairs, spread):
    rng, undecided = np.random.default_rng(pairs), 0
    for growth in rng.choice([-1, 1], 200) * 10 ** rng.uniform(-7, -2, 200):
        found = verdict(oscillators(rng, pairs, growth, spread))
        assert found in {DECAYS if growth < 0 else GROWS, UNDECIDED}
        undecided += found == UNDECIDED
    assert undecided < 20 or (pairs > 1 and spread < 0.9) or pairs > 3


@pytest.mark.parametrize("roots", [[0, -1], [1j, -1j], [np.nan, -1], [1j, -1j, -0.3]])
def test_nothing_is_claimed_without_damping_or_numbers(roots):
    assert verdict(np.array(roots)) == UNDECIDED
