"""The truncated Wigner approximation, against exact results that use the atoms' symmetry."""

import concurrent.futures

import numpy as np
import pytest
import qutip
from qutip import piqs
from scipy import sparse
from scipy.integrate import solve_ivp

import cavitykit as ck
from tests.systems import GENERIC, EvenClasses, any_regime, assert_same

WIGNER = ck.TruncatedWigner()


def row(atoms, samples=None, realizations=4096, **changes):
    """Equal atoms whose collective decay has the half-width 1."""
    return ck.System(
        cavity=ck.Cavity(np.sqrt(1e4 / atoms), 1e4),
        lattice=ck.Lattice(1, 0),
        state=ck.Cloud(atoms, samples),
        pump=ck.Pump(),
        ensemble=ck.Ensemble(realizations),
    ).replace(**changes)


def ladder(atoms, times):
    """The photons that leave in each unit of time, from the populations of the Dicke states."""
    excited = np.arange(atoms + 1)
    rates = 2 * excited * (atoms + 1 - excited) / atoms
    motion = sparse.diags_array([-rates, rates[1:]], offsets=[0, 1])
    found = solve_ivp(
        lambda _, p: motion @ p,
        times[[0, -1]],
        1.0 * (excited == atoms),
        t_eval=times,
        rtol=1e-7,
        atol=1e-10,
    )
    return rates @ found.y


@pytest.mark.parametrize(("atoms", "samples"), [(20, None), (100, None), (1000, 1)])
def test_the_burst_follows_the_dicke_ladder(atoms, samples):
    times = np.linspace(0, 2 + np.log(atoms), 41)
    result = row(atoms, samples, 8192).evolve(WIGNER, times, initial="excited")
    exact = ladder(atoms, times)
    assert abs(2 * result.count_rate - exact).max() < 0.03 * exact.max()
    assert not result.position_noise.any()
    assert (abs(result.field) < 4 * result.field_error).all()


def test_the_burst_of_a_million_atoms():
    """Its delay has a Gumbel distribution, which blurs the classical peak of N/2 to 0.391 N."""
    result = row(1e6, 1).evolve(WIGNER, np.linspace(0, 12, 121), initial="excited")
    assert 2 * result.count_rate.max() == pytest.approx(0.391e6, rel=0.02)
    assert result.count_rate.idxmax() == pytest.approx(np.log(1e6) / 2 + 0.15, abs=0.2)


@pytest.mark.parametrize("samples", [None, 1])
@pytest.mark.parametrize(
    ("rates", "drive"),
    [
        ({"gamma": 0.1}, 0),
        ({"gamma": 0.05, "dephasing": 0.1, "repump": 0.3}, 0),
        ({"gamma": 0.1}, 0.6),
    ],
)
def test_local_losses_against_the_permutation_invariant_solution(rates, drive, samples):
    atoms, times = 20, np.linspace(0, 5, 21)
    names = {"gamma": "emission", "dephasing": "dephasing", "repump": "pumping"}
    model = piqs.Dicke(
        atoms, collective_emission=2 / atoms, **{names[k]: 2 * v for k, v in rates.items()}
    )
    x, _, z = piqs.jspin(atoms)
    model.hamiltonian, lower = -2 * drive * x, piqs.jspin(atoms, "-")
    exact = qutip.mesolve(
        model.liouvillian(), piqs.excited(atoms), times, e_ops=[lower.dag() * lower, z]
    ).expect
    system = row(atoms, samples, atom=ck.Atom(**rates), pump_transverse=drive)
    result, flux = system.evolve(WIGNER, times, initial="excited"), 2 / atoms * exact[0].real
    assert abs(2 * result.count_rate - flux).max() < 0.05 * flux.max()
    assert abs(result.excited_fraction - 0.5 - exact[1].real / atoms).max() < 0.02


@any_regime
@pytest.mark.parametrize("eliminated", [True, False])
def test_very_many_atoms_follow_the_mean_field(eliminated):
    lattice = ck.Lattice(2, 0, site_coupling=[1, 0.6j], site_shift=[0.3, 0])
    system = GENERIC.replace(lattice=lattice, state=ck.Cloud(1e14, 2), cavity_g0=1e-7, pump_eta=5e6)
    system = system.replace(atom_dephasing=0.05, atom_repump=0.1, ensemble_realizations=2)
    envelopes = {"pump_eta": ck.Gaussian(2, 1), "atom_shift": ck.Window(1, 2)}
    start = ck.Prepared(2.0, 1.0, 0 if eliminated else 3e6j)
    found, expected = (
        system.evolve(
            solver(eliminated), np.linspace(0, 6, 7), envelopes, start, chirp=ck.Gradient(0.1)
        )
        for solver in (ck.TruncatedWigner, ck.SemiclassicalStochastic)
    )
    assert_same(found, expected, 2e-3)


@pytest.mark.parametrize("samples", [None, 2])
@pytest.mark.parametrize(
    ("rates", "beam"),
    [({"gamma": 1}, 1.0), ({"gamma": 0.2, "dephasing": 0.3, "repump": 0.8}, 0.7)],
)
def test_atoms_of_opposite_sign_radiate_their_fluorescence(rates, beam, samples):
    """Each then adds g²(n − |σ|²)/κ², which needs the noise that links dipole and inversion."""
    lattice = ck.Lattice(2, 0)
    state = EvenClasses(200, samples) if samples else ck.MottInsulator(100)
    system = row(200, lattice=lattice, state=state, cavity_g0=0.3)
    system = system.replace(ensemble_realizations=2**14 if samples else 256)
    result = system.replace(atom=ck.Atom(**rates), pump_transverse=beam).evolve(WIGNER, [0, 6])
    sigma = qutip.destroy(2)
    jumps = {"gamma": sigma, "dephasing": sigma.dag() * sigma, "repump": sigma.dag()}
    collapse = [np.sqrt(2 * rate) * jumps[name] for name, rate in rates.items()]
    rho = qutip.steadystate(-beam * (sigma + sigma.dag()), collapse)
    variance = qutip.expect(sigma.dag() * sigma, rho) - abs(qutip.expect(sigma, rho)) ** 2
    assert result.photon_number[-1] == pytest.approx(200 * 0.3e-4**2 * variance, rel=0.02, abs=0)


def test_a_good_cavity_keeps_the_quanta_that_it_is_given():
    system = row(1000, 1, cavity=ck.Cavity(1, 1e-6))
    result = system.evolve(ck.TruncatedWigner(False), np.linspace(0, 0.3, 31), initial="excited")
    np.testing.assert_allclose(result.photon_number + 1000 * result.excited_fraction, 1000, 2e-3)
    early = result.isel(time=5)  # parametric growth from the vacuum
    assert early.photon_number == pytest.approx(np.sinh(0.05 * 1000**0.5) ** 2, rel=0.05)


def test_the_two_kinds_of_noise_are_kept_apart():
    shots = [[0.25] * 30, [0.08] * 30]
    system = row(30, state=ck.FixedPositions(shots), realizations=8191)
    start = ck.Prepared(np.pi / 2)
    result = system.evolve(WIGNER, [0], initial=start)
    g2 = abs(system.cavity.coupling([0.25, 0.08]) / 1e4) ** 2
    assert result.attrs["realizations"] == 8192
    assert result.position_noise.item() == pytest.approx(np.var(15 * g2**0.5), rel=0.05)
    assert result.quantum_noise.item() == pytest.approx(30 / 4 * g2.mean(), rel=0.05)


def test_results_depend_on_the_seed_and_on_nothing_else():
    system = row(20, realizations=300, atom_gamma=0.1)
    arguments = (WIGNER, [0, 1, 2], None, "excited")
    first = system.evolve(*arguments, execution=ck.Execution(threads=1))
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert first.identical(system.evolve(*arguments, execution=ck.Execution(executor=pool)))
    assert (first.field != system.replace(ensemble_seed=1).evolve(*arguments).field).all()
    scaled = system.replace(cavity_g0=1e9 * system.cavity.g0, cavity_kappa=1e13, atom_gamma=1e8)
    assert_same(scaled.evolve(WIGNER, [0, 1e-9, 2e-9], None, "excited"), first, 1e-9)


def test_it_warns_of_few_excited_atoms_and_refuses_steady_states():
    with pytest.warns(ck.ApproximationWarning, match="first order of quantum noise"):
        row(1000, 1, 256, pump_transverse=0.01).evolve(WIGNER, [0, 1])
    with pytest.raises(ValueError, match="does not offer steady_state"):
        row(20).steady_state(WIGNER)
    with pytest.raises(ValueError, match="initial='steady'"):
        row(20).evolve(WIGNER, [0, 1], initial="steady")
