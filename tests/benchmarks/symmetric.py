"""The exact solver for equal atoms, beside ``qutip.piqs`` and beside one sparse LU."""

import numpy as np
import qutip
from qutip import piqs

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best, fresh, ratio

SOLVER, FAST = ck.ExactSymmetric(), ck.Cavity(1e3, 1e6)


def cloud(atoms, gamma=0.0, repump=0.0, drive=0.0):
    """The unit of rates is g0²/kappa, and the drive is given over the number of atoms."""
    atom, pump = ck.Atom(0, gamma, repump=repump), ck.Pump(transverse=drive * atoms)
    return ck.System(cavity=FAST, state=ck.Cloud(atoms), atom=atom, pump=pump)


def driven(atoms):
    return cloud(atoms, gamma=0.5, drive=0.2)


def blocks_of_piqs(atoms):
    """The Liouvillian of piqs on the elements inside its blocks, the trace, and ⟨S⁺S⁻⟩."""
    lower = piqs.jspin(atoms, "-")
    hamiltonian = -0.2 * atoms * (lower + lower.dag())
    whole = piqs.Dicke(atoms, hamiltonian, emission=1, collective_emission=2).liouvillian()
    inside = np.flatnonzero(piqs.block_matrix(atoms).toarray())
    trace, light = (
        each.ravel()[inside] for each in (np.eye(lower.shape[0]), (lower.dag() * lower).full())
    )
    return whole, whole.to("csr").data_as("csr_matrix")[inside][:, inside], trace, light


def one_sparse_lu(matrix, trace, light):
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    source = np.eye(1, len(trace))[0]
    return light @ spsolve(sparse.vstack([trace[None], matrix[1:]], "csc"), source).real


def with_piqs(atoms):
    """QuTiP finds the Liouvillian of piqs singular, unless the elements between blocks decay."""
    whole = blocks_of_piqs(atoms)[0].to("csr")
    outside = 1.0 * (piqs.block_matrix(atoms).toarray().ravel() == 0)
    state = qutip.steadystate(whole - qutip.qdiags(outside, 0, whole.dims, dtype="csr"))
    return qutip.expect(piqs.jspin(atoms, "+") * piqs.jspin(atoms, "-"), state)


@benchmark
def driven_atoms():
    blocks, found = blocks_of_piqs(50)[1:], []
    ours = best(lambda: found.append(1e6 * driven(50).steady_state(SOLVER).photon_number))
    for name, call in {
        "one sparse LU of the blocks": lambda: found.append(one_sparse_lu(*blocks)),
        "piqs and steadystate": lambda: found.append(with_piqs(50)),
    }.items():
        theirs = best(call, 1, False)
        np.testing.assert_allclose(found[-1].real, found[0], rtol=1e-3)
        yield ratio(f"50 driven atoms: {name} / ours", theirs, ours, at_least=15)


@benchmark
def sizes():
    times = np.linspace(0, 1, 100)
    calls = {
        "16 driven atoms, steady": (lambda: driven(16).steady_state(SOLVER), 0.03),
        "16 driven atoms, a motion": (lambda: driven(16).evolve(SOLVER, times), 0.3),
        "100 driven atoms, steady": (lambda: driven(100).steady_state(SOLVER), 5),
        "A laser of 1,000 atoms": (lambda: cloud(1000, 0.05, 300).steady_state(SOLVER), 10),
        "A burst of 1,000 atoms": (
            lambda: cloud(1000, 1).evolve(SOLVER, times / 100, initial="excited"),
            10,
        ),
        "1,000 lossless driven atoms": (lambda: cloud(1000, drive=0.45).steady_state(SOLVER), 10),
        "1,000 lossless driven atoms, a motion": (
            lambda: cloud(1000, drive=0.45).evolve(SOLVER, times / 200),
            10,
        ),
    }
    for name, (call, most) in calls.items():
        yield Figure(f"{name}, in s", best(call, 1 + 2 * (most < 1), most < 1), at_most=most)
    script = "from tests.benchmarks.symmetric import *; driven(100).steady_state(SOLVER)"
    yield Figure("100 driven atoms, in MB", fresh(script), at_most=2000)
