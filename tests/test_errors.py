"""Bad input gets an error that names the argument, the value and the way out."""

import numpy as np
import pytest

import cavitykit as ck
from tests.systems import DAMPED, GENERIC

LINEAR = ck.LinearStochastic()


def solve(**changes):
    return DAMPED.replace(**changes).steady_state(LINEAR)


CASES = {
    "Cavity.kappa must be positive, but got -1": lambda: ck.Cavity(1, -1),
    "Cavity.g0 must be finite, but got nan": lambda: ck.Cavity(np.nan, 1),
    "Pump.eta must be a number, but got '1'": lambda: ck.Pump("1"),
    "use sweep=": lambda: ck.Pump(frequency=[0, 1]),
    "site_coupling has 2 entries.*3 sites": lambda: ck.Lattice(3, 0.1, site_coupling=[1, 1]),
    "filling has 2 entries": lambda: solve(state=ck.MottInsulator([1, 2])),
    "needs a lattice": lambda: solve(lattice=None),
    "Did you mean 'pump_frequency'": lambda: DAMPED.steady_state(LINEAR, {"pump_freq": [0]}),
    "Did you mean 'lattice_width'": lambda: DAMPED.replace(lattice_widht=1),
    "'pump_eta'.* is empty": lambda: DAMPED.steady_state(LINEAR, {"pump_eta": []}),
    "cannot take Cavity.kappa=0": lambda: DAMPED.steady_state(LINEAR, {"cavity_kappa": [1, 0]}),
    "Atom.shift returned nan": lambda: solve(atom_shift=lambda x: x * np.nan),
    "Pump.transverse returned shape": lambda: solve(pump_transverse=lambda x: np.ones(2)),
    r"Call it: LinearStochastic\(": lambda: DAMPED.steady_state(ck.LinearStochastic),
    "branch 'up'": lambda: ck.SemiclassicalStochastic(branch="up"),
    "photons=5 has no meaning": lambda: ck.MasterEquation(photons=5),
    "does not offer modes. Use Semiclassical": lambda: DAMPED.modes(ck.ExactHierarchy()),
    "does not offer profiles": lambda: DAMPED.profiles(ck.EffectiveSingleAtom(), [0, 1]),
    "cannot start from initial='excited'": lambda: DAMPED.evolve(LINEAR, [0, 1], initial="excited"),
    "times must increase.*2 is followed by 1": lambda: DAMPED.evolve(LINEAR, [0, 2, 1]),
    "Unknown envelope 'eta'.*pump_eta": lambda: DAMPED.evolve(LINEAR, [0, 1], {"eta": np.sin}),
    "bins must be the edges": lambda: DAMPED.profiles(LINEAR, 20),
    "bins must increase": lambda: DAMPED.profiles(LINEAR, [1, 0]),
    "GiB.*fewer bins": lambda: DAMPED.profiles(LINEAR, np.arange(1e5), pairs=True),
    "GiB.*fewer realizations": lambda: DAMPED.replace(ensemble_realizations=1e9).modes(LINEAR),
    "positions.*GiB": lambda: DAMPED.replace(ensemble_realizations=1e9).positions(),
    "limit is 10,000,000": lambda: DAMPED.steady_state(
        LINEAR, dict.fromkeys(["pump_eta", "pump_frequency"], range(10**5))
    ),
    "forbidden transition": lambda: ck.ZeemanAtom(ground=1, excited=3),
    "ground=0 to excited=0": lambda: ck.ZeemanAtom(ground=0, excited=0),
    "populations cannot be normalized": lambda: ck.ZeemanAtom(ground=0, excited=1, populations=[0]),
    "polarization must be a non-zero": lambda: ck.Cavity(1, 1, polarization=[0, 0, 0]),
    "FermiGas.atoms=4 on 3 sites": lambda: solve(state=ck.FermiGas(4)),
    "13 atoms on 13 sites is too large": lambda: solve(
        state=ck.BoseHubbard(13, 1), lattice_sites=13
    ),
    "solvers must be a list": lambda: DAMPED.compare(LINEAR),
    "same solver twice": lambda: DAMPED.compare([LINEAR, LINEAR]),
    "reference='Exact' is not among": lambda: DAMPED.compare([LINEAR], "Exact"),
    "realization must be at most 0": lambda: GENERIC.to_qutip(realization=1),
    "Atom.dephasing must be at least 0": lambda: ck.Atom(dephasing=-1),
    "Beam.direction must be a non-zero": lambda: ck.Beam(1, (0, 0, 0)),
    "Tabulated.density cannot be normalized": lambda: ck.Tabulated([0, 1], [0, 0]),
    "broadening must be a distribution, but got 3": lambda: ck.Atom(broadening=3),
    r"FixedPositions.y has the shape \(1,\)": lambda: ck.FixedPositions([0, 1], y=[0]),
    "must have a row .x, y, z.": lambda: ck.Lattice.at([[0, 1]], 0.1),
    "radial_width must be one width or a pair": lambda: ck.Lattice(1, 0, radial_width=[1, 2, 3]),
    "Cloud.atoms must be a whole number.*samples=": lambda: ck.Cloud(2.5),
    "Cloud.atoms is 1e.09.*samples=": lambda: DAMPED.replace(state=ck.Cloud(1e9)),
    "Unknown axis 'r'": lambda: DAMPED.positions("r"),
    "need equally many": lambda: DAMPED.steady_state(
        LINEAR, {("pump_eta", "atom_gamma"): ([1], [1, 2])}
    ),
    "one list of values for each": lambda: DAMPED.steady_state(
        LINEAR, {("pump_eta", "atom_gamma"): [1, 2, 3]}
    ),
    "cannot start from Prepared.field": lambda: DAMPED.evolve(
        LINEAR, [0, 1], initial=ck.Prepared(field=1)
    ),
    "chirp must be real": lambda: DAMPED.evolve(LINEAR, [0, 1], chirp=ck.Gradient(1j)),
    "must be a function of time": lambda: DAMPED.evolve(LINEAR, [0, 1], {"pump_eta": ck.Beam(1)}),
    "changes their number": lambda: DAMPED.steady_state(
        ck.SemiclassicalStochastic(branch="scan"), {"lattice_sites": [2, 3]}
    ),
    "use threads=": lambda: ck.Execution(executor=4),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input(message):
    with pytest.raises((TypeError, ValueError), match=message):
        CASES[message]()


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("atom_detuning", "difference of two frequencies"),
        ("atom_number", "belongs to the state"),
        ("cavity_linewidth", "half the full linewidth"),
        ("finesse", "Line.cavity"),
        ("pump_power", "Line.eta"),
        ("rabi_frequency", "twice pump_transverse"),
        ("atom_gama", r"Did you mean 'atom_gamma'\?"),
        ("Cavity_Kappa", r"Did you mean 'cavity_kappa'\?"),
        ("kappa", r"Did you mean 'cavity_kappa'\?"),
        ("atom_mass", "Choose from 'atom"),
    ],
)
def test_a_suggestion_never_points_to_another_quantity(name, advice):
    with pytest.raises(ValueError, match=advice):
        DAMPED.replace(**{name: 1})
    with pytest.raises(ValueError, match=advice):
        DAMPED.steady_state(LINEAR, {name: [1]})
