"""Each approximation says how far off it is, and ``solver=None`` chooses by that."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import cavitykit as ck
from tests.released.programs import Dispersive
from tests.survey import scores
from tests.survey.families import jump
from tests.systems import DAMPED, GENERIC

LINEAR, KEPT = ck.LinearStochastic(), ck.SemiclassicalStochastic(False)
QUANTIZED = ck.MasterEquation(False)


def one_atom(cavity, atom, **pump):
    state = ck.FixedPositions([0.25])
    return ck.System(cavity=cavity, state=state, atom=atom, pump=ck.Pump(**pump))


def test_a_part_of_the_survey():
    rows = pd.concat(
        scores.survey(family, range(1, size, 60))
        for family, size in scores.SIZES.items()
        if family != "three_levels"  # which is slow
    )
    found = scores.rates(rows)
    assert found.wrong > 15
    assert found.silent < 0.05
    assert found.warned < 0.1
    assert found["within three"] > 0.75
    assert found["or warned"] == 1


@pytest.mark.parametrize("family", ["two levels", "levels", "gain"])
def test_the_surveys_references_are_those_of_the_master_equation(family):
    seed = next(
        s
        for s, known in enumerate(scores.references(family))
        if known and scores.FAMILIES[family](s)[0].positions().size == 1
    )
    for name, values in scores.reference(family, seed).items():
        np.testing.assert_allclose(values, scores.references(family)[seed][name], rtol=1e-4)


@pytest.mark.parametrize("eta", [0.1, 0.3])
def test_the_number_is_recorded_advised_and_quoted(eta):
    system = one_atom(ck.Cavity(1, 2), ck.Atom(gamma=0.1), eta=eta)
    exact = system.steady_state(QUANTIZED)
    with pytest.warns(ck.ApproximationWarning) as caught:
        found = system.steady_state(LINEAR)
    truth = abs(found.photon_number / exact.photon_number - 1)
    assert truth / 2 < found.approximation_error < 2 * truth
    assert exact.approximation_error == 0
    advised = system.advise().set_index("solver").error[LINEAR]
    assert advised == pytest.approx(found.approximation_error, rel=0.01)
    quoted = re.search(r"(\d+)%( or more)? in photon_number", str(caught[0].message))[1]
    assert int(quoted) == round(100 * min(found.approximation_error, 1))


def test_nothing_is_known_of_a_users_solver_or_of_a_run_that_failed():
    assert np.isnan(GENERIC.steady_state(Dispersive()).approximation_error)
    with pytest.warns(ck.ConvergenceWarning, match="cutoff"):
        assert np.isnan(GENERIC.steady_state(ck.MasterEquation(False, 1)).approximation_error)


@pytest.mark.parametrize("atoms", [1, 1000])
@pytest.mark.parametrize("length", [0.4, 3, 30])
def test_a_pulse_that_is_too_fast_for_the_cavity(atoms, length):
    """The same solver with the cavity kept is exact here."""
    system = one_atom(ck.Cavity(1e-4, 1, 0.5), ck.Atom(gamma=1e-3), eta=1e-3)
    system = system.replace(state_positions=[0.25] * atoms)
    call = (system, "evolve", {"times": np.linspace(0, 8 * length, 17)})
    call[2]["envelopes"] = {"pump_eta": ck.Gaussian(4 * length, length)}
    found, exact = (scores.solved(call, ck.LinearStochastic(flag)) for flag in (True, False))
    truth = abs(found.photon_number - exact.photon_number).max() / exact.photon_number.max()
    assert truth / 3 < found.approximation_error < 3 * truth
    assert bool(found.warnings) == (length < 30)


LASING = ck.MultilevelAtom(
    np.zeros((3, 3)), jump(0, 1), [0, 1, 1], [0.3 * jump(0, 1), 3 * jump(2, 0), 4 * jump(1, 2)]
)
RAMAN = ck.MultilevelAtom(
    -2 * (jump(1, 2) + jump(2, 1)), jump(0, 1), [0, 1, 1], [0.5 * jump(0, 1)], [0, 0, 1]
)


@pytest.mark.parametrize("atoms", [1, 100])
@pytest.mark.parametrize("atom", [LASING, RAMAN], ids=["gain", "Raman"])
def test_mean_field_says_that_it_cannot_start_from_nothing(atom, atoms):
    system = one_atom(ck.Cavity(1, 1), atom).replace(state_positions=[0.25] * atoms)
    with pytest.warns(ck.ApproximationWarning, match="Raman light.*100% or more"):
        assert not system.evolve(KEPT, [0, 1]).photon_number.any()


@pytest.mark.parametrize("atoms", [1, 100])
def test_a_pulse_of_repumping_is_judged_while_it_lasts(atoms):
    system = one_atom(ck.Cavity(0.8, 1.3), ck.Atom(gamma=0.07, repump=0.5), eta=1e-3)
    system = system.replace(state_positions=[0.25] * atoms)
    with pytest.warns(ck.ApproximationWarning):
        system.evolve(KEPT, np.arange(7.0), {"atom_repump": ck.Window(1, 2)})


def test_the_light_that_many_atoms_with_three_levels_scatter_is_judged():
    """Half a wavelength apart they scatter no coherent light, and each adds the rest on its own."""
    one = one_atom(ck.Cavity(0.003, 1), ck.LambdaAtom(0.1, 0.2, 0.05), transverse=0.01)
    many = one.replace(state_positions=[0.25, 0.75] * 20)
    assert one.steady_state(QUANTIZED).quantum_noise > 0
    with pytest.warns(ck.ApproximationWarning):
        found = many.steady_state(KEPT)
    alone = one.steady_state(QUANTIZED)
    assert found.photon_number < 1e-6 * alone.quantum_noise
    assert found.approximation_error >= 0.5 * alone.quantum_noise / alone.photon_number


def test_the_spectrum_is_judged_though_the_photon_number_is_right():
    system = one_atom(ck.Cavity(2, 1), ck.Atom(gamma=0.5), eta=0.01)
    with pytest.warns(ck.ApproximationWarning, match="in emission, and of under 1% in photon"):
        system.emission(ck.PairCorrelated(False), [0])


def test_a_warning_names_a_solver_that_takes_the_whole_sweep():
    system = DAMPED.replace(lattice_width=0, pump_eta=20)
    sweep = {"lattice_sites": [2, 40]}
    with pytest.warns(ck.ApproximationWarning) as caught:
        system.steady_state(LINEAR, sweep)
    solver = eval(re.search(r"Use (\w+\(.*?\))", str(caught[0].message))[1], vars(ck))
    assert not system.steady_state(solver, sweep).warnings


@pytest.mark.parametrize(
    ("system", "kind"),
    [
        (DAMPED.replace(pump_eta=0.1), "LinearStochastic"),
        (DAMPED.replace(lattice_sites=100, cavity_g0=0.2, pump_eta=50), "SemiclassicalStochastic"),
        (one_atom(ck.Cavity(3, 1), ck.Atom(gamma=0.3), eta=1, frequency=3), "MasterEquation"),
    ],
)
def test_the_cheapest_solver_that_holds_is_chosen_and_recorded(system, kind):
    result = system.steady_state()
    assert json.loads(result.solver)["type"] == kind
    assert result.approximation_error < 0.02
    assert result.identical(system.steady_state(ck.rebuild(result)[1]))


@pytest.mark.parametrize(
    ("verb", "arguments", "variable"),
    [
        ("evolve", [[0, 1, 2]], "photon_number"),
        ("coherence", [], "g2"),
        ("emission", [[0, 1]], "emission"),
        ("profiles", [[-1, 0, 1]], "excited_density"),
    ],
)
def test_every_verb_chooses(verb, arguments, variable):
    found, exact = (getattr(GENERIC, verb)(solver, *arguments) for solver in (None, QUANTIZED))
    np.testing.assert_allclose(found[variable], exact[variable], rtol=0.05)


def test_the_choice_warns_or_refuses_where_nothing_holds():
    crowd = one_atom(ck.Cavity(100, 1e4), ck.Atom(gamma=1), transverse=3)
    crowd = crowd.replace(state_positions=np.linspace(0.2, 0.3, 12), cavity_g0=10)
    with pytest.warns(ck.ApproximationWarning) as caught:
        crowd.coherence()
    assert re.search("Expect an error.*No other solver", str(caught[-1].message))
    with pytest.raises(ValueError, match="solver=None finds no solver for this coherence"):
        crowd.replace(atom_repump=1, state_positions=[0.25] * 2000).coherence()


RAMAN = ck.System(
    cavity=ck.Cavity(0.8, 1),
    state=ck.FixedPositions([0.25]),
    atom=ck.LambdaAtom(gamma=0.2, control=0.3, ground_dephasing=0.1),
    pump=ck.Pump(1e-3, 0.2),
)


def test_a_profile_is_judged_as_its_steady_state_is():
    solver = ck.SemiclassicalStochastic(False)
    with pytest.warns(ck.ApproximationWarning, match="Use (?!Linear)") as steady:
        RAMAN.steady_state(solver)
    with pytest.warns(ck.ApproximationWarning) as profile:
        RAMAN.profiles(solver, [0, 1])
    assert str(profile[0].message).split(". Use")[0] == str(steady[0].message).split(". Use")[0]


def test_a_motion_that_is_too_long_to_try_has_an_unknown_error():
    solver, chirp = ck.SemiclassicalStochastic(False), ck.Gradient(1e-6)
    assert np.isnan(RAMAN.evolve(solver, [0, 3000], chirp=chirp).approximation_error)


def test_optical_pumping_that_leaves_the_light_as_it_is_still_warns():
    atom = ck.ZeemanAtom(gamma=0.2, ground=0.5, excited=1.5, populations=[0, 1])
    system = RAMAN.replace(cavity=ck.Cavity(0.1, 1, polarization="x"), atom=atom)
    with pytest.warns(ck.ApproximationWarning, match="in (ground|excited)_population"):
        system.steady_state(ck.LinearStochastic())
