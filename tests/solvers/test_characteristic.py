"""The characteristic polynomial of two-level atoms, against that of their dense matrix."""

import numba
import numpy as np
import pytest

from cavitykit.numerics.lanes import take
from cavitykit.solvers.semiclassical.fast import characteristic as ours


@numba.njit
def polynomial(numbers, kappa_bar, is_kept):
    memory = ours.make_polynomials(3 * len(numbers) + 2)
    degree = ours.start(memory, kappa_bar, is_kept)
    for j in range(len(numbers)):
        m, u, v, w, decay, sigma, g = numbers[j]
        atom = ours.Linearized(m, u, v, w.real, decay.real, sigma)
        degree = ours.add_atom(memory, degree, atom, g)
    ours.finish(memory, degree)
    out = np.empty(degree + 1)
    take(memory.result, out, 0)
    return out[::-1]


def matrix(numbers, kappa_bar, is_kept):
    """Over δa and δa*, and then δσ, δσ* and δn of each atom."""
    whole = np.zeros((2 + 3 * len(numbers),) * 2, complex)
    whole[0, 0], whole[1, 1] = -kappa_bar, -np.conj(kappa_bar)
    for j, (m, u, v, w, decay, sigma, g) in enumerate(numbers):
        own, dipole, population = (
            slice(2 + 3 * j, 5 + 3 * j),
            -1j * w.real * g,
            1j * sigma.conj() * g,
        )
        whole[own, own] = [[m, 0, u], [0, m.conj(), u.conj()], [v, v.conj(), -decay.real]]
        whole[own, :2] = [[dipole, 0], [0, dipole.conj()], [population, population.conj()]]
        whole[:2, own] = [[1j * g.conj(), 0, 0], [0, -1j * g, 0]]
    if is_kept:
        return whole
    return whole[2:, 2:] - whole[2:, :2] @ np.linalg.solve(whole[:2, :2], whole[:2, 2:])


@pytest.mark.parametrize("is_kept", [False, True])
@pytest.mark.parametrize("atoms", [1, 2, 5])
def test_it_is_that_of_the_matrix(atoms, is_kept):
    numbers = np.random.default_rng(atoms).normal(size=(atoms, 14)).view(complex)
    found = polynomial(numbers, 0.7 - 1.1j, is_kept)
    expected = np.poly(matrix(numbers, 0.7 - 1.1j, is_kept))
    np.testing.assert_allclose(found / found[0], expected, rtol=1e-9)
