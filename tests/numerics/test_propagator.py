import numba
import numpy as np
import pytest
from scipy.linalg import block_diag

from cavitykit.numerics.propagator import DECAYS, GROWS, UNDECIDED, fate, make_matrices


@numba.njit
def fate_of(matrix):
    return fate(matrix, len(matrix), make_matrices())


def oscillators(rng, pairs, growth):
    """A matrix that is far from normal, and whose fastest-growing mode has the given rate."""
    rates = np.r_[growth, -(10 ** rng.uniform(-3, 0, pairs - 1))]
    blocks = [[[rate, (w := rng.uniform(0, 2))], [-w, rate]] for rate in rates]
    basis = np.eye(2 * pairs) + 0.3 * rng.normal(size=(2 * pairs,) * 2)
    return basis @ block_diag(*blocks) @ np.linalg.inv(basis)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("pairs", [1, 3, 4])
def test_the_verdict_is_never_wrong_and_is_given_for_clear_rates(pairs, unit):
    rng = np.random.default_rng(pairs)
    for growth in rng.choice([-1, 1], 500) * 10 ** rng.uniform(-12, -1, 500):
        matrix = oscillators(rng, pairs, growth)
        allowed = {DECAYS if growth < 0 else GROWS}
        if abs(growth) < 1e-5 * np.linalg.norm(matrix):
            allowed.add(UNDECIDED)
        assert fate_of(unit * matrix) in allowed


@pytest.mark.parametrize("matrix", [[[0, 0], [0, 0]], [[0, 1], [-1, 0]], [[np.nan, 0], [0, -1]]])
def test_nothing_is_claimed_without_damping_or_numbers(matrix):
    assert fate_of(np.array(matrix, float)) == UNDECIDED
