"""The stated errors of systems that are too large for a small exact trial."""

import json

import numpy as np
import pytest
import qutip
from scipy.optimize import brentq

import cavitykit as ck
from cavitykit.accuracy import gathering
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from tests.survey.scores import solved
from tests.systems import in_sixteen_modes

FAST = ck.Cavity(1e3, 1e6)  # g0²/κ = 1
LINEAR, MEAN_FIELD, PAIRS = ck.LinearStochastic(), ck.SemiclassicalStochastic(), ck.PairCorrelated()


def equal(atoms, atom=None, cavity=FAST, **pump):
    state = ck.Cloud(atoms)
    return ck.System(cavity=cavity, state=state, atom=atom or ck.Atom(), pump=ck.Pump(**pump))


def assert_stated(result, name, exact):
    truth = float(np.max(abs(result[name] - exact)) / np.max(abs(exact)))
    assert truth / 3 < json.loads(result.approximation_errors)[name] < 3 * truth
    assert truth < 0.2 or f"{ck.ApproximationWarning.__name__}:" in result.warnings


@pytest.mark.parametrize("solver", [MEAN_FIELD, PAIRS])
@pytest.mark.parametrize(("atoms", "repump"), [(24, 10), (300, 270)])
def test_a_superradiant_laser(atoms, repump, solver):
    laser = equal(atoms, ck.Atom(gamma=0.05, repump=repump))
    exact = laser.steady_state(ck.ExactSymmetric()).photon_number
    assert_stated(solved((laser, "steady_state", {}), solver), "photon_number", exact)


def test_the_choice_for_the_driven_dicke_model_is_right():
    lower = qutip.jmat(50, "-")
    state = qutip.steadystate(-45 * (lower + lower.dag()), [np.sqrt(2) * lower])
    found = equal(100, transverse=45).steady_state().photon_number
    assert 1e6 * found == pytest.approx(qutip.expect(lower.dag() * lower, state), rel=0.02)


@pytest.mark.parametrize("solver", [MEAN_FIELD, PAIRS])
def test_a_burst_that_a_pulse_prepares(solver):
    arguments = {"times": np.linspace(0, 0.03, 31)}
    arguments["envelopes"] = {"pump_transverse": ck.Window(0, 1e-3)}
    call = equal(200, transverse=np.pi / 2e-3), "evolve", arguments
    exact = solved(call, ck.ExactSymmetric()).photon_number
    assert_stated(solved(call, solver), "photon_number", exact)


def test_twisting_takes_the_field_away_from_mean_field():
    """The closed form is that of Kitagawa and Ueda."""
    times = np.linspace(0, 0.2, 5)
    twisted = equal(100, cavity=ck.Cavity(1e4, 1e4, -1e8))
    found = solved((twisted, "evolve", {"times": times, "initial": ck.Prepared(np.pi / 2)}), None)
    np.testing.assert_allclose(abs(found.field), 5e-3 * np.cos(times) ** 99, rtol=0.03)
    with pytest.warns(ck.ApproximationWarning, match="in field"):
        twisted.evolve(MEAN_FIELD, times, initial=ck.Prepared(np.pi / 2))


def test_a_pulse_between_two_output_times_is_seen():
    system = equal(1000, ck.Atom(gamma=1), ck.Cavity(0.01, 1e3), transverse=10 * np.pi)
    with pytest.warns(ck.ApproximationWarning, match="saturate"):
        system.evolve(LINEAR, [0, 4, 5], {"pump_transverse": ck.Window(0, 0.1)})


def test_a_prepared_field_that_saturates_the_atoms_is_seen():
    system = equal(1e12, ck.Atom(gamma=0.01), ck.Cavity(1e-4, 2))
    with pytest.warns(ck.ApproximationWarning, match="saturate"):
        system.evolve(
            ck.LinearStochastic(False), np.linspace(0, 0.1, 21), initial=ck.Prepared(field=3e6)
        )


BROADENED = ck.System(
    cavity=ck.Cavity(1e-5, 0.5),
    state=ck.Cloud(1e12, samples=2048),
    atom=ck.Atom(gamma=1e-6, dephasing=0.02, broadening=ck.Lorentzian(2)),
    pump=ck.Pump(eta=80, frequency=10),
    ensemble=ck.Ensemble(64),
)


def test_the_resonant_tail_of_a_broad_line_saturates():
    """The reference folds the saturated susceptibility with the Lorentzian."""

    def photons(n):
        broad = np.sqrt(0.02**2 + 2e-10 * n * 0.02 / 1e-6)
        chi = (0.02 / broad * (broad + 2) + 10j) / ((broad + 2) ** 2 + 100)
        return abs(80 / (0.5 - 10j + 100 * chi)) ** 2

    exact = brentq(lambda n: photons(n) - n, 0, 1e5)
    assert_stated(solved((BROADENED, "steady_state", {}), LINEAR), "photon_number", exact)


@pytest.mark.parametrize("count", [1, 4, 64])
def test_classes_keep_the_atoms_and_their_collective_coupling(count):
    system = BROADENED.replace(lattice=ck.Lattice(5, 0.1))
    batch, point = Sampler.of(system).batch(0, 2)[1], Grid.of(system, None).corners()[0]
    few, is_whole = gathering.gathered(batch, point, np.inf, count)
    assert (few.atoms, is_whole) == (count, False)
    for power in (0, 2):
        sums = ((each.weight * abs(each.coupling) ** power).sum(axis=1) for each in (few, batch))
        np.testing.assert_allclose(*sums)


def test_an_error_beyond_the_budget_is_unknown_and_advice_says_why(monkeypatch):
    for name in ("SECONDS", "SHARE"):
        monkeypatch.setattr(f"cavitykit.accuracy.review.{name}", 0.0)
    laser = equal(10**5, ck.Atom(gamma=1, repump=1e4))
    errors = json.loads(laser.steady_state(MEAN_FIELD).approximation_errors)
    assert set(errors) == {"field", "photon_number", "excited_fraction"}
    assert np.isnan(np.array([*errors.values()], float)).all()
    assert "no better theory" in laser.advise().set_index("solver").reason[MEAN_FIELD]
    with pytest.warns(ck.ApproximationWarning, match="is not known"):
        laser.steady_state()


@pytest.mark.parametrize(
    ("verb", "arguments", "name"),
    [
        ("evolve", {"times": [0, 0.1, 0.2], "initial": "excited", "spin": True}, "spin"),
        ("emission", {"offsets": [0, 1]}, "emission"),
        ("coherence", {"delays": [0, 1]}, "g2"),
    ],
)
@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
def test_compare_takes_any_verb(verb, arguments, name):
    system, solvers = equal(12, ck.Atom(gamma=3), transverse=2), [PAIRS, ck.ExactSymmetric()]
    both = system.compare(solvers, verb=verb, arguments=arguments)
    rough, exact = (getattr(system, verb)(each, **arguments)[name] for each in solvers)
    assert abs(rough - exact).max() > 0
    np.testing.assert_allclose(both[f"{name}_deviation"][0], rough - exact, atol=1e-12)


def test_compare_names_the_arguments_that_a_verb_takes():
    with pytest.raises((TypeError, ValueError), match="times"):
        equal(12).compare([PAIRS], verb="evolve", arguments={"time": [0, 1]})


def test_a_beam_that_drives_dark_modes_is_not_judged_by_equal_atoms():
    """Neighbours couple with opposite signs, so one class of these atoms would see no beam."""
    state = ck.FixedPositions([0.316, 0.695, 1.334, 1.714])
    system = equal(4, ck.Atom(gamma=1.8), ck.Cavity(4.5, 1), transverse=1.1).replace(state=state)
    exact = system.steady_state(ck.MasterEquation(False)).photon_number
    assert_stated(solved((system, "steady_state", {}), ck.ExactHierarchy()), "photon_number", exact)


def test_two_classes_do_not_vouch_for_sixteen_modes():
    """In two classes mean field agrees with the closure to 0.2%, but not in four or more."""
    cloud = in_sixteen_modes(1000)
    assert np.isnan(cloud.steady_state(ck.SemiclassicalStochastic()).approximation_error)
