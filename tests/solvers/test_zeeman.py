import attrs
import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import cavitykit as ck
from cavitykit.model.levels import Levels
from tests.references import Atoms, zeeman_equations
from tests.systems import GENERIC, OBSERVABLES, any_regime, assert_same, tenths

pytestmark = any_regime

SEMICLASSICAL = ck.SemiclassicalStochastic()
MASTER = ck.MasterEquation()
LINEAR = ck.LinearStochastic()
ALL = (*OBSERVABLES, "ground_population", "excited_population")
TRANSITIONS = [(f, f + d) for f in np.arange(6) / 2 for d in (-1, 0, 1) if f + d >= 0 and 2 * f + d]
POLARIZATIONS = st.sampled_from(["sigma+", "sigma-", "pi", "x", "y", (1, 0.5j, 0.7), (0.6, 0, 0.8)])


def zeeman(ground, excited, system=GENERIC, **fields):
    two_level = attrs.asdict(system.atom, recurse=False)
    return system.replace(atom=ck.ZeemanAtom(ground=ground, excited=excited, **two_level | fields))


@pytest.mark.parametrize(("ground", "excited"), TRANSITIONS)
def test_couplings_are_clebsch_gordan_coefficients_and_branching_ratios_sum_to_one(ground, excited):
    atom = ck.ZeemanAtom(ground=ground, excited=excited)
    decays = Levels.of(atom, ["pi"], "pi").decays[:, : atom.m_ground.size, atom.m_ground.size :]
    np.testing.assert_allclose((decays**2).sum(axis=(0, 1)), 1)
    for q, a, b in np.ndindex(decays.shape):
        expected = qutip.clebsch(ground, 1, excited, atom.m_ground[a], q - 1, atom.m_excited[b])
        assert decays[q, a, b] == pytest.approx(expected, abs=1e-14)


@settings(max_examples=60)
@given(st.sampled_from(TRANSITIONS), tenths(-0.5, 0.5), POLARIZATIONS, POLARIZATIONS)
def test_one_atom_equals_qutip(transition, larmor, cavity, pump):
    system = zeeman(*transition, larmor=larmor, g_ground=0.5, g_excited=2 / 3).replace(
        state_positions=[0.2],
        cavity_polarization=cavity,
        pump_polarization=pump,
        pump_transverse=0.2,
    )
    found, expected = system.steady_state(SEMICLASSICAL), system.steady_state(MASTER)
    for name in ALL:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize("initial", ["ground", "excited"])
def test_one_atom_moves_as_in_qutip(initial):
    system = zeeman(1, 2, larmor=ck.Gradient(2.0), g_ground=0.5, populations=[1, 2, 0]).replace(
        state_positions=[0.2], cavity_polarization="x", pump_polarization="pi"
    )
    arguments = ([0, 2, 5], {"pump_eta": ck.Window(1, 3)}, initial)
    assert_same(
        system.evolve(SEMICLASSICAL, *arguments), system.evolve(MASTER, *arguments), 1e-7, ALL
    )


def test_several_atoms_move_as_the_dense_equations_say():
    system = zeeman(1, 2).replace(state_positions=[0.1, 0.3, 0.8], pump_transverse=0)
    atoms = Atoms.of(system)
    equations, sigma = zeeman_equations(atoms, 1, 2)
    start = np.tile(np.diag([1 / 3] * 3 + [0j] * 5).ravel(), 3)
    rho = solve_ivp(equations, [0, 5], start, rtol=1e-10, atol=1e-12).y[:, -1].reshape(3, 8, 8)
    expected = atoms.field(np.einsum("ab,jba->j", sigma, rho))
    assert complex(system.evolve(SEMICLASSICAL, [0, 5]).field[-1]) == pytest.approx(expected)


@pytest.mark.parametrize("solver", [LINEAR, SEMICLASSICAL])
def test_two_atoms_with_one_ground_level_agree_with_qutip_at_low_intensity(solver):
    system = zeeman(0, 1, g_excited=1, larmor=ck.Gradient(0.8)).replace(
        cavity_polarization="x", pump=ck.Pump(1e-5, 0.3, 2e-6, (1, 0.5j, 0.7))
    )
    assert_same(system.steady_state(solver), system.steady_state(MASTER), 1e-7, ALL)
    assert_same(system.evolve(solver, [0, 3]), system.evolve(MASTER, [0, 3]), 1e-6, ALL)
    found, expected = (system.profiles(each, [-1, 0, 1], True) for each in (solver, MASTER))
    assert_same(found, expected, 1e-6, ("polarization", "excited_density", "ground_polarization"))


@pytest.mark.parametrize("solver", [SEMICLASSICAL, MASTER, ck.SemiclassicalStochastic(False)])
def test_sigma_plus_pumps_into_the_stretched_two_level_atom(solver):
    result = zeeman(2, 3).steady_state(solver)
    assert_same(result, GENERIC.steady_state(solver), 1e-7)
    assert result.ground_population.sel(m_ground=2) + result.excited_fraction == pytest.approx(1)


@pytest.mark.parametrize("solver", [SEMICLASSICAL, MASTER])
@pytest.mark.parametrize("eta", [0.6, 1e-4])
def test_pi_light_pumps_into_the_dark_level(solver, eta):
    system = zeeman(1, 1).replace(cavity_polarization="pi", pump=ck.Pump(eta, 0.3))
    result = system.steady_state(solver)
    np.testing.assert_allclose(result.ground_population, [0, 1, 0], atol=1e-7)
    assert complex(result.field) == pytest.approx(1j * eta / (1.3 - 0.7j))


@pytest.mark.parametrize("solver", [SEMICLASSICAL, MASTER])
def test_dark_levels_are_filled_as_the_dynamics_fill_them(solver):
    system = zeeman(2, 1, populations=[3, 0, 1, 0, 2], gamma=0.5).replace(state_positions=[0.2])
    late = system.evolve(solver, [0, 3000]).isel(time=-1)
    assert_same(system.steady_state(solver), late, 1e-6, ["ground_population"])


@pytest.mark.parametrize("solver", [SEMICLASSICAL, MASTER, LINEAR])
def test_without_a_field_rotating_the_polarization_changes_nothing(solver):
    system = zeeman(0.5, 1.5).replace(pump_transverse=0)
    along_z = system.replace(cavity_polarization="pi").steady_state(solver)
    for polarization in ("x", (1, 2, -2)):
        rotated = system.replace(cavity_polarization=polarization).steady_state(solver)
        assert_same(rotated, along_z, 1e-7)


def test_linear_modes_are_split_by_the_field():
    system = zeeman(0, 1, g_excited=1, larmor=2.0, shift=0).replace(state_positions=[0.5])
    np.testing.assert_allclose(system.modes(LINEAR).frequency[0], [-1.9, 0.1, 2.1])


@pytest.mark.judged
def test_the_linear_solver_warns_of_frozen_populations():
    with pytest.warns(ck.ApproximationWarning, match="optical pumping"):
        zeeman(1, 2).replace(pump=ck.Pump(1e-3)).steady_state(LINEAR)


@pytest.mark.parametrize("solver", [ck.ExactHierarchy(), ck.EffectiveSingleAtom()])
def test_other_solvers_refuse(solver):
    with pytest.raises(ValueError, match=r"two-level Atom.*Use MasterEquation\(\) or PairCorr"):
        zeeman(1, 2).steady_state(solver)
