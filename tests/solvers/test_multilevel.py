"""Atoms with any levels."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import cavitykit as ck
from cavitykit.lab import Line, MHz
from cavitykit.solvers.semiclassical.fast import rotations
from tests.solvers.test_multimode import ALL, KEPT, LINEAR, MEAN_FIELD, PULSE
from tests.systems import GENERIC, OBSERVABLES, any_regime, assert_same, tenths

pytestmark = any_regime

LAMBDA = ck.System(
    cavity=ck.Cavity(0.8, 1.3),
    state=ck.FixedPositions([0.25]),
    atom=ck.LambdaAtom(
        0.2, control=0.5, control_detuning=0.1, branching=0.6, ground_dephasing=0.01
    ),
    pump=ck.Pump(0.3, 0.3),
)
SIGMA = qutip.destroy(2)


def test_reference_values_of_a_lambda_atom():
    assert LAMBDA.steady_state(LINEAR).field / 0.3 == pytest.approx(
        -0.30586563 + 0.48594590j, abs=1e-8
    )
    result = LAMBDA.steady_state(KEPT)
    assert result.field == pytest.approx(-0.0822481 + 0.1633932j, abs=1e-7)
    assert result.level.values.tolist() == ["g", "e", "s"]
    np.testing.assert_allclose(
        result.level_population, [0.8653335, 0.0189247, 0.1157418], atol=1e-7
    )
    assert result.excited_fraction == result.level_population.sel(level="e")


@pytest.mark.parametrize("solver", ALL, ids=repr)
def test_a_two_level_atom_written_out_gives_the_same(solver):
    atom = ck.MultilevelAtom(
        0.1 * SIGMA.dag() * SIGMA, SIGMA, [0, 1], [np.sqrt(0.14) * SIGMA], shift=ck.Gradient(0.5)
    )
    plain = GENERIC.replace(atom_frequency=0, atom_shift=ck.Gradient(0.5), pump_eta=0.2)
    written = plain.replace(atom=atom, atom_frequency=-0.1)
    for call in (lambda s: s.steady_state(solver), lambda s: s.evolve(solver, [0, 1, 2], PULSE)):
        assert_same(call(written), call(plain), 1e-7)
    if isinstance(solver, ck.LinearStochastic):
        found, expected = (each.modes(solver, [-1, 0, 1]) for each in (written, plain))
        assert_same(found, expected, 1e-7, ("frequency", "decay_rate", "profile", "cavity_overlap"))


@pytest.mark.parametrize("solver", ALL[:-1], ids=repr)
@settings(max_examples=4)
@given(
    excited=st.sampled_from([1, 2]),
    larmor=tenths(0.1, 1),
    polarization=st.sampled_from(["pi", "sigma+", "x"]),
)
def test_a_zeeman_atom_written_out_gives_the_same(solver, excited, larmor, polarization):
    zeeman = ck.ZeemanAtom(
        0.1, 0.2, ground=1, excited=excited, g_ground=0.5, g_excited=0.7, larmor=larmor
    )
    levels = [(1, m) for m in zeeman.m_ground] + [(excited, m) for m in zeeman.m_excited]
    dipoles = np.zeros((3, len(levels), len(levels)))
    for q, lower, upper in np.ndindex(3, 3, len(levels) - 3):
        m, m_upper = levels[lower][1], levels[3 + upper][1]
        dipoles[q, lower, 3 + upper] = qutip.clebsch(1, 1, excited, m, q - 1, m_upper)
    energies = larmor * np.concatenate([0.5 * zeeman.m_ground, 0.7 * zeeman.m_excited])
    atom = ck.MultilevelAtom(
        np.diag(energies),
        dipoles,
        np.arange(len(levels)) >= 3,
        np.sqrt(0.4) * dipoles,
        frequency=0.1,
    )
    x = [0.2] if isinstance(solver, ck.MasterEquation) else [0.2, 0.7]
    system = GENERIC.replace(
        state_positions=x, cavity_polarization=polarization, pump_polarization="y"
    )
    found, expected = (system.replace(atom=each).steady_state(solver) for each in (atom, zeeman))
    assert_same(found, expected, 1e-6)
    populations = np.concatenate([expected.ground_population, expected.excited_population])
    np.testing.assert_allclose(found.level_population, populations, atol=1e-6)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_random_levels_in_one_atom(seed):
    """Mean field is exact, and with one ground level the linear solver is its weak limit."""
    rng, quanta = np.random.default_rng(seed), np.array([0, 1, 1, 2])

    def operator(change):
        return (
            rng.normal(size=(4, 8)).view(complex)
            * (np.subtract.outer(quanta, quanta) == change)
            / 2
        )

    energies = operator(0)
    atom = ck.MultilevelAtom(
        energies + energies.conj().T, operator(-1), quanta, [operator(k) for k in (-1, -1, 0)]
    )
    system = LAMBDA.replace(atom=atom, pump_transverse=0.2)
    names = (*OBSERVABLES, "level_population")
    assert_same(
        system.steady_state(MEAN_FIELD), system.steady_state(ck.MasterEquation()), 1e-7, names
    )
    weak = system.replace(pump_eta=3e-6, pump_transverse=2e-6)
    for call in (
        lambda s: weak.steady_state(s),
        lambda s: weak.evolve(s, [0, 1, 3], PULSE),
        lambda s: weak.evolve(s, [0, 1], PULSE, "steady"),
    ):
        found, expected = call(ck.LinearStochastic(False)), call(ck.SemiclassicalStochastic(False))
        assert_same(found, expected, 1e-6, ("field", "excited_fraction"))


@pytest.mark.filterwarnings("error::cavitykit.ApproximationWarning")
@pytest.mark.parametrize("atoms", [1e2, 1e4])
def test_the_transparency_window_narrows_with_the_atoms(atoms):
    width = 1 / (1 + atoms * 2**2 / 1.5**2)  # κ cos²θ of the dark polariton
    system = ck.System(
        cavity=ck.Cavity(2, 1),
        lattice=ck.Lattice(1, 0),
        state=ck.Cloud(atoms, samples=1),
        atom=ck.LambdaAtom(gamma=3, control=1.5, branching=1),  # at an exceptional point
        pump=ck.Pump(1e-3),
    )
    result = system.steady_state(LINEAR, {"pump_frequency": [0, width]})
    np.testing.assert_allclose(result.transmission, [1, 0.5], 1 / atoms)
    with pytest.warns(ck.ApproximationWarning) as caught:
        system.replace(pump_eta=1).steady_state(LINEAR)
    assert any("not weak" in str(each.message) for each in caught)


def test_the_linear_solver_says_when_it_drops_raman_light():
    with pytest.warns(ck.ApproximationWarning, match="incoherent light"):
        LAMBDA.replace(pump=ck.Pump(0, 0.6, 1e-4), atom_branching=0.3).steady_state(LINEAR)


def test_without_a_field_a_whole_line_is_its_transitions_side_by_side():
    line, cavity = Line("Rb87", "D2"), ck.Cavity(5 * MHz, 1e4 * MHz, polarization="pi")
    system = LAMBDA.replace(cavity=cavity, pump=ck.Pump(1, -200 * MHz))

    def load(atom, **changes):
        field = system.replace(atom=atom, **changes).steady_state(LINEAR).field.item()
        return 1j / field - (1e4 + 200j) * MHz

    offsets = {3: 0, 2: -266.652, 1: -266.652 - 156.9405}
    parts = [load(line.atom(2, f), atom_frequency=offset * MHz) for f, offset in offsets.items()]
    whole = line.atom(2, "all")
    assert len(whole.quanta) == 5 + 16
    assert load(whole) == pytest.approx(sum(parts), rel=1e-6)
    assert ck.System.from_json(system.replace(atom=whole).to_json()).atom == whole


def test_a_whole_line_is_pumped_into_its_cycling_transition():
    line = Line("Rb87", "D2")
    system = LAMBDA.replace(cavity=ck.Cavity(5 * MHz, 100 * MHz), pump=ck.Pump(30 * MHz))
    found, expected = (
        system.replace(atom=atom).steady_state(MEAN_FIELD)
        for atom in (line.atom(2, "all"), line.atom())
    )
    assert_same(found, expected, 1e-6)


def whole_line(positions):
    atom = Line("Rb87", "D2").atom("all", "all", gauss=2)
    cavity, state = ck.Cavity(3 * MHz, 20 * MHz), ck.FixedPositions(positions)
    return ck.System(cavity=cavity, state=state, atom=atom, pump=ck.Pump(10 * MHz, -100 * MHz))


def test_steps_over_the_hyperfine_splitting_equal_the_exponential_for_one_atom():
    system, times = whole_line([0.2]), np.linspace(0, 3, 13)
    model = system.to_qutip()
    step = (qutip.liouvillian(model.hamiltonian, model.collapse_operators) * times[1]).expm()
    states = [qutip.operator_to_vector(model.initial_state)]
    for _ in times[1:]:
        states.append(step @ states[-1])
    excited = [qutip.vector_to_operator(each).diag()[8:].real.sum() for each in states]
    found = system.evolve(MEAN_FIELD, times).excited_fraction
    np.testing.assert_allclose(found, excited, rtol=0, atol=1e-6 * max(excited))


@pytest.mark.parametrize("is_eliminated", [True, False])
@pytest.mark.parametrize("pulse", [ck.Gaussian(0.3, 0.05), ck.Window(0.1, 0.3)])
def test_steps_over_the_hyperfine_splitting_follow_pulses(pulse, is_eliminated, monkeypatch):
    system, solver = whole_line([0.2, 0.7]), ck.SemiclassicalStochastic(is_eliminated)
    found = []
    for radians in (0, np.inf):
        monkeypatch.setattr(rotations, "_RADIANS", radians)
        found.append(system.evolve(solver, np.geomspace(0.01, 0.6, 20), {"pump_eta": pulse}))
    assert (found[0].field != found[1].field).any()
    for name in ("field", "excited_fraction", "photon_number"):
        assert abs(found[0][name] - found[1][name]).max() < 1e-6 * abs(found[1][name]).max()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hamiltonian": [[0, 0], [0, 1j]]}, "not Hermitian"),
        ({"hamiltonian": qutip.sigmax()}, "must conserve quanta"),
        ({"dipole": SIGMA.dag()}, "must lower quanta by one"),
        ({"dipole": [SIGMA, SIGMA]}, "holds 2 operators"),
        ({"dipole": qutip.destroy(3)}, r"shape \(3, 3\)"),
        ({"collapse": [qutip.sigmax()]}, "by one amount"),
        ({"collapse": [SIGMA, qutip.destroy(3)]}, "sizes"),
        ({"populations": [1, 0, 0]}, "quanta has 2 levels"),
        ({"quanta": [0, 0.5]}, "whole number"),
        ({"quanta": np.arange(65)}, "2 to 64 levels"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        ck.MultilevelAtom(**{"hamiltonian": 0 * SIGMA, "dipole": SIGMA, "quanta": [0, 1]} | changes)
