"""Atoms that the light rearranges, against closed forms and against sampling."""

import re

import numpy as np
import pytest
import xarray as xr

import cavitykit as ck
from tests.systems import any_regime

GAS = ck.System(
    cavity=ck.Cavity(1, 1, frequency=2),
    lattice=ck.Lattice(1, 30),
    state=ck.Cloud(1000, samples=2048),
    atom=ck.Atom(frequency=1000),
    pump=ck.Pump(transverse=15),
    ensemble=ck.Ensemble(32),
)
COLD = 0.05


def threshold(atoms, temperature, detuning):
    delta = -2 + atoms / (2 * detuning)
    return detuning * np.sqrt(temperature * (delta**2 + 1) / (atoms * abs(delta)))


def test_reference_values():
    result = GAS.equilibrium(COLD)
    assert result.field == pytest.approx(6.82151 + 5.98350j, abs=1e-5)
    assert result.order_parameter == pytest.approx(0.918257, abs=1e-6)
    assert threshold(1000, COLD, 1000) == pytest.approx(10.408, abs=1e-3)


@pytest.mark.parametrize(
    ("atoms", "temperature", "detuning"),
    [(1000, COLD, 1000), (1e3, 0.01, 1000), (1e4, COLD, 1e4), (1e12, 1, 1e12)],
)
def test_order_grows_as_a_square_root_from_the_threshold(atoms, temperature, detuning):
    above = np.array([-0.5, -0.002, 0.002, 0.004, 0.006])
    system = GAS.replace(state_atoms=atoms, atom_frequency=detuning)
    sweep = {"pump_transverse": threshold(atoms, temperature, detuning) * (1 + above)}
    order = system.equilibrium(temperature, sweep).order_parameter.values
    assert (abs(order[:2]) < 1e-9).all()
    assert (order[2:] > 0).all()
    slope, offset = np.polyfit(above[2:], order[2:] ** 2, 1)
    assert -offset / slope == pytest.approx(0, abs=5e-4)  # saturation shifts it by 4h²/Δ²


def test_the_optomechanical_loop_has_the_edges_of_its_cubic():
    """The atoms move by x = cn, which pulls the cavity by Bn: η² = n[κ² + (δ + Bn)²]."""
    width, temperature, atoms, detuning = 0.002, 1e-3, 1e9, -1e6
    stiffness, depth = 2 * temperature / width**2, 1 / detuning
    pull, delta = atoms * (2 * np.pi * depth) ** 2 / stiffness, -4.0
    system = ck.System(
        cavity=ck.Cavity(1, 1, frequency=-delta - atoms * depth / 2),
        lattice=ck.Lattice(1, width, offset=0.125),
        state=ck.Cloud(atoms, samples=1),
        atom=ck.Atom(frequency=-detuning),
        pump=ck.Pump(),
    )
    photons = np.roots([3 * pull**2, 4 * delta * pull, 1 + delta**2])
    lower, upper = np.sort(np.sqrt(photons * (1 + (delta + pull * photons) ** 2)))
    eta = np.geomspace(0.9 * lower, 1.1 * upper, 400)
    rising, falling = (
        system.equilibrium(temperature, {"pump_eta": each}).photon_number
        for each in (eta, eta[::-1])
    )
    bistable = eta[falling.values[::-1] > 1.01 * rising.values]
    np.testing.assert_allclose(bistable[[0, -1]], [lower, upper], 4e-3)


@pytest.mark.parametrize(
    "state",
    [
        ck.MottInsulator([1, 2, 3]),
        ck.Superfluid(6, [1, 2, 3]),
        ck.RandomFilling([0.2, 0.4, 0.6]),
        ck.Cloud(6),
    ],
)
def test_hot_or_dimly_lit_atoms_stay_as_they_are(state):
    lattice = ck.Lattice(
        3, 0.1, 0.4, site_coupling=[1, 1j, 0.5], radial_width=2, site_shift=[0, 3, 1]
    )
    system = GAS.replace(
        lattice=lattice, state=state, cavity_waist=5, atom=ck.Atom(50, 1, ck.Gradient(9))
    )
    system = system.replace(
        cavity_g0=0.05, pump=ck.Pump(transverse=0.1), ensemble_realizations=2**14
    )
    plain, bins = system.steady_state(ck.LinearStochastic()), np.linspace(-1, 1.5, 21)
    hot = system.equilibrium(1e3, bins=bins)
    assert hot.field == pytest.approx(complex(plain.field), rel=3e-3)
    assert system.replace(pump_transverse=1e-4).equilibrium(1e-3).field == pytest.approx(
        1e-3 * complex(hot.field), rel=1e-4
    )
    np.testing.assert_allclose(
        hot.density, system.profiles(ck.LinearStochastic(), bins).density, atol=0.08
    )


@any_regime
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"lattice": ck.Lattice(500, 0.2, 0.25), "state": ck.MottInsulator(2)},
        {"pump_transverse": ck.Gaussian(0, 40, 17)},
    ],
)
def test_the_equilibrated_system_gives_back_the_field(changes):
    system, bins = GAS.replace(**changes), np.linspace(-1, 1, 9)
    settled, expected = system.equilibrated(COLD), system.equilibrium(COLD, bins=bins)
    assert expected.order_parameter > 0.5
    found = settled.steady_state(ck.LinearStochastic())
    assert found.field == pytest.approx(complex(expected.field), rel=3e-3)
    sampled = settled.profiles(ck.LinearStochastic(), bins).density
    np.testing.assert_allclose(sampled, expected.density, atol=0.15 * float(expected.density.max()))


def test_it_is_saved_with_what_it_was_equilibrated_with(tmp_path):
    settled = GAS.equilibrated(COLD)
    loaded = ck.System.from_json(settled.replace(pump_transverse=0).to_json())
    assert (loaded.state.temperature, loaded.state.pump) == (COLD, GAS.pump)
    np.testing.assert_array_equal(loaded.positions(), settled.positions())
    assert settled.equilibrated(COLD) == settled
    with pytest.raises(ValueError, match="Change it first"):
        settled.replace(lattice_width=3)
    result = GAS.equilibrium(
        COLD, {"temperature": [0.05, 0.2], "pump_transverse": [5, 15]}, [0, 0.5, 1]
    )
    assert (result.order_parameter > 0.1).values.tolist() == [[False, True], [False, False]]
    ck.save(result, tmp_path / "gas.nc")
    xr.testing.assert_identical(ck.load(tmp_path / "gas.nc"), result)
    assert ck.rebuild(result) == (GAS, None)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_is_irrelevant(unit):
    system = GAS.replace(
        cavity=ck.Cavity(unit, unit, 2 * unit),
        atom_frequency=1000 * unit,
        pump_transverse=15 * unit,
    )
    xr.testing.assert_allclose(system.equilibrium(COLD * unit), GAS.equilibrium(COLD), rtol=1e-10)


def test_very_cold_atoms_get_a_finer_grid():
    """In a harmonic well of depth U, sin² 2πx falls short of one by T/U."""
    result = GAS.equilibrium(1e-4)
    slope = 2 * (15 * result.field.real + result.photon_number) / 1000
    assert 1 - result.bunching == pytest.approx(float(1e-4 / slope), rel=5e-3)


def test_warnings():
    with pytest.warns(ck.ApproximationWarning, match="scatter too much"):
        GAS.replace(atom_gamma=500).equilibrium(COLD)
    with pytest.warns(ck.ConvergenceWarning, match="no stable equilibrium"):  # the pattern travels
        assert np.isnan(GAS.replace(cavity_mode="ring").equilibrium(COLD).order_parameter)


@pytest.mark.parametrize(
    ("changes", "temperature", "message"),
    [
        ({}, 0, "temperature must be positive"),
        ({"atom_dephasing": 1}, 1, "without Atom.dephasing"),
        ({"cavity": ck.Multimode.ring(1, 1)}, 1, "one mode"),
        ({"state": ck.FixedPositions([0.2])}, 1, "independent within their wells"),
        ({"lattice": ck.Lattice(10**6, 0.1), "atom_shift": ck.Gradient(1)}, 1, "limit is"),
    ],
)
def test_refusals(changes, temperature, message):
    with pytest.raises(ValueError, match=message):
        GAS.replace(**changes).equilibrium(temperature)


WIDE = ck.System(
    cavity=ck.Cavity(1, 1, frequency=2),
    lattice=ck.Lattice(1, 0, radial_width=7),
    state=ck.Cloud(1000),
    atom=ck.Atom(frequency=1000),
    pump=ck.Pump(1e-2),
)


@pytest.mark.parametrize("radial_width", [0.3, 7, 300])
@pytest.mark.parametrize(
    "beam",
    [
        ck.Beam(1e-2, standing=True),
        ck.Beam(1e-2, (0, 3, 4)),
        ck.Spatial(lambda x, y, z: 1e-2 * np.cos(2 * np.pi * z)),
    ],
)
def test_a_wave_across_the_cloud_scatters_with_its_debye_waller_factor(beam, radial_width):
    system = WIDE.replace(lattice_radial_width=radial_width, pump=ck.Pump(transverse=beam))
    in_phase = 1e-2j / (1 + 1j)  # −Ngχh/(κ̄ + Ng²χ), with Nχ = −i
    expected = in_phase * np.exp(-((np.pi * radial_width) ** 2))
    assert system.equilibrium(0.05).field.item() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("waist", [0.5, 7, 100])
def test_a_waist_of_any_size_in_a_wide_cloud(waist):
    found = WIDE.replace(cavity_waist=waist).equilibrium(0.05)
    assert found.bunching.item() == pytest.approx(1 / (1 + 2 * 7**2 / waist**2), rel=1e-7)


def test_an_edge_across_the_cloud_is_flagged():
    slit = ck.Spatial(lambda x, y, z: 1e-2 * (abs(y) < 2.3))
    with pytest.warns(ck.ConvergenceWarning, match="Smooth any steps"):
        WIDE.replace(pump_transverse=slit).equilibrium(0.05)


@pytest.mark.parametrize("atoms", [10, 100])
def test_few_atoms_below_the_threshold_warn_of_the_light_of_their_disorder(atoms):
    """The reference is a Boltzmann average over all positions, in the potential of the light."""
    g, h, atom, cavity, kappa, width = 0.3 / atoms**0.5, 2e4, -1e4, -2.0, 0.5, 0.05
    system = ck.System(
        cavity=ck.Cavity(g, kappa, -cavity),
        lattice=ck.Lattice(atoms, width, spacing=5, offset=0),
        state=ck.MottInsulator(),
        atom=ck.Atom(-atom, 1.0),
        pump=ck.Pump(transverse=h / 100),
    )
    mode = np.sin(2 * np.pi * np.random.default_rng(0).normal(0, width / 2**0.5, (50_000, atoms)))
    photons = (h / 100 * g / atom * mode.sum(axis=1)) ** 2 / (cavity**2 + kappa**2)
    temperature = 5 * abs(cavity) * photons.mean()
    expected = np.average(photons, weights=np.exp(-photons * cavity / temperature))
    with pytest.warns(ck.ApproximationWarning, match="theory of many atoms") as caught:
        system.equilibrium(temperature)
    stated = re.search(r"about (\S+) photons", str(caught[0].message))
    assert float(stated[1]) == pytest.approx(expected, rel=0.15)
