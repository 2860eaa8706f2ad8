import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import cavitykit as ck
from tests.references import Atoms
from tests.systems import EIGHT, GENERIC, TILTED, any_regime, may_have_tails, pinned, settings_of

LINEAR = ck.LinearStochastic()


@any_regime
@pytest.mark.parametrize("solver", [LINEAR, ck.ExactHierarchy(low_intensity=True)])
def test_conventions(solver):
    result = GENERIC.steady_state(solver)
    assert complex(result.field) == pytest.approx(-0.00958639 + 0.07602997j, abs=1e-8)
    assert result.excited_fraction == pytest.approx(0.41938165, abs=1e-8)


@any_regime
@given(settings_of(st.integers(1, 12)))
def test_agrees_with_a_dense_solve_and_conserves_power(case):
    system = pinned(**case)
    atoms, result = Atoms.of(system), system.steady_state(LINEAR)
    sigma, field = atoms.linear_steady_state(), complex(result.field)
    assert field == pytest.approx(atoms.field(sigma), abs=1e-12)
    supplied = (1j * atoms.eta * field.conjugate()).real + (1j * atoms.h @ sigma.conj()).real
    lost = case["kappa"] * abs(field) ** 2 + atoms.gamma * sigma.size * result.excited_fraction
    assert lost == pytest.approx(supplied, abs=1e-11)


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (ck.MottInsulator(), [0.311720 + 0.076326j, 0.018100 + 0.519984j, -0.145315 + 0.018634j]),
        (ck.Superfluid(12), [0.036923 + 0.091751j, -0.006074 + 0.139537j, -0.059307 + 0.069205j]),
    ],
)
@any_regime
@may_have_tails
def test_transmission_matches_the_noise_free_hierarchy(state, expected):
    system = TILTED.replace(state=state, ensemble_realizations=2**16)
    result = system.steady_state(LINEAR, {"pump_frequency": [-72.7, -66, -50]})
    assert (abs(result.field - expected) < 3 * result.field_error).all()
    assert (result.field_error < 5e-3).all()


@pytest.mark.parametrize("solver", [LINEAR, ck.ExactHierarchy(low_intensity=True)])
@any_regime
def test_exact_resonance_fills_only_the_bright_mode(solver):
    g = np.array([0.5, -1.0, 0.0])
    system = pinned(g, eta=0.01)
    result = system.steady_state(solver, {"pump_frequency": [-0.1, 0.0, 0.1]}).isel(
        pump_frequency=1
    )
    assert abs(result.field) < 1e-17
    profiles = system.profiles(solver, np.arange(4) - 0.5)
    np.testing.assert_allclose(profiles.polarization, -0.01 * g / (g @ g), atol=1e-15)
    assert result.excited_fraction == pytest.approx(1e-4 / (g @ g) / 3)


def test_an_atom_at_a_node_stays_put_on_resonance():
    system = GENERIC.replace(
        state_positions=[0.5, 1.0], atom=ck.Atom(frequency=0.3), pump_transverse=0
    )
    with pytest.warns(UserWarning, match="node"):
        result = system.steady_state(LINEAR)
    assert complex(result.field) == pytest.approx(0.6j / (1.3 - 0.7j))


@pytest.mark.parametrize("solver", [LINEAR, ck.ExactHierarchy(low_intensity=True)])
@any_regime
def test_a_driven_undamped_dark_mode_has_no_steady_state(solver):
    system = pinned([1.0, -1.0], transverse=1e-3)
    with pytest.warns(ck.ConvergenceWarning, match="undamped dark mode"):
        result = system.steady_state(solver, {"pump_frequency": [0.0, 0.1]})
    assert np.isnan(result.field).values.tolist() == [True, False]


def test_saturation_is_warned_of():
    with pytest.warns(ck.ApproximationWarning, match="saturate.*Use MasterEquation") as caught:
        result = GENERIC.steady_state(LINEAR)
    assert caught[0].filename == __file__
    assert "photon_number" in result.attrs["warnings"]


def test_a_million_atoms():
    system = EIGHT.replace(
        lattice=ck.Lattice(10**6, 0.0), atom=ck.Atom(gamma=1.0), ensemble_realizations=2
    )
    expected = 1e-4j / (1 - 100j + 0.81e6)
    assert complex(system.steady_state(LINEAR).field) == pytest.approx(expected, rel=1e-9)


@any_regime
@pytest.mark.parametrize("eliminated", [True, False])
def test_the_far_tail_of_a_broad_line_moves_as_the_exponential_of_its_matrix(eliminated):
    rng, times = np.random.default_rng(0), np.array([0, 0.3, 2, 9])
    shifts, g = np.append(rng.standard_cauchy(199), 3e5), 0.2 * np.exp(6j * rng.random(200))
    system = pinned(g, shifts, gamma=0.1, eta=0.01, kappa=2)
    found = system.evolve(ck.LinearStochastic(eliminated), times).field
    motion = np.diag([*(-0.1 - 1j * shifts), -2, 0])
    motion[:200, 200], motion[200, :200], motion[200, 201] = 1j * g, 1j * g.conj(), 0.01j
    field = np.eye(202)[200] + 0j
    if eliminated:
        field = motion[200] / 2 + field
        motion += np.outer(motion[:, 200], field - np.eye(202)[200])
    expected = [field @ linalg.expm(motion * time)[:, 201] for time in times]
    np.testing.assert_allclose(found, expected, atol=1e-9)
