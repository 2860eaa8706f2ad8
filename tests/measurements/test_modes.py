import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavitykit as ck
from tests.references import Atoms
from tests.systems import DAMPED, EIGHT, GENERIC, any_regime, pinned, settings_of, tenths

LINEAR, SEMICLASSICAL = ck.LinearStochastic(), ck.SemiclassicalStochastic()


def poles(modes):
    return (modes.frequency - 1j * modes.decay_rate).values[0]


def assert_same_set(found, expected, tolerance):
    gaps = abs(found[:, None] - expected)
    assert found.size == expected.size
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < tolerance


@any_regime
def test_conventions():
    expected = [0.13155129 - 0.09233421j, 0.47905325 - 0.69878851j]
    np.testing.assert_allclose(poles(GENERIC.modes(LINEAR)), expected, atol=1e-8)


@any_regime
@given(settings_of(st.integers(1, 10), tenths(0, 0.2)), st.booleans())
def test_agrees_with_dense_eigenvalues_also_with_ties_and_nodes(case, eliminated):
    system = pinned(**case)
    atoms = Atoms.of(system)
    kept = np.block(
        [[np.diag(atoms.rates), -1j * atoms.g[:, None]], [-1j * atoms.g.conj(), atoms.kappa_bar]]
    )
    rates = np.linalg.eigvals(atoms.linear_matrix() if eliminated else kept)
    modes = system.modes(ck.LinearStochastic(eliminated))
    assert_same_set(poles(modes), case["frequency"] - 1j * rates, 1e-6)
    assert (modes.decay_rate >= 0).all()
    assert (modes.frequency.diff("mode") >= 0).all()


def test_without_a_gradient_all_modes_but_one_are_dark():
    modes = EIGHT.replace(atom=ck.Atom(), ensemble_realizations=16).modes(LINEAR)
    assert (modes.decay_rate[:, :-1] == 0).all()
    assert (modes.cavity_overlap[:, :-1] == 0).all()
    np.testing.assert_allclose(modes.cavity_overlap[:, -1], 1)


def test_tiny_decay_rates_keep_their_digits():
    system = EIGHT.replace(atom_shift_slope=-5e-8, ensemble_realizations=1)
    atoms, rates = Atoms.of(system), np.sort(system.modes(LINEAR).decay_rate.values[0])
    with mpmath.workdps(60):
        g = mpmath.matrix(atoms.g.real.tolist())
        matrix = mpmath.diag(atoms.rates.tolist()) + g * g.T / mpmath.mpc(atoms.kappa_bar)
        exact = sorted(float(value.real) for value in mpmath.eig(matrix, right=False))
    assert exact[0] < 1e-12 * exact[-1]
    np.testing.assert_allclose(rates, exact, rtol=1e-7)


def test_the_jacobian_at_weak_drive_has_the_linear_modes_their_mirrors_and_populations():
    system = DAMPED.replace(pump_eta=1e-6, ensemble_realizations=1)
    linear, pump = poles(system.modes(LINEAR)), system.pump.frequency
    atoms = Atoms.of(system)
    populations = pump - 2j * (atoms.gamma + (abs(atoms.g) ** 2 / atoms.kappa_bar).real)
    expected = np.concatenate([linear, 2 * pump - linear.conj(), populations])
    assert_same_set(poles(system.modes(SEMICLASSICAL)), expected, 1e-7)


def test_saturated_modes_are_those_of_a_dense_jacobian():
    system = DAMPED.replace(state=ck.FixedPositions([0.2, 0.7]), pump_eta=8.0)
    profiles = system.profiles(SEMICLASSICAL, [-0.5, 0.5, 1.5])
    sigma = profiles.polarization.values
    state = np.concatenate([sigma.real, sigma.imag, profiles.excited_density])
    rates = np.linalg.eigvals(Atoms.of(system).bloch_jacobian(state))
    assert_same_set(poles(system.modes(SEMICLASSICAL)), 0.02 + 1j * rates, 1e-9)


@pytest.mark.parametrize(("solver", "each"), [(LINEAR, 1), (SEMICLASSICAL, 3)])
def test_missing_atoms_leave_missing_modes(solver, each):
    system = DAMPED.replace(state=ck.RandomFilling(0.5), ensemble_realizations=16)
    counts = system.modes(solver, np.linspace(-1, 1.5, 6)).frequency.count("mode")
    np.testing.assert_array_equal(counts, each * np.isfinite(system.positions()).sum(axis=1))


def test_overlap():
    assert ck.overlap([1, 1j], [1, 0]) == pytest.approx(0.5**0.5)
    assert ck.overlap([1e-100, 1e-100], [1e-100, 0]) == pytest.approx(0.5**0.5)
    uneven = DAMPED.profiles(LINEAR, [-1, 0, 0.4, 2])
    flat = 0 * uneven.density + 1
    assert ck.overlap(uneven.density, flat) == pytest.approx(
        3 / np.sqrt(3 * (uneven.density**2 * uneven.bin_width).sum())
    )
    with pytest.raises(ValueError, match="different bins"):
        ck.overlap(flat, DAMPED.profiles(LINEAR, [-1, 0, 0.5, 2]).density)
    with pytest.raises(TypeError, match="profile_a must be one variable"):
        ck.overlap(uneven, flat)


def test_atoms_outside_the_bins_are_reported():
    with pytest.warns(ck.ApproximationWarning, match="outside the bins"):
        result = DAMPED.profiles(LINEAR, [0, 0.5, 2])
    assert result.outside_fraction == pytest.approx(1 / 3)
