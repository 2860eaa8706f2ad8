"""Photon statistics and spectra, against QuTiP's own functions, closed forms and each other."""

import numpy as np
import pytest
import qutip
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cavitykit as ck
from tests.systems import (
    DAMPED,
    GENERIC,
    IDENTICAL,
    any_regime,
    may_have_tails,
    pinned,
    settings_of,
)

pytestmark = [any_regime, may_have_tails]

HIERARCHY, KEPT = ck.ExactHierarchy(), ck.MasterEquation(eliminate_cavity=False)
ELIMINATED = [HIERARCHY, ck.MasterEquation()]
DELAYS, OFFSETS = np.array([0, 0.37, 1, 5]), np.array([-1.0, 0.0, 0.3, 1.0])


def faint(system, factor):
    return system.replace(
        pump_eta=factor * system.pump.eta, pump_transverse=factor * system.pump.transverse
    )


@pytest.mark.parametrize(
    ("solver", "g2", "emission", "digits"),
    [
        *(
            (each, [3.45181017, 2.22404409, 1.01028698], [0.00291862, 0.04198169, 0.00305588], 2e-6)
            for each in ELIMINATED
        ),
        (KEPT, [2.80128, 2.19087, 1.07578], [0.0036643, 0.043890, 0.0025230], 3e-5),
    ],
)
def test_reference_values(solver, g2, emission, digits):
    np.testing.assert_allclose(GENERIC.coherence(solver, [0, 1, 5]).g2, g2, digits)
    np.testing.assert_allclose(GENERIC.emission(solver, [-1, 0, 1]).emission, emission, digits)


@pytest.mark.parametrize("solver", [ck.TwoPhoton(), KEPT])
@pytest.mark.parametrize("factor", [1e-5, 1e-9])
def test_the_two_photon_limit_keeps_its_digits(solver, factor):
    result = faint(GENERIC, factor).coherence(solver, [0, 1, 5])
    assert result.photon_number < 1e-12
    np.testing.assert_allclose(result.g2, [157.544348, 96.442511, 6.152448], 1e-6)


@settings(max_examples=10)
@given(case=settings_of(st.integers(1, 4)), extra=st.sampled_from([0.0, 0.1]))
def test_the_hierarchy_equals_qutips_correlation_functions(case, extra):
    system = pinned(**case, dephasing=extra, repump=extra / 2)
    model = system.to_qutip()
    a, equation = model.field, (model.hamiltonian, model.state, DELAYS, model.collapse_operators)
    options = {"atol": 1e-13, "rtol": 1e-12, "method": "dop853", "normalize_output": False}
    first = qutip.correlation_2op_1t(*equation, a.dag(), a, options=options)
    second = qutip.correlation_3op_1t(*equation, a.dag(), a.dag() * a, a, options=options)
    found = system.coherence(HIERARCHY, DELAYS)
    np.testing.assert_allclose(found.g1, first / first[0], atol=1e-7)
    np.testing.assert_allclose(found.g2, second.real / first[0].real ** 2, 1e-7, 1e-7)

    liouvillian = qutip.liouvillian(model.hamiltonian, model.collapse_operators).full()
    delta = a - qutip.expect(a, model.state)
    source, seen = (delta * model.state).full().ravel("F"), delta.dag().full().ravel()
    unit = np.eye(len(source))
    expected = [
        seen @ np.linalg.solve((1j * x + 1e-12) * unit - liouvillian, source) for x in OFFSETS
    ]
    found = system.emission(HIERARCHY, OFFSETS).emission
    np.testing.assert_allclose(found, np.real(expected) / np.pi, 1e-7, 1e-12)


@pytest.mark.parametrize("exact", [HIERARCHY, KEPT], ids=repr)
@settings(max_examples=12)
@given(case=settings_of(st.integers(1, 3)), are_alike=st.booleans(), is_axial=st.booleans())
def test_exact_solvers_tend_to_two_photons(exact, case, are_alike, is_axial):
    case["shift"] = case["shift"] * (not are_alike)
    if not is_axial:
        case |= {"eta": 0, "transverse": 0.3 + case["transverse"], "coupling": case["coupling"] + 2}
    system, solver = pinned(**case), ck.TwoPhoton(eliminate_cavity=exact is HIERARCHY)
    found, expected = (faint(system, 1e-6).coherence(s, DELAYS) for s in (solver, exact))
    np.testing.assert_allclose(found.g2, expected.g2, 1e-6, 1e-7)

    # The incoherent light is a small part of g1, so it takes a stronger drive to see.
    found, expected = (faint(system, 3e-4).coherence(s, DELAYS) for s in (solver, exact))
    noise, exact_noise = (
        faint(system, 3e-4).steady_state(s).quantum_noise for s in (solver, exact)
    )
    assert float(noise) == pytest.approx(float(exact_noise), rel=1e-3, abs=1e-21)
    limit = 2e-3 * float(noise / found.photon_number) + 1e-14
    np.testing.assert_allclose(found.g1, expected.g1, rtol=0, atol=limit)


@pytest.mark.parametrize("atoms", [4, 5])
def test_more_atoms_keep_their_digits_too(atoms):
    system = faint(GENERIC.replace(state_positions=np.linspace(0.1, 1.3, atoms)), 1e-6)
    found, expected = (system.coherence(s, DELAYS) for s in (HIERARCHY, ck.TwoPhoton(True)))
    np.testing.assert_allclose(found.g2, expected.g2, 1e-6)


def test_faint_emission_keeps_its_digits():
    weak, weaker = (faint(GENERIC, x).emission(HIERARCHY, OFFSETS) for x in (1e-4, 1e-8))
    np.testing.assert_allclose(1e16 * weaker.emission, weak.emission, 1e-5)
    expected = faint(GENERIC, 1e-8).steady_state(ck.TwoPhoton(True)).quantum_noise
    assert float(weaker.quantum_noise) == pytest.approx(float(expected), rel=1e-5, abs=0)


@pytest.mark.parametrize("atoms", [1, 18, 10**5])
def test_equal_atoms_follow_carmichael_brecha_and_rice(atoms):
    g, kappa, gamma = 3.2 * min(1, (18 / atoms) ** 0.5), 0.9, 2.5
    single = g**2 / (2 * kappa * gamma)
    total, reduced = atoms * single, single / (1 + gamma / kappa)
    expected = (1 - 4 * total * reduced / (1 + 2 * total - 2 * reduced)) ** 2
    system = ck.System(
        cavity=ck.Cavity(g, kappa),
        lattice=ck.Lattice(atoms, 0),
        state=ck.MottInsulator(),
        atom=ck.Atom(gamma=gamma),
        pump=ck.Pump(1e-6),
    )
    for each in (system, system.replace(lattice_sites=1, state=ck.Cloud(atoms, samples=1))):
        assert each.coherence(ck.TwoPhoton()).g2.item() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("solver", [ck.TwoPhoton(), ck.TwoPhoton(True)])
def test_every_way_to_count_many_atoms_agrees(solver):
    coupling, shift = np.array([0.3, 0.2j, 0.1]), np.array([0.0, 0.5, -0.4])
    case = {"gamma": 0.2, "eta": 1e-2, "frequency": 0.2}
    many = pinned(np.tile(coupling, 10), np.tile(shift, 10), **case).coherence(solver, DELAYS)
    batch = ck.Batch(
        coupling=coupling[None], shift=shift[None], transverse=0 * coupling[None],
        present=np.ones((1, 3), bool), larmor=np.zeros((1, 3)), weight=np.full((1, 3), 10.0),
    )  # fmt: skip
    values = {
        "frequency": 0.2,
        "detuning": 0.2,
        "kappa_bar": 1 - 0.2j,
        "gamma": 0.2,
        "eta": 0.01 + 0j,
    }
    classes = solver.coherence(
        batch, ck.Points(**{k: np.array([v]) for k, v in values.items()}), DELAYS
    )
    np.testing.assert_allclose(many.g2 * many.photon_number**2, classes.second[0, 0], 1e-8)
    np.testing.assert_allclose(many.g1 * many.photon_number, classes.first[0, 0], 1e-11)

    alike, almost = (pinned(np.tile(coupling, 10), x * np.arange(30), **case) for x in (0, 1e-13))
    for name in ("g1", "g2"):
        found, expected = (each.coherence(solver, DELAYS)[name] for each in (alike, almost))
        np.testing.assert_allclose(found, expected, 1e-8)


@pytest.mark.parametrize("gamma", [0.3, 0.0])
def test_two_atoms_out_of_phase_still_give_light(gamma):
    system = pinned([0.7, -0.7], transverse=1e-3, gamma=gamma, frequency=0.2)
    assert system.steady_state(ck.LinearStochastic()).photon_number < 1e-30
    found = system.coherence(ck.TwoPhoton(), [0, 1, 200])
    assert found.g2[0] > 1e8
    if gamma:
        expected = system.coherence(KEPT, [0, 1, 200])
        assert float(found.photon_number) == pytest.approx(float(expected.photon_number), 1e-3, 0)
        np.testing.assert_allclose(found.g2, expected.g2, 1e-3)


def test_many_even_delays_give_the_values_of_a_few():
    many = GENERIC.coherence(HIERARCHY, np.linspace(-5, 5, 101)).isel(delay=[3, 50, 61, 100])
    xr.testing.assert_allclose(many, GENERIC.coherence(HIERARCHY, many.delay), rtol=1e-11)


def test_correlations_start_from_the_state_that_is_reached():
    system = IDENTICAL
    for verb, outputs, name in (("coherence", DELAYS, "g2"), ("emission", OFFSETS, "emission")):
        found, expected = (getattr(system, verb)(each, outputs)[name] for each in ELIMINATED)
        np.testing.assert_allclose(found, expected, 1e-5)
    weak = system.replace(pump_eta=1e-4)
    found, expected = (weak.coherence(each, [0, 1]).g2 for each in (ck.TwoPhoton(True), HIERARCHY))
    np.testing.assert_allclose(found, expected, 1e-4)


@pytest.mark.filterwarnings("error::cavitykit.ApproximationWarning")
def test_two_photons_warn_unless_the_drive_is_weak():
    faint(GENERIC, 1e-3).coherence(ck.TwoPhoton())
    with pytest.warns(ck.ApproximationWarning, match="not weak"):
        GENERIC.coherence(ck.TwoPhoton())
    with pytest.warns(ck.ApproximationWarning, match="fill dark modes"):
        pinned([1, 0.5], eta=1e-4, frequency=0.3).coherence(ck.TwoPhoton())


@pytest.mark.parametrize("solver", [HIERARCHY, KEPT, ck.PairCorrelated()], ids=repr)
def test_emission_integrates_to_the_quantum_noise(solver):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    result = GENERIC.emission(solver, np.tan(np.pi / 2 * nodes))
    total = result.emission.values @ (weights * np.pi / 2 / np.cos(np.pi / 2 * nodes) ** 2)
    assert total == pytest.approx(float(GENERIC.steady_state(solver).quantum_noise), rel=1e-6)
    assert float(result.elastic + result.quantum_noise) == pytest.approx(
        float(result.photon_number)
    )


@pytest.mark.parametrize("solver", [HIERARCHY, KEPT, ck.PairCorrelated()], ids=repr)
def test_a_repumped_atom_emits_at_its_own_frequency(solver):
    system = pinned([0.1], shift=0.7, gamma=0.02, repump=0.03, frequency=0.2, kappa=5)
    emission = system.emission(solver, np.linspace(-1, 1, 41)).emission
    assert emission.idxmax() == pytest.approx(0.5)


@pytest.mark.parametrize("solver", [*ELIMINATED, ck.PairCorrelated()], ids=repr)
def test_the_mollow_triplet(solver):
    x, rabi, width = np.linspace(-8, 8, 33), 5.0, 2 * (0.4 + 0.1)
    result = pinned([1], transverse=rabi / 2, gamma=0.4, kappa=10).emission(solver, x)
    excited = rabi**2 / (width**2 + 2 * rabi**2)
    sidebands = (width**2 / 2 + rabi**2 - x**2) ** 2 + (1.5 * width * x) ** 2
    mollow = excited * width * rabi**2 * (width**2 + rabi**2 / 2 + x**2)
    mollow /= 2 * np.pi * (width**2 / 4 + x**2) * sidebands
    np.testing.assert_allclose(result.emission, mollow / 100, 1e-7)


def test_the_spectrum_of_pairs_is_close_for_two_weakly_coupled_atoms():
    system, offsets = pinned([1, 0.8], gamma=0.5, eta=8, kappa=20), np.linspace(-3, 3, 25)
    found, exact = (system.emission(s, offsets).emission for s in (ck.PairCorrelated(), HIERARCHY))
    assert 0 < abs(found - exact).max() < 0.03 * exact.max()


@pytest.mark.parametrize("solver", [HIERARCHY, KEPT, ck.TwoPhoton()], ids=repr)
def test_an_empty_cavity_is_coherent_and_a_dark_one_has_no_statistics(solver):
    result = GENERIC.replace(state_positions=[np.nan]).coherence(solver, [-1, 0, 2])
    np.testing.assert_allclose([result.g1, result.g2], 1, 1e-6)
    with pytest.warns(ck.ConvergenceWarning, match="cavity is dark"):
        result = GENERIC.replace(pump_transverse=0).coherence(solver, sweep={"pump_eta": [0, 0.1]})
    assert np.isnan(result.g2).values.ravel().tolist() == [True, False]


def test_a_dark_state_gives_no_rounding_for_light():
    dimer = pinned([1, 1], shift=[0.5, -0.5], transverse=0.3)
    for solver in ELIMINATED:
        with pytest.warns(ck.ConvergenceWarning, match="cavity is dark"):
            assert np.isnan(dimer.coherence(solver).g2)


def test_random_filling_leaves_a_plateau():
    system = DAMPED.replace(state=ck.RandomFilling(0.5), cavity_g0=4)
    result = system.coherence(HIERARCHY, [-3, 3, 1e3])
    shots = [system.replace(state=ck.FixedPositions(x)) for x in system.positions()]
    photons = np.array([each.steady_state(HIERARCHY).photon_number for each in shots])
    assert float(result.g2_plateau) == pytest.approx(np.mean(photons**2) / photons.mean() ** 2)
    assert result.g2[-1] == pytest.approx(float(result.g2_plateau))
    assert result.g2_plateau > 1.1
    assert result.g1[0] == result.g1[1].conj()
    assert (result.g2_error > 0).all()


@pytest.mark.parametrize("verb", ["coherence", "emission"])
def test_they_are_verbs_like_any_other(verb, tmp_path):
    call, sweep = getattr(DAMPED, verb), {"pump_eta": [1, 2]}
    execution = ck.Execution(threads=2, checkpoint=tmp_path / "progress.npz")
    result = call(HIERARCHY, [0, 1], sweep, execution)
    assert result.identical(call(HIERARCHY, [0, 1], sweep, ck.Execution(threads=1)))
    with pytest.raises(ValueError, match="checkpoint"):
        call(HIERARCHY, [0, 2], sweep, execution)
    ck.save(result, tmp_path / "result.nc")
    assert ck.rebuild(ck.load(tmp_path / "result.nc")) == (DAMPED, HIERARCHY)
    assert len(getattr(ck.plot, verb)(result).lines) == 2
    with pytest.raises(ValueError, match=f"does not offer {verb}. Use ExactHierarchy"):
        call(ck.LinearStochastic(), [0])
    with pytest.raises(ValueError, match="is empty"):
        call(HIERARCHY, [])
