"""Piecewise constant envelopes are solved by exponentials, however fast the cavity is."""

import numpy as np
import pytest

import cavitykit as ck
from tests.systems import any_regime, assert_same, pinned

pytestmark = any_regime

TIMES = np.linspace(0, 1000, 41)
PULSES = {
    "pump_eta": ck.Window(0, 499) + 0.5j * ck.Window(774, 1000),
    "atom_shift": 1 + ck.Window(600, 2000),
}


def stiff(atoms, drive):
    """A cavity that is a million times as fast as the atoms."""
    shifts = np.linspace(-1, 1, atoms)
    return pinned(700 * np.cos(shifts), shifts, 0.1 * drive, 1, 1e3 * drive, 0.3, kappa=1e6)


@pytest.mark.parametrize(
    ("solver", "system"),
    [
        (ck.LinearStochastic, stiff(3, 1)),
        (ck.LinearStochastic, stiff(60, 1)),
        (
            ck.LinearStochastic,
            stiff(2, 1).replace(atom=ck.ZeemanAtom(gamma=1, ground=1, excited=2)),
        ),
        (ck.MasterEquation, stiff(2, 1)),
        (ck.MasterEquation, stiff(2, 1e-6)),
    ],
)
def test_a_very_fast_cavity_is_as_good_as_eliminated(solver, system):
    found, expected = (
        system.evolve(solver(each), TIMES, PULSES, chirp=0.2) for each in (False, True)
    )
    assert_same(found.isel(time=slice(1, -1)), expected.isel(time=slice(1, -1)), 3e-5)


@pytest.mark.parametrize("initial", ["ground", "steady", ck.Prepared(1.0, 2.0)])
@pytest.mark.parametrize("drive", [1, 1e-7])
def test_exponentials_of_two_atoms_equal_steps(initial, drive):
    system = pinned([1, 0.5j], [0.3, 0], 0.2 * drive, 0.01, drive, 0.3, dephasing=0.01)
    times = np.linspace(0, 10, 41)
    pulses = {"pump_eta": 1j * ck.Window(0, 5), "atom_shift": ck.Window(2.1, 20)}
    found, expected = (
        system.evolve(ck.ExactHierarchy(), each, pulses, initial, chirp=ck.Window(5, 20))
        for each in (times, times[::10])
    )
    assert_same(found.isel(time=slice(0, None, 10)), expected, 1e-8)


@pytest.mark.filterwarnings("error::UserWarning")
def test_other_solvers_name_the_remedy_before_they_start():
    with pytest.raises(UserWarning, match="pass eliminate_cavity=True"):
        stiff(2, 1).evolve(ck.SemiclassicalStochastic(eliminate_cavity=False), TIMES)
