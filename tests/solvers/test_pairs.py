import itertools

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qutip import piqs

import cavitykit as ck
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.solvers.pairs import equations as pairs
from cavitykit.solvers.pairs.solver import equations_of
from tests.references import Atoms
from tests.systems import GENERIC, any_regime, assert_same, may_not_settle, pinned, settings_of

pytestmark = any_regime

PAIRS, SEMICLASSICAL, EXACT = ck.PairCorrelated(), ck.SemiclassicalStochastic(), ck.ExactHierarchy()


@may_not_settle
@settings(max_examples=80)
@given(settings_of(st.integers(1, 2), st.sampled_from([0.0, 0.1, 0.4])))
def test_one_and_two_atoms_are_exact(case):
    assert_same(pinned(**case).steady_state(PAIRS), pinned(**case).steady_state(EXACT), 1e-7)


def test_pair_profiles_of_two_atoms_are_exact():
    found, expected = (GENERIC.profiles(solver, [-1, 0, 1], True) for solver in (PAIRS, EXACT))
    assert_same(found, expected, 1e-8, ("ground_polarization", "polarization_correlation"))


def state_without_third_cumulants(count, rng):
    """A product state, plus a two-body term for each pair that leaves single atoms alone."""
    paulis = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    singles = [qutip.rand_dm(2, seed=rng) for _ in range(count)]
    state = qutip.tensor(singles)
    for j, m in itertools.combinations(range(count), 2):
        for a, b in itertools.product(paulis, repeat=2):
            factors = [a if k == j else b if k == m else singles[k] for k in range(count)]
            state += 0.02 * rng.normal() * qutip.tensor(factors)
    return state


def moments(lowering, state):
    """The kernel's layout of expectation values."""

    def mean(operator):
        return complex((operator * state).tr())

    numbers = [s.dag() * s for s in lowering]
    values = [*np.array([mean(s) for s in lowering]).view(float), *(mean(n).real for n in numbers)]
    for (s, n), (t, m) in itertools.combinations(zip(lowering, numbers, strict=True), 2):
        values += [*np.array([mean(o) for o in (s * t, s * t.dag(), s * m, n * t)]).view(float)]
        values.append(mean(n * m).real)
    return np.array(values)


@settings(max_examples=6)
@given(settings_of(st.sampled_from([3, 4])), st.integers(0, 100))
def test_the_equations_are_the_liouvillian_on_states_without_third_cumulants(case, seed):
    system = pinned(**case)
    atoms = Atoms.of(system)
    state = state_without_third_cumulants(atoms.g.size, np.random.default_rng(seed))
    rest, axial, collapse, _ = atoms.master_equation()
    change = qutip.liouvillian(rest + axial, collapse)(state)
    batch, points = Sampler.of(system).batch(0, 1)[1], Grid.of(system, None).points(0, 0, 1)
    _, equations = next(equations_of(batch, points))
    values = moments(atoms.lowering(), state)[None]
    pairs.derivatives(equations, values, found := np.empty_like(values))
    np.testing.assert_allclose(found[0], moments(atoms.lowering(), change), atol=1e-12)


@pytest.mark.parametrize("count", [4, 5, 6])
def test_it_cuts_the_semiclassical_error_fivefold(count):
    rng, errors = np.random.default_rng(count), []
    for _ in range(25 if count == 6 else 60):
        g, shift = rng.uniform(0.3, 0.6, count), rng.uniform(-0.3, 0.3, count)
        result = pinned(g, shift, gamma=0.2, eta=0.2 * count).compare([SEMICLASSICAL, PAIRS, EXACT])
        assert 0.05 < result.excited_fraction[-1] < 0.35
        errors.append(abs(result.field_deviation.values[:2]))
    semiclassical, correlated = np.median(errors, axis=0)
    assert correlated < semiclassical / 5


def test_thirty_identical_atoms_against_the_permutation_invariant_solution():
    count, g, gamma, eta = 30, 0.15, 0.2, 1.2
    lowering = g * piqs.jspin(count, "-")
    drive = -1j * eta * lowering.dag()
    ensemble = piqs.Dicke(
        count, drive + drive.dag(), emission=2 * gamma, collective_emission=2 * g**2
    )
    options = {"atol": 1e-9, "rtol": 1e-7, "nsteps": 10**6}
    motion = qutip.mesolve(ensemble.liouvillian(), piqs.ground(count), [0, 45], options=options)
    exact = 1j * (eta + qutip.expect(lowering, motion.states[-1]))
    fields = pinned([g] * count, gamma=gamma, eta=eta).compare([PAIRS, SEMICLASSICAL]).field
    correlated, semiclassical = abs(fields - exact)
    assert correlated < semiclassical / 5


def test_thirty_excited_atoms_give_a_burst():
    count, times = 30, np.linspace(0, 0.15, 61)
    lowering = qutip.jmat(count / 2, "-")
    exact = qutip.mesolve(
        0 * lowering, qutip.basis(count + 1, 0), times, [np.sqrt(2) * lowering],
        e_ops=[lowering.dag() * lowering],
    ).expect[0]  # fmt: skip
    photons = pinned([1.0] * count).evolve(PAIRS, times, initial="excited").photon_number
    assert photons.max() == pytest.approx(exact.max(), rel=0.2)
    assert abs(int(photons.values.argmax()) - exact.argmax()) <= 3


def test_many_far_detuned_atoms_settle_without_waiting_for_their_ringing():
    system = pinned(np.linspace(0.1, 0.2, 20), shift=1000.0, gamma=0.1, eta=10.0)
    result = system.steady_state(PAIRS)
    assert result.unsettled_fraction == 0
    assert_same(result, system.steady_state(SEMICLASSICAL), 1e-4)


def test_a_second_stable_state_is_seen():
    system = pinned([0.2] * 100, gamma=0.1, eta=5.8)
    result = system.steady_state(PAIRS)
    falling = system.steady_state(ck.SemiclassicalStochastic(branch="falling"))
    assert (result.multistable_fraction, result.unsettled_fraction) == (1, 0)
    assert result.excited_fraction < 0.2 < 0.4 < falling.excited_fraction


def test_failure_is_counted_and_warned_of():
    system = GENERIC.replace(
        state_positions=[-0.21, 0.33, 0.6, 0.9, 1.2, 1.7],
        cavity_frequency=-100,
        atom=ck.Atom(0.1, shift=ck.Gradient(1e-3)),
        pump=ck.Pump(0.1, 0.12),
    )
    with pytest.warns(ck.ConvergenceWarning, match="diverged"):
        result = system.steady_state(PAIRS)
    assert result.unsettled_fraction == 1
    assert 0 <= result.excited_fraction <= 1


WITH_FIELD = ck.PairCorrelated(eliminate_cavity=False)


def laser(atoms, g, kappa, **atom):
    return ck.System(
        cavity=ck.Cavity(g, kappa),
        lattice=ck.Lattice(1, 0),
        state=ck.Cloud(atoms, samples=1),
        atom=ck.Atom(**atom),
        pump=ck.Pump(),
    )


@any_regime
def test_the_reference_laser_with_the_cavity_kept():
    result = laser(200, 0.7, 2, gamma=0.1, repump=1.5).steady_state(WITH_FIELD)
    assert result.photon_number == pytest.approx(67.65173, rel=1e-7)
    assert result.excited_fraction == pytest.approx(0.5146767, rel=1e-6)


def test_the_superradiant_laser_has_its_window_and_its_narrow_line():
    """With the half-width Γ = g²/κ it lases for γ < repump < NΓ."""
    system, purcell = laser(1e5, 0.01, 1e3, gamma=1e-4), 1e-7
    repump = np.array([5e-5, 1e-3, 5e-3, 9e-3, 2e-2])
    result = system.steady_state(WITH_FIELD, {"atom_repump": repump})
    expected = 1e5 * np.maximum(repump - 1e-4 - (repump + 1e-4) ** 2 / 1e-2, 0)
    np.testing.assert_allclose(2 * result.count_rate, expected, atol=0.002 * expected.max())
    line = system.replace(atom_repump=5e-3).emission(WITH_FIELD, purcell * np.linspace(0, 5, 501))
    half_width = float(abs(line.emission - line.emission[0] / 2).idxmin())
    assert purcell < half_width < 4 * purcell
    assert np.pi * half_width * line.emission[0] == pytest.approx(
        float(line.quantum_noise), rel=0.02
    )


@any_regime
def test_with_the_cavity_kept_it_has_the_purcell_decay_and_the_right_spectrum():
    system = pinned(
        [3, 2j], [0.2, 0], transverse=0.2, gamma=0.05, eta=1, kappa=30, dephasing=0.2, cavity=10
    )
    exact = ck.MasterEquation(eliminate_cavity=False)
    expected = system.steady_state(exact)
    errors = [
        abs(system.steady_state(s).photon_number / expected.photon_number - 1)
        for s in (WITH_FIELD, ck.SemiclassicalStochastic(False))
    ]
    assert errors[0] < min(0.02, errors[1] / 10)
    one = pinned([0.1], 0.5, transverse=1, gamma=0.3, kappa=0.7, cavity=-1)
    found, expected = (one.emission(s, np.linspace(-4, 4, 17)) for s in (WITH_FIELD, exact))
    assert_same(found, expected, 0.01, ("emission",))


@any_regime
@pytest.mark.parametrize("solver", [ck.PairCorrelated(), WITH_FIELD], ids=repr)
def test_a_root_near_the_mean_field_is_where_the_motion_ends(solver):
    system = pinned(
        np.linspace(0.05, 0.2, 30), np.linspace(-0.3, 0.3, 30), gamma=0.5, eta=4, kappa=2
    )
    assert_same(system.steady_state(solver), system.evolve(solver, [0, 50]).isel(time=1), 1e-8)
