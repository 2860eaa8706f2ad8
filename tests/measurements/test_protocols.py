"""Prepared states, chirps, scans and pulse sequences."""

import concurrent.futures
import multiprocessing

import attrs
import numpy as np
import pytest
import qutip
import xarray as xr
from scipy.integrate import solve_ivp

import cavitykit as ck
from cavitykit.solvers.choice.catalog import label
from tests.references import Atoms
from tests.released.record import interrupt_half_way
from tests.systems import DAMPED, EVOLVING, GENERIC, any_regime, assert_same, pinned

pytestmark = any_regime

LINEAR, KEPT, MASTER = ck.LinearStochastic(), ck.SemiclassicalStochastic(False), ck.MasterEquation()
SCAN = ck.SemiclassicalStochastic(False, "scan")
THOUSAND = ck.System(
    cavity=ck.Cavity(0.3, 1),
    lattice=ck.Lattice(1, 0),
    state=ck.Cloud(1000, samples=1),
    atom=ck.Atom(gamma=1),
    pump=ck.Pump(60),
)
UPWARDS = {"pump_frequency": np.linspace(-12, 12, 25)}


@pytest.mark.parametrize("solver", [MASTER, ck.ExactHierarchy(), ck.PairCorrelated()], ids=label)
def test_a_prepared_state_moves_as_in_qutip(solver):
    atoms, x, times = Atoms.of(GENERIC), GENERIC.positions()[0], [0, 1, 3]
    rest, axial, collapse, field = atoms.master_equation()
    kets = [
        qutip.Qobj([np.cos(angle / 2), np.sin(angle / 2) * np.exp(0.7j) * np.sign(g)])
        for angle, g in zip(2 + x, atoms.g, strict=True)
    ]
    options = {"atol": 1e-12, "rtol": 1e-10}
    expected = qutip.mesolve(
        rest + axial, qutip.tensor(kets), times, collapse, e_ops=[field], options=options
    )
    found = GENERIC.evolve(solver, times, initial=ck.Prepared(2 + ck.Gradient(1), 0.7))
    np.testing.assert_allclose(found.field, expected.expect[0], atol=1e-8)


@pytest.mark.parametrize("solver", EVOLVING, ids=label)
def test_a_weak_preparation_and_a_chirp_are_the_same_in_every_solver(solver):
    system = GENERIC.replace(state_positions=[0.2], pump=ck.Pump(1e-5, 0.3, 1e-6))
    initial = ck.Prepared(1e-5, 1.0, 1e-5j * solver.keeps_cavity)
    found = system.evolve(solver, [0, 1, 4], initial=initial, chirp=ck.Gradient(0.4))
    (g,), (rate,) = Atoms.of(system).g, Atoms.of(system).rates

    def field(t, sigma, a):
        return a if solver.keeps_cavity else 1j * (1e-5 + g * sigma) / (1.3 - 0.7j - 0.4j * t)

    def change(t, y):
        a = field(t, *y)
        return [
            (0.4j * t - rate) * y[0] + 1j * (g * a + 1e-6),
            (0.4j * t - 1.3 + 0.7j) * a + 1j * (1e-5 + g * y[0]),
        ]

    start = [0.5e-5 * np.exp(1j), initial.field]
    motion = solve_ivp(change, [0, 4], start, t_eval=[0, 1, 4], rtol=1e-10, atol=1e-16)
    np.testing.assert_allclose(found.field, field(motion.t, *motion.y), rtol=1e-6)


def test_a_chirp_of_saturated_atoms_is_a_phase_that_runs():
    times, solver = np.linspace(0, 4, 5), ck.MasterEquation(False)
    phase = dict.fromkeys(("pump_eta", "pump_transverse"), lambda t: np.exp(-0.2j * t**2))
    chirped = GENERIC.evolve(solver, times, chirp=ck.Gradient(0.4))
    turned = GENERIC.evolve(solver, times, phase)
    assert_same(chirped, turned.assign(field=turned.field * np.exp(0.2j * times**2)), 1e-6)
    first, *others = (
        GENERIC.evolve(s, times, chirp=np.sin)
        for s in (MASTER, ck.ExactHierarchy(), ck.PairCorrelated())
    )
    for other in others:
        assert_same(other, first, 1e-7)


@pytest.mark.judged
def test_a_small_tipping_angle_gives_the_sech_squared_burst():
    atoms, tip, times = 1e6, 0.05, np.linspace(0, 10, 101)
    system = THOUSAND.replace(cavity=ck.Cavity(1, 1e6), state_atoms=atoms, atom_gamma=0, pump_eta=0)
    result = system.evolve(ck.SemiclassicalStochastic(), times, initial=ck.Prepared(np.pi - tip))
    delay = np.log(1 / np.tan(tip / 2))  # in units of κ/(Ng²), which is one
    np.testing.assert_allclose(
        result.coherent_intensity, 0.25 / np.cosh(times - delay) ** 2, rtol=1e-2
    )
    assert result.attrs["warnings"] == ""
    with pytest.warns(ck.ApproximationWarning, match="correlations between atoms"):
        system.evolve(ck.SemiclassicalStochastic(), times, initial=ck.Prepared(np.pi - 1e-4))


@pytest.mark.parametrize("solver", [ck.SemiclassicalStochastic(), ck.ExactHierarchy()], ids=label)
def test_ramsey_fringes_against_qutip(solver):
    pulses, detunings = ck.Window(0, 0.1) + ck.Window(5, 5.1), np.linspace(0, 1.2, 5)
    system = pinned([1e-3], transverse=2.5 * np.pi, gamma=0.01, dephasing=0.05)
    found = system.evolve(
        solver, [0, 5.1], {"pump_transverse": pulses}, sweep={"pump_frequency": detunings}
    )
    sigma, expected = qutip.destroy(2), []
    for detuning in detunings:
        state, number = qutip.operator_to_vector(qutip.fock_dm(2, 0)), sigma.dag() * sigma
        jumps = [np.sqrt(0.02 + 2e-6) * sigma, np.sqrt(0.1) * number]
        for h, span in ((2.5 * np.pi, 0.1), (0, 4.9), (2.5 * np.pi, 0.1)):
            state = (
                span * qutip.liouvillian(-detuning * number - h * (sigma + sigma.dag()), jumps)
            ).expm() * state
        expected.append(qutip.expect(number, qutip.vector_to_operator(state)))
    np.testing.assert_allclose(found.excited_fraction[:, -1], expected, atol=1e-5)
    assert np.ptp(expected) > 0.6


def test_a_spin_echo_against_qutip():
    system = pinned([1e-3], transverse=25 * np.pi, dephasing=0.02).replace(
        atom_broadening=ck.Normal(1), ensemble_realizations=64
    )
    arguments = (
        [0, 0.01, 4, 10.02],
        {"pump_transverse": ck.Window(0, 0.01) + 2 * ck.Window(5.01, 5.02)},
    )
    found = system.evolve(ck.SemiclassicalStochastic(), *arguments)
    assert_same(found, system.evolve(MASTER, *arguments), 1e-5)
    _, first, between, echo = abs(found.field.values)
    assert between < 0.3 * first  # what 64 random phases leave
    assert echo == pytest.approx(np.exp(-0.02 * 10) * first, rel=1e-3)


def test_a_scan_keeps_to_the_bright_branch_as_a_slow_chirp_does():
    scanned, rising = (THOUSAND.steady_state(solver, UPWARDS) for solver in (SCAN, KEPT))
    assert scanned.photon_number.sel(pump_frequency=0) == pytest.approx(2502, abs=1)
    assert rising.photon_number.sel(pump_frequency=0) == pytest.approx(0.52, abs=0.005)
    slow = THOUSAND.replace(pump_frequency=-12).evolve(
        KEPT, 2000 * np.arange(25), initial="steady", chirp=ck.Gradient(1 / 2000)
    )
    np.testing.assert_allclose(scanned.photon_number, slow.photon_number, rtol=5e-3)


@pytest.mark.parametrize("name", ["pump_eta", "pump_transverse"])
@pytest.mark.parametrize("solver", [SCAN, ck.SemiclassicalStochastic(branch="scan")], ids=label)
def test_a_scan_of_either_pump_goes_round_the_hysteresis_loop(name, solver):
    """For equal atoms, h does what η = κh/g does, but for a shift of the field."""
    strengths = np.array([5, 30, 60, 200, 60, 30, 5])
    system = THOUSAND.replace(pump_eta=0, cavity=ck.Cavity(3, 100))
    values = strengths * (10 if name == "pump_eta" else 0.3)
    found = system.steady_state(solver, {"atom_dephasing": [0, 0], name: values}).excited_fraction
    rising, falling = (
        system.steady_state(attrs.evolve(solver, branch=branch), {name: values}).excited_fraction
        for branch in ("rising", "falling")
    )
    assert falling[4] > 10 * rising[4]
    np.testing.assert_allclose(found, [[*rising[:4], *falling[4:]]] * 2, rtol=1e-7)


def test_a_scan_of_zeeman_atoms_without_hysteresis_is_the_rising_state():
    system = GENERIC.replace(
        atom=ck.ZeemanAtom(ground=0.5, excited=1.5, gamma=0.5), cavity_polarization="pi"
    )
    system = system.replace(state_positions=[[0.2], [0.1, 0.3]])
    sweep = {"pump_frequency": [-1, 0, 2]}
    assert_same(system.steady_state(SCAN, sweep), system.steady_state(KEPT, sweep), 1e-7)


def test_a_scan_is_the_same_on_every_executor_and_after_a_resume(tmp_path):
    system = THOUSAND.replace(lattice_width=0.05, state_samples=32, ensemble_realizations=40)

    def study(execution):
        return system.steady_state(SCAN, {"pump_eta": [50, 60], **UPWARDS}, execution)

    expected = study(ck.Execution(threads=1))
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(study(ck.Execution(pool)), expected)
    interrupt_half_way(study, tmp_path / "run.npz")
    xr.testing.assert_identical(study(ck.Execution(checkpoint=tmp_path / "run.npz")), expected)


@pytest.mark.parametrize("other", ["cavity_frequency", "lattice_width"])
def test_names_that_move_together(other):
    result = DAMPED.steady_state(
        LINEAR, {("pump_frequency", other): ([0.1, -0.2], [0.05, 0.1]), "pump_eta": [1, 0.5]}
    )
    assert result.field.dims == ("pump_frequency", "pump_eta")
    system, _ = ck.rebuild(last := result.isel(pump_frequency=1, pump_eta=1))
    assert system == DAMPED.replace(pump_frequency=-0.2, pump_eta=0.5, **{other: 0.1})
    assert_same(system.steady_state(LINEAR), last, 1e-12)


def test_shapes_combine():
    shape = np.float64(2) * ck.Window(0, 1) * ck.Gradient(3) - ck.Step(at=2) / 2 + 1
    assert shape([0.5, 1.5, 3]).tolist() == [4, 1, 0.5]
    assert set(shape.breakpoints) == {0, 1, 2}
    assert len(sum(ck.Window(k, k + 0.5) for k in range(2000)).breakpoints) == 4000


def test_a_long_train_of_pulses_is_their_sum():
    rng = np.random.default_rng(0)
    windows = [
        ck.Window(k, k + rng.uniform(0.2, 2), rng.normal() + 1j * (k % 2)) for k in range(50)
    ]
    times = np.append(rng.uniform(-1, 53, 500), [each.breakpoints for each in windows])
    np.testing.assert_allclose(
        sum(windows)(times), sum(each(times) for each in windows), atol=1e-15
    )
    system, smooth = DAMPED.replace(ensemble_realizations=1), ck.Gaussian(0, 1, 0)
    found, fitted = (
        system.evolve(LINEAR, [0, 7.5, 52], {"pump_eta": sum(windows) + more})
        for more in (0, smooth)
    )
    assert_same(found, fitted, 1e-9)
