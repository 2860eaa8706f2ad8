"""A cloud with samples gives what the same cloud gives without them."""

import json
import re

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.averaging.occupations import noise_factors
from cavitykit.averaging.sampling import Sampler
from tests.systems import any_regime, may_have_tails

LINEAR = ck.LinearStochastic()
LIGHT = ("field", "position_noise", "photon_number", "excited_fraction")
SIDE_LIT = ck.System(
    cavity=ck.Cavity(0.1, 10),
    lattice=ck.Lattice(1, 30),
    state=ck.Cloud(1000),
    atom=ck.Atom(gamma=1),
    pump=ck.Pump(transverse=0.01),
    ensemble=ck.Ensemble(512, method="random"),
)
DRIVEN = SIDE_LIT.replace(pump=ck.Pump(0.01))


def dispersive(atoms):
    """On the shifted resonance, which scatters by about a linewidth from shot to shot."""
    g0, detuning = 100 * atoms**-0.25, 3e3
    return DRIVEN.replace(
        cavity=ck.Cavity(g0, 1, -atoms * g0**2 / 3 / detuning, waist=20),
        lattice_radial_width=10,
        state_atoms=atoms,
        atom_frequency=-detuning,
    )


def assert_alike(found, expected, names=LIGHT):
    for name in names:
        error = np.hypot(found[f"{name}_error"], expected[f"{name}_error"])
        assert (abs(found[name] - expected[name]) <= 4 * error).all(), name


@may_have_tails
@pytest.mark.parametrize(
    "system",
    [
        dispersive(1e3),
        dispersive(1e5).replace(ensemble_realizations=32),
        SIDE_LIT,
        SIDE_LIT.replace(atom_broadening=ck.Normal(2), state_poisson=True),
        SIDE_LIT.replace(lattice=ck.Lattice(2, 0)),
        DRIVEN.replace(cavity=ck.Multimode.ring(0.1, 10), lattice=ck.Lattice(5, 0.3)),
        DRIVEN.replace(lattice=ck.Lattice(1, 0), atom_broadening=ck.Normal(2)),
    ],
    ids=["1e3", "1e5", "Rayleigh", "broadened", "two wells", "ring", "spins"],
)
def test_linear_light(system):
    found = system.replace(state_samples=256, ensemble_realizations=1024).steady_state(LINEAR)
    assert_alike(found, system.steady_state(LINEAR))
    assert (found.position_noise_error < 0.15 * found.position_noise).all()


def test_a_million_atoms_against_the_normal_law_of_their_coupling():
    system = dispersive(1e6).replace(state_samples=256, ensemble_realizations=2048)
    mean, square = 1 / 2 / 1.5, 3 / 8 / 2  # of sin² × the Gaussian across the axis, and its square
    normal = np.linspace(-7, 7, 2001)
    chances = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()
    strength = system.cavity.g0**2 * (1e6 * mean + np.sqrt(1e6 * (square - mean**2)) * normal)
    fields = 0.01j / (1 + 1j * system.cavity.frequency + strength / (1 - 3e3j))
    found = system.steady_state(LINEAR)
    assert abs(found.field - chances @ fields) < 4 * found.field_error < 0.1 * abs(found.field)
    assert abs(found.photon_number - chances @ abs(fields) ** 2) < 4 * found.photon_number_error


@any_regime
def test_saturated_atoms():
    system = DRIVEN.replace(pump_eta=150, cavity_waist=10, lattice_radial_width=8)
    system, solver = system.replace(ensemble_realizations=128), ck.SemiclassicalStochastic(False)
    expected = system.steady_state(solver)
    assert expected.excited_fraction > 0.1
    assert_alike(system.replace(state_samples=64).steady_state(solver), expected)


@any_regime
@may_have_tails
def test_rayleigh_light_is_bunched_and_keeps_its_phase():
    system = SIDE_LIT.replace(ensemble_realizations=1024)
    found, expected = (
        system.replace(state_samples=n).coherence(ck.TwoPhoton(), [0]) for n in (64, None)
    )
    assert found.g1.item() == pytest.approx(1)
    assert_alike(found, expected, ["g2", "g2_plateau", "photon_number"])
    assert found.g2 > 2


def test_too_few_samples_name_a_number_that_will_do():
    system = DRIVEN.replace(cavity_g0=0.03, state_atoms=1e7, atom_broadening=ck.Normal(10))
    system = system.replace(cavity_waist=1, lattice_radial_width=3, ensemble_realizations=64)
    with pytest.warns(ck.ConvergenceWarning, match="too few") as caught:
        system.replace(state_samples=64).steady_state(LINEAR)
    named = re.search(r"at least ([\d,]+)", str(caught[0].message))[1].replace(",", "")
    assert system.replace(state_samples=int(named)).steady_state(LINEAR).attrs["warnings"] == ""


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"state_samples": 4, "pump": ck.Pump(0.01)}, "at least 32"),
        ({"state_atoms": 5}, "samples=None"),
        ({"ensemble_realizations": 8}, "64 realizations"),
    ],
)
def test_other_limits_are_warned_of(changes, remedy):
    with pytest.warns(ck.ConvergenceWarning, match=remedy):
        SIDE_LIT.replace(state_samples=64).replace(**changes).steady_state(LINEAR)


def test_results_are_smooth_in_the_number_of_atoms():
    system = dispersive(1e3).replace(state_samples=1024, ensemble_realizations=64)
    found = system.steady_state(LINEAR, {"state_atoms": 1e3 + 0.01 * np.arange(-3, 4)})
    slopes = np.diff(found.transmission)
    assert np.ptp(slopes) < 0.05 * abs(slopes).min()


@pytest.mark.parametrize("mean", [0.05, 1, 1e4])
def test_weights_scatter_as_counts_do_and_are_positive(mean):
    rng = np.random.default_rng(1)
    weights = mean * noise_factors(np.array(mean), rng.normal(size=10**6), rng.random(10**6))
    assert weights.min() > 0
    assert (weights.mean(), weights.var()) == pytest.approx((mean, mean), rel=0.04)


def test_atoms_that_are_all_alike_keep_equal_weights():
    pinned = DRIVEN.replace(lattice=ck.Lattice(1, 0), state_samples=4)
    assert (Sampler.of(pinned).batch(0, 3)[1].weight == 250).all()


@pytest.mark.parametrize("width", [0, 30])
def test_an_old_checkpoint_is_refused_unless_the_cloud_is_pinned(width, tmp_path):
    system, path = DRIVEN.replace(lattice_width=width, state_samples=64), tmp_path / "run.npz"
    execution = ck.Execution(checkpoint=path)
    expected = system.steady_state(LINEAR, None, execution)
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes()) | {"format_version": 2, "version": "0.2.0"}
    if width:  # that release drew other samples
        header["probes"] = [2 * each for each in header["probes"]]
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    if width:
        with pytest.raises(ValueError, match=r"0\.2\.0, which gave the samples of a Cloud equal"):
            system.steady_state(LINEAR, None, execution)
    else:
        assert system.steady_state(LINEAR, None, execution).field == expected.field


@any_regime
@pytest.mark.filterwarnings("ignore::cavitykit.ConvergenceWarning")
def test_errors_stay_small_where_a_noisy_photon_number_is_negative():
    system = DRIVEN.replace(pump_eta=0, state=ck.Cloud(1e4, 32), ensemble_realizations=128)
    result = system.evolve(ck.TruncatedWigner(), np.linspace(0, 20, 101), initial="excited")
    assert (result.photon_number < 0).any()
    assert result.photon_number_error.max() < 0.2 * result.photon_number.max()


@any_regime
@pytest.mark.parametrize("shots", [64, 128])
def test_the_noise_of_wigners_trajectories_is_not_taken_for_that_of_the_samples(shots):
    burst = DRIVEN.replace(
        pump_eta=0, atom_gamma=1e-3, state_atoms=2000, ensemble_realizations=shots
    )
    found, expected = (
        each.evolve(
            ck.TruncatedWigner(), np.linspace(0, 8, 17), initial="excited"
        ).photon_number.sum()
        for each in (burst.replace(state_samples=64), burst.replace(ensemble_realizations=512))
    )
    assert float(found / expected) == pytest.approx(1, abs=0.1)


def dephasing_cloud(atoms, realizations):
    return ck.System(
        cavity=ck.Cavity(g0=1e-9, kappa=1e3),
        lattice=ck.Lattice(sites=1, width=0),
        state=ck.Cloud(atoms, samples=256),
        atom=ck.Atom(broadening=ck.Normal(1.0)),
        pump=ck.Pump(),
        ensemble=ck.Ensemble(realizations),
    ).evolve(ck.SemiclassicalStochastic(), [0, 0.8], initial=ck.Prepared(np.pi / 2), spin=True)


@pytest.mark.parametrize(("atoms", "realizations"), [(1e4, 1024), (1e12, 64), (1e12, 1024)])
def test_the_spin_has_the_noise_of_independent_atoms(atoms, realizations):
    """Each atom, with a frequency drawn at random, has the variance 1/4 − ⟨s⟩² along any axis."""
    result = dephasing_cloud(atoms, realizations).isel(time=1)
    found, error = (np.diag(result[f"spin_covariance{end}"]) / atoms for end in ("", "_error"))
    expected = np.array([1 - np.exp(-(0.8**2)), 1, 1]) / 4
    np.testing.assert_allclose(found, expected, atol=0.6 / realizations**0.5)  # three errors
    assert error.max() < 0.4 / realizations**0.5


@pytest.mark.parametrize(
    ("atoms", "realizations", "doubt"), [(1e15, 64, "rounding spoils"), (1e6, 8, "leaves that out")]
)
def test_a_covariance_that_cannot_be_known_warns(atoms, realizations, doubt):
    with pytest.warns(ck.ConvergenceWarning, match=doubt):
        dephasing_cloud(atoms, realizations)
