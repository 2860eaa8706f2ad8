"""Photon statistics and spectra, beside QuTiP and dense solves."""

import numpy as np
import qutip
import threadpoolctl

import cavitykit as ck
from tests.benchmarks import waits
from tests.benchmarks.timing import Figure, benchmark, best, growth, ratio
from tests.systems import RECOIL, TWO

CLOUD = ck.System(
    cavity=ck.Cavity(g0=3.2, kappa=0.9),
    lattice=ck.Lattice(sites=4, width=0.08),
    state=ck.MottInsulator(),
    atom=ck.Atom(gamma=2.5, shift=ck.Gradient(0.3)),
    pump=ck.Pump(eta=1e-3),
)


def each_of(system, count, verb, *arguments):
    """The time for one of so many realizations."""
    call = getattr(system.replace(ensemble_realizations=count), verb)
    return best(lambda: call(*arguments)) / count


@benchmark
def two_photons():
    solver = ck.TwoPhoton()
    model = CLOUD.to_qutip(ck.MasterEquation(eliminate_cavity=False, photons=2))
    theirs = best(lambda: qutip.steadystate(model.hamiltonian, model.collapse_operators), 1)
    ours = each_of(CLOUD, 2**16, "coherence", solver)
    yield ratio("g²(0), 4 atoms: `qutip.steadystate` / `TwoPhoton`", theirs, ours, at_least=1e4)

    def cloud(atoms, **changes):
        return CLOUD.replace(lattice_sites=atoms, cavity_g0=6 / atoms**0.5, **changes)

    times = (each_of(cloud(n, atom_shift=0), 8, "coherence", solver) for n in (10**5, 10**4))
    yield growth("g²(0) of 10⁵ equal atoms", *times)
    matrix = np.random.default_rng(0).normal(size=(1000, 2000)).view(complex)
    with threadpoolctl.threadpool_limits(1):
        dense = best(lambda: np.linalg.solve(matrix, matrix[0]))
    ours = each_of(cloud(1000, atom_shift_slope=0.01), 8, "coherence", solver)
    yield ratio("g²(0), 1,000 unequal atoms: one dense solve / ours", dense, ours, at_least=0.33)
    largest = cloud(5000, atom_shift_slope=0.002, ensemble_realizations=1)
    yield Figure(
        "g²(0), 5,000 unequal atoms: seconds", best(lambda: largest.coherence(solver), 1, False)
    )


@benchmark
def correlations():
    system, exact = TWO.replace(pump_frequency=4 * RECOIL), ck.ExactHierarchy()
    model = system.to_qutip()
    delays = np.linspace(0, 2e4, 200)
    offsets = np.linspace(-0.02, 0.02, 200)
    h, jumps, a = model.hamiltonian, model.collapse_operators, model.field
    theirs = best(lambda: qutip.correlation_3op_1t(h, None, delays, jumps, a.dag(), a.dag() * a, a))
    ours = each_of(system, 4096, "coherence", exact, delays)
    yield ratio("g²(τ), 2 atoms, 200 delays: QuTiP / ours", theirs, ours, at_least=300)
    theirs = best(lambda: qutip.spectrum(h, offsets, jumps, a.dag(), a))
    ours = each_of(system, 4096, "emission", exact, offsets)
    yield ratio("Emission, 2 atoms, 200 offsets: QuTiP / ours", theirs, ours, at_least=300)


@benchmark
def many_levels():
    """QuTiP is 3% off with one photon in each mode, and 0.01% with two."""
    model = waits.caesium_system().to_qutip(ck.MasterEquation(eliminate_cavity=False, photons=2))
    theirs = best(lambda: qutip.steadystate(model.hamiltonian, model.collapse_operators), 1, False)
    measure = "One caesium atom in two polarizations: `qutip.steadystate` / ours"
    yield ratio(measure, theirs, best(waits.caesium()), at_least=1)
