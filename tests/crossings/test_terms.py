"""The general paths, which read the list of terms, against QuTiP and against known values."""

import pickle

import numpy as np
import pytest
import qutip

import cavitykit as ck
from cavitykit.lab import GHz, MHz, kHz, thermal_photons
from cavitykit.solvers.choice.catalog import SOLVERS, label
from tests.crossings.recipes import OF_TERMS, for_some_recipes, jump, solved
from tests.crossings.test_invariance import assert_alike, plain
from tests.systems import GENERIC, any_regime, assert_same

pytestmark = any_regime

PAIRS, KEPT = ck.PairCorrelated(), ck.PairCorrelated(False)
ELIMINATED, QUANTIZED = ck.MasterEquation(), ck.MasterEquation(False)
WARM = GENERIC.replace(cavity_thermal_photons=0.2, atom_thermal_photons=0.1)
DICKE = GENERIC.replace(atom_counter_rotating=0.6)
LAMBDA = ck.LambdaAtom(0.2, 0.5, 0.1, 0.6, 0.01)


def cloud(atoms, cavity, atom, pump=None):
    state, pump = ck.Cloud(atoms, samples=1), pump or ck.Pump()
    return ck.System(cavity=cavity, lattice=ck.Lattice(1, 0), state=state, atom=atom, pump=pump)


@pytest.mark.parametrize(
    ("system", "solver", "field", "photons", "excited"),
    [
        (WARM, QUANTIZED, -0.0361880 + 0.2406927j, 0.2966171, 0.2714452),
        (WARM, KEPT, -0.0551857 + 0.2479300j, 0.2998854, 0.2614625),
        (DICKE, QUANTIZED, -0.1040781 + 0.2431843j, 0.2389029, 0.2905564),
        (DICKE, KEPT, -0.1419859 + 0.2917375j, 0.3383063, 0.3018114),
    ],
)
def test_reference_values_of_two_atoms(system, solver, field, photons, excited):
    result = system.steady_state(solver)
    found = [result.field, result.photon_number, result.excited_fraction]
    np.testing.assert_allclose(found, [field, photons, excited], rtol=0, atol=2e-7)


@pytest.mark.parametrize("verb", ["steady_state", "profiles", "evolve"])
@pytest.mark.parametrize("feature", [*sorted(OF_TERMS), "free_space"])
@pytest.mark.parametrize("solver", [PAIRS, ck.ExactHierarchy()], ids=label)
def test_two_atoms_in_an_eliminated_cavity_are_exact_with_each_term(solver, feature, verb, request):
    def check(recipe):
        recipe = recipe.without("weights")
        system, arguments = recipe.system(), recipe.arguments(verb)
        found, expected = (
            plain(solved(system, each, verb, **arguments)) for each in (solver, ELIMINATED)
        )
        assert_alike({name: found[name] for name in expected}, expected, system)

    for_some_recipes(check, request, solver, verb, needs=feature)


@pytest.mark.parametrize(
    "changes",
    [
        {"atom": LAMBDA, "atom_van_der_waals": 0.02},
        {"atom": ck.ZeemanAtom(ground=0, excited=1, gamma=0.2, larmor=0.3, g_excited=1),
         "cavity": ck.Multimode.polarized(GENERIC.cavity, splitting=0.2)},
        {"cavity": ck.Multimode.ring(0.8, 1.3, 0.1, 0.3j), "atom_counter_rotating": 0.4},
    ],
    ids=["lambda", "zeeman", "ring"],
)  # fmt: skip
def test_they_are_exact_with_any_levels_and_modes(changes):
    system = GENERIC.replace(**changes)
    assert_same(system.steady_state(PAIRS), system.steady_state(ELIMINATED), 1e-6)
    found, expected = (
        system.evolve(each, [0, 1, 2], {"cavity_g0": np.cos}) for each in (PAIRS, ELIMINATED)
    )
    assert_same(found, expected, 1e-6)


def test_the_exact_solver_agrees_for_four_atoms_and_the_closure_is_closer_than_mean_field():
    system = WARM.replace(
        state_positions=[-0.21, 0.33, 0.8, 1.3], cavity_kappa=8, cavity_thermal_photons=0,
        atom_gamma=0.3, atom_van_der_waals=0.005, atom_dipole_direction=(0, 0, 1), pump_eta=2,
    )  # fmt: skip
    exact = system.steady_state(ELIMINATED)
    assert_same(system.steady_state(ck.ExactHierarchy()), exact, 1e-7)
    pairs, mean = (
        abs(system.steady_state(each).field - exact.field)
        for each in (PAIRS, ck.SemiclassicalStochastic())
    )
    assert pairs < mean / 5


@pytest.mark.parametrize("solver", [ELIMINATED, ck.MasterEquation(False, 7)], ids=label)
@pytest.mark.filterwarnings("ignore::cavitykit.ConvergenceWarning")
def test_products_of_envelopes_reach_the_master_equation_and_qutip(solver):
    system = WARM.replace(state_positions=[0.2], atom_counter_rotating=0.3)
    names = ["cavity_kappa", "cavity_g0", "atom_gamma", "atom_counter_rotating"]
    envelopes = dict.fromkeys([*names, "cavity_thermal_photons", "atom_thermal_photons"], 0.7)
    fields = {
        name: 0.7 * getattr(getattr(system, name.split("_")[0]), name.split("_", 1)[1])
        for name in envelopes
    }
    expected = system.replace(**fields).evolve(solver, [0, 0.5])
    found = system.evolve(solver, [0, 0.5], envelopes)
    assert_same(found, expected, 1e-7, ["field", "photon_number", "count_rate"])
    model = pickle.loads(pickle.dumps(system.to_qutip(solver, envelopes=envelopes)))
    moved = qutip.mesolve(model.hamiltonian, model.initial, [0, 0.5], model.collapse_operators)
    assert qutip.expect(model.field(0.5), moved.final_state) == pytest.approx(
        expected.field[1].item(), abs=1e-5
    )


def test_many_cold_atoms_cool_a_mode_as_linear_oscillators_do():
    """Two coupled oscillators have n = n̄κ/(κ + Γ′), where Γ′ is what the spins take away."""
    cavity, spins = ck.Cavity(1e-6, 0.5, thermal_photons=600), ck.Atom(0, 1e-3, dephasing=2)
    result = cloud(4e12, cavity, spins).evolve(KEPT, [0, 30])
    assert result.photon_number[1] == pytest.approx(216.000, abs=1e-3)


@pytest.mark.parametrize("solver", [PAIRS, KEPT], ids=label)
@pytest.mark.parametrize("atoms", [5, 1e15])
def test_any_number_of_atoms_is_exact_in_the_linear_limit(solver, atoms):
    """The dipole's mean is that of an oscillator, and a bath as warm as the mode's leaves it so."""
    warm = {"thermal_photons": 1e-7}
    system = cloud(
        atoms, ck.Cavity(atoms**-0.5, 1.3, **warm), ck.Atom(0.2, 0.4, **warm), ck.Pump(1e-4)
    )
    result = system.steady_state(solver)
    assert result.field == pytest.approx(1e-4j / (1.3 + 1 / (0.4 + 0.2j)), rel=1e-5)
    assert result.quantum_noise == pytest.approx(1e-7, rel=1e-5)


@pytest.mark.parametrize("solver", [KEPT, PAIRS, QUANTIZED], ids=label)
def test_power_balances_with_thermal_light(solver):
    system = WARM.replace(pump_transverse=0, state_positions=[0.2])
    result, atom = system.steady_state(solver), system.atom
    incident = abs(system.pump.eta) ** 2 / system.cavity.kappa  # over twice the input's share
    excited, warm = result.excited_fraction, atom.thermal_photons
    scattered = 2 * atom.gamma * ((warm + 1) * excited - warm * (1 - excited))
    assert result.transmission + result.reflection + scattered / incident == pytest.approx(
        1, abs=1e-6
    )


def test_each_mode_has_a_bath_of_its_own():
    modes = {"cold": ck.Cavity(0, 1), "warm": ck.Cavity(0, 3, thermal_photons=8)}
    system = GENERIC.replace(cavity=ck.Multimode(modes, [[0, 2], [2, 0]]), pump=ck.Pump())
    result = system.steady_state(KEPT, {"cavity_warm_thermal_photons": [8, 0]})
    # The modes exchange photons at the rate 2 × 2²/(1 + 3), in series with both losses.
    flow = 8 / (1 / 2 + 1 / 2 + 1 / 6)
    np.testing.assert_allclose(result.photon_number, [[flow / 2, 8 - flow / 6], [0, 0]], atol=1e-9)
    np.testing.assert_allclose(result.count_rate.sum("cavity_mode"), 0, atol=1e-9)


def test_the_three_level_laser_of_quantum_cumulants():
    decays = [jump(0, 1, 3), 2**0.5 * jump(0, 2, 3), 20**0.5 * jump(1, 2, 3)]
    energy = 10 * (jump(2, 0, 3) + jump(0, 2, 3))
    atom = ck.MultilevelAtom(energy, jump(0, 1, 3), [0, 1, 0], decays, populations=[1, 0, 0])
    laser = cloud(2, ck.Cavity(2, 0.25), atom)
    assert laser.evolve(KEPT, [0, 10]).photon_number[1] == pytest.approx(12.908870, abs=2e-6)
    with pytest.raises(ValueError, match="above a threshold"):
        laser.coherence(KEPT)


@pytest.mark.judged
def test_the_dicke_model_has_two_mirror_states_above_its_threshold():
    threshold = (1.0025 * 1.25 / 4e6) ** 0.5
    system = cloud(1e6, ck.Cavity(1, 0.5, 1), ck.Atom(1, 0.05, counter_rotating=1))
    sweep = {"cavity_g0": threshold * np.array([0.8, 1.3])}
    pairs, mean = (
        system.steady_state(each, sweep) for each in (KEPT, ck.SemiclassicalStochastic(False))
    )
    np.testing.assert_allclose(pairs.photon_number, [0.266176, 204_142], rtol=3e-6)
    np.testing.assert_allclose(mean.quantum_noise, [0, 204_142], rtol=3e-6)
    assert not np.any([pairs.field, mean.field])
    assert "PairCorrelated(eliminate_cavity=False)" in mean.warnings
    assert ck.rebuild(system.replace(cavity_g0=threshold / 2).steady_state())[1] == KEPT


def test_the_frame_matters_with_a_counter_rotating_coupling_even_without_a_pump():
    system = DICKE.replace(pump=ck.Pump(frequency=0.3))
    sweep = {"atom_counter_rotating": [0, 0.6]}
    found = system.evolve(PAIRS, [0, 2], initial="excited", sweep=sweep, chirp=ck.Gradient(0.2))
    faint = system.replace(pump_eta=1e-9).evolve(
        ELIMINATED, [0, 2], initial="excited", chirp=ck.Gradient(0.2)
    )
    assert_same(found.isel(atom_counter_rotating=1), faint, 1e-7, ["photon_number"])


@pytest.mark.parametrize(("atoms", "squeezing"), [(1e15, 0.0101316), (2e7, 0.0101316)])
def test_a_huge_spin_keeps_the_digits_of_its_squeezing(atoms, squeezing):
    cavity = ck.Cavity(MHz / atoms**0.5, 5 * kHz, 30 * MHz)
    system = cloud(atoms, cavity, ck.Atom(dephasing=1 / 0.15e6))
    result = system.evolve(PAIRS, [0, 50], initial=ck.Prepared(np.pi / 2), spin=True)
    assert result.squeezing[1] == pytest.approx(squeezing, abs=1e-7)


def test_a_maser_whose_cavity_is_a_million_times_as_fast_as_its_spins():
    """Such a cavity follows at once, so eliminating it gives the reference."""
    cavity = ck.Cavity(2e-3, 1e6, thermal_photons=100)
    maser = cloud(1e12, cavity, ck.Atom(0, 0.1, dephasing=0.3, repump=1))
    kept, eliminated = (maser.evolve(each, [0, 3, 6]).isel(time=[1, 2]) for each in (KEPT, PAIRS))
    assert kept.photon_number[1] > 1e4
    assert_same(kept, eliminated, 1e-3, ["photon_number", "excited_fraction"])


def test_equal_atoms_are_gathered_and_too_many_different_ones_are_refused():
    system = cloud(900, ck.Cavity(0.03, 1.3), LAMBDA, ck.Pump(9, 0.3))
    wells = system.replace(lattice=ck.Lattice(900, 0, spacing=1), state=ck.MottInsulator())
    assert_same(wells.steady_state(KEPT), system.steady_state(KEPT), 1e-9)
    with pytest.raises(ValueError, match="at most 157 kinds"):
        wells.replace(lattice_width=0.1).steady_state(KEPT)


@pytest.mark.parametrize("solver", [PAIRS, KEPT], ids=label)
@pytest.mark.parametrize("atoms", [3, 1e9])
def test_newtons_method_finds_the_same_state_without_a_jacobian(solver, atoms, monkeypatch):
    system = cloud(atoms, ck.Cavity(0.5 / atoms**0.5, 1.3), LAMBDA, ck.Pump(0.3 * atoms**0.5, 0.3))
    expected = system.steady_state(solver)
    monkeypatch.setattr("cavitykit.solvers.cumulants.steady_state.DENSE", 0)
    found = system.steady_state(solver)
    assert_same(found, expected, 1e-8, ["field", "quantum_noise", "level_population"])


def test_weak_light_has_the_photon_statistics_of_two_photons():
    faint = GENERIC.replace(pump_eta=6e-5, pump_transverse=5e-6).coherence(KEPT, [0, 1, 5])
    np.testing.assert_allclose(faint.g2, [157.544348, 96.442511, 6.152448], rtol=1e-5)


def test_thermal_light_is_bunched_and_the_light_of_few_atoms_is_flagged():
    lamp = GENERIC.replace(cavity_g0=0, cavity_thermal_photons=3, pump=ck.Pump())
    np.testing.assert_allclose(lamp.coherence(KEPT, [0, 1]).g2, 1 + np.exp([0, -2.6]))
    spectrum = lamp.emission(KEPT, [-0.4, 0.9]).emission
    np.testing.assert_allclose(spectrum, 3 / (np.pi * 1.3) * np.array([1, 0.5]))
    for atoms in (3, 300):
        faint = cloud(atoms, ck.Cavity(0.01, 100), ck.Atom(gamma=1, repump=1)).coherence(PAIRS)
        assert ("not Gaussian" in faint.warnings) == (atoms == 3)


@pytest.mark.parametrize(
    "name",
    [
        "cavity_thermal_photons",
        "atom_thermal_photons",
        "atom_counter_rotating",
        "atom_van_der_waals",
    ],
)
def test_a_new_term_is_saved_and_fitted_or_else_refused_with_a_remedy(name):
    system, scan = GENERIC.replace(**{name: 0.05}), {"pump_frequency": [-1, 0, 1]}
    assert ck.System.from_json(system.to_json()) == system
    data = system.steady_state(ELIMINATED, scan).excited_fraction
    fit = ck.fit(system, ck.ExactHierarchy(), data, {name: 0.045}, "excited_fraction")
    assert fit.values[name] == pytest.approx(0.05, rel=1e-4)
    for solver in SOLVERS:
        if isinstance(solver, ck.TwoPhoton | ck.EffectiveSingleAtom):
            with pytest.raises(ValueError, match=rf"{name.partition('_')[2]}\. Use "):
                system.steady_state(solver)


@pytest.mark.parametrize("solver", [ck.LinearStochastic(), ck.LinearStochastic(False)], ids=label)
@pytest.mark.parametrize(
    ("changes", "inversion", "width"),
    [({"thermal_photons": 2}, -1 / 5, 5 * 0.3), ({"repump": 0.5}, 1 / 4, 0.8)],
    ids=["warm", "inverted"],
)
def test_a_weak_probe_meets_the_inversion_of_the_dark_state(solver, changes, inversion, width):
    system = cloud(1e12, ck.Cavity(1e-6, 1.3), ck.Atom(0.2, 0.3, **changes), ck.Pump(1e4))
    field = 1e4j / (1.3 - inversion / (width + 0.2j))
    for result in (system.steady_state(solver), system.evolve(solver, [0, 40]).isel(time=1)):
        assert result.field == pytest.approx(field, rel=1e-6)
        assert result.excited_fraction == pytest.approx((1 + inversion) / 2, rel=1e-8)


@pytest.mark.parametrize("feature", ["atom_counter_rotating", "atom_van_der_waals"])
def test_the_linear_theory_is_mean_field_at_a_weak_drive(feature):
    system, faint = GENERIC.replace(**{feature: 0.1}), 1e-5
    weak = system.replace(pump_eta=faint * 0.6, pump_transverse=faint * 0.05)
    for call in (lambda s, x: s.steady_state(x), lambda s, x: s.evolve(x, [0, 1, 3])):
        found = call(system, ck.LinearStochastic(False))
        expected = call(weak, ck.SemiclassicalStochastic(False))
        np.testing.assert_allclose(found.field, expected.field / faint, rtol=1e-6)
        np.testing.assert_allclose(
            found.excited_fraction, expected.excited_fraction / faint**2, rtol=1e-6
        )


def test_the_linear_theory_has_no_steady_state_above_the_threshold_of_the_dicke_model():
    threshold = (1.0025 * 1.25 / 4e6) ** 0.5
    system = cloud(1e6, ck.Cavity(1, 0.5, 1), ck.Atom(1, 0.05, counter_rotating=1), ck.Pump(1))
    sweep = {"cavity_g0": threshold * np.array([0.99, 1.01])}
    with pytest.warns(ck.ConvergenceWarning, match="dark state is unstable"):
        field = system.steady_state(ck.LinearStochastic(), sweep).field
    assert np.isnan(field).values.tolist() == [False, True]


def test_a_faint_probe_leaves_the_spectrum_of_thermal_light_as_it_is():
    lamp = GENERIC.replace(cavity_g0=0, cavity_thermal_photons=1e-12, pump=ck.Pump(1e-6))
    assert lamp.emission(KEPT, [-0.4]).emission == pytest.approx(1e-12 / (np.pi * 1.3), abs=1e-19)


@pytest.mark.parametrize("name", ["cavity_thermal_photons", "atom_counter_rotating", "atom_repump"])
def test_equilibrium_refuses_a_term_that_its_potential_lacks(name):
    system = cloud(1000, ck.Cavity(1, 1), ck.Atom(1000)).replace(lattice_width=0.1, **{name: 0.1})
    with pytest.raises(ValueError, match=rf"without \w+\.{name.partition('_')[2]}"):
        system.equilibrium(0.05)


def test_planck_has_his_two_limits():
    assert thermal_photons(1 * GHz, 300) == pytest.approx(20.836_619 * 300 - 0.5, rel=1e-6)
    assert thermal_photons(5 * GHz, 0.01) == pytest.approx(np.exp(-5 / 0.208_366_19), rel=1e-5)
    assert thermal_photons(4e5 * GHz, 0) == thermal_photons(4e5 * GHz, 1e-3) == 0
