"""Dephasing and repump."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavitykit as ck
from cavitykit.averaging.corrections import fault_in
from cavitykit.averaging.job import Job
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.solvers.choice.catalog import label
from tests.systems import (
    DAMPED,
    GENERIC,
    STEADY,
    any_regime,
    assert_same,
    pinned,
    settings_of,
    suited,
    tenths,
)

pytestmark = any_regime

LINEAR = ck.LinearStochastic()
SEMICLASSICAL = ck.SemiclassicalStochastic()
PAIRS = ck.PairCorrelated()
HIERARCHY, MASTER, QUANTIZED = ck.ExactHierarchy(), ck.MasterEquation(), ck.MasterEquation(False)
KEPT = ck.SemiclassicalStochastic(False)
RATES = st.fixed_dictionaries({"dephasing": tenths(0, 0.4), "repump": tenths(0, 0.4)}).filter(
    lambda rates: any(rates.values())
)
ANY_GAMMA = tenths(0, 0.2)
NOISY = ("field", "photon_number", "quantum_noise", "excited_fraction")


def able(feature):
    return [s for s in STEADY if feature in s.offer("steady_state").handles]


@pytest.mark.parametrize(
    ("solver", "repump", "field", "photons", "excited"),
    [
        *(
            (s, 0, -0.02446706 + 0.21419238j, 0.08761705, 0.21974790)
            for s in (HIERARCHY, MASTER, PAIRS)
        ),
        *(
            (s, 0.03, -0.0447284 + 0.23506313j, 0.12431706, 0.25608486)
            for s in (HIERARCHY, MASTER, PAIRS)
        ),
        (QUANTIZED, 0.03, -0.0285148 + 0.2486647j, 0.1277797, 0.2790481),
        (KEPT, 0.03, -0.11942791 + 0.36193044j, 0.14525667, 0.46121857),
    ],
)
def test_reference_values(solver, repump, field, photons, excited):
    result = GENERIC.replace(atom_dephasing=0.05, atom_repump=repump).steady_state(solver)
    found = [complex(result[name]) for name in ("field", "photon_number", "excited_fraction")]
    np.testing.assert_allclose(found, [field, photons, excited], rtol=0, atol=1e-7)


@settings(max_examples=60)
@given(settings_of(st.integers(1, 3), ANY_GAMMA), RATES, st.booleans())
def test_the_hierarchy_equals_qutip(case, rates, is_driven):
    system = pinned(**case, **rates)
    system = system if is_driven else system.replace(pump_eta=0, pump_transverse=0)
    expected = system.steady_state(MASTER)
    assert_same(system.steady_state(HIERARCHY), expected, 1e-8)
    if case["coupling"].size <= 2:
        assert_same(system.steady_state(PAIRS), expected, 1e-7)
    if case["coupling"].size == 1:
        assert_same(system.steady_state(SEMICLASSICAL), expected, 1e-8)


@settings(max_examples=8)
@given(settings_of(2, ANY_GAMMA), RATES)
def test_motions_agree_with_qutip_also_beside_a_missing_atom(case, rates):
    system = pinned(**case, **rates).replace(state_positions=[[0, 1], [1]])
    expected = system.evolve(MASTER, [0, 1, 3])
    for solver in (HIERARCHY, PAIRS):
        assert_same(system.evolve(solver, [0, 1, 3]), expected, 1e-7)
    one = system.replace(state_positions=[[], [1]])
    assert_same(one.evolve(SEMICLASSICAL, [0, 1, 3]), one.evolve(MASTER, [0, 1, 3]), 1e-7)


@pytest.mark.parametrize("solver", able("dephasing"), ids=label)
@settings(max_examples=6)
@given(settings_of(st.integers(1, 3)), RATES)
def test_power_balances(solver, case, rates):
    """Each quantum from the pump or the repump leaves through the mirror or to the side."""
    # The linear theory freezes the populations of repumped atoms.
    is_repumped = solver in able("repump") and solver.approximation != "linear"
    rates = rates | {"repump": rates["repump"] * is_repumped}
    system = pinned(**case | {"transverse": 0, "eta": 0.3 * case["eta"]}, **rates)
    result, atoms = suited(solver, system).steady_state(solver), case["coupling"].size
    supplied = (1j * system.pump.eta * result.field.conj()).real
    supplied += rates["repump"] * atoms * (1 - result.excited_fraction)
    lost = case["kappa"] * result.photon_number + case["gamma"] * atoms * result.excited_fraction
    assert float(lost) == pytest.approx(float(supplied), rel=1e-6)


@pytest.mark.parametrize("solver", able("dephasing"), ids=label)
def test_motions_end_in_the_steady_state_and_stay_there(solver):
    system = suited(solver, GENERIC).replace(atom_gamma=0.4, pump_eta=0.3, atom_dephasing=0.2)
    system = system.replace(atom_repump=0.1 * (solver in able("repump")))
    steady = system.steady_state(solver)
    assert_same(system.evolve(solver, [0, 70]).isel(time=-1), steady, 1e-6)
    assert_same(system.evolve(solver, [5, 6], initial="steady").isel(time=-1), steady, 1e-6)


def weak(case, **changes):
    faint = {name: 1e-5 * case[name] for name in ("eta", "transverse")}
    return pinned(**case | faint | changes)


@settings(max_examples=15)
@given(settings_of(st.integers(1, 3)), tenths(0.1, 1))
def test_linear_incoherent_light_is_exact_for_equal_frequencies(case, dephasing):
    system = weak(case, shift=0.2, dephasing=dephasing)
    assert_same(system.steady_state(LINEAR), system.steady_state(QUANTIZED), 1e-6, NOISY)


@pytest.mark.parametrize("gamma", [0, 0.1])
def test_so_is_that_in_two_modes_that_mix(gamma):
    modes = {"a": ck.Cavity(0.8, 1.3, -0.4, mode="ring"), "b": ck.Cavity(0.5, 0.7, 0.6)}
    system = ck.System(
        cavity=ck.Multimode(modes, [[0, 0.3 + 0.2j], [0.3 - 0.2j, 0]]),
        state=ck.FixedPositions([-0.21, 0.1, 0.33]),
        atom=ck.Atom(0.2, gamma=gamma, dephasing=0.3),
        pump=ck.Pump(1e-5, transverse=4e-6),
    )
    scan = {"pump_frequency": [-0.5, 0.3]}
    assert_same(
        system.steady_state(LINEAR, scan), system.steady_state(QUANTIZED, scan), 1e-6, NOISY
    )


STRONTIUM = ck.System(
    cavity=ck.Cavity(0.8, 1.3, -0.4, polarization=(1, 0.6j, 0.3)),
    state=ck.FixedPositions([0.2]),
    atom=ck.ZeemanAtom(0.2, gamma=0.1, ground=0, excited=1, g_excited=1.5, dephasing=0.3),
    pump=ck.Pump(1e-5, transverse=4e-6, polarization="y"),
)


@pytest.mark.parametrize("has_two_modes", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {"atom_larmor": 0.4},
        {"state_positions": [0.2, 0.6]},
        {"atom_gamma": 0, "pump_transverse": 0},
    ],
    ids=["in a field", "two atoms", "without decay"],
)
def test_and_that_of_transitions_which_share_their_ground_level(changes, has_two_modes):
    system = STRONTIUM.replace(**changes)
    if has_two_modes:
        system = system.replace(cavity=ck.Multimode.polarized(ck.Cavity(0.8, 1.3), splitting=0.5))
    found, exact = (system.steady_state(each) for each in (LINEAR, ck.MasterEquation(False, 2)))
    assert_same(found, exact, 1e-5, (*NOISY, "excited_population"))


def test_a_motion_of_such_transitions_warns_of_the_light_that_it_lacks():
    with pytest.warns(ck.ApproximationWarning, match="incoherent light"):
        STRONTIUM.evolve(ck.LinearStochastic(False), [0, 5])


@pytest.mark.filterwarnings("ignore::cavitykit.ConvergenceWarning")
@pytest.mark.parametrize("atoms", [20, 1e4, 1e12])
def test_an_idle_mode_leaves_the_incoherent_light_as_it_is(atoms):
    system = ck.System(
        cavity=ck.Cavity(30 / np.sqrt(atoms), 1, 0.3),
        lattice=ck.Lattice(1, 3),
        state=ck.Cloud(atoms, 16),
        atom=ck.Atom(gamma=0.01, dephasing=0.5, broadening=ck.Normal(0.4)),
        pump=ck.Pump(1e-5),
        ensemble=ck.Ensemble(2),
    )
    two = system.replace(cavity=ck.Multimode({"used": system.cavity, "idle": ck.Cavity(0, 2)}))
    sweep = {"atom_dephasing": [0, 0.5, 2], "pump_frequency": [0, 20]}
    found = two.steady_state(LINEAR, sweep).sel(cavity_mode="used")
    assert found.quantum_noise[1:].all()
    assert_same(found, system.steady_state(LINEAR, sweep), 1e-8, NOISY)


def test_a_lit_atom_that_only_dephases_has_no_steady_state_in_two_modes_either():
    system = GENERIC.replace(cavity=ck.Multimode.ring(0, 1), atom_gamma=0, atom_dephasing=0.1)
    with pytest.warns(ck.ConvergenceWarning):
        assert np.isnan(system.steady_state(LINEAR).excited_fraction)


def test_the_motion_of_that_light_is_exact_for_equal_frequencies():
    system = pinned([0.7, 0.4j, -0.9], 0.2, [1e-6, 0, 0], 0.1, 1e-5, 0.3, -0.4, dephasing=0.3)
    arguments = [0, 1, 2, 5], {"pump_eta": ck.Window(0, 1.5)}
    found = system.evolve(ck.LinearStochastic(False), *arguments)
    assert_same(found, system.evolve(QUANTIZED, *arguments), 1e-5, NOISY)


def test_linear_incoherent_light_for_different_frequencies():
    """The accuracy that the manual states."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(100):
        gamma, dephasing, spread = np.exp(rng.uniform(np.log([0.03, 0.03, 0.1]), np.log([1, 1, 3])))
        g, shift = rng.uniform(0.2, 1, 4) * 100, spread * rng.normal(size=4)
        system = pinned(g, shift, 0, gamma, 1e-4, rng.normal(), kappa=1e4, dephasing=dephasing)
        found, exact = system.compare([LINEAR, HIERARCHY]).quantum_noise
        errors.append(abs(found / exact - 1))
    assert (np.percentile(errors, [50, 90, 100]) < [0.02, 0.11, 0.6]).all()


@pytest.mark.judged
def test_it_warns_where_that_light_is_rough_and_matters():
    system = pinned([100] * 4, [-1, -0.5, 0.5, 1], 0, 0.03, 1e-4, 0.5, kappa=1e4, dephasing=0.03)
    with pytest.warns(ck.ApproximationWarning, match="incoherent light"):
        system.steady_state(LINEAR)


@pytest.mark.parametrize("transverse", [0, 0.01])
def test_the_fast_spectrum_equals_point_by_point(transverse):
    system = DAMPED.replace(lattice_sites=6, atom_dephasing=0.3, pump_transverse=transverse)
    scan = {"pump_frequency": [-0.3, 0, 0.5]}
    slow = system.steady_state(LINEAR, {"atom_dephasing": [0.3, 0], **scan}).isel(atom_dephasing=0)
    assert_same(system.steady_state(LINEAR, scan), slow, 1e-12, NOISY)


@pytest.mark.parametrize("transition", [(0.5, 1.5), (1, 1), (1, 0)])
def test_one_zeeman_atom_equals_qutip(transition):
    atom = ck.ZeemanAtom(
        ground=transition[0],
        excited=transition[1],
        gamma=0.2,
        g_ground=1,
        larmor=0.2,
        dephasing=0.1,
        repump=0.05,
    )
    system = GENERIC.replace(atom=atom, state_positions=[0.2], cavity_polarization="x")
    assert_same(system.steady_state(SEMICLASSICAL), system.steady_state(MASTER), 1e-7)
    alone = system.replace(cavity_g0=0, pump=ck.Pump()).steady_state(MASTER)
    assert alone.excited_fraction == pytest.approx(0.05 / 0.25, rel=0.7)


LASER = ck.System(
    cavity=ck.Cavity(g0=0.002, kappa=2.0),
    lattice=ck.Lattice(1, 0),
    state=ck.Cloud(atoms=1e7, samples=1),
    atom=ck.Atom(gamma=0.1, dephasing=0.4),
    pump=ck.Pump(),
)


@pytest.mark.parametrize("offset", [0, 1.5])
def test_the_laser_has_the_textbook_threshold_and_photon_number(offset):
    repump = np.geomspace(0.05, 40, 30)
    result = LASER.replace(atom_frequency=offset).steady_state(KEPT, {"atom_repump": repump})
    linewidth = 0.5 + repump
    needed = 2 * linewidth * (1 + (offset / (2 + linewidth)) ** 2) / 0.002**2  # the inversion
    photons = np.maximum((repump - 0.1) * 1e7 - (repump + 0.1) * needed, 0) / (2 * 2.0)
    assert 0 < np.count_nonzero(photons) < 25
    np.testing.assert_allclose(result.quantum_noise, photons, rtol=1e-8)
    assert not result.field.any()
    assert not result.unsettled_fraction.any()


@pytest.mark.parametrize("solver", [KEPT, SEMICLASSICAL])
@pytest.mark.parametrize("atom", [{}, {"ground": 0, "excited": 1}], ids=["two levels", "zeeman"])
def test_a_laser_of_unequal_atoms_is_where_its_motion_ends(solver, atom):
    rates = {"gamma": 0.1, "repump": 1.0, "frequency": 0.5, "shift": ck.Gradient(1.0)}
    system = LASER.replace(
        cavity=ck.Cavity(0.3, 10),
        lattice_width=0.1,
        state=ck.Cloud(2000, 32),
        atom=(ck.ZeemanAtom if atom else ck.Atom)(**atom, **rates),
        ensemble_realizations=1,
    )
    late = (
        system.replace(pump_eta=1, pump_frequency=0.5)  # where an unpumped cavity is eliminated
        .evolve(solver, [0, 200], {"pump_eta": ck.Window(0, 1)})
        .isel(time=-1)
    )
    assert late.coherent_intensity > 1
    assert_same(system.steady_state(solver), late, 1e-6, ("photon_number", "excited_fraction"))
    assert not system.profiles(solver, [-1, 1]).polarization.any()


@pytest.mark.filterwarnings("error::cavitykit.ApproximationWarning")
@pytest.mark.judged
def test_mean_field_is_trusted_well_above_threshold_and_not_from_a_dark_start():
    system = LASER.replace(atom_repump=2)
    assert system.steady_state(KEPT).photon_number > 1e6
    with pytest.warns(ck.ApproximationWarning):
        system.evolve(KEPT, [0, 20])


@pytest.mark.parametrize("dephasing", [0, 0.1])
def test_an_old_checkpoint_without_the_incoherent_light_of_a_ring_is_refused(dephasing):
    system = DAMPED.replace(cavity=ck.Multimode.ring(2, 100), atom_dephasing=dephasing)
    grid = Grid.of(system, None)
    job = Job.of(system, grid, [SteadyState(LINEAR, labels_of(grid.experiments))])
    assert ("incoherent" in str(fault_in({"format_version": 2}, job))) == (dephasing > 0)
