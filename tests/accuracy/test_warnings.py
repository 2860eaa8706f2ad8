"""A result that is far from the truth comes with a warning, and the warning's remedy works."""

import re

import numpy as np
import pytest
import qutip

import cavitykit as ck
from cavitykit.solvers.choice.catalog import SOLVERS, typed
from tests.survey.scores import QUANTIZED, solved
from tests.systems import DAMPED, GENERIC, STRONG, any_regime, may_not_settle, pinned

MHZ = 2 * np.pi
LINEAR, ELIMINATED = ck.LinearStochastic(), ck.SemiclassicalStochastic()
KEPT, EFFECTIVE = ck.SemiclassicalStochastic(False), ck.EffectiveSingleAtom()


def row(sites, g0, kappa, gamma, **pump):
    return ck.System(
        cavity=ck.Cavity(g0, kappa),
        lattice=ck.Lattice(sites, 0),
        state=ck.MottInsulator(),
        atom=ck.Atom(gamma=gamma),
        pump=ck.Pump(**pump),
    )


ONE_OF_MANY = row(100, 1, 100, 1, transverse=ck.Gaussian(0.25, 0.1, 2))


def test_one_saturated_atom_beside_99_that_absorb_its_light():
    """Those are hardly excited, and so act as one oscillator."""
    sigma, rest = qutip.destroy(2) & qutip.qeye(6), qutip.qeye(2) & qutip.destroy(6)
    field = (sigma + np.sqrt(99) * rest) / 100
    jumps = [np.sqrt(200) * field, np.sqrt(2) * sigma, np.sqrt(2) * rest]
    photons = qutip.expect(
        field.dag() * field, qutip.steadystate(-2 * (sigma + sigma.dag()), jumps)
    )
    assert photons == pytest.approx(2.39e-5, rel=0.01)


def named_in(message):
    names = re.search(r"Use (\S+?)(?: or (\S+?))?\.(?: |$)", message).groups()
    return [solver for solver in SOLVERS if typed(solver) in names]


@pytest.mark.parametrize(
    ("system", "solver", "reason", "photons"),
    [
        (row(1, 10, 1000, 0.01, transverse=0.3), KEPT, "own decay", 4.685e-5),
        (row(1, 7.6 * MHZ, 2.8 * MHZ, 3 * MHZ, eta=4.2 * MHZ), KEPT, "own decay", 0.427),
        (row(2, 7.6 * MHZ, 2.8 * MHZ, 3 * MHZ, transverse=0.46 * MHZ), LINEAR, "saturate", 4.75e-4),
        (row(4, 10, 1000, 0.001, eta=3), ELIMINATED, "correlations between atoms", 7.3e-11),
        (ONE_OF_MANY, LINEAR, "saturate", 2.39e-5),
        (row(1000, 1, 1000, 1, eta=100), EFFECTIVE, "One effective atom", 2.5e-3),
    ],
)
def test_out_of_range_warns_and_each_remedy_is_right_and_quiet(system, solver, reason, photons):
    with pytest.warns(ck.ApproximationWarning, match=reason) as caught:
        wrong = system.steady_state(solver).photon_number
    assert wrong != pytest.approx(photons, rel=0.2, abs=0)
    remedies = named_in(str(caught[0].message))
    assert remedies
    for other in remedies:
        if system.lattice.sites < 200 or not isinstance(other, ck.PairCorrelated):
            found = system.steady_state(other).photon_number
            assert found == pytest.approx(photons, rel=0.15, abs=0)


@pytest.mark.parametrize("solver", [LINEAR, ELIMINATED, KEPT])
def test_thousands_of_weakly_coupled_atoms_stay_quiet(solver):
    system = row(3000, 0.05, 1, 3, eta=2).replace(lattice_width=0.08, ensemble_realizations=2)
    result = system.steady_state(solver, {"pump_frequency": np.linspace(-5, 5, 11)})
    assert result.attrs["warnings"] == ""


def test_one_saturated_atom_is_found_among_many_and_in_a_long_sweep():
    system = row(20_000, 0.01, 100, 0.01, transverse=ck.Gaussian(0.25, 0.1, 0.02))
    with pytest.warns(ck.ApproximationWarning, match="at pump_frequency=0[.,] "):
        system.steady_state(LINEAR, {"pump_frequency": np.arange(-300, 301)})


def test_raman_light_is_not_steered_to_a_solver_that_drops_it():
    atom = ck.ZeemanAtom(ground=0.5, excited=1.5, gamma=3)
    system = row(1, 1, 1, 3, transverse=0.5).replace(atom=atom, pump_polarization="pi")
    with pytest.warns(ck.ApproximationWarning, match="Raman.*Use Master") as caught:
        assert system.steady_state(KEPT).photon_number < 1e-12
    assert system.steady_state(named_in(str(caught[0].message))[0]).photon_number > 1e-4


def test_a_closed_transition_is_not_pumped_optically():
    atom = ck.ZeemanAtom(ground=1, excited=2, gamma=0.1, populations=[0, 0, 1])
    assert DAMPED.replace(atom=atom).steady_state(LINEAR).attrs["warnings"] == ""


@pytest.mark.parametrize(
    ("solver", "reason"),
    [(ck.PairCorrelated(), "between three atoms"), (EFFECTIVE, "one excitation")],
)
def test_a_burst_of_a_hundred_atoms(solver, reason):
    with pytest.warns(ck.ApproximationWarning, match=reason):
        row(100, 10, 1e4, 0).evolve(solver, np.linspace(0, 5, 11), initial="excited")


def test_excited_atoms_that_decay_on_their_own_need_no_correlations():
    result = row(1000, 0.1, 1000, 1).evolve(ELIMINATED, [0, 1], initial="excited")
    assert result.excited_fraction[-1] == pytest.approx(np.exp(-2), rel=1e-4)


def test_a_motion_is_judged_by_how_far_it_gets():
    system, times = pinned([1e-3] * 2, transverse=[0.05, 0], kappa=1e3), np.linspace(0, 10, 5)
    assert system.evolve(LINEAR, times / 10).attrs["warnings"] == ""
    with pytest.warns(ck.ApproximationWarning, match="saturate"):
        system.evolve(LINEAR, 1.5 * times)


@any_regime
@pytest.mark.parametrize("eta", [1e-7, 1e-5, 1e-4, 1e-3, 1e-2])
def test_a_weak_probe_pumps_zeeman_levels_with_the_cavity_kept(eta):
    atom = ck.ZeemanAtom(
        gamma=3 * MHZ, ground=2, excited=3, g_ground=1 / 2, g_excited=2 / 3, larmor=1.4 * MHZ
    )
    system = row(3, MHZ, 2 * MHZ, 0, eta=eta).replace(atom=atom, cavity_polarization="x")
    assert system.steady_state(KEPT).ground_population[0] == pytest.approx(0.354, abs=0.002)


@any_regime
@may_not_settle
@pytest.mark.parametrize("gamma", [0, 1e-9])
def test_damping_is_advised_only_where_there_is_none(gamma):
    system = GENERIC.replace(
        state_positions=[-0.21, 0.33, 0.6, 0.9, 1.2, 1.7],
        cavity_frequency=-100,
        atom=ck.Atom(0.1, gamma, ck.Gradient(1e-3)),
        pump=ck.Pump(0.1, 0.12),
    )
    warned = system.steady_state(ck.PairCorrelated()).attrs["warnings"]
    assert "diverged" in warned
    assert ("Atom.gamma" in warned) == (gamma == 0)


def test_it_says_so_if_nothing_can_do_the_job():
    with pytest.warns(ck.ApproximationWarning, match="No (other )?solver"):
        row(2000, 10, 1, 1e-3, transverse=0.5).steady_state(LINEAR)


def test_advice_is_best_first_and_comes_true():
    system = DAMPED.replace(lattice_sites=2, pump_eta=8.0, ensemble_realizations=2)
    advice = system.advise()
    assert list(advice.columns) == ["solver", "able", "trusted", "reason", "seconds", "error"]
    assert set(advice.solver) == set(SOLVERS)
    assert advice.trusted.is_monotonic_decreasing
    assert advice.seconds[advice.trusted].is_monotonic_increasing
    for solver, trusted in advice[advice.able].set_index("solver").trusted.items():
        assert trusted != bool(solved((system, "steady_state", {}), solver).warnings)
    assert 0 < advice.trusted.sum() < len(advice)


def test_advice_knows_the_limits_over_a_whole_sweep():
    advice = DAMPED.advise("modes", {"lattice_sites": [2, 2000]}).set_index("solver")
    assert set(advice.index[advice.able]) == {LINEAR, ck.LinearStochastic(False)}
    assert "at most 1,000 atoms" in advice.reason[ELIMINATED]
    assert (
        "photons do not fit"
        in STRONG.replace(ensemble_realizations=1).advise().set_index("solver").reason[QUANTIZED]
    )
    with pytest.raises(ValueError, match="Did you mean 'evolve'"):
        DAMPED.advise("evolv")


def test_a_sweep_of_the_coupling_is_checked_at_each_strength():
    atom = ck.System(
        cavity=ck.Cavity(g0=1, kappa=1),
        state=ck.FixedPositions([0.25]),
        atom=ck.Atom(gamma=1),
        pump=ck.Pump(eta=2),
    )
    assert not atom.steady_state(ck.LinearStochastic(), {"cavity_g0": [0.01, 0.02]}).warnings
    with pytest.warns(ck.ApproximationWarning, match="cavity_g0=1"):
        atom.steady_state(ck.LinearStochastic(), {"cavity_g0": [0.01, 1, 0.02]})


@pytest.mark.parametrize("larmor", [0, 3])
@any_regime
@pytest.mark.judged
def test_raman_light_far_from_resonance_is_doubted_only_if_it_misses_the_cavity(larmor):
    atom = ck.System(
        cavity=ck.Cavity(g0=1, kappa=0.5, frequency=-500, polarization="y"),
        state=ck.FixedPositions([0.25]),
        atom=ck.ZeemanAtom(ground=0.5, excited=1.5, gamma=3, g_ground=2, larmor=larmor),
        pump=ck.Pump(frequency=-500, transverse=10, polarization="pi"),
    )
    found, exact = (atom.steady_state(ck.MasterEquation(flag)) for flag in (True, False))
    is_right = abs(found.photon_number / exact.photon_number - 1) < 0.01
    assert is_right == (larmor == 0) == (not found.warnings)
