"""The noise that is left in a spin once the record of a homodyne detector is known."""

import json

import numpy as np
import pytest
import qutip

import cavitykit as ck
from tests.systems import any_regime

pytestmark = any_regime

DOWN, UP, EXCITED = np.eye(3)
PAIRS, KEPT = ck.PairCorrelated(), ck.PairCorrelated(False)
EQUATOR = {"initial": ck.Prepared(state=DOWN + UP), "spin": (0, 1)}
Z = {"component": "z", "component2": "z"}


def probed(atoms, g, detuning=100, gamma=0.5, eta=10, **cavity):
    """Atoms in the level up shift the cavity, which is resonant when half of them are there."""
    lowering = np.outer(UP, EXCITED)
    decay = [np.sqrt(2 * gamma) * lowering]
    atom = ck.MultilevelAtom(np.zeros((3, 3)), lowering, [0, 0, 1], decay, frequency=-detuning)
    shift = atoms * g**2 * detuning / (2 * detuning**2 + 2 * gamma**2)
    cavity = ck.Cavity(g, 1, -shift, **cavity)
    return ck.System(cavity=cavity, state=ck.Cloud(atoms), atom=atom, pump=ck.Pump(eta))


def test_a_dispersive_measurement_halves_the_variance():
    """The values are those of a separate calculation, with the filter written out in NumPy."""
    found = probed(1e4, 0.1).evolve(KEPT, [0, 100], homodyne=ck.Homodyne(), **EQUATOR)
    np.testing.assert_allclose(found.conditional_spin_covariance.sel(Z), [2500, 1274], rtol=5e-4)
    assert np.linalg.norm(found.spin[-1]) / 5000 == pytest.approx(0.99497, abs=2e-5)
    assert found.spin_covariance.sel(Z)[-1] == pytest.approx(2500, rel=1e-3)


@pytest.mark.parametrize(
    ("solver", "atoms", "efficiency", "phase", "thermal"),
    [
        (PAIRS, 1e6, 1, 0, 0),
        (KEPT, 1e12, 0.4, 0.5, 0),
        (KEPT, 1e6, 0.8, 0, 3),
        (PAIRS, 1e6, 1, 0, 3),
    ],
)
def test_many_atoms_have_the_closed_form(solver, atoms, efficiency, phase, thermal):
    """The record gains information at 8 κ_out times the squared slope of its quadrature."""
    g, eta, chi, times = 2 / np.sqrt(atoms), 0.1 * np.sqrt(atoms), 1 / (2 - 20j), np.array([0, 400])
    system = probed(atoms, g, 20, 2, eta, thermal_photons=thermal)
    found = system.evolve(solver, times, homodyne=ck.Homodyne(efficiency, phase), **EQUATOR)
    slope = 1j * eta * g**2 * chi / (1 + 2 * chi.real) ** 2  # of ⟨a⟩, by the atoms that are up
    rate = 4 * efficiency * (slope * np.exp(-1j * phase)).real ** 2
    rate /= 1 + efficiency * thermal * (1 - 4 * chi.real)  # the atoms absorb some thermal light
    learnt = found.spin_covariance.sel(Z) - found.conditional_spin_covariance.sel(Z)
    np.testing.assert_allclose(learnt, atoms / 4 - 1 / (4 / atoms + rate * times), rtol=0.02)


SMALL = ck.System(
    cavity=ck.Cavity(3, 30, 20, input_share=0.2),
    state=ck.FixedPositions([0.25] * 4),
    atom=ck.Atom(gamma=0.05),
    pump=ck.Pump(transverse=0.1),
)


def test_the_filter_is_the_average_over_qutips_trajectories():
    """What the records explain is the covariance of the conditional means."""
    detector, start, times = ck.Homodyne(0.9, 0.4), ck.Prepared(0.9), np.linspace(0, 0.3, 3)
    model = SMALL.to_qutip(initial=start, homodyne=detector)
    lower = sum(model.lowering)
    spin = [(lower + lower.dag()) / 2, (lower.dag() - lower) / 2j, lower.dag() * 0]
    spin[2] = sum(each.dag() * each for each in model.lowering) - 2
    options = {"dt": 0.005, "keep_runs_results": True, "progress_bar": False}
    runs = qutip.smesolve(
        *(model.hamiltonian, model.initial_state, times, model.unmeasured, [model.measured]),
        **{"e_ops": spin, "ntraj": 600, "seeds": 1, "options": options},
    )
    means = np.array(runs.runs_expect)[..., -1]
    found = SMALL.evolve(PAIRS, times, initial=start, homodyne=detector).isel(time=-1)
    learnt = found.spin_covariance - found.conditional_spin_covariance
    np.testing.assert_allclose(found.spin, means.mean(axis=1), atol=0.02)
    np.testing.assert_allclose(learnt, np.cov(means), atol=0.15 * abs(learnt).max().item())


@pytest.mark.parametrize("solver", [ck.MasterEquation(), ck.MasterEquation(False, 2)])
@pytest.mark.parametrize("envelopes", [None, {"cavity_kappa": 1}])
def test_the_exported_detector_reads_the_output_and_keeps_the_equation(solver, envelopes):
    system = SMALL.replace(state_positions=[0.2])
    model = system.to_qutip(solver, envelopes=envelopes, homodyne=ck.Homodyne(0.9, 0.4))
    now = (lambda each: each(0)) if envelopes else (lambda each: each)
    assert now(model.measured) == np.sqrt(0.9) * np.exp(-0.4j) * now(model.output)
    split, whole = [*model.unmeasured, model.measured], model.collapse_operators
    assert qutip.liouvillian(None, [*map(now, split)]) == qutip.liouvillian(
        None, [*map(now, whole)]
    )


def test_a_fast_cavity_gives_the_same_kept_or_eliminated():
    system, start = (
        SMALL.replace(cavity=ck.Cavity(0.6, 300, 200), state=ck.Cloud(1000)),
        ck.Prepared(0.9),
    )
    kept, eliminated = (
        system.evolve(each, [0, 1], initial=start, homodyne=ck.Homodyne(phase=1))
        for each in (KEPT, PAIRS)
    )
    learnt = [
        each.spin_covariance - each.conditional_spin_covariance for each in (kept, eliminated)
    ]
    np.testing.assert_allclose(*learnt, atol=0.02 * abs(learnt[1]).max().item())


def test_the_efficiency_zero_changes_nothing_and_can_be_swept():
    arguments = {"times": [0, 1], "initial": ck.Prepared(0.9), "spin": True}
    plain = SMALL.evolve(PAIRS, **arguments)
    sweep = {"homodyne_efficiency": [0, 1], "cavity_input_share": [0.2, 1]}
    found = SMALL.evolve(PAIRS, homodyne=ck.Homodyne(), sweep=sweep, **arguments)
    for name in ("photon_number", "spin_covariance"):
        np.testing.assert_allclose(found[name] - plain[name], 0, atol=1e-7)
    is_same = (found.conditional_squeezing == found.squeezing).all("time")
    assert is_same.values.tolist() == [[True, True], [False, True]]


def test_one_of_several_modes_is_read():
    modes = {"other": ck.Cavity(0, 5), "read": SMALL.cavity}
    arguments = {"solver": PAIRS, "times": [0, 1], "initial": ck.Prepared(0.9, 0)}
    one = SMALL.evolve(homodyne=ck.Homodyne(), **arguments)
    two = SMALL.replace(cavity=ck.Multimode(modes)).evolve(
        homodyne=ck.Homodyne(mode="read"), **arguments
    )
    np.testing.assert_allclose(two.conditional_squeezing, one.conditional_squeezing, rtol=1e-6)


@pytest.mark.judged
def test_it_warns_where_the_record_resolves_single_atoms_and_saves_its_detector(tmp_path):
    system = probed(4, 3, 30, eta=0.5)
    with pytest.warns(ck.ApproximationWarning, match="near Gaussian"):
        found = system.evolve(PAIRS, [0, 60], homodyne=ck.Homodyne(), **EQUATOR)
    assert np.isnan(json.loads(found.approximation_errors)["conditional_squeezing"])
    assert json.loads(found.arguments)["homodyne"]["efficiency"] == 1
    ck.save(found, tmp_path / "found.nc")
    assert ck.load(tmp_path / "found.nc").identical(found)
    assert ck.rebuild(found) == (system, PAIRS)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(ValueError, match=r"cannot condition.*Use PairCorrelated"):
        SMALL.evolve(ck.ExactHierarchy(), [0, 1], homodyne=ck.Homodyne())
    with pytest.raises(ValueError, match=r"Homodyne\.efficiency"):
        ck.Homodyne(1.2)
    with pytest.raises(ValueError, match=r"Homodyne\.mode is 'left'"):
        SMALL.evolve(PAIRS, [0, 1], homodyne=ck.Homodyne(mode="left"))
    with pytest.raises(ValueError, match=r"spin=\(down, up\)"):
        probed(4, 1).evolve(PAIRS, [0, 1], homodyne=ck.Homodyne())
