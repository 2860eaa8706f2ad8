import subprocess
import sys

import numpy as np
import pytest

from cavitykit.numerics.directions import from_scipy, sobol_directions


@pytest.mark.parametrize(("dimensions", "bits"), [(1, 8), (256, 20), (21201, 10)])
def test_the_direction_numbers_are_those_of_scipy(dimensions, bits):
    np.testing.assert_array_equal(sobol_directions(dimensions, bits), from_scipy(dimensions, bits))


def test_they_need_no_import_of_scipys_statistics():
    program = (
        "import sys; from cavitykit.numerics.directions import sobol_directions; "
        "sobol_directions(1000, 8); assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
