import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import brentq

import cavitykit as ck
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.solvers.semiclassical.fast import few_atoms
from tests.references import Atoms
from tests.systems import (
    DAMPED,
    EIGHT,
    GENERIC,
    RECOIL,
    STEPPED,
    STRONG,
    TILTED,
    TWO,
    any_regime,
    assert_same,
    may_have_tails,
    may_not_settle,
    pinned,
    settings_of,
    tenths,
)

SEMICLASSICAL = ck.SemiclassicalStochastic()


@any_regime
def test_conventions():
    result = GENERIC.steady_state(SEMICLASSICAL)
    assert complex(result.field) == pytest.approx(-0.01080152 + 0.20962436j, abs=1e-8)
    assert result.excited_fraction == pytest.approx(0.21902485, abs=1e-8)


@any_regime
@given(settings_of(1, gamma=tenths(0, 0.3)).filter(lambda case: case["coupling"].all()))
def test_one_atom_is_exact(case):
    system = pinned(**case)
    exact = system.steady_state(ck.ExactHierarchy())
    assert_same(system.steady_state(SEMICLASSICAL), exact, 1e-9)
    assert_same(system.steady_state(ck.EffectiveSingleAtom()), exact, 1e-9)


@pytest.mark.parametrize(
    ("branch", "intensity"), [("rising", 4.5396e-7), ("quench", 4.5396e-7), ("falling", 2.0370e-5)]
)
@any_regime
def test_branches_of_a_bistable_pair(branch, intensity):
    system = TWO.replace(state=ck.FixedPositions([-0.27, 0.2]), pump=ck.Pump(0.05, 3 * RECOIL))
    result = system.steady_state(ck.SemiclassicalStochastic(branch=branch))
    assert result.coherent_intensity == pytest.approx(intensity, rel=1e-4)
    assert (result.multistable_fraction, result.unsettled_fraction) == (1, 0)


@any_regime
def test_a_realization_that_never_settles_is_averaged_and_counted():
    x = EIGHT.lattice.centers + np.array([0.03, -0.05, 0.02, 0.06, -0.04, 0.01, -0.07, 0.04])
    system = EIGHT.replace(state=ck.FixedPositions(x), pump=ck.Pump(0.5, 3e-4))
    # The motion is chaotic, and rounding decides if it strays to a stable root at 1.58e-10.
    roundings = {"pump_eta": 0.5 + 1e-14 * np.arange(15)}
    with pytest.warns(ck.ConvergenceWarning, match="time averages"):
        result = system.steady_state(ck.SemiclassicalStochastic(branch="quench"), roundings)
    assert result.unsettled_fraction.median() == 1
    assert 1e-9 < result.coherent_intensity.median() < 2e-8


@pytest.mark.parametrize(
    ("system", "frequencies", "count"),
    [
        (TWO, RECOIL * np.array([2.6, 4.2]), 400),
        (STEPPED.replace(pump_eta=0.05), RECOIL * np.array([-0.26]), 400),
        (STRONG, [0.0], 1000),
        (TILTED.replace(pump_eta=20), [-66.0, -55.0], 200),
        (EIGHT.replace(pump_eta=0.02), [3e-4, 0.058], 64),
    ],
    ids=["Fig. 5", "Fig. 7", "Fig. 8", "Fig. 11", "Fig. 3"],
)
def test_settled_states_are_stable_fixed_points(system, frequencies, count):
    placement, batch = Sampler.of(system).batch(0, count)
    points = Grid.of(system, {"pump_frequency": frequencies}).points(0, 0, len(frequencies))
    response = SEMICLASSICAL.steady_state(batch, points)
    sigma, excited = response.atoms.coherence, response.atoms.excited
    states = np.concatenate([sigma.real, sigma.imag, excited], axis=-1)
    assert response.marks["unsettled"].mean() < 0.5
    for p, frequency in enumerate(frequencies):
        tuned = system.replace(pump_frequency=frequency)
        for row in np.flatnonzero(~response.marks["unsettled"][:, p]):
            atoms, state = Atoms.of(tuned, placement.positions[row]), states[row, p]
            rates = np.linalg.eigvals(atoms.bloch_jacobian(state))
            assert abs(atoms.bloch(0, state)).max() < 1e-8 * abs(rates).max()
            assert rates.real.max() < 1e-9 * abs(rates).max()


@any_regime
@may_have_tails
def test_weak_drive_is_never_multistable():
    system = TWO.replace(pump_eta=1e-5, ensemble_realizations=32)
    result = system.steady_state(
        SEMICLASSICAL, {"pump_frequency": RECOIL * np.array([1.5, 2.0, 8])}
    )
    assert result.unsettled_fraction.max() == 0
    assert result.multistable_fraction.max() == 0


@pytest.mark.parametrize(("branch", "bracket"), [("rising", (0, 1.05)), ("falling", (6.2, 30))])
@any_regime
def test_maxwell_bloch_follows_the_state_equation_of_absorptive_bistability(branch, bracket):
    atoms, cooperativity, gamma, y = 50, 20, 0.5, 16.0
    g = np.sqrt(2 * cooperativity * gamma / atoms)
    saturation = gamma / (np.sqrt(2) * g)
    x = brentq(lambda x: x * (1 + 2 * cooperativity / (1 + x**2)) - y, *bracket)
    solver = ck.SemiclassicalStochastic(eliminate_cavity=False, branch=branch)
    result = pinned([g] * atoms, gamma=gamma, eta=y * saturation).steady_state(solver)
    assert abs(result.field) / saturation == pytest.approx(x, rel=1e-8)
    assert result.multistable_fraction == 1


@any_regime
def test_lossless_bloch_vectors_keep_their_length_with_the_cavity_kept():
    system = pinned([0.5, 0.3], shift=[1.0, 1.5], eta=0.8)
    profiles = system.profiles(ck.SemiclassicalStochastic(False), [-0.5, 0.5, 1.5])
    length = 4 * abs(profiles.polarization) ** 2 + (1 - 2 * profiles.excited_density) ** 2
    np.testing.assert_allclose(length, 1, rtol=1e-8)
    assert profiles.excited_density.min() > 1e-3


def test_unjustified_elimination_names_the_remedy():
    with pytest.warns(ck.ApproximationWarning, match=r"eliminate_cavity=False"):
        STRONG.replace(ensemble_realizations=4).steady_state(SEMICLASSICAL)


@any_regime
@may_not_settle
@pytest.mark.parametrize(
    ("system", "frequencies"),
    [
        (TWO.replace(pump_eta=0.05), RECOIL * np.linspace(0, 9, 18)),
        (TILTED.replace(pump_eta=20), np.linspace(-130, 10, 29)),
        (TILTED.replace(pump_eta=20, atom_gamma=2, atom_dephasing=6), np.linspace(-130, 10, 29)),
    ],
)
def test_ruling_out_a_second_state_agrees_with_following_both_branches(system, frequencies):
    rising, falling = (
        system.replace(ensemble_realizations=16).steady_state(
            ck.SemiclassicalStochastic(branch=branch), {"pump_frequency": frequencies}
        )
        for branch in ("rising", "falling")
    )
    assert rising.multistable_fraction.mean() > 0.1
    assert abs(rising.multistable_fraction - falling.multistable_fraction).mean() < 0.005


@pytest.mark.parametrize("branch", ["rising", "falling", "quench"])
def test_a_steady_state_does_not_depend_on_its_neighbours_in_the_lanes(branch):
    system = STEPPED.replace(pump_eta=0.4, ensemble_realizations=1)
    solver, scan = ck.SemiclassicalStochastic(branch=branch), np.linspace(-1.5, 0.5, 21) * RECOIL
    batch = Sampler.of(system).batch(0, 1)[1]
    points = Grid.of(system, {"pump_frequency": scan}).points(0, 0, len(scan))
    together = solver.steady_state(batch, points)
    assert 0 < together.marks["unsettled"].mean() < 1
    alone = [solver.steady_state(batch, points[p : p + 1]).field[0, 0] for p in range(len(scan))]
    np.testing.assert_array_equal(together.field[0], alone)


@pytest.mark.parametrize("eliminated", [True, False])
@any_regime
def test_atoms_that_are_missing_or_on_a_node_change_nothing_for_the_rest(eliminated):
    shots = np.array([[0.2, 0.5, 0.3, 0.8], [0.5, np.nan, 0.1, 1], [0, 0.5, 1, np.nan]])
    solver = ck.SemiclassicalStochastic(eliminated)

    def solve(positions):
        system = DAMPED.replace(state=ck.FixedPositions(positions), cavity_kappa=2, pump_eta=1)
        points = Grid.of(system, {"pump_frequency": [0, 1]}).points(0, 0, 2)
        return solver.steady_state(Sampler.of(system).batch(0, len(positions))[1], points)

    together = solve(shots)
    for row, places, coupled in ((0, [0, 2, 3], [0.2, 0.3, 0.8]), (1, [1], [0.1])):
        alone = solve([coupled])
        np.testing.assert_array_equal(together.field[row], alone.field[0])
        for name in ("coherence", "excited"):
            expected = np.zeros((2, 4), complex)
            expected[:, places] = getattr(alone.atoms, name)[0]
            np.testing.assert_array_equal(getattr(together.atoms, name)[row], expected)
    assert not together.atoms.excited[2].any()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"atom_gamma": 2e-7, "atom_dephasing": 1e-7, "atom_repump": 1e-7, "pump_transverse": 1e-4},
    ],
)
@any_regime
@may_not_settle
def test_pairs_move_as_any_two_atoms_do(changes, monkeypatch):
    """Time averages show the motion itself, which a fixed point would hide."""
    system = STEPPED.replace(state=ck.FixedPositions([-0.27, 0.2]), pump_eta=0.4, **changes)
    sweep = {"pump_frequency": RECOIL * np.linspace(-1.5, 0.5, 21)}
    as_pairs = system.steady_state(SEMICLASSICAL, sweep)
    monkeypatch.setattr(few_atoms, "MOST_ATOMS", 0)
    singly = system.steady_state(SEMICLASSICAL, sweep)
    moves = (singly.unsettled_fraction == 1).values
    assert moves.sum() > 2
    assert np.median(abs(as_pairs.photon_number / singly.photon_number - 1)[moves]) < 1e-6


@pytest.mark.parametrize("eliminated", [True, False])
@any_regime
def test_lanes_agree_with_one_realization_at_a_time(eliminated, monkeypatch):
    system = DAMPED.replace(cavity_kappa=2, pump_eta=1, atom_repump=0.01, ensemble_realizations=11)
    solver, envelopes = ck.SemiclassicalStochastic(eliminated), {"pump_eta": np.cos}

    def results():
        return system.steady_state(solver), system.evolve(solver, [0, 1, 9], envelopes, chirp=0.1)

    in_lanes = results()
    monkeypatch.setattr(few_atoms, "MOST_ATOMS", 0)
    for first, second in zip(in_lanes, results(), strict=True):
        assert_same(first, second, 1e-8)
