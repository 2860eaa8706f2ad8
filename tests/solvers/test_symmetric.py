"""The exact solver for equal atoms, against the other exact solvers, piqs and closed forms."""

import numpy as np
import pytest
import qutip
from qutip import piqs
from scipy.special import gammaln

import cavitykit as ck
from tests.systems import any_regime, assert_same

pytestmark = any_regime

SYMMETRIC, KEPT = ck.ExactSymmetric(), ck.ExactSymmetric(False)
#: With g0²/kappa = 1, the collapse operator of this cavity is √2 S⁻, and a†a is S⁺S⁻/10⁶.
FAST = ck.Cavity(1e3, 1e6)
SPIN = ("field", "photon_number", "excited_fraction", "spin", "spin_covariance")


def cloud(atoms, cavity, atom, pump=None):
    return ck.System(cavity=cavity, state=ck.Cloud(atoms), atom=atom, pump=pump or ck.Pump())


CAVITY = ck.Cavity(0.8, 1.3, -0.4)
FEW = {
    "driven": cloud(1, CAVITY, ck.Atom(0.1, 0.07, 0, 0.05, 0.03), ck.Pump(0.6, 0.3, 0.05j)),
    "faint": cloud(1, CAVITY, ck.Atom(0.1, 0.07), ck.Pump(1e-5)),
    "laser": cloud(1, CAVITY, ck.Atom(0.1, 0.07, repump=0.5)),
    "lossless": cloud(1, CAVITY, ck.Atom(0.1), ck.Pump(0.6)),
    "dicke": cloud(1, CAVITY, ck.Atom(-0.5, 0.2, thermal_photons=0.1, counter_rotating=0.3)),
}
MOTIONS = [
    {"envelopes": {"cavity_g0": np.cos}, "initial": ck.Prepared(1.0, 0.3)},
    {"ramps": {"atom_frequency": ck.Step(1.2, 0.5)}, "initial": "excited"},
    {"envelopes": {"pump_eta": ck.Window(0, 1.5)}, "initial": "steady"},
    {"chirp": ck.Gradient(0.3), "initial": ck.Prepared(state=[[0.3, 0.2j], [-0.2j, 0.7]])},
]


@pytest.mark.parametrize("name", FEW)
@pytest.mark.parametrize(
    ("solver", "other", "atoms"),
    [(SYMMETRIC, ck.MasterEquation(), 3), (KEPT, ck.MasterEquation(False), 2)],
    ids=["eliminated", "kept"],
)
def test_every_verb_equals_the_master_equation(solver, other, atoms, name):
    system = FEW[name].replace(state_atoms=atoms)

    def check(verb, names, *arguments, **keywords):
        found, expected = (verb(each, *arguments, **keywords) for each in (solver, other))
        assert_same(found, expected, 2e-6, names)

    check(system.steady_state, SPIN, spin=True)
    for motion in MOTIONS:
        check(system.evolve, SPIN, [0, 1, 2.5], spin=True, **motion)
    if name not in ("faint", "lossless"):  # whose spectra the master equation rounds
        check(system.coherence, ["g1", "g2"], [0, 1, 5])
        check(system.emission, ["emission"], [-1, 0, 1])


def test_six_atoms_with_any_phases_equal_the_hierarchy():
    """A running wave gives each atom its own phase, which a beam along the axis shares."""
    ring, x = ck.Cavity(0.8, 5, 1, mode="ring"), [0.1, 0.37, 0.52, 0.9, 1.33, 2.2]
    system = FEW["driven"].replace(cavity=ring, state=ck.FixedPositions([x, x[:5]]))
    system = system.replace(pump_transverse=ck.Beam(0.2, (1, 0, 0)))
    found, expected = (
        system.steady_state(each, spin=True) for each in (SYMMETRIC, ck.ExactHierarchy())
    )
    assert_same(found, expected, 1e-7, SPIN)


def test_warm_light_and_two_modes_equal_the_master_equation():
    warm = FEW["dicke"].replace(state_atoms=2, cavity_thermal_photons=0.1, pump_eta=0.2)
    ring = FEW["driven"].replace(state_atoms=3, cavity=ck.Multimode.ring(0.8, 1.3, 0.1, 0.3j))
    for system, is_eliminated in ((warm, True), (warm, False), (ring, True)):
        solvers = ck.ExactSymmetric(is_eliminated), ck.MasterEquation(is_eliminated)
        assert_same(*map(system.steady_state, solvers), 1e-6)
    assert_same(*(ring.coherence(each, [0, 1]) for each in solvers), 1e-6, ["g1", "g2"])


@pytest.mark.parametrize(
    "start", [ck.Prepared(0.7, field=0.5j), ck.Prepared(state="e", photons=2)], ids=repr
)
def test_a_lossless_cavity_starts_with_light(start):
    system = FEW["lossless"].replace(state_atoms=3, cavity_kappa=0, pump=ck.Pump())
    solvers = KEPT, ck.MasterEquation(False)
    assert_same(*(system.evolve(each, [0, 1, 4], initial=start) for each in solvers), 1e-6)


def test_a_bright_cavity_is_counted_from_its_mean_field():
    system = cloud(2, ck.Cavity(0.05, 1), ck.Atom(gamma=0.3), ck.Pump(40, 0.2))
    assert_same(system.steady_state(KEPT), system.steady_state(ck.MasterEquation(False)), 1e-7)
    with pytest.warns(ck.ConvergenceWarning, match="basis of ExactSymmetric is too small"):
        assert np.isnan(system.steady_state(ck.ExactSymmetric(False, 5)).approximation_error)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (
            cloud(40, ck.Cavity(1, 10, -2), ck.Atom(-0.1, 0.05), ck.Pump(12)),
            [0.00779185, 0.119369, 135.531],
        ),
        (cloud(50, ck.Cavity(1, 10), ck.Atom(gamma=0.01, repump=2)), [2.88933, 0.707530, 1.20764]),
        (
            cloud(100, ck.Cavity(1, 1000), ck.Atom(), ck.Pump(transverse=0.045)),
            [0.00202448, 0.287296, 1.00004],
        ),
    ],
    ids=["driven", "laser", "lossless"],
)
def test_reference_values(system, expected):
    result = system.steady_state(SYMMETRIC)
    found = result.photon_number, result.excited_fraction, system.coherence(SYMMETRIC).g2[0]
    np.testing.assert_allclose(found, expected, rtol=5e-6)


def test_twenty_atoms_move_and_emit_as_in_piqs():
    """The rates of piqs have single precision."""
    atoms, times = 20, np.linspace(0, 0.3, 7)
    system = cloud(atoms, FAST, ck.Atom(0, 0.25, 0, 0.5, 1), ck.Pump(transverse=4))
    lower = piqs.jspin(atoms, "-")
    rates = {"emission": 0.5, "dephasing": 1, "pumping": 2, "collective_emission": 2}
    generator = piqs.Dicke(atoms, -4 * (lower + lower.dag()), **rates).liouvillian()
    options = {"atol": 1e-12, "rtol": 1e-9}
    expected = qutip.mesolve(
        generator, piqs.excited(atoms), times, e_ops=[lower.dag() * lower], options=options
    )
    found = system.evolve(SYMMETRIC, times, initial="excited").photon_number
    np.testing.assert_allclose(1e6 * found, expected.expect[0], rtol=1e-5)
    # The spectrum of a detuned laser, from the resolvent of piqs.
    laser = cloud(50, ck.Cavity(5e6**0.5, 1e6, -2e6), ck.Atom(gamma=0.05, repump=5))
    line = laser.emission(SYMMETRIC, np.linspace(-9, -5, 41)).emission
    assert line.max() == pytest.approx(4.894e-6, rel=1e-3)


@pytest.mark.parametrize(("atoms", "drive"), [(30, 0.8), (1000, 0.9), (1000, 1.3)])
def test_the_driven_dicke_model_has_its_closed_form(atoms, drive):
    """ρ ∝ (S⁻ − α)⁻¹(S⁺ − α*)⁻¹, so each population is a sum over the levels above it."""
    alpha, k = drive * atoms / 2, np.arange(atoms + 1)
    ladder = gammaln(k + 1) - gammaln(atoms - k + 1) - 2 * k * np.log(alpha)
    logarithms = np.logaddexp.accumulate(ladder[::-1])[::-1] - ladder
    populations = np.exp(logarithms - logarithms.max())
    populations /= populations.sum()
    result = cloud(atoms, FAST, ck.Atom(), ck.Pump(transverse=alpha)).steady_state(SYMMETRIC)
    assert result.excited_fraction == pytest.approx(populations @ k / atoms, rel=1e-7)
    emitted = populations @ (k * (atoms + 1 - k))
    assert 1e6 * result.photon_number == pytest.approx(emitted, rel=1e-7)


def test_a_thousand_atoms_twist_as_kitagawa_and_ueda_found():
    atoms, angle = 1000, 0.01
    system = cloud(atoms, ck.Cavity(1e6, 1, -1e12), ck.Atom())
    result = system.evolve(SYMMETRIC, [0, angle], initial=ck.Prepared(np.pi / 2), spin=True)
    a, b = 1 - np.cos(2 * angle) ** (atoms - 2), 4 * np.sin(angle) * np.cos(angle) ** (atoms - 2)
    variance = 1 + (atoms - 1) / 4 * (a - np.hypot(a, b))
    assert result.squeezing[1] == pytest.approx(variance / np.cos(angle) ** (2 * atoms - 2), 1e-5)


def test_every_quantum_of_a_burst_leaves_through_the_mirrors_or_to_the_side():
    atoms, times = 300, np.linspace(0, 0.04, 801)
    result = cloud(atoms, FAST, ck.Atom(gamma=1)).evolve(SYMMETRIC, times, initial="excited")
    lost = np.trapezoid(2e6 * result.photon_number + 2 * atoms * result.excited_fraction, times)
    assert lost == pytest.approx(atoms * (1 - result.excited_fraction.values[-1]), rel=1e-5)
    assert result.excited_fraction[-1] < 0.02


def test_a_stiff_motion_ends_in_the_steady_state():
    system = cloud(12, FAST, ck.Atom(gamma=1e-4), ck.Pump(transverse=3))
    assert_same(
        system.evolve(SYMMETRIC, [0, 1e6]).isel(time=1), system.steady_state(SYMMETRIC), 1e-6
    )


def test_the_number_of_atoms_may_differ_between_shots_and_be_swept_and_the_rates_fitted():
    laser = cloud(12, ck.Cavity(1, 10), ck.Atom(gamma=0.05, repump=0.4))
    by_number = laser.steady_state(SYMMETRIC, {"state_atoms": range(4)}).photon_number
    wells = laser.replace(lattice=ck.Lattice(3, 0), state=ck.RandomFilling(0.6))
    numbers = np.isfinite(wells.positions()).sum(axis=1)
    assert wells.steady_state(SYMMETRIC).photon_number == pytest.approx(
        by_number.values[numbers].mean()
    )
    data = laser.steady_state(SYMMETRIC, {"atom_repump": [0.2, 0.5, 1]}).photon_number
    fit = ck.fit(laser, SYMMETRIC, data, {"cavity_g0": 0.8}, "photon_number")
    assert fit.values["cavity_g0"] == pytest.approx(1, rel=1e-6)


ROW = FEW["driven"].replace(lattice=ck.Lattice(4, 0), state=ck.MottInsulator(), pump_transverse=0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lattice_width": 0.1}, "differ in their coupling"),
        ({"atom_shift": ck.Gradient(0.1)}, "differ in their frequency"),
        ({"pump_transverse": 0.1}, "differ in the phase of their transverse drive"),
        (
            {"cavity_mode": "ring", "lattice_spacing": 0.3, "atom_counter_rotating": 0.2},
            "the counter-rotating one",
        ),
        ({"state": ck.Cloud(2.5, 1), "lattice": None}, "a whole number of atoms"),
        ({"state": ck.Cloud(900), "lattice": None}, "at most 1,100,000 elements"),
        ({"state": ck.Cloud(1e15), "lattice": None}, "at most 100,000 atoms"),
    ],
)
def test_other_atoms_are_refused_with_what_differs_and_a_solver_that_takes_them(changes, words):
    with pytest.raises(ValueError, match=rf"^ExactSymmetric .*{words}.*\. Use "):
        ROW.replace(**changes).steady_state(SYMMETRIC)


def test_atoms_that_start_differently_are_refused_and_signs_are_gauged_in_the_dicke_model():
    with pytest.raises(ValueError, match="differ in their initial excitation"):
        ROW.evolve(SYMMETRIC, [0, 1], initial=ck.Prepared(ck.Gradient(1)))
    dicke = ROW.replace(atom_counter_rotating=0.4)
    assert_same(dicke.steady_state(SYMMETRIC), dicke.steady_state(ck.ExactHierarchy()), 1e-7)


@pytest.mark.parametrize("atoms", [3, 30, 1e12])
def test_a_cloud_without_a_lattice_sits_at_an_antinode_and_needs_no_samples(atoms):
    system = cloud(atoms, ck.Cavity(atoms**-0.5, 1), ck.Atom(gamma=1), ck.Pump(0.01))
    assert system.steady_state(ck.LinearStochastic()).field == pytest.approx(0.005j)
    assert ck.System.from_json(system.to_json()) == system
    with pytest.raises(ValueError, match="Pass samples"):
        system.replace(state_atoms=1e9, atom_broadening=ck.Normal(1))
