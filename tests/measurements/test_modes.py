import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavitykit as ck
from tests.crossings.dense import Exact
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


@any_regime
def test_one_saturated_zeeman_atom_in_two_modes_has_the_modes_of_its_master_equation():
    system = DAMPED.replace(
        cavity=ck.Multimode.polarized(ck.Cavity(3, 20, 4), splitting=5),
        state=ck.FixedPositions([0.2]),
        atom=ck.ZeemanAtom(ground=0.5, excited=1.5, gamma=0.3, g_ground=2, larmor=0.2),
        pump=ck.Pump(2.0, transverse=0.3, polarization="pi"),
    )
    rates = np.linalg.eigvals(Exact(system, True).liouvillian.toarray())
    rates = np.delete(rates, abs(rates).argmin())  # that of the trace
    assert_same_set(poles(system.modes(SEMICLASSICAL)), 1j * rates, 1e-9)


CLOUD = ck.System(
    cavity=ck.Cavity(0.3, 10, 3),
    lattice=ck.Lattice(1, 0),
    state=ck.Cloud(2000, 1),
    atom=ck.Atom(gamma=0.1),
    pump=ck.Pump(1e-3),
    ensemble=ck.Ensemble(1),
)


@any_regime
@pytest.mark.parametrize("has_two_modes", [False, True])
def test_a_detuned_laser_has_a_free_phase_at_its_pulled_frequency(has_two_modes):
    laser = CLOUD.replace(atom_repump=1.0, pump_eta=0)
    if has_two_modes:
        laser = laser.replace(cavity=ck.Multimode({"a": laser.cavity, "b": ck.Cavity(0.01, 10)}))
    found = poles(laser.modes(ck.SemiclassicalStochastic(False)))
    pulled = 3 * 1.1 / (1.1 + 10)
    assert found[found.imag.argmax()] == pytest.approx(pulled, abs=2e-3 if has_two_modes else 1e-9)
    assert found.imag.max() == pytest.approx(0, abs=1e-9)
    assert_same_set(found, 2 * found[found.imag.argmax()] - found.conj(), 1e-8)


@any_regime
def test_a_class_of_a_cloud_has_the_modes_of_one_atom_with_their_whole_coupling():
    one = CLOUD.replace(state=ck.Cloud(1, 1), cavity_g0=0.3 * 2000**0.5, pump_eta=1e-3 / 2000**0.5)
    found, expected = (each.modes(ck.SemiclassicalStochastic(False)) for each in (CLOUD, one))
    for name in ("frequency", "decay_rate", "cavity_overlap"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-8)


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
