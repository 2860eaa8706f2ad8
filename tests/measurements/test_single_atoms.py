"""Spins between any two levels, the states of single atoms, and the flat names of a protocol."""

import itertools
import json

import numpy as np
import pytest
import qutip

import cavitykit as ck
from tests.systems import GENERIC, any_regime

pytestmark = any_regime

MASTER, QUANTIZED = ck.MasterEquation(), ck.MasterEquation(False)
PAIRS, MEAN_FIELD = ck.PairCorrelated(), ck.SemiclassicalStochastic()
LAMBDA = GENERIC.replace(atom=ck.LambdaAtom(0.2, 0.5, 0.1, 0.6, 0.01, shift=ck.Gradient(0.5)))
TIMES = [0, 0.7, 2]


def by_qutip(system, initial):
    """The state of the atoms at the last time, in the frame of the pump."""
    model = system.to_qutip(initial=initial)
    return qutip.mesolve(
        *(model.hamiltonian, model.initial, TIMES, model.collapse_operators),
        options={"atol": 1e-11, "rtol": 1e-9},
    ).states[-1]


def assert_spin(found, state, down, up):
    size, count = state.dims[0][0], len(state.dims[0])
    flip = qutip.projection(size, down, up)
    lower = sum(qutip.expand_operator(flip, [size] * count, j) for j in range(count))
    upper = lower.dag()
    spin = (lower + upper) / 2, (upper - lower) / 2j, (upper * lower - lower * upper) / 2
    np.testing.assert_allclose(found.spin, qutip.expect(spin, state), atol=1e-6)
    expected = qutip.covariance_matrix(spin, state).astype(complex).real
    np.testing.assert_allclose(found.spin_covariance, expected, atol=1e-6)


@pytest.mark.parametrize("solver", [MASTER, PAIRS])
@pytest.mark.parametrize("pump", [LAMBDA.pump, ck.Pump(frequency=0.8)], ids=["pump", "no pump"])
def test_two_atoms_with_three_levels_are_qutips(solver, pump):
    system, start = LAMBDA.replace(pump=pump), ck.Prepared(states=["s", [1, 0.5j, 0.3]])
    found = system.evolve(solver, TIMES, initial=start, spin=("g", "s"), states="pairs")
    found, state = found.isel(time=-1), by_qutip(system, start)
    assert_spin(found, state, 0, 2)
    for j in range(2):
        np.testing.assert_allclose(found.atom_state[j], state.ptrace(j).full(), atol=1e-6)
    np.testing.assert_allclose(found.pair_state[0, 1], state.full(), atol=1e-6)
    np.testing.assert_allclose(found.pair_state[1, 0], state.permute([1, 0]).full(), atol=1e-6)
    assert not found.pair_state[0, 0].any()
    assert found.level.values.tolist() == ["g", "e", "s"]


@pytest.mark.parametrize("spin", [("g", "e"), (1, 0)])
@pytest.mark.parametrize("solver", [MASTER, ck.ExactHierarchy(), ck.ExactSymmetric()])
def test_three_equal_atoms_are_qutips(solver, spin):
    system = GENERIC.replace(state_positions=[0.2, 1.2, 2.2], atom_shift=0)
    start = ck.Prepared(1.0, 0.3)
    found = system.evolve(solver, TIMES, initial=start, spin=spin, states="pairs").isel(time=-1)
    state = by_qutip(system, start)
    assert_spin(found, state, *((0, 1) if spin[0] == "g" else spin))
    np.testing.assert_allclose(found.pair_state[0, 2], state.ptrace([0, 2]).full(), atol=1e-6)


def test_atoms_that_differ_by_a_phase_each_have_their_own():
    system = GENERIC.replace(
        cavity_mode="ring", state_positions=[0, 0.2, 0.7], atom_shift=0, pump_transverse=0
    )
    found, exact = (
        system.steady_state(each, states="pairs") for each in (ck.ExactSymmetric(), MASTER)
    )
    for name in ("atom_state", "pair_state"):
        np.testing.assert_allclose(found[name], exact[name], atol=1e-8)


def test_mean_field_is_exact_for_one_atom_and_holds_no_pairs():
    system = LAMBDA.replace(state_positions=[0.2])
    found, exact = (system.steady_state(s, spin=(2, 0), states=True) for s in (MEAN_FIELD, MASTER))
    for name in ("atom_state", "spin", "spin_covariance"):
        np.testing.assert_allclose(found[name], exact[name], atol=1e-8)
    with pytest.raises(ValueError, match=r"states of pairs.*Use Master"):
        system.steady_state(MEAN_FIELD, states="pairs")


def test_the_atoms_of_a_laser_have_no_dipole():
    laser = ck.System(
        cavity=ck.Cavity(1, 20),
        state=ck.Cloud(1000),
        atom=ck.Atom(gamma=1, repump=10),
        pump=ck.Pump(),
    )
    for result in (
        laser.steady_state(MEAN_FIELD, states=True),
        laser.evolve(MEAN_FIELD, [0, 1], initial="steady", states=True).isel(time=1),
    ):
        excited = result.excited_fraction
        np.testing.assert_allclose(result.atom_state[0], np.diag([1 - excited, excited]))
        assert result.photon_number > 1


@pytest.mark.parametrize("solver", [MASTER, PAIRS, MEAN_FIELD])
def test_the_trace_is_the_chance_that_the_atom_is_there(solver):
    system = GENERIC.replace(
        state_positions=[[0.2, 0.3, np.nan], [np.nan, 0.1, 0], [np.nan, 0.3, np.nan]]
    )
    found = system.steady_state(solver, states=True)
    is_there = np.isfinite(system.positions()).mean(axis=0)
    np.testing.assert_allclose(np.einsum("jaa->j", found.atom_state), is_there)
    excited = found.atom_state.sel(level="e", level2="e").sum() / is_there.sum()
    assert excited == pytest.approx(found.excited_fraction)
    start = system.evolve(solver, [0], initial=ck.Prepared(states=["g", "e", "g"]), states=True)
    np.testing.assert_allclose(start.atom_state[0, :, 1, 1], [0, 1, 0])


@pytest.mark.judged
def test_states_are_judged_saved_and_fitted(tmp_path):
    system = GENERIC.replace(cavity=ck.Cavity(8, 130))
    sweep = {"pump_transverse": [0.1, 0.3, 0.5]}
    found, exact = (system.steady_state(s, sweep, states=True) for s in (MEAN_FIELD, MASTER))
    truth = abs(found.atom_state - exact.atom_state).max()
    assert truth / 3 < json.loads(found.approximation_errors)["atom_state"] < 3 * truth
    ck.save(exact, tmp_path / "states.nc")
    assert ck.load(tmp_path / "states.nc").identical(exact)
    assert ck.rebuild(exact.isel(pump_transverse=1))[0].pump.transverse == 0.3
    data = exact.atom_state.sel(atom=1, level="e", level2="g")
    fit = ck.fit(
        system, MASTER, data, {"atom_gamma": 0.1}, "atom_state", arguments={"states": True}
    )
    assert fit.values["atom_gamma"] == pytest.approx(system.atom.gamma, rel=1e-5)


def test_wrong_levels_and_states_are_named_and_too_many_pairs_refused():
    with pytest.raises(ValueError, match=r"spin has the level 'up'.*\['g', 'e', 's'\]"):
        LAMBDA.steady_state(MASTER, spin=("g", "up"))
    with pytest.raises(ValueError, match="spin must name two different levels"):
        LAMBDA.steady_state(MASTER, spin=("g", 0))
    with pytest.raises(ValueError, match=r"Prepared\.states holds 1 state.*2 column"):
        LAMBDA.evolve(MASTER, TIMES, initial=ck.Prepared(states=["g"]))
    with pytest.raises(ValueError, match=r"Prepared\.states\[1\] has the level 7"):
        LAMBDA.evolve(MASTER, TIMES, initial=ck.Prepared(states=["g", 7]))
    many = LAMBDA.replace(state_positions=np.linspace(0, 1, 150))
    with pytest.raises(ValueError, match="GiB of memory"):
        many.evolve(PAIRS, np.arange(1000), states="pairs")


def test_one_excited_atom_hands_its_quantum_to_its_neighbour():
    """In a lossless cavity on resonance, its population is ((1 + cos √2gt)/2)²."""
    system = ck.System(
        cavity=ck.Cavity(1, 0), state=ck.FixedPositions([0.25, 0.25]), pump=ck.Pump()
    )
    times, start = np.linspace(0, 3, 7), ck.Prepared(states=["e", "g"])
    found = system.evolve(QUANTIZED, times, initial=start, states=True).atom_state
    expected = (np.add.outer(np.cos(np.sqrt(2) * times), [1, -1]) / 2) ** 2
    np.testing.assert_allclose(found.sel(level="e", level2="e"), expected, atol=1e-6)


KEPT = [
    QUANTIZED,
    ck.ExactSymmetric(False),
    *(kind(False) for kind in (ck.PairCorrelated, ck.SemiclassicalStochastic, ck.LinearStochastic)),
]
FOLLOWING = ck.Prepared(0.2, field="following")


@pytest.mark.parametrize("solver", KEPT)
@pytest.mark.parametrize("eta", [0, 0.3])
def test_a_field_that_follows_does_not_ring(solver, eta):
    system = ck.System(cavity=ck.Cavity(0.3, 0.01, 20), state=ck.Cloud(3), pump=ck.Pump(eta))
    times, sweep = np.linspace(0, 0.5, 11), {"cavity_frequency": [20, -30]}
    found, sudden = (
        system.evolve(solver, times, initial=start, sweep=sweep).field
        for start in (FOLLOWING, ck.Prepared(0.2))
    )
    slow = system.evolve(ck.ExactSymmetric(), times, initial=FOLLOWING, sweep=sweep).field
    np.testing.assert_allclose(found, slow, rtol=0.01)
    assert abs(sudden / slow - 1).max() > 0.9


@pytest.mark.parametrize("solver", [QUANTIZED, *KEPT[2:4]])
def test_it_follows_in_every_mode_and_shot(solver):
    system = GENERIC.replace(
        cavity=ck.Multimode.ring(0.2, 1.3, 5, backscatter=0.4),
        state_positions=[[0.1], [0.3]],
        pump_eta=0.1,
    )
    arguments = {"times": [1], "initial": FOLLOWING, "envelopes": {"pump_eta": ck.Gradient(0.5)}}
    found, slow = (system.evolve(each, **arguments) for each in (solver, MASTER))
    np.testing.assert_allclose(found.field, slow.field, rtol=1e-6)
    np.testing.assert_allclose(found.position_noise, slow.position_noise, rtol=1e-5)


def test_the_exported_start_has_that_field():
    model = GENERIC.to_qutip(QUANTIZED, initial=FOLLOWING)
    slow = GENERIC.evolve(MASTER, [0], initial=FOLLOWING).field
    assert qutip.expect(model.field, model.initial) == pytest.approx(slow.item(), rel=1e-5)


ATOM = ck.System(
    cavity=ck.Cavity(0, 1e3), state=ck.FixedPositions([0.25]), pump=ck.Pump(transverse=50)
)
QUARTER = np.pi / 200  # the length of a π/2 pulse


def test_a_rabi_curve_is_one_call():
    lengths, pulse = np.linspace(0.01, 0.1, 7), {"pump_transverse": ck.Window(0, 1)}
    sweep = {"envelopes_pump_transverse_stop": lengths}
    found = ATOM.evolve(ck.ExactHierarchy(), [0, 0.2], pulse, sweep=sweep)
    np.testing.assert_allclose(found.excited_fraction[:, -1], np.sin(50 * lengths) ** 2, atol=1e-7)


def test_a_ramsey_fringe_is_one_call_and_so_is_its_fit(tmp_path):
    system, starts = ATOM.replace(atom_dephasing=0.3, atom_frequency=2), np.linspace(0.1, 3, 15)
    pulses = {"pump_transverse": ck.Window(0, QUARTER) + ck.Window(1, 2)}
    second = "envelopes_pump_transverse_1_start", "envelopes_pump_transverse_1_stop"
    sweep, solver = {second: (starts, starts + QUARTER)}, ck.ExactHierarchy()
    data = system.evolve(solver, [0, 4], pulses, sweep=sweep).excited_fraction.isel(time=-1)
    wait = starts + (4 / np.pi - 1) * QUARTER
    np.testing.assert_allclose(data, (1 + np.exp(-0.3 * wait) * np.cos(2 * wait)) / 2, atol=5e-3)

    free = {"atom_dephasing": 0.2, "atom_frequency": (1.8, 0, 5)}
    free["envelopes_pump_transverse_0_stop"] = 1.1 * QUARTER
    fit = ck.fit(system, solver, data, free, "excited_fraction", arguments={"envelopes": pulses})
    np.testing.assert_allclose([fit.values[name] for name in free], [0.3, 2, QUARTER], rtol=1e-3)
    ck.save(fit, tmp_path / "fit.nc")
    assert ck.load(tmp_path / "fit.nc").values == fit.values


def test_a_sweep_of_a_protocol_and_of_the_system_equals_the_loop():
    def run(angle, slope, eta, sweep=None):
        ramps = {"atom_frequency": ck.Step(1, 0.5) + ck.Gradient(slope)}
        system = GENERIC.replace(pump_eta=eta)
        return system.evolve(PAIRS, TIMES, initial=ck.Prepared(angle), ramps=ramps, sweep=sweep)

    sweep = {
        "initial_angle": [0.3, 1],
        "ramps_atom_frequency_1_slope": [0, 2],
        "pump_eta": [0.1, 1],
    }
    swept = run(2, 1, 0.5, sweep)
    for values in itertools.product(*sweep.values()):
        found = swept.sel(dict(zip(sweep, values, strict=True)))
        np.testing.assert_allclose(found.transmission, run(*values).transmission, rtol=1e-12)
    with pytest.raises(ValueError, match="Did you mean 'initial_angle'"):
        run(1, 1, 1, {"initial_angel": [1]})
