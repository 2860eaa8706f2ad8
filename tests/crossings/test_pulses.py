"""Pulses as people write them, in every solver with a motion, beside ``qutip.mesolve``."""

import pickle
from functools import cache

import numpy as np
import pytest
import qutip

import cavitykit as ck
from cavitykit.solvers.choice.catalog import SOLVERS, label
from tests.systems import GENERIC, any_regime

MOVING = [solver for solver in SOLVERS if solver.offer("evolve")]
EXACT_FOR_ONE_ATOM = [ck.MasterEquation(), ck.MasterEquation(False), ck.ExactHierarchy()]
EXACT_FOR_ONE_ATOM += [ck.SemiclassicalStochastic(), ck.PairCorrelated()]
TIMES = np.linspace(-1, 8, 10)
GRID = np.linspace(0, 6, 601)
#: What a waveform generator of eight bits puts out, with its noise.
TRACE = np.round(127 * np.sinc(GRID - 3) + np.random.default_rng(0).normal(size=601)) / 127


def gated(function):
    return lambda t: np.where((t > 0) & (t < 6), function(np.pi * t / 6), 0)


PULSES = {
    "sine squared": lambda t: np.sin(np.pi * (t + 1) / 9) ** 2,
    "gated sine squared": gated(lambda x: np.sin(x) ** 2),
    "sine to the sixth": lambda t: np.sin(np.pi * (t + 1) / 9) ** 6,
    "Blackman": gated(lambda x: 0.42 - 0.5 * np.cos(2 * x) + 0.08 * np.cos(4 * x)),
    "tanh edges": lambda t: (np.tanh((t - 2) / 0.05) - np.tanh((t - 5) / 0.05)) / 2,
    "sampled trace": ck.Interpolated(GRID, TRACE),
    "sampled by interp": lambda t: np.interp(t, GRID[::50], TRACE[::50]),
    "late": ck.Window(6.6, 6.9),
    "late and smooth": ck.Gaussian(6.5, 0.1, 1j),
    "begun before zero": ck.Gaussian(-1.5, 1),
    "train": sum(ck.Window(k, k + 0.2, (-1) ** k) for k in range(7)),
    "train by remainder": lambda t: 1.0 * (t % 1.5 < 0.4),
}
G, KAPPA, GAMMA = 0.3, 2.0, 0.4


@cache
def by_qutip(name, drive, keeps_cavity):
    """⟨σ⟩ and ⟨σ†σ⟩ of one atom under a beam, from operators that are written out here."""
    sigma, a = qutip.destroy(2) & qutip.qeye(4), qutip.qeye(2) & qutip.destroy(4)
    hamiltonian, losses = 0 * a, [(2 * GAMMA) ** 0.5 * sigma, (2 * G**2 / KAPPA) ** 0.5 * sigma]
    if keeps_cavity:
        hamiltonian, losses[1] = -G * (a.dag() * sigma + sigma.dag() * a), (2 * KAPPA) ** 0.5 * a
    beam = qutip.QobjEvo([-drive * sigma.dag(), lambda t: complex(PULSES[name](np.array(t)))])
    found = qutip.mesolve(
        hamiltonian + beam + beam.dag(),
        qutip.basis([2, 4], [0, 0]),
        TIMES,
        losses,
        e_ops=[a if keeps_cavity else 1j * G / KAPPA * sigma, sigma.dag() * sigma],
        options={"max_step": 0.004, "rtol": 1e-8, "atol": 1e-9 * drive**2, "nsteps": 10**6},
    )
    return found.expect


@any_regime
@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize("solver", MOVING, ids=label)
def test_a_pulse_moves_one_atom_as_in_qutip(solver, name):
    drive = 1.0 if solver in EXACT_FOR_ONE_ATOM else 3e-3
    system = ck.System(
        cavity=ck.Cavity(G, KAPPA),
        state=ck.FixedPositions([0.25]),
        atom=ck.Atom(gamma=GAMMA),
        pump=ck.Pump(transverse=drive),
    )
    field, excited = by_qutip(name, drive, solver.keeps_cavity)
    if solver.is_stochastic:  # a crowd of classical spins, which couples as strongly as one atom
        crowd = {"lattice": ck.Lattice(1, 0), "state": ck.Cloud(1e16, 1), "cavity_g0": 1e-8 * G}
        system, field = system.replace(**crowd, ensemble_realizations=2), 1e8 * field
    result = system.evolve(solver, TIMES, {"pump_transverse": PULSES[name]})
    tolerance = 1e-2 if solver.is_stochastic else 2e-4
    np.testing.assert_allclose(result.field, field, atol=tolerance * abs(field).max())
    np.testing.assert_allclose(result.excited_fraction, excited, atol=tolerance * excited.max())


@any_regime
@pytest.mark.parametrize("name", PULSES)
def test_the_options_of_an_exported_model_let_qutip_see_the_pulse(name):
    system = GENERIC.replace(pump_transverse=0)
    envelopes = {"pump_eta": PULSES[name]}
    model = system.to_qutip(envelopes=envelopes)
    found = qutip.mesolve(
        model.hamiltonian,
        model.initial,
        TIMES,
        model.collapse_operators,
        e_ops=[model.field],
        options=model.options(TIMES),
    )
    expected = system.evolve(ck.MasterEquation(), TIMES, envelopes).field
    np.testing.assert_allclose(found.expect[0], expected, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize(
    "pulse", [ck.Window(900, 900 + np.pi / 2), lambda t: abs(t - 900) < np.pi / 4]
)
def test_a_very_late_pi_pulse_is_exported_without_a_warning_and_is_not_missed(pulse):
    atom = ck.System(
        cavity=ck.Cavity(0, 1e3), state=ck.FixedPositions([0.25]), pump=ck.Pump(transverse=1)
    )
    model, times = atom.to_qutip(envelopes={"pump_transverse": pulse}), [0, 1000]
    found = qutip.sesolve(model.hamiltonian, model.initial, times, options=model.options(times))
    assert qutip.expect(qutip.num(2), found.final_state) == pytest.approx(1, abs=1e-3)


@any_regime
@pytest.mark.parametrize("solver", [ck.MasterEquation(), ck.MasterEquation(False, 8)], ids=label)
def test_an_exported_model_can_be_sent_to_other_processes(solver):
    envelopes = dict.fromkeys(["pump_eta", "cavity_kappa", "atom_gamma"], 1 + ck.Gaussian(1, 1))
    model = GENERIC.to_qutip(solver, envelopes=envelopes, ramps={"atom_frequency": ck.Gradient(1)})
    copy = pickle.loads(pickle.dumps(model))
    for own, other in zip(
        *([each.hamiltonian, *each.collapse_operators] for each in (model, copy)), strict=True
    ):
        assert own(0.3) == other(0.3) != own(2.0)
