"""Samplers against exact distributions."""

import itertools

import attrs
import numpy as np
import pytest
import qutip
from scipy import special, stats

import cavitykit as ck
from tests.systems import DAMPED, TILTED, any_regime

SHOTS = 2**13


def positions(state, sites, width=0.0, method="random", shots=SHOTS):
    lattice = ck.Lattice(sites, width, spacing=1.0, offset=sites // 2)
    return DAMPED.replace(
        state=state, lattice=lattice, ensemble=ck.Ensemble(shots, 3, method)
    ).positions()


def occupations(state, sites, **options):
    return (positions(state, sites, **options)[..., None] == np.arange(sites)).sum(axis=1)


def hubbard_law(sites, atoms, interaction):
    b = qutip.enr_destroy([atoms + 1] * sites, atoms)
    hamiltonian = sum(interaction / 2 * each.dag() ** 2 * each**2 for each in b)
    hamiltonian -= sum(x.dag() * y + y.dag() * x for x, y in itertools.pairwise(b))
    index = qutip.enr_state_dictionaries([atoms + 1] * sites, atoms)[1]
    full = {tuple(key): row for key, row in index.items() if sum(key) == atoms}
    rows = list(full.values())
    ground = np.linalg.eigh(hamiltonian.full()[np.ix_(rows, rows)])[1][:, 0]
    return dict(zip(full, abs(ground) ** 2, strict=True))


def independent_law(atoms, weights):
    counts = (
        n for n in itertools.product(range(atoms + 1), repeat=len(weights)) if sum(n) == atoms
    )
    return {n: stats.multinomial.pmf(n, atoms, weights / weights.sum()) for n in counts}


def slater_law(sites, atoms):
    orbitals = np.linalg.eigh(-np.eye(sites, k=1) - np.eye(sites, k=-1))[1][:, :atoms]
    patterns = (n for n in itertools.product((0, 1), repeat=sites) if sum(n) == atoms)
    return {n: np.linalg.det(orbitals[np.flatnonzero(n)]) ** 2 for n in patterns}


def filling_law(chances):
    patterns = itertools.product((0, 1), repeat=len(chances))
    return {n: np.prod(np.where(n, chances, 1 - chances)) for n in patterns}


@pytest.mark.parametrize("method", ["random", "sobol"])
@pytest.mark.parametrize(
    ("state", "law"),
    [
        (ck.Superfluid(3), lambda: independent_law(3, np.ones(3))),
        (ck.Superfluid(4, [1, 2, 3]), lambda: independent_law(4, np.array([1, 2, 3]))),
        (
            ck.BoseHubbard(3, 0),
            lambda: independent_law(3, np.sin(np.arange(1, 5) * np.pi / 5) ** 2),
        ),
        (ck.BoseHubbard(4, 2.5), lambda: hubbard_law(4, 4, 2.5)),
        (ck.BoseHubbard(5, 3), lambda: hubbard_law(6, 5, 3)),
        (ck.BoseHubbard(5, 40), lambda: hubbard_law(6, 5, 40)),
        (ck.FermiGas(3), lambda: slater_law(7, 3)),
        (ck.RandomFilling([0.2, 0.5, 0.9]), lambda: filling_law(np.array([0.2, 0.5, 0.9]))),
    ],
)
def test_configurations_follow_the_exact_law(state, law, method):
    law = law()
    found = occupations(state, len(next(iter(law))), method=method)
    counts = np.array([(found == pattern).all(axis=1).sum() for pattern in law])
    expected = SHOTS * np.array(list(law.values()))
    assert counts.sum() == SHOTS
    common = expected > 5
    assert (
        abs(counts[~common].sum() - expected[~common].sum())
        < 5 + 4 * expected[~common].sum() ** 0.5
    )
    square = ((counts - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(square, common.sum()) > 1e-3


def test_wells_are_gaussian():
    x = positions(ck.MottInsulator([0, 2, 0]), 3, width=0.08)
    assert stats.kstest(x.ravel(), stats.norm(1, 0.08 / np.sqrt(2)).cdf).pvalue > 1e-3


def test_strong_repulsion_gives_the_mott_insulator():
    assert (occupations(ck.BoseHubbard(7, 1e9), 7) == 1).all()


@pytest.mark.parametrize("atoms", [3, 40])
def test_trapped_fermions_have_the_exact_density_and_exchange_hole(atoms):
    x = positions(ck.FermiGas(atoms, "harmonic"), 1, width=1.0, shots=2048)
    grid, n = np.linspace(0.0, 1.5, 601), np.arange(atoms)[:, None]
    orbitals = special.eval_hermite(n, grid) * np.exp(-(grid**2) / 2)
    orbitals /= np.sqrt(2.0**n * special.factorial(n) * np.sqrt(np.pi))
    overlaps = np.trapezoid(orbitals[:, None] * orbitals, grid)
    inside = ((x > 0) & (x < 1.5)).sum(axis=1)
    assert inside.mean() == pytest.approx(np.trace(overlaps), abs=0.05)
    assert inside.var() == pytest.approx(np.trace(overlaps - overlaps @ overlaps), rel=0.1)


def test_hundreds_of_fermions_never_share_a_site():
    found = occupations(ck.FermiGas(200), 400, shots=16)
    assert found.max() == 1
    assert (found.sum(axis=1) == 200).all()
    assert found[:, :200].sum(axis=1).var() < 2  # 25 for a random choice of sites


@any_regime
def test_interactions_turn_the_comb_into_one_peak():
    lattice = ck.Lattice(6, 0.02, site_coupling=[1, 1, 1, 0, 0, 0])
    system = TILTED.replace(lattice=lattice, state=ck.BoseHubbard(6, 0))
    scan = {"state_interaction": [0, 200], "pump_frequency": [-24.5, -36.6, -48.6]}
    comb, peak = system.steady_state(ck.LinearStochastic(), scan).photon_number.values
    assert comb.min() > 0.5 * comb.max()
    assert peak[1] > 50 * max(peak[0], peak[2])


@attrs.frozen
class Dimer(ck.AtomicState):
    separation: float

    def sample(self, lattice, draws):
        return draws.uniform(1) + np.array([0, self.separation])


def test_a_state_of_your_own_can_be_swept():
    system = DAMPED.replace(state=Dimer(0.25), lattice=None, atom_shift=0)
    result = system.steady_state(ck.LinearStochastic(), {"state_separation": [0.25, 0.5]})
    # A quarter wave apart, sin² + cos² = 1 wherever the pair is.
    assert complex(result.field[0]) == pytest.approx(1j / (100 - 0.02j + 4 / (0.1 - 0.02j)))
    assert result.position_noise[0] < 1e-20 < result.position_noise[1]


def test_a_state_with_randomness_of_its_own_is_refused():
    class Unseeded(ck.AtomicState):
        def sample(self, lattice, draws):
            return np.random.default_rng().random((draws.shots, 2))

    with pytest.raises(ValueError, match="draws"):
        DAMPED.replace(state=Unseeded()).positions()
