"""Atoms that also couple through the vacuum outside the cavity."""

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.model.free_space import FreeSpace
from tests.systems import GENERIC, any_regime, assert_same

pytestmark = any_regime

LINEAR = ck.LinearStochastic()
PAIR = GENERIC.replace(state_y=[0, 0.1], state_z=[0, 0.2], atom_dipole_direction=(0, 0, 1))


def chain(atoms, spacing, direction):
    return ck.System(
        cavity=ck.Cavity(0, 1e3),
        state=ck.FixedPositions(spacing * np.arange(atoms)),
        atom=ck.Atom(gamma=1, dipole_direction=direction),
        pump=ck.Pump(),
    )


def test_reference_values():
    places = np.array([[[-0.21, 0, 0], [0.33, 0.1, 0.2]]])
    coupling = FreeSpace(places, np.array([0, 0, 1])).coupling(0)
    assert coupling[0, 1] == pytest.approx(-0.23481866 + 0.25756028j, abs=1e-8)
    linear, exact = PAIR.steady_state(LINEAR), PAIR.steady_state(ck.MasterEquation())
    found = [
        linear.field,
        linear.excited_fraction,
        exact.field,
        exact.photon_number,
        exact.excited_fraction,
    ]
    expected = [
        -0.01646985 + 0.08348732j,
        0.498253,
        -0.03036385 + 0.22184729j,
        0.09063495,
        0.24567496,
    ]
    np.testing.assert_allclose(found, expected, atol=2e-8)


@pytest.mark.parametrize("distance", [0.004, 0.1, 0.7])
def test_two_atoms_split_as_the_closed_form_says(distance):
    x, modes = 2 * np.pi * distance, chain(2, distance, (1, 0, 0)).modes(LINEAR)
    decay, shift = (
        3 * (np.sin(x) / x**3 - np.cos(x) / x**2),
        3 * (np.cos(x) / x**3 + np.sin(x) / x**2),
    )
    np.testing.assert_allclose(
        np.sort(modes.decay_rate[0]), 1 + abs(decay) * np.array([-1, 1]), rtol=1e-5
    )
    np.testing.assert_allclose(modes.frequency[0], [-abs(shift), abs(shift)])


def test_the_darkest_mode_of_a_chain_decays_as_the_inverse_cube_of_its_length():
    """Asenjo-Garcia et al., Phys. Rev. X 7, 031024 (2017)."""
    short, long = (
        chain(atoms, 0.3, (1, 0, 0)).modes(LINEAR).decay_rate.min() for atoms in (50, 100)
    )
    assert short / long == pytest.approx(8, rel=0.04)


@pytest.mark.parametrize("kept", [False, True])
def test_the_linear_solver_is_the_weak_limit_in_a_ring(kept):
    system = PAIR.replace(
        cavity=ck.Multimode.ring(0.8, 1.3, -0.4), pump_eta=1e-3, pump_transverse=2e-4
    )
    linear, exact = ck.LinearStochastic(not kept), ck.MasterEquation(not kept)
    protocol = {
        "times": [0, 1, 3],
        "envelopes": {"atom_gamma": ck.Gradient(3)},
        "initial": "steady",
    }
    assert_same(system.evolve(linear, **protocol), system.evolve(exact, **protocol), 1e-3)
    found, expected = (system.profiles(each, [-1, 0, 1]) for each in (linear, exact))
    assert_same(found, expected, 1e-3, ["polarization", "excited_density"])


def test_a_scan_equals_its_points_one_by_one():
    system = PAIR.replace(
        lattice=ck.Lattice(30, 0.08, radial_width=0.1),
        state=ck.RandomFilling(0.8),
        ensemble_realizations=2,
    )
    scan = np.linspace(-2, 2, 25)
    swept = system.steady_state(LINEAR, {"atom_gamma": [0.07, 0.3], "pump_frequency": scan})
    for frequency in scan[::6]:
        alone = system.replace(pump_frequency=frequency).steady_state(LINEAR)
        assert_same(swept.sel(atom_gamma=0.07, pump_frequency=frequency), alone, 1e-9)


@pytest.mark.parametrize(
    ("changes", "solver", "message"),
    [
        ({"state": ck.FixedPositions([0.2, 0.2])}, LINEAR, "Two atoms coincide"),
        ({"state": ck.Cloud(100, 10), "lattice": ck.Lattice(1, 1)}, LINEAR, "samples must be None"),
        ({"state": ck.Cloud(10**4), "lattice": ck.Lattice(1, 1)}, LINEAR, "at most 4,000 atoms"),
        ({}, ck.EffectiveSingleAtom(), "through free space.*Use "),
        ({"atom_dipole_direction": (0, 1)}, LINEAR, "must be a vector"),
    ],
)
def test_refusals(changes, solver, message):
    with pytest.raises(ValueError, match=message):
        PAIR.replace(**changes).steady_state(solver)
