import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import cavitykit as ck
from cavitykit.solvers.choice.catalog import label
from tests.references import Atoms
from tests.systems import EIGHT, EVOLVING, GENERIC, any_regime, assert_same, pinned

pytestmark = any_regime

EXACT = [ck.ExactHierarchy(), ck.MasterEquation(), ck.PairCorrelated()]
SEMICLASSICAL = ck.SemiclassicalStochastic()
SATURABLE = [*EXACT, SEMICLASSICAL, ck.EffectiveSingleAtom()]


@pytest.mark.parametrize(
    ("solver", "strength"),
    [*((solver, 1.0) for solver in EXACT), (ck.LinearStochastic(), 1e-5), (SEMICLASSICAL, 1e-5)],
)
def test_a_pulse_agrees_with_mesolve(solver, strength):
    system = GENERIC.replace(pump_eta=0.6 * strength, pump_transverse=0.05 * strength)
    times, pulse = np.linspace(0, 8, 9), ck.Gaussian(3, 1.5)
    rest, axial, collapse, field = Atoms.of(system).master_equation()
    states = qutip.mesolve(
        [rest, [axial, lambda t: float(pulse(t))]], qutip.basis([2, 2]), times, collapse,
        options={"atol": 1e-16, "rtol": 1e-10, "method": "dop853"},
    ).states  # fmt: skip
    empty = 0.6j * strength / (1.3 - 0.7j)
    expected = qutip.expect(field, states) + (pulse(times) - 1) * empty
    found = system.evolve(solver, times, {"pump_eta": pulse}).field
    np.testing.assert_allclose(found, expected, atol=1e-7 * strength)


def test_all_three_envelopes_agree_between_solvers():
    envelopes = {
        "pump_eta": lambda t: np.exp(0.7j * t),
        "pump_transverse": ck.Interpolated([0, 2, 4], [0, 5j, 1]),
        "atom_shift": math.cos,
    }
    first, *others = (GENERIC.evolve(solver, [0, 1, 5], envelopes) for solver in EXACT)
    for other in others:
        assert_same(other, first, 1e-7)


@pytest.mark.parametrize("solver", [ck.LinearStochastic(False), ck.SemiclassicalStochastic(False)])
def test_the_kept_cavity_agrees_with_the_quantized_one_at_weak_drive(solver):
    system, times = GENERIC.replace(pump_eta=1e-5, pump_transverse=1e-6), np.linspace(0, 6, 7)
    assert_same(system.evolve(solver, times), system.evolve(ck.MasterEquation(False), times), 1e-6)


def test_semiclassical_motion_agrees_with_solve_ivp():
    system = EIGHT.replace(pump=ck.Pump(0.5, 0.03), ensemble_realizations=1)
    times = np.linspace(0, 1000, 6)
    expected = Atoms.of(system).bloch_fields(times, method="DOP853", rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(system.evolve(SEMICLASSICAL, times).field, expected, rtol=1e-7)


@pytest.mark.parametrize("solver", EXACT[:2])
def test_excited_identical_atoms_give_dickes_burst(solver):
    times, lowering = np.linspace(0, 1, 21), qutip.jmat(2.5, "-")
    expected = qutip.mesolve(
        0 * lowering, qutip.basis(6, 0), times, [np.sqrt(2) * lowering],
        e_ops=[lowering.dag() * lowering],
    ).expect[0]  # fmt: skip
    photons = pinned([1.0] * 5).evolve(solver, times, initial="excited").photon_number
    np.testing.assert_allclose(photons, expected, atol=1e-4)
    assert photons.max() > 1.3 * photons[0]


@pytest.mark.judged
def test_the_semiclassical_solver_warns_that_it_has_no_burst():
    with pytest.warns(ck.ApproximationWarning, match="correlations between atoms"):
        pinned([0.01] * 5).evolve(SEMICLASSICAL, [0, 1], initial="excited")


def test_light_is_stored_and_released():
    system = EIGHT.replace(
        pump=ck.Pump(transverse=ck.Window(-0.5, 0.5, 2e-5)), ensemble_realizations=8
    )
    envelopes = {
        "pump_transverse": ck.Window(0, 3e3),
        "atom_shift": ck.Interpolated([3e3, 3.001e3, 2e5, 2.00001e5], [1, 0, 0, 10]),
    }
    result = system.evolve(ck.LinearStochastic(), [0, 5e4, 1.9e5, 2.1e5, 6e5], envelopes)
    _, stored, held, _, left = result.excited_fraction.values
    assert held == pytest.approx(stored, rel=1e-7)
    assert stored > 1e-4
    assert left < 0.5 * stored
    assert result.photon_number[2] < 1e-12 * result.photon_number[3]


@pytest.mark.parametrize("solver", SATURABLE)
@pytest.mark.parametrize("pulse", [ck.Window(50, 50.01), lambda t: float(50 <= t < 50.01)])
def test_a_short_pi_pulse_is_not_stepped_over(solver, pulse):
    system = pinned([1e-3], transverse=50 * np.pi)
    result = system.evolve(solver, [0, 100], {"pump_transverse": pulse})
    assert result.excited_fraction[-1] == pytest.approx(np.exp(-1e-4), abs=1e-6)


def test_max_step_finds_a_still_shorter_pulse():
    pulse = {"pump_transverse": lambda t: 1.0 * (abs(t - 50.0005) < 5e-5)}
    system = pinned([1e-3], transverse=5000 * np.pi)
    assert system.evolve(SEMICLASSICAL, [0, 100], pulse, max_step=5e-5).excited_fraction[-1] > 0.999


@pytest.mark.parametrize("solver", [*SATURABLE, ck.LinearStochastic()])
def test_a_single_time_gives_the_initial_state(solver):
    assert GENERIC.evolve(solver, [3.0]).excited_fraction.values.tolist() == [0]


@pytest.mark.parametrize("solver", EVOLVING, ids=label)
@settings(max_examples=6)
@given(st.lists(st.integers(0, 50), min_size=2, max_size=6, unique=True), st.integers(2, 40))
def test_any_train_of_square_pulses_as_a_plain_function(solver, tenths, outputs):
    edges, times = np.sort(tenths)[: len(tenths) // 2 * 2] / 10, np.linspace(0, 5, outputs)

    def train(t):
        return 1.0 * (np.searchsorted(edges, t, "right") % 2)

    result = pinned([1e-6], transverse=0.3).evolve(solver, times, {"pump_transverse": train})
    area = 0.3 * (edges[1::2] - edges[::2]).sum()
    expected = area**2 if solver.approximation == "linear" else np.sin(area) ** 2
    assert result.excited_fraction[-1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("solver", [*SATURABLE, ck.LinearStochastic()])
def test_the_motion_goes_on_after_a_very_short_pulse(solver):
    result = pinned([1e-6], transverse=2.0**33).evolve(
        solver, [0, 1e4], {"pump_transverse": ck.Window(1, 1 + 2.0**-40)}
    )
    assert result.excited_fraction[-1] == pytest.approx(2.0**-14, rel=1e-4)


def test_a_pulse_between_all_probes_is_warned_of():
    pulse = {"pump_transverse": lambda t: 1.0 * (70.0003 <= t < 70.0004)}
    with pytest.warns(ck.ConvergenceWarning, match="zero wherever it was examined.*max_step"):
        pinned([1e-3], transverse=1.0).evolve(SEMICLASSICAL, [0, 100], pulse)


def test_a_random_envelope_is_refused():
    noise = {"pump_eta": lambda t, rng=np.random.default_rng(0): rng.random()}  # noqa: B008
    with pytest.raises(ValueError, match="two answers for the same time"):
        GENERIC.evolve(SEMICLASSICAL, [0, 1], noise)
