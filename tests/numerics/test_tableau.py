import numba
import numpy as np
import pytest
from scipy.integrate import DOP853

from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import as_vectors
from cavitykit.numerics.tableau import STAGES, add_slopes, node

WEIGHTS = [*DOP853.A, DOP853.B, DOP853.E5[:STAGES], DOP853.E3[:STAGES]]


@numba.njit
def summed(rows, which):
    add_slopes(as_vectors(rows), 2, which, 0.3, STAGES, STAGES + 1)
    return node(which % STAGES)


@pytest.mark.parametrize("which", range(len(WEIGHTS)))
def test_each_sum_is_the_product_with_its_row_of_the_tableau(which):
    rows = np.random.default_rng(0).normal(size=(STAGES + 2, 3 * LANES))
    expected = rows.copy()
    expected[-1, : 2 * LANES] = (rows[STAGES] + 0.3 * WEIGHTS[which] @ rows[:STAGES])[: 2 * LANES]
    assert summed(rows, which) == DOP853.C[which % STAGES]
    np.testing.assert_allclose(rows, expected, atol=1e-13)
