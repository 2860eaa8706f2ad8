"""Exact steady states of seven atoms and more, and of a bright cavity."""

import numpy as np
import pytest
import qutip
from qutip import piqs

import cavitykit as ck
from tests.systems import EIGHT, OBSERVABLES, any_regime, assert_same, pinned

pytestmark = any_regime

HIERARCHY, MASTER, KEPT = ck.ExactHierarchy(), ck.MasterEquation(), ck.MasterEquation(False)
OFFSETS = [0.03, -0.05, 0.02, 0.06, -0.04, 0.01, -0.07, 0.04]
DISPLACED = EIGHT.replace(state=ck.FixedPositions(EIGHT.lattice.centers + OFFSETS))


@pytest.mark.parametrize(
    ("solver", "pump", "field", "photons", "excited"),
    [
        (MASTER, ck.Pump(0.1, 0.04), 2.019671e-3 + 4.526245e-5j, 4.526245e-6, 2.448678e-3),
        (HIERARCHY, ck.Pump(0.5, 3e-4), -1.522439e-3 + 1.969624e-5j, 9.848119e-6, 0.3451182),
    ],
)
def test_reference_values_of_eight_atoms(solver, pump, field, photons, excited):
    result = DISPLACED.replace(pump=pump).steady_state(solver)
    np.testing.assert_allclose(
        [result[name] for name in OBSERVABLES], [field, photons, excited], 1e-6
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"gamma": 0.1, "dephasing": 0.05, "repump": 0.02},
        {"eta": 1e-7},
        {"eta": 1e-7, "gamma": 0.1, "unit": 1e9},
        {"coupling": [1, -1, 1j, 0.5, 0.5, 0], "shift": 0},
        {"coupling": [1] * 6, "shift": 0, "frequency": 0, "cavity": 0},
        {
            "shift": [0.5, -0.5, 0.2, -0.2, 1, -1],
            "coupling": [1] * 6,
            "frequency": 0,
            "cavity": 0,
            "transverse": 0.1,
        },
    ],
)
def test_the_map_of_jumps_equals_direct_elimination(changes):
    case = {
        "coupling": [1, 0.7j, 0.4, -0.9, 0.6, 0.8],
        "shift": np.arange(6) / 7,
        "eta": 0.8,
        "frequency": 0.3,
        "cavity": 1,
    }
    system = pinned(**case | changes)
    found, expected = system.steady_state(MASTER), system.steady_state(HIERARCHY)
    assert abs(found.field - expected.field) < 1e-9 * abs(system.pump.eta / system.cavity.kappa)
    assert found.excited_fraction == pytest.approx(
        float(expected.excited_fraction), rel=1e-7, abs=0
    )


@pytest.mark.parametrize("solver", [HIERARCHY, MASTER], ids=repr)
def test_ten_identical_atoms_stay_symmetric(solver):
    lower = qutip.jmat(5, "-")
    state = qutip.steadystate(
        -3 * (lower + lower.dag()) - 0.3 * qutip.jmat(5, "z"), [np.sqrt(2) * lower]
    )
    result = pinned([1] * 10, transverse=3, frequency=0.3, cavity=0.3).steady_state(solver)
    assert result.photon_number == pytest.approx(qutip.expect(lower.dag() * lower, state), rel=1e-8)


def test_seven_damped_atoms_against_the_permutation_invariant_solution():
    lower, model = piqs.jspin(7, "-"), piqs.Dicke(7, emission=0.4, collective_emission=2)
    model.hamiltonian = -1.5 * (lower + lower.dag())
    state = qutip.mesolve(
        model.liouvillian(),
        piqs.ground(7),
        [0, 80],
        options={"nsteps": 10**6, "atol": 1e-11, "rtol": 1e-9},
    ).final_state
    result = pinned([1] * 7, transverse=1.5, gamma=0.2).steady_state(HIERARCHY)
    assert result.photon_number == pytest.approx(qutip.expect(lower.dag() * lower, state), rel=1e-6)


def test_atoms_that_are_almost_twins_are_flagged():
    with pytest.warns(ck.ConvergenceWarning, match="almost dark"):
        pinned([1, 1 + 1e-8, 0.5, 0.7, 0.2, 0.9], eta=0.8, frequency=0.3).steady_state(MASTER)


def test_a_bright_cavity_is_counted_from_its_empty_field():
    system = pinned([0.02, 0.03], shift=[0.1, -0.2], gamma=0.3, eta=20)
    result = system.steady_state(KEPT)
    assert result.photon_number > 399
    expected = system.steady_state(ck.PairCorrelated(False))
    assert_same(result, expected, 1e-6)
    assert float(result.quantum_noise) == pytest.approx(float(expected.quantum_noise), rel=1e-2)
    model = system.to_qutip(KEPT)
    assert qutip.expect(model.field, model.state) == pytest.approx(complex(result.field))


def test_displacing_the_field_changes_nothing():
    system, plain = pinned([0.5], gamma=0.3, eta=3.5, frequency=0.2), ck.MasterEquation(False, 48)
    start = ck.Prepared(1.0, field=0.5j)
    for call in (
        lambda s: system.steady_state(s),
        lambda s: system.evolve(
            s, [0, 1, 2], {"pump_eta": ck.Window(0, 1.5)}, start, chirp=ck.Gradient(0.2)
        ),
        lambda s: system.evolve(s, [0, 1], {"pump_eta": 0.5}, "steady"),
    ):
        assert_same(call(KEPT), call(plain), 1e-7, (*OBSERVABLES, "quantum_noise"))
    found, expected = (system.coherence(each, [0, 1]).g2 for each in (KEPT, plain))
    np.testing.assert_allclose(found, expected, 1e-8)


def test_the_cutoff_allows_for_a_pulse_between_the_output_times():
    system, pulse = pinned([0.5], gamma=0.01, eta=0.01), {"pump_eta": ck.Window(1, 3, height=200)}
    found, expected = (
        system.evolve(each, [0, 12], pulse) for each in (KEPT, ck.MasterEquation(False, 25))
    )
    assert_same(found, expected, 1e-6)
    with pytest.warns(ck.ConvergenceWarning, match="cutoff is too low"):
        system.evolve(ck.MasterEquation(False, 4), [0, 30], pulse)
