"""Eight atoms exactly, bursts, and several modes, each beside the same method in plain NumPy."""

import numpy as np
import qutip
import threadpoolctl
from scipy.sparse.linalg import LinearOperator, gmres

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best, fresh, growth, ratio
from tests.solvers.test_many_exact import DISPLACED
from tests.solvers.test_wigner import row
from tests.systems import EIGHT, in_sixteen_modes


def numpy_steady_state(h, jump):
    """GMRES on the map of one jump, in the eigenbasis of the motion between jumps."""
    rates, right = np.linalg.eig(-1j * h - jump.conj().T @ jump / 2)
    left, size = np.linalg.inv(right), len(h)
    c, lifetimes = left @ jump @ right, -1 / np.add.outer(rates, rates.conj())
    trace = (right.conj().T @ right).T.ravel()
    start = np.outer(left[:, 0], left[:, 0].conj()).ravel()

    start *= lifetimes.ravel() / (trace @ (start * lifetimes.ravel()))

    def apply(x):
        return (
            x - (lifetimes * (c @ x.reshape(size, size) @ c.conj().T)).ravel() + start * (trace @ x)
        )

    x, _ = gmres(
        LinearOperator((size**2,) * 2, apply, dtype=complex), start, rtol=1e-10, restart=400
    )
    return right @ x.reshape(size, size) @ right.conj().T


@benchmark
def eight_atoms():
    one = ck.Execution(threads=1)
    for name, pump in (("weak", ck.Pump(0.1, 0.04)), ("saturating", ck.Pump(0.5, 3e-4))):
        system = DISPLACED.replace(pump=pump)
        model = system.to_qutip()
        matrices = model.hamiltonian.full(), model.collapse_operators[0].full()
        with threadpoolctl.threadpool_limits(1):
            state = qutip.Qobj(numpy_steady_state(*matrices), dims=model.state.dims)
            theirs = best(lambda matrices=matrices: numpy_steady_state(*matrices), 2, False)
        assert abs((state.unit() - model.state).full()).max() < 1e-6
        ours, damped = (
            best(lambda s=each: s.steady_state(ck.ExactHierarchy(), execution=one), 2, False)
            for each in (system, system.replace(atom_gamma=1e-5))
        )
        yield ratio(f"8 atoms exactly, {name}, one core: NumPy / ours", theirs, ours, at_least=1)
        yield ratio(
            f"8 atoms exactly, {name}: NumPy / ours with γ > 0", theirs, damped, at_least=0.2
        )


@benchmark
def ten_atoms():
    script = (
        "from tests.systems import *; EIGHT.replace(lattice_sites=10, pump=ck.Pump(0.1, 0.05), "
        "ensemble_realizations=1).steady_state(ck.ExactHierarchy())"
    )
    peak = []
    yield Figure("10 atoms exactly: seconds", best(lambda: peak.append(fresh(script)), 1, False))
    yield Figure("10 atoms exactly: peak MB", peak[0], at_most=8000)


def numpy_burst(g, kappa, shots, steps, step):
    """Heun's method on all spins and trajectories at once."""
    rng = np.random.default_rng(0)
    sigma = (rng.choice([-0.5, 0.5], (shots, 2 * len(g)))).view(complex)
    z, photons = np.ones(sigma.shape), []

    def change(sigma, z, noise):
        drive = np.outer(1j * (sigma @ g.conj()) / kappa + noise, g)
        return -1j * z * drive, -4 * (drive * sigma.conj()).imag

    for _ in range(steps):
        noise = rng.normal(size=2 * shots).view(complex) / np.sqrt(2 * kappa * step)
        first = change(sigma, z, noise)
        second = change(sigma + step * first[0], z + step * first[1], noise)
        sigma, z = sigma + step / 2 * (first[0] + second[0]), z + step / 2 * (first[1] + second[1])
        photons.append(np.mean(abs(sigma @ g.conj()) ** 2 + z @ abs(g) ** 2 / 2))
    return photons


@benchmark
def wigner():
    def seconds(atoms, shots):
        system = row(atoms, realizations=shots, lattice_width=0.05)
        return best(
            lambda: system.evolve(ck.TruncatedWigner(), np.linspace(0, 9, 11), initial="excited")
        ) / (2 * shots)

    yield growth("Truncated Wigner, 10⁵ atoms", seconds(10**5, 16), seconds(10**4, 16))
    g = np.full(1000, np.sqrt(10) + 0j)
    theirs = best(lambda: numpy_burst(g, 1e4, 32, 150, 0.06), 2) / 32
    yield ratio(
        "Truncated Wigner, 1,000 atoms: NumPy / ours", theirs, seconds(1000, 1024), at_least=10
    )


@benchmark
def several_modes():
    ring, scan = EIGHT.replace(cavity=ck.Multimode.ring(0.9, 1, -100)), np.linspace(0.04, 0.2, 200)
    linear, many = ck.LinearStochastic(), ring.replace(ensemble_realizations=2**15)
    ours = best(lambda: many.steady_state(linear, {"pump_frequency": scan})) / 2**15
    matrices = np.random.default_rng(0).normal(size=(200 * 64, 10, 20)).view(complex)
    theirs = best(lambda: np.linalg.solve(matrices, matrices[0, 0])) / 64
    yield ratio("Spectrum in two modes: batched `linalg.solve` / ours", theirs, ours, at_least=100)

    def seconds(solver, atoms, points):
        system = in_sixteen_modes(atoms)
        return best(
            lambda: system.steady_state(solver, {"pump_frequency": np.linspace(0, 1, points)}), 1
        )

    for solver, points in ((linear, 200), (ck.SemiclassicalStochastic(), 1)):
        times = (seconds(solver, atoms, points) for atoms in (10**4, 10**3))
        yield growth(f"10⁴ atoms in 16 modes, `{type(solver).__name__}`", *times)
