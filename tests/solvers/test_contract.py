"""What every solver owes its users. A deliberately wrong solver shows that these checks bite."""

import gc
import sys

import attrs
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavitykit as ck
from tests.references import Atoms
from tests.systems import (
    DAMPED,
    EVOLVING,
    GENERIC,
    STEADY,
    any_regime,
    assert_same,
    pinned,
    settings_of,
    suited,
)

pytestmark = any_regime

RESOLVING = [solver for solver in STEADY if solver.offer("profiles")]
every_solver = pytest.mark.parametrize("solver", STEADY, ids=repr)
every_motion = pytest.mark.parametrize("solver", EVOLVING, ids=repr)
few = settings(max_examples=5)


def weakened(case, factor):
    return case | {"eta": factor * case["eta"], "transverse": factor * case["transverse"]}


def check_weak_drive(solver, case):
    system = pinned(**weakened(case, 1e-6))
    atoms, result = Atoms.of(system), system.steady_state(solver)
    sigma = atoms.linear_steady_state()
    assert complex(result.field) == pytest.approx(atoms.field(sigma), rel=1e-7, abs=1e-15)
    assert result.excited_fraction == pytest.approx(np.mean(abs(sigma) ** 2), rel=1e-7, abs=1e-22)


def check_power_balance(solver):
    """What the axial pump puts in leaves through the mirror or by spontaneous emission."""
    system = suited(solver, GENERIC.replace(pump_transverse=0))
    if isinstance(solver, ck.TwoPhoton):  # whose noise is of a higher order than its field
        system = system.replace(pump_eta=1e-5)
    result = system.steady_state(solver)
    supplied = (1j * system.pump.eta * result.field.conj()).real
    lost = (
        system.cavity.kappa * result.photon_number + 2 * system.atom.gamma * result.excited_fraction
    )
    assert float(lost) == pytest.approx(float(supplied), rel=1e-6)


@pytest.mark.parametrize("solver", RESOLVING, ids=repr)
@few
@given(case=settings_of(st.integers(1, 3)))
def test_weak_drive_gives_coupled_oscillators(solver, case):
    check_weak_drive(solver, case)


@every_solver
def test_power_in_equals_power_out(solver):
    check_power_balance(solver)


@attrs.frozen
class MirroredDetuning(ck.Solver):
    def steady_state(self, batch, points):
        wrong = attrs.evolve(points, detuning=-points.detuning)
        response = ck.LinearStochastic().steady_state(batch, wrong)
        return attrs.evolve(response, excited=2 * response.excited)


def test_a_wrong_solver_breaks_the_contract():
    case = {"coupling": [1.0], "transverse": 0.0, "gamma": 0.1, "eta": 1.0, "frequency": 0.3}
    with pytest.raises(AssertionError):
        check_weak_drive(MirroredDetuning(), case)
    with pytest.raises(AssertionError):
        check_power_balance(MirroredDetuning())


@every_solver
@few
@given(case=settings_of(2), power=st.sampled_from([-12, 12, -7, 5]))
def test_the_unit_is_irrelevant(solver, case, power):
    case, unit = weakened(case, 0.3), 10.0**power
    plain, scaled = (suited(solver, pinned(**case, unit=each)) for each in (1.0, unit))
    assert_same(scaled.steady_state(solver), plain.steady_state(solver), 1e-7)
    if not solver.offer("evolve"):
        return
    found = scaled.evolve(solver, [0, 2 / unit], {"pump_eta": ck.Window(0, 1 / unit)})
    assert_same(found, plain.evolve(solver, [0, 2], {"pump_eta": ck.Window(0, 1)}), 1e-6)


@every_solver
@few
@given(case=settings_of(3))
def test_states_are_physical_whatever_the_order_of_atoms(solver, case):
    case = weakened(case, 0.05)
    if isinstance(solver, ck.ExactSymmetric):  # whose atoms may differ by a phase alone
        phases = np.exp(1j * np.angle(case["coupling"]))
        case |= {name: case[name][0] * phases for name in ("coupling", "transverse")} | {"shift": 0}
    result = pinned(**case).steady_state(solver)
    assert 0 <= result.excited_fraction <= 1
    assert result.quantum_noise >= 0
    rolled = {name: np.roll(case[name], 1) for name in ("coupling", "shift", "transverse")}
    assert_same(pinned(**case | rolled).steady_state(solver), result, 1e-7)


@every_motion
def test_dynamics_end_in_the_steady_state_and_stay_there(solver):
    system = suited(solver, GENERIC.replace(atom_gamma=0.4, pump_eta=0.3))
    steady = system.steady_state(solver)
    assert_same(system.evolve(solver, [0, 70]).isel(time=-1), steady, 1e-6)
    assert_same(system.evolve(solver, [5, 6], initial="steady").isel(time=-1), steady, 1e-6)


@pytest.mark.parametrize("solver", RESOLVING, ids=repr)
def test_missing_atoms_count_for_nothing(solver):
    shots = [[np.nan, 0.33, -0.21], [np.nan] * 3, [0.1, np.nan, np.nan]]
    system = GENERIC.replace(state=ck.FixedPositions(shots), pump_eta=0.2)
    alone = [system.replace(state_positions=x) for x in ([0.33, -0.21], [np.nan], [0.1])]
    for call in (lambda s: s.steady_state(solver), lambda s: s.evolve(solver, [0, 1]).isel(time=1)):
        result, parts = call(system), [call(each) for each in alone]
        assert complex(result.field) == pytest.approx(np.mean([p.field for p in parts]))
        assert result.photon_number == pytest.approx(np.mean([p.photon_number for p in parts]))
        excited = 2 * parts[0].excited_fraction + parts[2].excited_fraction
        assert result.excited_fraction == pytest.approx(float(excited) / 3)


@every_solver
def test_no_atoms_leave_the_empty_cavity(solver):
    result = DAMPED.replace(state=ck.RandomFilling(0), ensemble_realizations=2).steady_state(solver)
    assert complex(result.field) == pytest.approx(1j / (100 - 0.02j))
    assert result.excited_fraction == 0


@every_solver
def test_random_filling_runs_with_empty_shots(solver):
    system = DAMPED.replace(lattice_sites=2, state=ck.RandomFilling(0.4), ensemble_realizations=8)
    system = suited(solver, system)
    assert np.isnan(system.positions()).all(axis=1).any()
    recorded = system.replace(state=ck.FixedPositions(system.positions()))
    assert_same(system.steady_state(solver), recorded.steady_state(solver), 1e-12)


@every_solver
def test_no_pump_gives_darkness(solver):
    result = suited(solver, GENERIC).replace(pump=ck.Pump(), atom_gamma=0).steady_state(solver)
    assert result.photon_number == result.excited_fraction == 0


@pytest.mark.parametrize("solver", RESOLVING, ids=repr)
def test_profiles_add_up_to_the_steady_state(solver):
    bins = np.array([-0.5, -0.1, 0.0, 1.0])
    steady, profiles = GENERIC.steady_state(solver), GENERIC.profiles(solver, bins, pairs=True)
    widths = np.diff(bins)
    assert profiles.density.values @ widths == pytest.approx(2)
    assert widths @ profiles.pair_density.values @ widths == pytest.approx(2)
    assert profiles.excited_density.values @ widths == pytest.approx(
        2 * steady.excited_fraction.item()
    )
    sigma = (profiles.polarization.values * widths)[[0, 2]]
    assert Atoms.of(GENERIC).field(sigma) == pytest.approx(complex(steady.field), rel=1e-6)


@pytest.mark.parametrize("solver", [cls() for cls in dict.fromkeys(map(type, STEADY))], ids=repr)
def test_memory_is_flat_over_repeated_calls(solver):
    system = GENERIC.replace(state_positions=[0.2])

    def blocks_after(calls):
        for _ in range(calls):
            system.steady_state(solver)
        gc.collect()
        return sys.getallocatedblocks(), psutil.Process().memory_info().rss

    (blocks, resident), (later_blocks, later_resident) = blocks_after(20), blocks_after(200)
    assert later_blocks - blocks < 1000
    assert later_resident - resident < 10 * 2**20


@every_solver
def test_a_sweep_of_the_coupling_equals_single_calls(solver):
    system = DAMPED.replace(lattice_sites=2, pump_transverse=0.02, ensemble_realizations=3)
    system = suited(solver, system)
    couplings, scan = [2.0, 0.03, 0.7], {"pump_frequency": [-0.1, 0.2]}
    swept = system.steady_state(solver, {**scan, "cavity_g0": couplings})
    for g0 in couplings:
        alone = system.replace(cavity_g0=g0).steady_state(solver, scan)
        for name, values in alone.data_vars.items():
            found = swept[name].sel(cavity_g0=g0)
            np.testing.assert_allclose(found, values, rtol=1e-6, atol=1e-20, err_msg=name)
