import subprocess
import sys

import numpy as np

from cavitykit.numerics.directions import from_scipy, sobol_directions


def test_the_direction_numbers_are_those_of_scipy():
    np.testing.assert_array_equal(sobol_directions(256, 14), from_scipy(256, 14))
    np.testing.assert_array_equal(sobol_directions(1, 8), from_scipy(1, 8))


def test_a_few_need_no_import_of_scipys_statistics():
    program = (
        "import sys; from cavitykit.numerics.directions import sobol_directions; "
        "sobol_directions(8, 8); assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
