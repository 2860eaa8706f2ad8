"""Three dimensions, clouds and disorder."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import cavitykit as ck
from cavitykit.solvers.choice.catalog import label
from tests.systems import (
    DAMPED,
    EVOLVING,
    GENERIC,
    EvenClasses,
    any_regime,
    assert_same,
    may_have_tails,
    suited,
)

LINEAR = ck.LinearStochastic()
WEIGHING = [solver for solver in EVOLVING if "weights" in solver.features]
SPINS = ck.System(
    cavity=ck.Cavity(g0=8.6e-6, kappa=0.4),
    lattice=ck.Lattice(1, 0),
    state=ck.Cloud(1e12, samples=4096),
    atom=ck.Atom(gamma=0.01, broadening=ck.Normal(3)),
    pump=ck.Pump(eta=1e-3),
)
EVERYTHING = ck.System(
    cavity=ck.Cavity(g0=0.1, kappa=10, waist=5),
    lattice=ck.Lattice.at([[0.25, 0, 1], [0.8, 2, 0]], 0.1, (0.5, 1), [1, 0.5], [0.1, -0.1]),
    state=ck.Cloud(1e3, samples=128, poisson=True),
    atom=ck.Atom(gamma=1, dephasing=0.1, broadening=ck.Tabulated([-1, 0, 2], [0, 1, 0])),
    pump=ck.Pump(
        0.1, transverse=ck.Beam(1e-3, (0, 1, 1), True, 4) - 1e-4 * ck.Step() * ck.Gradient(1)
    ),
    ensemble=ck.Ensemble(100),
)


def test_wells_are_gaussian_across_the_axis_and_leave_x_alone():
    flat = DAMPED.replace(ensemble=ck.Ensemble(2000, method="random"))
    wide = flat.replace(lattice_radial_width=(0.3, 2))
    np.testing.assert_array_equal(wide.positions(), flat.positions())
    assert not flat.positions("y").any()
    for axis, width in (("y", 0.3), ("z", 2)):
        law = stats.norm(0, width / np.sqrt(2))
        assert stats.kstest(wide.positions(axis).ravel(), law.cdf).pvalue > 1e-3


@any_regime
def test_a_pattern_in_space_equals_its_couplings_by_hand():
    x, y, z = points = np.array([[0.2, 0.9, 1.3], [0.0, 2.3, -1.0], [1.0, 0.0, 0.4]])
    system = GENERIC.replace(
        cavity_waist=3,
        atom_shift=ck.Spatial(lambda x, y, z: 0.1 * y if z > 0 else 0),
        pump_transverse=ck.Beam(0.2, (0, 3, 4), waist=2),
    )
    g, along = 0.8 * np.sin(2 * np.pi * x) * np.exp(-(y**2 + z**2) / 9), 0.6 * y + 0.8 * z
    h = 0.2 * np.exp(2j * np.pi * along - (x**2 + y**2 + z**2 - along**2) / 4)
    chi = 1 / (0.07 - 1j * (0.2 - 0.1 * y * (z > 0) - [0.1, 0.2, 0.3]))
    expected = (0.6j - (g * chi) @ h) / (1.3 - 0.7j + g**2 @ chi)
    system = system.replace(lattice=ck.Lattice.at(points.T, 0, site_shift=[0.1, 0.2, 0.3]))
    for state in (ck.MottInsulator(), ck.FixedPositions(x[::-1], y[::-1], z[::-1])):
        assert complex(system.replace(state=state).steady_state(LINEAR).field) == pytest.approx(
            expected
        )


@may_have_tails
@pytest.mark.parametrize("spacing", [1.0, 1.5])
def test_an_array_under_a_standing_wave_from_the_side(spacing):
    atoms, width, radial = 6, 0.05, 0.08
    system = ck.System(
        cavity=ck.Cavity(1, 1),
        lattice=ck.Lattice(atoms, width, spacing, radial_width=radial),
        state=ck.MottInsulator(),
        atom=ck.Atom(frequency=1e6),
        pump=ck.Pump(transverse=ck.Beam(1, standing=True)),
        ensemble=ck.Ensemble(2**15),
    )
    mean = np.exp(-(np.pi**2) * (width**2 + radial**2))
    square = np.prod((1 + np.exp(-4 * np.pi**2 * np.array([width, radial]) ** 2)) / 2)
    expected = atoms * (square - mean**2) + (atoms * mean) ** 2 * (spacing == 1)
    assert 1e12 * system.steady_state(LINEAR).photon_number == pytest.approx(expected, rel=3e-3)


@any_regime
@pytest.mark.parametrize("solver", WEIGHING, ids=label)
@settings(max_examples=3)
@given(st.integers(2, 3), st.sampled_from([0.0, 0.2]))
def test_a_class_of_weight_w_is_w_identical_atoms(solver, weight, dephasing):
    lattice = ck.Lattice(2, 0, site_coupling=[1, 0.6j], site_shift=[0.3, 0])
    each = GENERIC.replace(lattice=lattice, atom_gamma=0.4, cavity_g0=0.5, atom_dephasing=dephasing)
    each = suited(solver, each.replace(state=ck.MottInsulator())).replace(
        state=ck.MottInsulator(weight), atom_repump=dephasing * ("repump" in solver.features)
    )
    classes = each.replace(state=EvenClasses(2 * weight, 2), ensemble_realizations=3)
    assert_same(classes.steady_state(solver), each.steady_state(solver), 1e-7)
    arguments = solver, [0, 1, 3], None, ck.Prepared(0.5, 1.0)
    assert_same(classes.evolve(*arguments), each.evolve(*arguments), 1e-7)
    if solver.offer("profiles"):
        found, expected = (s.profiles(solver, [-1, 0, 1], True) for s in (classes, each))
        names = [name for name in expected if not name.endswith(("_error", "fraction", "reliable"))]
        assert_same(found, expected, 1e-7, names)
    if offer := solver.offer("modes"):  # a class has the modes in which its atoms move together
        if "repump" not in offer.handles:
            classes, each = (system.replace(atom_repump=0) for system in (classes, each))
        found, expected = (s.modes(solver).isel(realization=0) for s in (classes, each))
        gaps = abs(
            (found.frequency + 1j * found.decay_rate).values[:, None]
            - (expected.frequency + 1j * expected.decay_rate).values
        )
        assert gaps.min(axis=1).max() < 1e-6
        if solver.approximation == "linear":
            assert found.cavity_overlap.max() == pytest.approx(expected.cavity_overlap.max().item())


def test_a_trillion_broadened_spins_have_the_voigt_spectrum():
    frequency = np.array([0, 5, 9, 12])
    result = SPINS.replace(ensemble_realizations=1024).steady_state(
        LINEAR, {"pump_frequency": frequency}
    )
    load = 8.6**2 * np.sqrt(np.pi / 2) / 3 * special.wofz((frequency + 0.01j) / (3 * np.sqrt(2)))
    expected = 1e-3j / (0.4 - 1j * frequency + load)
    np.testing.assert_allclose(expected[[0, 2]], [3.203448e-5j, 6.566894e-4 + 7.219979e-4j], 1e-6)
    np.testing.assert_allclose(result.field, expected, rtol=0.01)
    assert (result.position_noise < 1e-6 * result.photon_number).all()
    assert result.field_error.all()


@pytest.mark.parametrize("broadening", [ck.Lorentzian(0.3), stats.cauchy(0, 0.3)])
def test_lorentzian_broadening_is_added_linewidth(broadening):
    system = GENERIC.replace(pump=ck.Pump(1e-4, 0.3), atom_gamma=0.2, ensemble_realizations=2**14)
    found = system.replace(atom_broadening=broadening).steady_state(LINEAR)
    expected = system.replace(atom_gamma=0.5).steady_state(LINEAR).field
    assert abs(found.field - expected) < 4 * found.field_error < 2e-3 * abs(expected)


def test_samples_that_do_not_resolve_the_broadening_are_warned_of():
    few = SPINS.replace(state_samples=64, ensemble_realizations=64)
    with pytest.warns(ck.ConvergenceWarning, match="Raise Cloud.samples to at least 809"):
        few.steady_state(LINEAR)
    assert few.evolve(ck.LinearStochastic(False), [0, 5]).attrs["warnings"] == ""
    with pytest.warns(ck.ConvergenceWarning, match="motions revive"):
        few.evolve(ck.LinearStochastic(False), [0, 100])


def test_a_table_is_sampled_by_its_density():
    shares = np.linspace(0.01, 0.99, 9)
    found = ck.Tabulated([2, 0, -1], [0, 7, 0]).ppf(shares)
    np.testing.assert_allclose(found, stats.triang(1 / 3, -1, 3).ppf(shares))


@pytest.mark.parametrize(
    ("samples", "mean", "width"), [(None, 3.5, 0.1), (7, 3.5, 0), (7, 2e4, 0), (32, 2e4, 0.1)]
)
def test_a_poisson_number_of_atoms_is_light(samples, mean, width):
    system = DAMPED.replace(
        lattice=ck.Lattice(1, width),
        cavity=ck.Cavity(1, 1, mode=lambda x: 1 + 0 * x),
        state=ck.Cloud(mean, samples, poisson=True),
        atom=ck.Atom(gamma=mean),
        pump=ck.Pump(1e-3),
        ensemble_realizations=2**14,
    )
    counts = np.arange(int(2 * mean) + 40)
    chances, fields = stats.poisson.pmf(counts, mean), 1e-3 / (1 + counts / mean)
    result = system.steady_state(LINEAR)
    assert abs(result.field) == pytest.approx(chances @ fields, rel=1e-3)
    assert result.position_noise == pytest.approx(
        chances @ (fields - chances @ fields) ** 2, rel=0.02
    )


def test_an_envelope_leaves_broadening_and_site_shifts_alone():
    system = DAMPED.replace(
        lattice=ck.Lattice(3, 0, site_shift=[0.1, 0, -0.3]), state=ck.MottInsulator([1, 0, 1])
    )
    for solver in (LINEAR, ck.SemiclassicalStochastic(), ck.ExactHierarchy(), ck.MasterEquation()):
        expected = system.replace(atom_shift=0).evolve(solver, [0, 9])
        assert_same(system.evolve(solver, [0, 9], {"atom_shift": 0}), expected, 1e-8)


def test_a_ring_warns_of_a_bragg_lattice():
    bragg = DAMPED.replace(cavity=ck.Cavity(1, 1, mode="ring"), atom_gamma=1, pump_eta=1e-3)
    with pytest.warns(ck.ApproximationWarning, match="backward mode"):
        bragg.steady_state(LINEAR)
    spread = bragg.replace(lattice=ck.Lattice(1, 30), state=ck.Cloud(1000), cavity_g0=0.05)
    assert spread.steady_state(LINEAR).attrs["warnings"] == ""


@any_regime
def test_everything_new_can_be_swept_saved_and_checkpointed(tmp_path):
    sweep = {
        "pump_transverse_0_amplitude": [1e-3, 2e-3],
        "state_atoms": [10.5, 1e3],
        "atom_dephasing": [0, 1],
    }
    execution = ck.Execution(checkpoint=tmp_path / "run.npz")
    result = EVERYTHING.steady_state(LINEAR, sweep, execution)
    xr.testing.assert_identical(EVERYTHING.steady_state(LINEAR, sweep, execution), result)
    ck.save(result, tmp_path / "result.nc")
    last = ck.load(tmp_path / "result.nc").isel(dict.fromkeys(sweep, -1))
    system, _ = ck.rebuild(last)
    assert system == EVERYTHING.replace(pump_transverse_0_amplitude=2e-3, atom_dephasing=1)
    assert_same(system.steady_state(LINEAR), last, 1e-12)
